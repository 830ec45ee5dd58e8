"""A user's kernels get all that a built-in agent or task has."""

import math
import os
import re
import shutil

import nbformat
import numpy as np
import pytest
import torch
from exporting import STRICT, needs_c, passes
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from nbclient import NotebookClient
from own_kernels import Bandit, Flat, Hill, Leaky, SameAgent, SameTask, Windy, imported
from support import ROOT, arrays, assert_same, assert_same_run, played, python

import ttnn
from ttnn import kernel
from ttnn.compiler import jit
from ttnn.config.presets import compose
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.run import Run

SHORT = ("seeds=2", "episodes.warmup=6", "episodes.test=2")
OWN = {"env": Hill, "agent": Bandit}
NAMED = ("experiment=general", "env.id=own_kernels:Hill", "agent._target_=own_kernels.Bandit")


def same_episodes(found, expected):
    return all(np.array_equal(getattr(found, x), getattr(expected, x)) for x in ("steps", "returns", "ends"))


@pytest.mark.slow
def test_the_contracts_calls_run_whole():
    assert ttnn.train("experiment=general", "seeds=2", env=Hill).returns[:, -50:].mean() > -150
    assert ttnn.train("experiment=general", "seeds=2", "agent.rate=0.3", **OWN).returns.shape[0] == 2
    for agent in (Leaky, Flat):
        assert ttnn.train("experiment=sv2", "seeds=2", agent=agent, env=Windy).steps.max() > 200


@pytest.mark.parametrize("own", [{"agent": SameAgent}, {"env": SameTask}], ids=["agent", "task"])
@pytest.mark.parametrize("preset", ["sv2", pytest.param("sv1", marks=pytest.mark.slow)])
def test_an_unchanged_subclass_has_the_presets_bits(own, preset):
    keys = (f"experiment={preset}", "seeds=3", "episodes.warmup=40", "episodes.test=2")
    assert same_episodes(ttnn.train(*keys, out="own", **own), ttnn.train(*keys, out="preset"))
    expected = ttnn.load_agent("preset").state_dict()
    found = ttnn.load_agent("own", **({"agent": SameAgent} if "agent" in own else {})).state_dict()
    assert_same({name: found[name] for name in expected}, expected)


@pytest.mark.parametrize(
    "engine", ["cpu", "torch", pytest.param("cuda", marks=[pytest.mark.slow, pytest.mark.needs("c++")])]
)
def test_a_task_and_an_agent_have_the_same_bits_on_every_engine(engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1" if engine == "cuda" else "0")
    run = Run(compose(*NAMED, "seeds=2", "env.max_steps=30"))
    assert_same(played((run.agent, run.env), engine), played((run.agent, run.env), "python"))


@pytest.mark.slow
def test_the_task_and_the_agent_follow_their_own_lines():
    env = ttnn.as_gymnasium(Hill, friction=0.5)
    (position, speed), _ = env.reset(seed=1)
    assert -0.6 <= position < -0.4 and speed == 0
    for action in (2, 2, 0):
        speed += 0.001 * (action - 1) - 0.0025 * math.cos(3 * position) - 0.5 * speed
        position += speed
        assert env.step(action)[0] == pytest.approx([position, speed], rel=1e-12)
    ttnn.train(
        "seeds=1",
        "episodes.warmup=0",
        "episodes.test=1",
        "env.max_steps=1",
        "agent.rate=0.25",
        out="run",
        **OWN,
    )
    assert sorted(ttnn.load_agent("run", agent=Bandit).state_dict()["own.values"].flatten()) == [
        -0.25,
        *[0] * 5,
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("task", [Hill, Windy])
def test_gymnasiums_checker_accepts_a_kernel_task(task):
    check_env(ttnn.as_gymnasium(task), skip_render_check=True)


@pytest.mark.slow
def test_a_sweep_over_keywords_compiles_once(cli, monkeypatch):
    ttnn.train(*NAMED, *SHORT, out="first")
    monkeypatch.setattr(jit, "optimised", lambda *_: pytest.fail("it compiled again"))
    cli("train", "-m", *NAMED, *SHORT, "agent.rate=1,0.3", "env.kwargs.friction=0,0.5", "hydra.sweep.dir=s")
    states = [Checkpoint.read(f"s/{job}").tensors for job in range(4)]
    assert (
        len({(*x["agent.own.values"].flatten().tolist(), *x["env.own.speed"].tolist()) for x in states}) == 4
    )


@pytest.mark.slow
def test_resuming_and_shards_give_the_bits_of_one_run(cli):
    whole = ttnn.train(*SHORT, out="whole", **OWN)
    ttnn.train(*SHORT, out="parts", callback=lambda _: True, **OWN)
    assert same_episodes(ttnn.train("resume=parts", **OWN), whole)
    assert_same_run("parts", "whole")
    for shard in range(2):
        cli("train", *NAMED, *SHORT, "seeds=1", f"first_seed={shard + 1}", f"hydra.run.dir=shards/{shard}")
    cli("report", "shards", "--out", "merged")
    assert np.array_equal(arrays("merged")["returns"], whole.returns)


@pytest.mark.slow
def test_a_trained_agent_is_evaluated_saved_loaded_and_taken_over():
    ttnn.train(*SHORT, out="run", **OWN)
    agent = ttnn.load_agent("run", agent=Bandit)
    agent.save("agent.safetensors")
    assert_same(ttnn.load_agent("agent.safetensors", agent=Bandit).state_dict(), agent.state_dict())
    values = agent.state_dict()["own.values"]
    assert agent.eval().act(torch.tensor([[0, -1.0], [0, 1.0]])).tolist() == [
        values[0, 0].argmax(),
        values[1, 1].argmax(),
    ]
    assert ttnn.evaluate("run", "episodes=3", **OWN).steps.shape == (2, 3)
    ttnn.train(*SHORT, "init=run", "agent.rate=0", out="next", **OWN)
    assert torch.equal(ttnn.load_agent("next", agent=Bandit).state_dict()["own.values"], values)


def test_a_kernel_agent_plays_a_gymnasium_task_as_it_plays_the_twin():
    found = ttnn.train(*SHORT, "experiment=general", env="MountainCar-v0", agent=Bandit, out="run")
    expected = ttnn.train(*SHORT, "experiment=general", "engine=python", env="MountainCar-v0", agent=Bandit)
    assert same_episodes(found, expected)
    assert ttnn.load_agent("run", agent=Bandit).state_dict()["own.values"].min() < -0.9


@needs_c
def test_a_kernel_agent_exports_to_c():
    ttnn.train(*SHORT, out="run", **OWN)
    passes(ttnn.export_agent("run", "steps=500", agent=Bandit, out="c"), "test", STRICT)


EDITED = """
import ttnn

class Task(ttnn.KernelTask):
    variables, actions, max_steps = ("x",), 2, 3
    def start(self): pass
    def step(self, action): return {reward}, False
    def observe(self, out): out[0] = 0.0
"""


@pytest.mark.slow
def test_an_edit_meets_no_stale_code_and_a_resume_refuses_it():
    def task(reward, above=""):
        return imported(above + EDITED.format(reward=reward), "edited").Task

    keys = SHORT
    assert ttnn.train(*keys, env=task(1.0), out="a", callback=lambda _: True).returns.max() == 3
    assert ttnn.train(*keys, env=task(2.0), out="b", callback=lambda _: True).returns.max() == 6
    ttnn.train("resume=a", env=task(1.0, "# A comment changes nothing.\n"))
    with pytest.raises(ttnn.TTNNError, match="have changed"):
        ttnn.train("resume=b", env=task(5.0))


@given(st.floats(-1e6, 1e6), st.floats(-700, 700))
def test_the_kernels_mathematics_is_as_close_as_it_says(angle, power):
    assert abs(kernel.sin(angle) - math.sin(angle)) < 1e-15 > abs(kernel.cos(angle) - math.cos(angle))
    assert abs(kernel.exp(power) - math.exp(power)) <= 2 * math.ulp(math.exp(power))
    assert (kernel.floor(angle), kernel.sqrt(abs(angle))) == (math.floor(angle), math.sqrt(abs(angle)))


@pytest.mark.slow
@needs_c
def test_from_a_wheel_they_train_sweep_under_joblib_and_export(tmp_path):
    python("-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path / "site", ROOT)
    shutil.copy(ROOT / "tests" / "own_kernels.py", tmp_path)
    options, command = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}, "site/bin/ttnn"
    sweep = ("-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "agent.rate=0.1,0.3")
    python(command, "train", *sweep, *NAMED, *SHORT, "hydra.sweep.dir=sweep", **options)
    python(command, "export", "run=sweep/1", NAMED[2], "steps=99", "out=c", **options)
    passes("c", "test")
    ttnn.train(*NAMED, *SHORT, "agent.rate=0.3", out="here")
    assert_same_run("sweep/1", "here")


@pytest.mark.slow
def test_they_work_from_a_notebook_and_follow_an_edited_cell(tmp_path):
    train = f"print('best', ttnn.train(*{SHORT}, env=Task).returns.max())"
    sources = [EDITED.format(reward=1.0), train, EDITED.format(reward=2.0), train]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.outputs)
    assert re.findall(r"best (\S+)", printed) == ["3.0", "6.0"]

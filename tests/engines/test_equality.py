import copy
import logging
import os
import re
import subprocess
import sys

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AGENTS, ALL_AGENTS, TASKS, assert_same, played, python, systems
from tasks import Board, Drift

import ttnn
from ttnn.backends import cpu
from ttnn.config.presets import compose
from ttnn.engines.fast import fused
from ttnn.engines.fast.toolkit import compiling
from ttnn.runs.run import Run


def any_system(data, kind, **options):
    return data.draw(systems(kind, actions=data.draw(st.integers(2, 7)), **options))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=14)
@given(data=st.data())
def test_compiled_play_equals_torch_with_and_without_the_fast_path(kind, data):
    system, threads = any_system(data, kind), data.draw(st.integers(1, 3))
    expected = played(system, "torch")
    for engine in ("numba", "triton"):
        assert_same(played(system, engine, threads=threads), expected)


def all_engines_agree(system):
    expected = played(system, "python")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TTNN_CUDA_ON_HOST", "1")
        for engine in ("numba", "cuda", "torch"):
            assert_same(played(system, engine), expected)


@pytest.mark.needs("c++")
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=2)
@given(data=st.data())
def test_python_numba_the_cuda_source_and_torch_agree(kind, data):
    all_engines_agree(any_system(data, kind, batches=[3]))


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=3)
@given(data=st.data())
def test_they_agree_for_every_agent_on_every_task(kind, task, data):
    all_engines_agree(data.draw(systems(kind, task=task, batches=[3])))


@pytest.mark.parametrize("kind", AGENTS)
def test_the_fast_path_is_taken_and_engine_triton_leaves_it_out(kind, monkeypatch):
    calls, play = [], fused.play
    monkeypatch.setattr(fused, "play", lambda *given: calls.append(play(*given)))
    for engine, count in (("triton", 0), ("numba", 1)):
        keys = f"agent={kind.replace('handset', 'optimal')} seeds=4 engine={engine} device=cpu"
        Run(compose(*keys.split())).engine.advance(1)
        assert len(calls) == count


def test_without_numbas_compiler_the_plain_kernels_play(monkeypatch, logged):
    run = Run(compose("seeds=4", "env.max_steps=50"))
    expected = played((run.agent, run.env), "numba")
    monkeypatch.setattr(compiling, "_entries", {})
    monkeypatch.setattr(compiling.numba.config, "DISABLE_JIT", True)
    assert_same(played((run.agent, run.env), "numba"), expected)
    assert "Not using the fast path: NUMBA_DISABLE_JIT is set" in logged(logging.INFO)


@pytest.mark.needs("c++")
@pytest.mark.parametrize("engine", ["python", "triton", "cuda"])
def test_a_run_by_steps_is_the_same_where_calls_stop_within_episodes(engine, monkeypatch):
    keys = (
        "experiment=general",
        "env=cartpole_v1",
        "seeds=2",
        "total_steps=300",
        "agent.calibration_steps=40",
    )
    expected = Run(compose(*keys, "agent.columns=4")).finish()
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1" if engine == "cuda" else "0")
    for name in ("cpu.STEPS_OF_A_CALL", "cuda.FIRST_STEPS", "cuda.MOST_STEPS"):
        monkeypatch.setattr(f"ttnn.engines.{name}", 7)
    found = Run(compose(*keys, "agent.columns=4", f"engine={engine}", "device=cpu")).finish()
    assert found.engine.name == engine.replace("triton", "numba")
    assert_same(*(run.agent.state_dict() | run.episodes._asdict() for run in (found, expected)))


def test_python_plays_a_gymnasium_task_with_a_grid_heads_and_a_mask():
    task = Board()
    agent = ttnn.VotingAgent.from_spaces(
        task.observation_space, task.action_space, voting={"calibration_steps": 20}
    )
    system = agent, ttnn.GymnasiumEnv(1, Board, max_steps=20)
    assert_same(played(system, "python"), played(system, "numba"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=8)
@given(data=st.data())
def test_the_stepped_driver_equals_torch(kind, data):
    agent, _ = any_system(data, kind)
    system = agent, ttnn.GymnasiumEnv(agent.seeds, Drift, max_steps=40, kwargs={"actions": agent.actions})
    assert_same(played(system, "numba"), played(system, "torch"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=8)
@given(data=st.data())
def test_compile_agent_equals_torch_after_every_call(kind, data):
    agent, env = any_system(data, kind)
    fast, observation = ttnn.compile_agent(copy.deepcopy(agent)), env.reset()
    generator, alone = torch.Generator().manual_seed(0), len(agent.seeds) == 1
    for count in range(120):
        if count == 100:
            agent.eval(), fast.eval()
        active = None if count % 3 else torch.rand(len(agent.seeds), generator=generator) < 0.7
        action = agent.act(observation, active=active)
        assert torch.equal(fast.act(observation[0].numpy() if alone else observation, active=active), action)
        assert_same(fast.state_dict(), agent.state_dict())
        step = env.step(action, active)
        agent.learn(*step, active=active)
        plain = [step.observation[0].numpy(), *(part[0].item() for part in step[1:])]
        fast.learn(*(plain if alone else step), active=active)
        assert_same(fast.state_dict(), agent.state_dict())
        observation = env.reset(step.done)


@pytest.mark.parametrize(
    "overrides",
    [
        "experiment=sv2",
        "experiment=sv3",
        "experiment=sv1 clustering.neurons=6 clustering.search=1/128",
        "experiment=sv1 clustering.neurons=3",
        "experiment=sv2_previous_action agent=qlearning episodes.warmup=4",
        "encoder.edges.angle=${equal:-3,3,300} encoder.edges.angular_velocity=${equal:-9,9,12} seeds=8",
    ],
)
def test_numba_equals_torch_once_weights_saturate_and_lanes_are_refilled(overrides):
    run = Run(compose("seeds=70", "env.max_steps=130", "env.reward_every=60", *overrides.split()))
    system = run.agent, run.env
    assert_same(played(system, "numba", rounds=(6, 4), threads=1), played(system, "torch", rounds=(10,)))


def test_a_seed_is_the_same_alone_in_any_batch_and_on_any_threads():
    def play(first, count, threads):
        keys = f"first_seed={first} seeds={count} threads={threads} episodes.warmup=10"
        run = Run(compose(*keys.split())).finish()
        state = run.agent.state_dict() | run.episodes._asdict()
        return {name: tensor[77 - first] for name, tensor in state.items()}

    alone = play(77, 1, 1)
    for batch in ((1, 1100, 1), (70, 40, 2), (50, 28, 7)):
        assert_same(play(*batch), alone)


@pytest.mark.parametrize("task", ["env=cartpole_v1", "env=gymnasium"])
def test_a_run_compiles_before_its_clock_starts(task, monkeypatch):
    for name in (
        "engines.fast.toolkit.compiling._entries",
        "backends.cpu._loaded",
        "backends.programs._programs",
    ):
        monkeypatch.setattr(f"ttnn.{name}", {})
    run, ready = Run(compose("experiment=cartpole_v1", task, "seeds=4", "episodes.warmup=0")), []
    monkeypatch.setattr(
        run.engine, "advance", lambda *_: ready.extend(compiling._entries | cpu._loaded) or 1 / 0
    )
    with pytest.raises(ZeroDivisionError):
        next(run.rounds())
    monkeypatch.delattr(run.engine, "advance")
    run.engine.advance(1)
    assert ready and ready == list(compiling._entries | cpu._loaded)


def test_auto_says_why_it_passes_over_an_engine(caplog, monkeypatch):
    class Mine(ttnn.TLearningAgent):
        pass

    monkeypatch.setattr(logging.getLogger("ttnn"), "propagate", True)
    agent, env = Mine(2, ttnn.Encoder({2: ttnn.Intervals([0])})), ttnn.CartPole(2)
    with caplog.at_level(logging.INFO, "ttnn"):
        assert ttnn.make_engine(agent, env).name == "torch"
    assert "not Mine" in caplog.text
    with pytest.raises(ttnn.TTNNError, match=r"numba cannot run this.*not Mine"):
        ttnn.make_engine(agent, env, "numba")


def test_tensors_that_the_kernel_would_misread_are_refused():
    agent, env = ttnn.TLearningAgent(2, ttnn.Encoder({2: ttnn.Intervals([0])})), ttnn.CartPole(2)
    for change in (
        torch.Tensor.float,
        lambda weights: weights[:1],
        lambda weights: weights[:, :2].contiguous(),
    ):
        other = copy.deepcopy(agent)
        engine = ttnn.make_engine(other, env, "numba")
        other.clustering.weights = change(other.clustering.weights)
        with pytest.raises(ttnn.TTNNError, match=r"clustering\.weights"):
            engine.advance(1)


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="reads x86 assembly")
def test_the_physics_is_at_full_width_for_avx512_with_no_fused_multiply_add():
    script = """
import numba, ttnn
from ttnn.description import describe
from ttnn.engines.fast import board
from ttnn.engines.fast.tasks import cartpole, frame
frame.compiled = lambda *_: None
task = frame.Task(board.Arrays.of(describe(ttnn.CartPole(1))), board.new_board(4))
step = numba.njit((task.record.type, numba.int64))(lambda task, first: cartpole.move(task, first))
print(step.inspect_asm(step.signatures[0]))
"""
    target = {
        "NUMBA_CPU_NAME": "skylake-avx512",
        "NUMBA_CPU_FEATURES": "+avx512f,+avx512dq,+avx512bw,+avx512vl,+fma",
    }
    code = python("-c", script, env=os.environ | target).stdout
    arithmetic = re.findall(r"v(?:add|sub|mul|div)[ps]d.*", code)
    assert len(arithmetic) > 80 and sum("zmm" not in line for line in arithmetic) <= 1  # twice the force
    assert not re.search(r"vfn?m(add|sub)", code)


@pytest.mark.slow
def test_without_numbas_compiler_the_plain_kernels_run_and_the_log_says_why(tmp_path):
    command = [sys.executable, "-m", "ttnn", "train", "seeds=4", "episodes.warmup=1", "episodes.test=1"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    assert "Engine: numba" in done.stderr and "fast path: NUMBA_DISABLE_JIT is set" in done.stderr

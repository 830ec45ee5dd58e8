import logging
import os
import re

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AGENTS, ROOT, assert_same, assert_same_run, played, python, systems

import ttnn
from ttnn.config.presets import compose
from ttnn.engines import select, selfcheck
from ttnn.engines.eager import TorchEngine
from ttnn.errors import CannotRun
from ttnn.runs.run import Run

triton = pytest.importorskip("triton")
INTERPRETED = os.environ | {"TRITON_INTERPRET": "1"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", AGENTS)
def test_interpreted_triton_equals_torch(kind):
    seen = python(ROOT / "tests" / "interpreted_triton.py", kind, env=INTERPRETED).stdout
    assert all(event in seen for event in ("end 0", "end 1", "end 2", "tie", "reward", "punishment")), seen


@pytest.mark.slow
def test_the_command_in_the_interpreter_equals_torch(cli, tmp_path):
    keys = "experiment=sv1 seeds=33 episodes.warmup=1 episodes.test=1 env=cartpole_si"
    keys += " env.max_steps=12 env.reward_every=4"
    keys = [*keys.split(), "device=cpu", "clustering.capture=3", "clustering.backoff=5"]
    python("-m", "ttnn", "train", *keys, "engine=triton", "hydra.run.dir=fused", env=INTERPRETED)
    cli("train", *keys, "engine=torch", "hydra.run.dir=eager")
    assert_same_run("fused", "eager")


@pytest.mark.parametrize(
    ("capability", "agent"), [(80, "tlearning"), (90, "critic"), (80, "qlearning"), (90, "optimal")]
)
def test_the_kernel_needs_few_registers_and_has_no_fused_multiply_add_or_float32(capability, agent):
    from ttnn.engines.gpu import engine, offline

    run = Run(compose(f"agent={agent}", "seeds=40", "engine=torch", "device=cpu"))
    built = offline.assembly(engine.TritonEngine(run.agent, run.env).arguments(3), capability)
    registers, spilled = offline.usage(built["ptx"])
    assert registers <= 128 and spilled < 64
    assert built["cubin"] and f".target sm_{capability}" in built["ptx"]
    assert not re.search(r"\bfma\.|\.f32\b|\.f16\b", built["ptx"])
    arithmetic = set(re.findall(r"\b(?:add|sub|mul|mad|div|rcp)[.\w]*\.f64", built["ptx"]))
    assert arithmetic == {"add.rn.f64", "sub.rn.f64", "mul.rn.f64", "div.rn.f64"}


class OffByAnUlp(TorchEngine):
    def advance(self, episodes):
        result = super().advance(episodes)
        self.env.state.copy_(torch.nextafter(self.env.state, self.env.state + 1))
        return result


class Broken(TorchEngine):
    def advance(self, episodes):
        raise RuntimeError("no compiler")


def small_system(seeds=50):
    return ttnn.TLearningAgent(seeds, ttnn.Encoder({2: ttnn.Intervals([0])})), ttnn.CartPole(seeds)


def test_the_self_check_passes_a_true_engine_and_leaves_the_run_untouched():
    agent, env = small_system()
    selfcheck.check_against_cpu(TorchEngine, agent, env, "cpu")
    assert_same(
        agent.state_dict() | env.state_dict(),
        {k: v for x in small_system() for k, v in x.state_dict().items()},
    )


def test_the_self_checks_sample_has_rewards_punishments_and_every_end():
    sample = selfcheck.play_sample(TorchEngine, *small_system(), "cpu")
    assert sample["ends"].unique().tolist() == [0, 1, 2] and sample["returns"].max() > 0
    assert sample["reinforcement.weights"].min() < 5 * 256 < sample["reinforcement.weights"].max()


@pytest.mark.parametrize(
    "change",
    [
        lambda agent, env: agent.eval(),
        lambda agent, env: setattr(agent.clustering, "params", ttnn.ClusteringParams(capture=1)),
        lambda agent, env: setattr(env, "params", ttnn.CartPoleParams.si()),
    ],
)
def test_a_passed_self_check_does_not_stand_for_other_settings(change, monkeypatch):
    samples, (agent, env) = [], small_system()
    monkeypatch.setattr(selfcheck, "_passed", set())
    monkeypatch.setattr(selfcheck, "play_sample", lambda *given: samples.append(given) or {})
    for _ in range(2):
        selfcheck.check_against_cpu(TorchEngine, agent, env, "cpu")
    change(agent, env)
    selfcheck.check_against_cpu(TorchEngine, agent, env, "cpu")
    assert len(samples) == 2 * 2


def test_a_driver_that_does_not_start_is_one_line(refused, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: Broken.advance(None, 1))
    assert re.search("CUDA does not start.*recent NVIDIA driver.*C compiler", refused("train", "device=cuda"))


@pytest.mark.parametrize(
    ("faulty", "reason"), [(OffByAnUlp, "differs from the CPU in state"), (Broken, "no compiler")]
)
def test_a_failed_self_check_makes_auto_fall_back_and_stops_an_explicit_choice(
    faulty, reason, monkeypatch, caplog
):
    real = select._engine_class
    monkeypatch.setattr(logging.getLogger("ttnn"), "propagate", True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(selfcheck, "_passed", set())
    monkeypatch.setattr(select, "_engine_class", lambda name: faulty if name == "triton" else real(name))
    monkeypatch.setattr(
        select, "check_against_cpu", lambda *given: selfcheck.check_against_cpu(*given[:3], "cpu")
    )
    assert ttnn.make_engine(*small_system(4096), threads=2).name == "numba"
    assert {record.levelname for record in caplog.records if reason in record.getMessage()} == {"WARNING"}
    with pytest.raises(ttnn.TTNNError, match=reason) as caught:
        ttnn.make_engine(*small_system(), "triton")
    assert not isinstance(caught.value, CannotRun)


def test_a_gpu_is_taken_from_enough_seeds_for_each_core_and_jobs_take_turns(monkeypatch):
    def choices(seeds, threads, job=0, device="auto", kind=ttnn.TLearningAgent):
        agent = kind(seeds, ttnn.Encoder({2: ttnn.Intervals([0])}))
        return select._candidates("auto", device, agent, ttnn.CartPole(seeds), threads, job)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert choices(32, 1)[0] == choices(8192, 16)[0] == ("numba", "cpu")
    assert choices(8192, 16, kind=ttnn.CriticAgent)[0] == ("triton", "cuda:0")
    assert [choices(8192, 2, job)[0][1] for job in range(3)] == ["cuda:0", "cuda:1", "cuda:0"]
    assert choices(32, 1, device="cuda:1") == [("triton", "cuda:1"), ("torch", "cuda:1")]


@pytest.mark.gpu
@pytest.mark.parametrize("engine", ["triton", "torch"])
@pytest.mark.parametrize("kind", AGENTS)
@settings(max_examples=8)
@given(data=st.data())
def test_a_gpu_equals_the_cpu(kind, engine, data):
    system = data.draw(systems(kind))
    assert_same(played(system, engine, "cuda"), played(system, "torch"))


@pytest.mark.gpu
@pytest.mark.parametrize("experiment", ["sv1", "sv2", "sv3", "sv2_explore", "cartpole_v1"])
def test_whole_experiments_on_a_gpu_equal_the_cpu(cli, experiment):
    for engine in ("triton", "numba"):
        cli(
            "train",
            f"experiment={experiment}",
            "seeds=200",
            "episodes.warmup=50",
            f"engine={engine}",
            f"hydra.run.dir={engine}",
        )
    assert_same_run("triton", "numba")

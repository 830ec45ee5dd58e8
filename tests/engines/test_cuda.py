import copy
import logging
import os
import re
import subprocess
import types

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ALL_AGENTS, PAIRS, ROOT, TASKS, assert_same, assert_same_run, played, python, systems
from tasks import Board, Drift

import ttnn
from ttnn.agents.steps import Steps
from ttnn.compiler import cuda, nvidia
from ttnn.compiler import instance as calling
from ttnn.compiler.cuda_source import Place
from ttnn.config import build
from ttnn.config.presets import compose
from ttnn.config.section import Custom
from ttnn.engines import base as kernels
from ttnn.engines import cuda as cuda_engine
from ttnn.engines import select, selfcheck
from ttnn.engines.base import player_of
from ttnn.engines.cpu import CpuEngine
from ttnn.engines.cuda import CudaEngine
from ttnn.engines.eager import TorchEngine
from ttnn.engines.selfcheck import play_sample
from ttnn.errors import CannotRun
from ttnn.runs import memory
from ttnn.runs.run import Run

needs_nvrtc = pytest.mark.skipif(os.uname().sysname != "Linux", reason="NVRTC is installed on Linux only")


ENVS = ("cartpole_v1", "acrobot_v1", "mountaincar_v0")


PRESETS = [
    *(f"experiment={name}" for name in ("sv1", "sv3", "sv2_previous_action", "cartpole_v1")),
    *("agent=optimal", "agent=qlearning", "experiment=general env=cartpole_v1 agent=voting_basic"),
    *(
        f"experiment={name} env={name}_{version}"
        for name, version in (("acrobot", "v1"), ("mountaincar", "v0"))
    ),
    *(
        f"experiment={name} env={env}"
        for name, env in zip(("network", "general", "device"), ENVS, strict=True)
    ),
    "experiment=control env.id=plants:Motor total_steps=2000",
]


def system_of(keys):
    run = Run(compose("seeds=2", "engine=torch", "device=cpu", *keys.split()))
    return run.agent, run.env


def spilled_bytes(system, capability):
    """After checking that each operation on floats is rounded by itself."""
    built = nvidia.build(cuda.source_of(player_of(*system, 1, 0)).text, f"sm_{capability}")
    ptx = built.ptx.decode()
    assert (
        built.cubin and f".target sm_{capability}" in ptx and not re.search(r"\bfma\.|\.f32\b|\.f16\b", ptx)
    )
    arithmetic = set(re.findall(r"\b(?:add|sub|mul|mad|div|rcp)[.\w]*\.f64", ptx))
    assert (
        "mul.rn.f64" in arithmetic <= {"add.rn.f64", "sub.rn.f64", "mul.rn.f64", "div.rn.f64", "rcp.rn.f64"}
    )
    (spilled,) = set(re.findall(r"(\d+) bytes spill stores", built.log))
    return int(spilled)


@needs_nvrtc
@pytest.mark.parametrize(
    "keys", ["experiment=sv2", *(pytest.param(x, marks=pytest.mark.slow) for x in PRESETS)]
)
def test_nvrtc_compiles_a_preset_with_no_fused_multiply_add_and_no_spills(keys):
    assert [spilled_bytes(system_of(keys), capability) for capability in (75, 90, 120)] == [0, 0, 0]


@needs_nvrtc
@pytest.mark.slow
@pytest.mark.parametrize(("kind", "task"), PAIRS)
@settings(max_examples=1)
@given(data=st.data())
def test_nvrtc_compiles_random_settings(kind, task, data):
    system = data.draw(systems(kind, task=task, batches=[1]))
    assert max(spilled_bytes(system, capability) for capability in (80, 90)) < 1000


@needs_nvrtc
@pytest.mark.slow
@pytest.mark.parametrize(("capability", "image"), [(80, "cubin"), (990, "ptx")])
def test_the_launch_code_on_a_stand_in_for_the_driver(capability, image):
    short = "env.max_steps=300 agent.calibration_steps=50"
    runs = ["experiment=sv3 env.max_steps=700", f"experiment=general env=acrobot_v1 {short}"]
    if image == "ptx":
        runs += ["agent=qlearning episodes.warmup=2 env.max_steps=700", "agent=optimal env.max_steps=700"]
        runs += ["experiment=cartpole_v1", f"experiment=device env=mountaincar_v0 {short}"]
        runs += [f"experiment=control env.id=plants:Motor {short}"]
    variables = os.environ | {"TTNN_CUDA_ON_HOST": "1", "PYTHONPATH": str(ROOT / "examples")}
    rows = [
        x.split(";")
        for x in python(ROOT / "tests/pretend_gpu.py", capability, *runs, env=variables).stdout.splitlines()
    ]
    assert [(keys, seen, is_popped) for keys, seen, _, is_popped in rows] == [
        (x, image, "True") for x in runs
    ]
    assert all(int(launches) > 3 for _, _, launches, _ in rows)


@pytest.mark.slow
@pytest.mark.needs("nvcc")
def test_nvcc_compiles_a_dumped_source_as_it_is(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1")
    monkeypatch.setenv("TTNN_CUDA_DUMP", str(tmp_path / "sources"))
    keys = ("seeds=3", "episodes.warmup=3", "episodes.test=1", "device=cpu")
    for engine in ("cuda", "cpu"):
        cli("train", *keys, f"engine={engine}", f"hydra.run.dir={engine}")
    assert_same_run("cuda", "cpu")
    (source,) = (tmp_path / "sources").glob("*.cu")
    subprocess.run(["nvcc", "-arch=sm_80", "-ptx", source, "-o", "kernel.ptx"], check=True)
    assert "mul.rn.f64" in (ptx := (tmp_path / "kernel.ptx").read_text()) and "fma." not in ptx


@pytest.mark.slow
def test_small_state_is_near_its_thread_and_larger_state_is_woven_or_stays_apart():
    def places(keys):
        tensors = cuda.source_of(player_of(*system_of(keys), 1, 0)).tensors
        return {path.rpartition(".")[2]: place for path, (place, _) in tensors.items() if "." in path}

    assert set(places("experiment=sv2").values()) == {Place.LOCAL}
    assert places("experiment=sv3")["cluster_weights"] is Place.COALESCED
    assert [places("experiment=device env=cartpole_v1")[x] for x in ("ring", "rows")] == [
        Place.COALESCED,
        Place.STRIDED,
    ]


@pytest.mark.slow
def test_the_voting_agents_module_calls_the_cuda_source_as_it_would_on_a_gpu(monkeypatch):
    task = Board()
    agent = ttnn.VotingAgent.from_spaces(
        task.observation_space, task.action_space, 2, voting={"calibration_steps": 20}
    )
    system = agent, ttnn.GymnasiumEnv(2, Board, max_steps=20)
    expected = played(system, "cpu")
    monkeypatch.setattr(
        calling, "_runner", lambda bound, _: cuda.Runner(bound, is_checked=True, is_brief=True)
    )
    assert_same(played(system, "torch"), expected)
    if os.uname().sysname == "Linux":
        assert nvidia.build(Steps(agent).runner.source.text, "sm_80").cubin


def small_system(seeds=50):
    return ttnn.TLearningAgent(seeds, ttnn.Encoder({2: ttnn.Intervals([0])})), ttnn.CartPole(seeds)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cuda", "torch"])
@pytest.mark.parametrize("keys", ["experiment=sv2", "experiment=device env=cartpole_v1"])
def test_the_self_check_compares_real_learning_and_leaves_the_run_untouched(engine, keys):
    run = Run(compose("seeds=43", "engine=torch", *keys.split()))
    before = copy.deepcopy(run.agent.state_dict() | run.env.state_dict())
    selfcheck._compare(engine, run.agent, run.env, "cpu")
    assert_same(run.agent.state_dict() | run.env.state_dict(), before)
    sample = selfcheck.play_sample(engine, run.agent, run.env, "cpu")
    learned = {name: x for name, x in sample.items() if name.endswith(("weights", "rows"))}
    for name, weights in learned.items():
        assert (weights != before[name.removeprefix("agent.")][:40]).flatten(1).any(1).float().mean() > 0.5
    assert learned


def test_the_self_check_plays_noise_in_place_of_a_users_task():
    agent = ttnn.VotingAgent(43, 4, voting={"calibration_steps": 10, "neurons": 8})
    sample = selfcheck.play_sample("torch", agent, ttnn.GymnasiumEnv(43, Drift, max_steps=9), "cpu")
    assert len(sample["vote.rows"]) == 40 and sample["vote.rows"].any()


@pytest.mark.needs("c++")
def test_frozen_code_and_other_settings_are_each_checked_before_their_first_use(monkeypatch):
    checks, (agent, env) = [], small_system(3)
    monkeypatch.setattr(selfcheck, "_passed", set())
    monkeypatch.setattr(selfcheck, "_compare", lambda _, agent, *__: checks.append(agent.training))
    monkeypatch.setattr(cuda_engine, "needs_check", lambda _: True)
    engine = CudaEngine(agent, env)
    for change in (agent.train, agent.train, agent.eval, agent.eval):
        change()
        engine.advance(1)
    env.params = ttnn.CartPoleParams.si()
    engine.advance(1)
    assert checks == [True, False, False]


@pytest.mark.needs("c++")
def test_launches_grow_only_while_most_seeds_play_and_leave_finished_seeds_out(monkeypatch):
    run, launches, launch = Run(compose("agent=optimal", "seeds=9", "engine=torch")), [], cuda.Runner.run
    monkeypatch.setattr(cuda_engine, "LAUNCH_SECONDS", 1e9)
    monkeypatch.setattr(cuda.Runner, "run", lambda *given: launches.append(len(given[2])) or launch(*given))
    engine = CudaEngine(run.agent, run.env)
    engine.advance(2, steps=torch.tensor([10**6, *[0] * 8]))
    assert launches[0] == 9 and set(launches[1:]) == {1} and engine.turns == cuda_engine.FIRST_TURNS
    engine.advance(2)
    assert engine.turns > cuda_engine.FIRST_TURNS


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (10**8, 10**8))


def no_driver(*_):
    raise RuntimeError("no driver")


def test_a_driver_that_does_not_start_is_one_line(refused, two_gpus, monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", no_driver)
    assert re.search("CUDA does not start.*no driver.*recent NVIDIA driver", refused("train", "device=cuda"))


def off_by_an_ulp(text, title, device, launcher_for=cuda.launcher_for):
    return launcher_for(
        text.replace("((left) * (right))", "((left) * (right) * (1 + 0x1p-52))"), title, device
    )


@pytest.fixture
def host_as_gpu(two_gpus, monkeypatch, tmp_path):
    """Tensors stay on the CPU, where the CUDA source runs in its host build."""
    move = torch.nn.Module.to
    monkeypatch.setattr(torch.nn.Module, "to", lambda module, _: move(module, "cpu"))
    monkeypatch.setattr(cuda_engine, "needs_check", lambda _: True)
    monkeypatch.setattr(selfcheck, "_passed", set())
    monkeypatch.setattr(select, "cache", types.SimpleNamespace(folder=lambda: tmp_path))
    select._claim.cache_clear()


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize(
    ("launcher", "reason"), [(off_by_an_ulp, "differs from the CPU in "), (no_driver, "no driver")]
)
def test_a_failed_self_check_makes_auto_fall_back_and_stops_an_explicit_choice(
    launcher, reason, host_as_gpu, monkeypatch, logged
):
    def failing(*given):
        try:
            return launcher(*given)
        except RuntimeError as error:
            raise CannotRun(str(error)) from None

    monkeypatch.setattr(cuda, "launcher_for", failing)
    assert ttnn.make_engine(*small_system(4096), threads=2).name == "cpu"
    (warning,) = logged(logging.WARNING).splitlines()
    assert warning.startswith("Not using cuda:0: ") and reason in warning
    for choice in ({"engine": "cuda"}, {"device": "cuda"}):
        with pytest.raises(ttnn.TTNNError, match=reason) as caught:
            ttnn.make_engine(*small_system(), **choice)
        assert not isinstance(caught.value, CannotRun)


@pytest.mark.needs("c++")
def test_auto_takes_the_gpu_if_a_trial_is_faster_there_and_no_other_process_has_it(host_as_gpu, monkeypatch):
    def choice(seeds, gpu_rate, job=0):
        monkeypatch.setattr(CudaEngine, "rate", lambda *_: gpu_rate)
        return select.chosen("auto", "auto", *small_system(seeds), 1, job)

    assert choice(300, 1.0) == choice(32, 1e30) == (CpuEngine, "cpu")
    assert [choice(300, 1e30, job) for job in range(3)] == [(CudaEngine, f"cuda:{x}") for x in (0, 1, 0)]
    held = select._claim("cuda:0")
    select._claim.cache_clear()
    assert choice(300, 1e30) == (CpuEngine, "cpu") and held


@pytest.mark.needs("c++")
@pytest.mark.parametrize("kind", [CpuEngine, CudaEngine])
def test_a_trial_counts_the_steps_that_were_played(kind, monkeypatch):
    expected = ttnn.make_engine(*small_system(5), "cpu").advance(kernels.TIMED_EPISODES).steps.sum()
    engine, times = kind(*small_system(5)), iter([0.0, 2.0])
    play = engine.play_for
    monkeypatch.setattr(engine, "play_for", lambda player, seconds: seconds and play(player, seconds))
    monkeypatch.setattr(kernels, "time", types.SimpleNamespace(perf_counter=lambda: next(times)))
    assert engine.rate(1e9) == expected / 2


def test_free_memory_is_that_of_the_jobs_gpu_and_the_hosts_copies_are_not_charged_to_it(
    two_gpus, monkeypatch
):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda index: ((0, 3 * 10**8)[index], 10**9))
    config = compose("device=cuda", "seeds=100000")  # about 0.25 GB of state and episodes
    task = build.find_task(config)
    memory.check_run_memory(config, task, Custom(), gpu=1)
    with pytest.raises(ttnn.TTNNError, match="GPU memory"):
        memory.check_run_memory(config, task, Custom(), gpu=0)


@needs_nvrtc
def test_an_empty_log_leaves_pythons_shared_bytes_alone():
    nvidia.build('extern "C" __global__ void run() {}', "compute_80")
    assert b" "[0] == bytes([32])[0] == 32


@pytest.mark.gpu
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=3)
@given(data=st.data())
def test_a_gpu_equals_the_cpu(kind, task, data):
    system = data.draw(systems(kind, task=task))
    for engine in ("cuda", "torch"):
        assert_same(played(system, engine, "cuda"), played(system, "cpu"))


@pytest.mark.gpu
@pytest.mark.parametrize("keys", ["experiment=sv2", "experiment=sv2_explore", *PRESETS])
def test_whole_experiments_on_a_gpu_equal_the_cpu(cli, keys):
    for engine in ("cuda", "cpu"):
        cli(
            "train",
            *keys.split(),
            "seeds=200",
            "episodes.warmup=50",
            f"engine={engine}",
            f"hydra.run.dir={engine}",
        )
    assert_same_run("cuda", "cpu")


@pytest.mark.slow
def test_the_gpus_self_check_plays_the_users_own_agent():
    run = Run(
        compose(
            "experiment=general",
            "env=acrobot_v1",
            "seeds=42",
            "engine=torch",
            "agent.calibration_steps=5",
            "agent.neurons=8",
        )
    )
    sample = play_sample(TorchEngine, run.agent, run.env, "cpu")
    assert sample["vote.rows"].shape[0] == 40 and sample["vote.rows"].any() and not run.agent.vote.rows.any()

import copy
import logging
import os
import re

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ALL_AGENTS, PAIRS, assert_same, played, systems
from tasks import Board, Drift

import ttnn
from ttnn.compiler import cpu, jit, lanes
from ttnn.compiler.programs import program_of
from ttnn.config.presets import compose
from ttnn.engines.base import player_of
from ttnn.runs.run import Run


def any_system(data, kind, **options):
    return data.draw(systems(kind, actions=data.draw(st.integers(2, 7)), **options))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=14)
@given(data=st.data())
def test_compiled_play_equals_torch(kind, data):
    system, threads = any_system(data, kind), data.draw(st.integers(1, 3))
    assert_same(played(system, "cpu", threads=threads), played(system, "torch"))


def all_engines_agree(system):
    expected = played(system, "python")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TTNN_CUDA_ON_HOST", "1")
        for engine in ("cpu", "cuda", "torch"):
            assert_same(played(system, engine), expected)


@pytest.mark.needs("c++")
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=2)
@given(data=st.data())
def test_python_cpu_the_cuda_source_and_torch_agree(kind, data):
    all_engines_agree(any_system(data, kind, batches=[3]))


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize(("kind", "task"), PAIRS)
@settings(max_examples=3)
@given(data=st.data())
def test_they_agree_on_the_other_tasks(kind, task, data):
    all_engines_agree(data.draw(systems(kind, task=task, batches=[3])))


@pytest.mark.needs("c++")
@pytest.mark.parametrize("engine", ["python", "cuda"])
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
    for name in ("cpu.STEPS_OF_A_CALL", "cuda.FIRST_TURNS", "cuda.MOST_TURNS"):
        monkeypatch.setattr(f"ttnn.engines.{name}", 7)
    found = Run(compose(*keys, "agent.columns=4", f"engine={engine}", "device=cpu")).finish()
    assert found.engine.name == engine
    assert_same(*(run.agent.state_dict() | run.episodes._asdict() for run in (found, expected)))


def test_python_plays_a_gymnasium_task_with_a_grid_heads_and_a_mask():
    task = Board()
    agent = ttnn.VotingAgent.from_spaces(
        task.observation_space, task.action_space, voting={"calibration_steps": 20}
    )
    system = agent, ttnn.GymnasiumEnv(1, Board, max_steps=20)
    assert_same(played(system, "python"), played(system, "cpu"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=8)
@given(data=st.data())
def test_the_stepped_driver_equals_torch(kind, data):
    agent, _ = any_system(data, kind)
    system = agent, ttnn.GymnasiumEnv(agent.seeds, Drift, max_steps=40, kwargs={"actions": agent.actions})
    assert_same(played(system, "cpu"), played(system, "torch"))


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


@pytest.mark.slow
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
def test_cpu_equals_torch_once_weights_saturate_and_lanes_are_refilled(overrides):
    run = Run(compose("seeds=70", "env.max_steps=130", "env.reward_every=60", *overrides.split()))
    system = run.agent, run.env
    assert_same(played(system, "cpu", rounds=(6, 4), threads=1), played(system, "torch", rounds=(10,)))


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
    monkeypatch.setattr("ttnn.compiler.programs._programs", {})
    run, loads, load = None, [], jit.loaded
    monkeypatch.setattr(jit, "loaded", lambda code: loads.append(run is None) or load(code))
    run = Run(compose("experiment=cartpole_v1", task, "seeds=4", "episodes.warmup=0"))
    next(run.rounds())
    assert loads and all(loads)


def test_auto_says_why_it_passes_over_an_engine(caplog, monkeypatch):
    class Mine(ttnn.TLearningAgent):
        pass

    monkeypatch.setattr(logging.getLogger("ttnn"), "propagate", True)
    agent, env = Mine(2, ttnn.Encoder({2: ttnn.Intervals([0])})), ttnn.CartPole(2)
    with caplog.at_level(logging.INFO, "ttnn"):
        assert ttnn.make_engine(agent, env).name == "torch"
    assert "not Mine" in caplog.text
    with pytest.raises(ttnn.TTNNError, match=r"cpu cannot run this.*not Mine"):
        ttnn.make_engine(agent, env, "cpu")


def test_tensors_that_the_kernel_would_misread_are_refused():
    agent, env = ttnn.TLearningAgent(2, ttnn.Encoder({2: ttnn.Intervals([0])})), ttnn.CartPole(2)
    for change in (
        torch.Tensor.float,
        lambda weights: weights[:1],
        lambda weights: weights[:, :2].contiguous(),
    ):
        other = copy.deepcopy(agent)
        engine = ttnn.make_engine(other, env, "cpu")
        other.clustering.weights = change(other.clustering.weights)
        with pytest.raises(ttnn.TTNNError, match=r"clustering\.weights"):
            engine.advance(1)


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(("processor", "register"), [("skylake-avx512", "zmm"), ("x86-64-v3", "ymm")])
@pytest.mark.parametrize(
    "keys",
    [
        "experiment=sv2",
        "experiment=sv2 env.id=rough_cartpole:RoughCartPole",
        "experiment=acrobot env=acrobot_v1",
        "experiment=gymnasium env.id=pendulum:Pendulum",
    ],
)
def test_a_task_steps_at_full_width_with_no_fused_multiply_add(processor, register, keys, monkeypatch):
    run = Run(compose("seeds=1", "engine=torch", *keys.split()))
    player = player_of(run.agent, run.env, 1, 0)
    program = program_of(player.layout, False, entries=lanes.ENTRIES)
    monkeypatch.setenv("TTNN_CPU", processor)
    _, text = cpu.written(program, player.layout, cpu.facts_of(player.layout, player.arrays(), player.modes))
    code = jit.machine().emit_assembly(jit.optimised(text))
    arithmetic = re.findall(
        r"v(?:add|sub|mul|div)[ps]d.*", code.split("advance_32:")[1].split(".Lfunc_end")[0]
    )
    assert sum(register in line for line in arithmetic) > max(80, 0.9 * len(arithmetic))
    assert not re.search(r"vfn?m(add|sub)", code)

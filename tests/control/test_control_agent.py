"""The control agent: its rule, its teacher, its bounds, and the same bits everywhere."""

import copy

import gymnasium
import numpy as np
import plants
import pytest
import torch
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, assert_same_run, finished, played

import ttnn
from ttnn.agents.control.kernel import ACTIONS, VALUE
from ttnn.agents.control.linear import ACTION_ONE
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results

SMALL = {"columns": 6, "neurons": 64, "calibration_steps": 20}
QUICK = {"linear_rate": 0.05}
HEATER = "experiment=control env.id=plants:Heater seeds=2 threads=1 agent.neurons=256"


def small(variables=2, actions=1, seeds=1, **more):
    return ttnn.ControlAgent(seeds, variables, actions, control=ttnn.ControlParams(**SMALL | more))


def bandit(agent, steps, scale=1.0, applied=None):
    """The best action is half of the first variable."""
    for seen in np.random.default_rng(0).uniform(-1, 1, (steps, 2)):
        action = agent.act(seen * scale)[0].numpy()
        more = {} if applied is None else {"action": (action := applied(action))}
        agent.learn(seen * scale, -scale * float(abs(action[0] - seen[0] / 2)), True, False, **more)
    return agent


def miss(agent, scale=1.0):
    grid = np.linspace(-0.9, 0.9, 19)
    actions, _ = agent.predict(np.stack([grid, grid[::-1] / 3], 1) * scale)
    return abs(actions[:, 0] - grid / 2).mean()


@pytest.mark.parametrize("scale", [1.0, 1e-4, 1e6])
def test_it_learns_in_any_units(scale):
    assert miss(small(), scale) > 0.2 > 0.1 > miss(bandit(small(control=QUICK), 3000, scale), scale)


@pytest.mark.slow
def test_its_values_are_the_discounted_returns():
    agent = small(1, control={"horizon": 5})
    for step in range(6000):  # two states in turn, and a reward of 3 on leaving the second
        agent.act([step % 2])
        agent.learn([(step + 1) % 2], 3.0 * (step % 2), False, False)
    in_rewards = 2.0 ** (int(agent.unit) - 28)
    values = sorted({round(float(x) * in_rewards, 2) for x in agent.past_values[0]})
    assert values == pytest.approx([0.8 * 3 / (1 - 0.8**2), 3 / (1 - 0.8**2)], abs=0.03)
    assert agent.rows[0, :, VALUE].any()


@settings(max_examples=6)
@given(st.sampled_from([0.0, 0.02, 0.3]), st.integers(0, 99))
def test_max_noise_bounds_how_far_it_explores(bound, seed):
    agent, moves = small(seeds=[seed], max_noise=bound, calibration_steps=10**6), []
    for seen in np.random.default_rng(seed).normal(size=(200, 2)):
        moves.append(float(agent.act(seen)))  # its own action stays 0 while it calibrates
        agent.learn(seen, 1.0, False, False)
    assert bound <= np.abs(moves).max() <= 2 * bound + 1e-4


def test_an_unchanged_action_changes_nothing_and_a_changed_one_is_what_it_learns_from():
    assert_same(bandit(small(), 200, applied=lambda x: x).state_dict(), bandit(small(), 200).state_dict())
    # The plant gets actions that have nothing to do with the agent's own noise.
    luck = np.random.default_rng(1)
    agent = bandit(
        small(control={"noise": 0, "least_noise": 0}),
        4000,
        applied=lambda x: (x + luck.normal(0, 0.4, 1)).clip(-1, 1),
    )
    assert miss(agent) < 0.08 and miss(bandit(small(control={"noise": 0, "least_noise": 0}), 500)) > 0.2


def test_it_imitates_a_log_alone_and_then_explores_gently():
    agent = small()
    for seen in np.random.default_rng(0).uniform(-1, 1, (600, 2)):
        agent.imitate(seen, [seen[0] / 2])
    assert miss(agent) < 0.02
    spread = [np.std([float(x.act([0.0, 0.0])) for _ in range(200)]) for x in (agent, small())]
    rule = agent.params.control
    assert spread == pytest.approx([2 * rule.least_noise, 2 * rule.noise], rel=0.2)


def test_it_takes_a_tasks_own_spaces_and_is_saved_whole():
    box = spaces.Dict(fast=spaces.Box(0, 5, (2,)), slow=spaces.Box(-3, -1, ()))
    seen = spaces.Dict(mode=spaces.Discrete(3, start=1), place=spaces.Box(-1, 1, (2, 2)))
    agent = ttnn.ControlAgent.from_spaces(seen, box, seeds=[7], control=SMALL)
    seen.seed(0)
    for _ in range(40):
        action = {key: x[0].numpy() for key, x in agent.act(seen.sample()).items()}
        assert box.contains(action)
        agent.learn(seen.sample(), 1.0, False, False, action=action)
    agent.save("agent.safetensors")
    before, loaded, given = (
        copy.deepcopy(agent.state_dict()),
        ttnn.load_agent("agent.safetensors").train(),
        seen.sample(),
    )
    assert box.contains(agent.predict(given)[0])
    assert_same(agent.state_dict(), before)
    assert torch.equal(loaded.act(given)["fast"], agent.act(given)["fast"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: ttnn.ControlAgent.from_spaces(spaces.Discrete(2), spaces.Discrete(2)),
            "bounded Box of floats",
        ),
        (lambda: ttnn.ControlAgent.from_spaces(spaces.Discrete(2), spaces.Box(0, np.inf)), "must be bounded"),
        (lambda: small().imitate([0, 0], [0.1, 0.2]), "1 numbers"),
        (lambda: small().imitate([0, 0], [np.nan]), "finite"),
        (lambda: small().act([0, 0], mask=[1]), "no action mask"),
        (lambda: ttnn.train("experiment=control", env="CartPole-v1"), "bounded Box of floats"),
        (
            lambda: ttnn.train("experiment=general", env=plants.Heater, teacher=plants.heater_controller),
            "takes no teacher",
        ),
        (lambda: ttnn.train(env=plants.Heater, teacher=lambda seen: "on"), "the teacher returned"),
        (lambda: ttnn.train(env=plants.Heater, teacher=lambda seen: seen[9]), "teacher failed: IndexError"),
    ],
)
def test_bad_input_gets_one_line(call, words, tmp_path):
    with pytest.raises(ttnn.TTNNError, match=words):
        call()
    assert not list(tmp_path.iterdir())


@settings(max_examples=5)
@given(st.integers(0, 9), st.sampled_from([1e-9, 1.0, 1e9, 1e300]))
def test_no_input_overflows_it(seed, scale):
    """Its own calls are checked, so a number beyond 64 bits would raise."""
    agent, luck = (
        small(3, 2, control={"action_rate": 1, "linear_rate": 1, "horizon": 10_000}),
        np.random.default_rng(seed),
    )
    for step in range(400):
        seen = luck.normal(size=3) * (scale if step % 7 == seed % 7 else 1) * [1, 0, 1]
        agent.imitate(seen, [1, -1]) if seed == 0 and step < 99 else agent.act(seen)
        agent.learn(seen, luck.normal() * (scale if step % 50 == 49 else 1e-3), step % 31 == 0, False)
    assert agent.rows[..., ACTIONS:].abs().max() <= 100 * ACTION_ONE


@pytest.mark.parametrize(
    "engine", ["python", "torch", pytest.param("cuda", marks=[pytest.mark.slow, pytest.mark.needs("c++")])]
)
def test_all_engines_agree(engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1" if engine == "cuda" else "0")
    run = finished(HEATER + " total_steps=1 env.max_steps=40 agent.columns=5 agent.calibration_steps=9")
    assert_same(played((run.agent, run.env), engine), played((run.agent, run.env), "cpu"))


def test_a_gymnasium_task_gives_the_same_in_an_engine_and_in_ones_own_loop():
    task = gymnasium.make("Pendulum-v1", max_episode_steps=50)
    agent = ttnn.ControlAgent.from_spaces(task.observation_space, task.action_space, control=SMALL)
    other, env = copy.deepcopy(agent), ttnn.GymnasiumEnv(1, "Pendulum-v1", max_steps=50)
    for start in env.start_seeds(2)[0].tolist():
        (seen, _), is_over = task.reset(seed=start), False
        while not is_over:
            seen, reward, _, is_over, _ = task.step(agent.act(seen)[0].numpy())
            agent.learn(seen, reward, False, is_over)
    ttnn.make_engine(other, env).advance(2)
    assert_same(other.state_dict(), agent.state_dict())


class Integrating:
    """A teacher with a state of its own."""

    def __init__(self):
        self.total = 0.0

    def __call__(self, seen):
        self.total += 0.001 * seen[0]
        return [0.4 + 0.2 * seen[0] + self.total]


@pytest.mark.slow
def test_a_teacher_plays_the_first_steps_and_resumes_to_the_same_bits():
    keys = (
        *HEATER.split()[2:],
        "total_steps=700",
        "env.max_steps=100",
        "agent.teacher_steps=350",
        "report=false",
    )
    given = {"env": plants.Heater, "teacher": Integrating()}
    whole = ttnn.train(*keys, out="whole", **given)
    assert whole.agent.taught.tolist() == [350, 350] and given["teacher"].total == 0
    alone = ttnn.train(*keys, "seeds=1", "first_seed=2", "agent.control.noise=1", out="alone", **given)
    assert np.array_equal(alone.returns[0], whole.returns[1])  # so the noise of new states plays no part
    ttnn.train(*keys, out="parts", callback=lambda _: True, **given)
    with pytest.raises(ttnn.TTNNError, match="its steps are not over"):
        ttnn.train("resume=parts", env=plants.Heater)
    ttnn.train("resume=parts", **given)
    assert_same_run("parts", "whole")


@pytest.mark.parametrize(("teacher_steps", "is_told"), [(199, False), (200, True), (10_000, True)])
def test_a_run_whose_scores_are_all_the_teachers_says_so(teacher_steps, is_told):
    keys = (*HEATER.split()[2:], "total_steps=200", "env.max_steps=50", "report=false")
    results = ttnn.train(
        *keys, f"agent.teacher_steps={teacher_steps}", env=plants.Heater, teacher=Integrating()
    )
    assert any("teacher plays all 200 steps" in note for note in results.notes) == is_told


def test_it_learns_the_heater_as_well_as_the_hand_tuned_controller_does_it():
    run = finished(HEATER + " seeds=5 total_steps=1e5")
    assert np.median(Results.of(frozen_copy(run, 20).finish()).scores) > -290  # which has about -250


@pytest.mark.slow
@pytest.mark.renders
def test_its_report_shows_a_frozen_episode_beside_the_teachers(cli, tmp_path):
    keys = (
        *HEATER.split(),
        "total_steps=200",
        "env.max_steps=50",
        "agent.teacher_steps=100",
        "hydra.run.dir=run",
    )
    cli("train", *keys, "agent.teacher=plants:heater_controller")
    assert (tmp_path / "run/figures/trajectory.png").exists()
    cli("evaluate", "run=run", "env.id=plants:Heater", "episodes=1", "record=2", "out=film")
    actions = np.load("film/trajectory.npz")["action"]
    assert actions.shape == (50, 1) and 0 <= actions.min() < actions.max() <= 1


class Tripping(gymnasium.Env):
    """Every step costs, and a large action ends the episode."""

    observation_space, action_space = spaces.Box(-1, 1, (1,)), spaces.Box(-1, 1, (1,))

    def __init__(self, limit=0.6):
        self.limit = limit

    def reset(self, *, seed=None, options=None):
        return np.float32([0]), {}

    def step(self, action):
        return np.float32([0]), -1.0, bool(action[0] > self.limit), False, {}


def test_the_advice_names_episodes_that_have_shrunk(logged):
    results = ttnn.train(
        "experiment=control", "seeds=1", "total_steps=4000", "env.max_steps=50", "report=false", env=Tripping
    )
    assert any("shrunk to one step" in note for note in results.notes)
    ttnn.train("experiment=general", "seeds=1", "total_steps=9", "report=false", env=Tripping)
    assert "experiment=control suits better" in logged(20)


@pytest.mark.slow
def test_the_heaters_cost_does_not_rise_in_a_long_life():
    def cost(steps):
        run = finished(f"experiment=control env.id=plants:Heater seeds=1 first_seed=2 total_steps={steps}")
        return -Results.of(frozen_copy(run, 20).finish()).scores.mean()

    assert cost(5_000_000) < 1.05 * cost(200_000)

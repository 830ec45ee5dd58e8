"""The voting agent: its parts against values worked out apart, its invariances, and what it learns."""

import copy

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import given, settings
from support import assert_same, assert_same_run, played, voting_params
from tasks import Coin, Mixed

import ttnn
from ttnn.config.presets import compose
from ttnn.nn.layer import volleys_of
from ttnn.nn.rewards import RewardScale
from ttnn.nn.rule import VoteParams
from ttnn.nn.traces import Winners
from ttnn.nn.vote import Shape, Vote
from ttnn.runs import evaluation
from ttnn.runs.results import Results
from ttnn.runs.run import Run

ALL = torch.tensor([True])


def calibrated(variables, values, **params):
    layer = ttnn.ColumnLayer(1, variables, {"calibration_steps": len(values), **params})
    assert all((layer(row) == ttnn.NO_WINNER).all() for row in values)
    return layer


def test_calibration_by_hand():
    calibration = calibrated(2, [[1, 7], [3, 7], [8, 7]]).calibration
    # The means so far are 1, 2 and 4, and the values lie 0, 1 and 4 from them.
    assert calibration.middle.tolist() == [[4, 7]] and calibration.spread[0].tolist() == pytest.approx(
        [5 / 3, 0]
    )
    assert calibration(torch.tensor([[4 - 6.5 * 5 / 3 * 2, 99.0]], dtype=torch.float64)).tolist() == [
        [int(2048 / 3), 2048]
    ]
    calibration.measure(torch.tensor([[50.0, 17.0]], dtype=torch.float64), ALL)
    assert calibration.spread[0].tolist() == pytest.approx([5 / 3, 4])  # only the idle one has changed


@pytest.mark.parametrize("variables", [2, 7, 64])
def test_every_variable_is_seen_equally_often(variables):
    wiring = calibrated(variables, np.random.default_rng(0).normal(size=(3, variables))).wiring
    seen = ((wiring.sources[0] == torch.arange(variables)[:, None, None]) & (wiring.gains[0] > 0)).any(1)
    assert seen.sum(0).tolist() == [min(variables, count) for count in (4, 4, 4, 3)] * 8
    assert seen.sum(1).max() - seen.sum(1).min() <= 1


@pytest.mark.parametrize("neurons", [200, 12])
def test_a_column_wins_as_the_papers_c_tnn_does(neurons):
    values = np.random.default_rng(1).normal(size=(150, 2))
    layer = calibrated(2, values[:30], columns=1, neurons=neurons)
    # Only the two wired variables spike; the threshold is twice their six spikes, as in the paper.
    params = ttnn.ClusteringParams(neurons=neurons, threshold=12, capture=3, backoff=5, time_units=8)
    column, agreed = ttnn.ClusteringColumn(1, 2 * 34, params), 0
    for row in torch.tensor(values)[:, None]:
        column.train(int(layer.filled) < neurons)
        expected = int(column(volleys_of(layer.wiring(layer.calibration(row))[:, :2, 0])))
        assert int(layer(row)) == expected or expected == ttnn.NO_WINNER
        agreed += expected >= 0
    assert agreed > 120 and 12 <= layer.filled < 150


def test_two_steps_of_the_vote_by_hand():
    rule = VoteParams(
        horizon=2, trace=2, value_rate=1 / 2, action_rate=1 / 4, exploration=0, hope_of_mean=1, hope_of_best=0
    )
    scale, no = RewardScale(1, 12, rule.hope_of_mean, rule.hope_of_best, False), ~ALL
    vote, none = (
        Vote(torch.tensor([1]), Shape(2, 3, 2, 2, (2,), 0), rule, ttnn.VotingParams.basic(), scale),
        [[-1, -1]],
    )

    def winners(neurons):
        return Winners(torch.tensor(neurons).clamp(min=0) + torch.tensor([0, 3]), torch.tensor(neurons) >= 0)

    def step(neurons, reward, following, terminated=no):
        choice = vote(winners(neurons), ALL & (neurons != none), None, torch.tensor([[0]]), ALL)
        vote.reinforce(torch.tensor([reward], dtype=torch.float64), winners(following), None, terminated, ALL)
        return int(choice.values)

    def paid_rows():
        (settled := copy.deepcopy(vote)).end_episode(ALL)
        return settled.rows[0]

    step(none, 10.0, none)  # the unit is 10, and the hope 2 units
    first = step([[0, 0]], 30.0, [[1, 0]])  # the error is 3 + 2/2 - 2 = 2 units
    assert paid_rows()[:, 0, [0, 1 + first, 2 - first]].tolist() == [[4096, 2048, 0]] * 2
    # The worth is now 2 + (1 + 1/2) / 2, so a termination without reward is an error of -2.75.
    assert step([[1, 0]], 0.0, [[2, 2]], terminated=ALL) == first
    values = [[1 - 2.75 / 2 / 4, -2.75 / 2, 0], [1 - 2.75 / 2, 0, 0]]  # a trace fades to 1/4 in a step
    assert (paid_rows()[..., 0] / 4096).tolist() == values


class Rescaled(gymnasium.Wrapper):
    def __init__(self, scales=1.0, offsets=0.0, idle=(), pay=1.0):
        super().__init__(gymnasium.make("CartPole-v1"))
        self.observation_space = spaces.Box(-np.inf, np.inf, (4 + len(idle),), np.float64)
        self.shown, self.pay = lambda x: np.r_[idle, x.astype(float) * scales + offsets], pay

    def reset(self, **options):
        return self.shown(self.env.reset(**options)[0]), {}

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return self.shown(observation), reward * self.pay, *rest


@pytest.mark.parametrize(
    "changes",
    [
        {"scales": np.array([1e-12, 57.3, 1e9, 0.3])},
        {"offsets": np.array([100, -3, 0.5, 1e3])},
        {"idle": (7.0, 0.0, -1e30)},
        {"pay": 1e-7},
        {"pay": 3e8},
    ],
)
def test_units_offsets_idle_channels_and_the_size_of_rewards_change_no_episode(changes):
    # Idle channels count towards the size, and change which volleys share a hash.
    params = dict.fromkeys(("memory", "widening", "hashing"), "idle" not in changes)

    def steps(**changes):
        env = ttnn.GymnasiumEnv(2, lambda: Rescaled(**changes), degrees=False)
        return ttnn.make_engine(ttnn.VotingAgent(2, len(env.variables), voting=params), env).advance(45).steps

    assert torch.equal(found := steps(**changes), steps()) and found[:, -5:].float().mean() > 60


class Late(Coin):
    """Never ends. It pays nothing for 2,000 steps, and shows its coin only from step 1,000."""

    def step(self, action):
        observation, reward, *_ = super().step(action)
        return observation * (self.left < -1000), reward * (self.left < -2000), False, False, {}

    def reset(self, **options):
        return super().reset(**options)[0] * 0, {}


def test_it_gets_going_within_one_long_episode_without_early_rewards_or_moves():
    env = ttnn.GymnasiumEnv(4, Late, max_steps=8000)
    assert ttnn.make_engine(ttnn.VotingAgent(4, 1), env).advance(1).returns.min() > 4000


@pytest.mark.parametrize("counts", [(7, 1, 3), (0, 2, 500, 0), (40, 40, 3, 3)])
@settings(max_examples=3)
@given(voting_params())
def test_the_compiled_learner_equals_torch_on_discrete_and_mixed_spaces(counts, params):
    system = (
        ttnn.VotingAgent(3, counts, 3, voting=params),
        ttnn.GymnasiumEnv(3, lambda: Mixed(counts), max_steps=50),
    )
    assert_same(played(system, "numba"), played(system, "torch"))


def test_a_seed_is_the_same_in_any_batch_shard_or_resumed_run(cli):
    keys = (
        "experiment=general",
        "env=mountaincar_v0",
        "episodes.warmup=5",
        "episodes.test=3",
        "agent.neurons=20",
    )
    cli("train", *keys, "seeds=6", "hydra.run.dir=whole")
    cli("train", *keys, "seeds=6", "episodes.test=1", "threads=1", "hydra.run.dir=parts")
    cli("train", "resume=parts", "episodes.test=3")
    assert_same_run("parts", "whole")
    cli("train", *keys, "seeds=1", "first_seed=4", "hydra.run.dir=alone")
    assert_same(*(ttnn.load_agent(name, 4).state_dict() for name in ("alone", "whole")))


def test_one_setting_for_all_tasks_and_their_own_targets():
    tasks = {
        "env.id=LunarLander-v3": 200,
        "env=acrobot_v1": -100,
        "env.id=Pendulum-v1": None,
        "env=cartpole_v1": 475,
    }
    configs = [Run(compose("experiment=general", "seeds=1", keys)).config for keys in tasks]
    assert [(x.convergence.target, x.convergence.window) for x in configs] == [
        (x, 100) for x in tasks.values()
    ]
    assert all(
        (x.agent, x.encoder, x.clustering) == (configs[0].agent, configs[0].encoder, configs[0].clustering)
        for x in configs
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "most"), [("cartpole_v1", 210), ("acrobot_v1", 150), ("mountaincar_v0", 220)]
)
def test_it_reaches_gymnasiums_thresholds(task, most):
    run = Run(
        compose("experiment=general", f"env={task}", "seeds=64", "first_seed=300001", "episodes.warmup=200")
    )
    # Each bound is three standard errors or more above the median of 64 seeds.
    converged = Results.of(run.finish()).converged_at
    assert np.isfinite(converged).mean() > 0.8 and np.median(converged) <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "episodes", "least"),
    [
        ("FrozenLake-v1", 5000, 0.7),
        ("Taxi-v4", 5000, 7),
        ("CliffWalking-v1", 2000, -17),
        ("Blackjack-v1", 20_000, -0.1),
        ("Pendulum-v1", 400, -250),
    ],
)
def test_frozen_it_does_well_on_discrete_tasks_and_on_a_grid_of_actions(task, episodes, least):
    keys = f"experiment=general env.id={task} seeds=3 first_seed=300001 episodes.warmup={episodes - 100}"
    scores = evaluation.frozen_copy(Run(compose(*keys.split())).finish(), episodes // 4).finish().scores
    assert np.median(scores.mean(1)) >= least


def test_whole_calibration_and_rewards_by_hand():
    agent = ttnn.VotingAgent(1, 1, 2, voting=ttnn.VotingParams.device(calibration_steps=4, input_scale=1))
    for value, reward in ((100, 0), (110, 1000), (104, 3), (10**6, 700)):
        agent.act([value])
        agent.learn([value], reward, False, False)
    calibration, scale = agent.layer.calibration, agent.vote.scale
    # In 64ths. Three steps replace the means. The fourth moves them half-way, and counts as 8 × 384 + 1,024.
    assert (calibration.middle.item(), calibration.spread.item()) == (
        104 * 64 + 2048,
        384 + (4096 - 384) // 2,
    )
    assert calibration(torch.tensor([[136 + 227.5]])).item() == 2048 + 228 * 64 * 2048 // (228 * 64 + 14561)
    # 1,000 has ten bits; 3 takes one off, and 700 puts it back. So the unit is 512, and has 64 parts.
    assert scale(torch.tensor([512, -100, 10**6])).tolist() == [64, -13, 256 * 64]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "share"), [("cartpole_v1", 0.9), ("acrobot_v1", 0.8), ("mountaincar_v0", 0.8)]
)
def test_the_devices_setting_reaches_them_too(task, share):
    run = Run(compose("experiment=device", f"env={task}", "seeds=48", "first_seed=300001"))
    assert np.isfinite(Results.of(run.finish()).converged_at).mean() >= share

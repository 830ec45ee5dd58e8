import collections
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
from ttnn.agents.voting.diagnostics import volleys_of
from ttnn.compiler import python
from ttnn.compiler.binding import bind
from ttnn.compiler.fields import Part, Role, state
from ttnn.config.presets import compose
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run


class Locating(Part):
    def __init__(self, layer):
        self.agent, count = layer, layer.calibration.variables
        self.given = state(Role.EXCHANGE, "", count, dtype=np.float64)
        self.positions, self.intervals = state(Role.EXCHANGE, "", count), state(Role.EXCHANGE, "", 2)

    def run(self, _):
        layer = self.agent
        for variable in range(len(self.given)):
            layer.calibration.read(variable, self.given[variable])
        layer.calibration.locate()
        for variable in range(len(self.given)):
            self.positions[variable] = layer.calibration.positions[variable]
        self.intervals[0], self.intervals[1] = layer.interval(0, 0), layer.interval(1, 0)
        return 0


def located(layer, values, kernel=None):
    """The positions of these values, and the intervals in the first two slots of the first column."""
    bound = bind(Locating(kernel or layer.as_kernel()), {"agent": layer}, layer.wiring.key)
    bound.buffers["given"][0] = torch.as_tensor(values, dtype=torch.float64)
    python.Runner(bound.layout, bound.arrays(), bound.modes).run(0, 1, 0)
    return bound.buffers["positions"][0].tolist(), bound.buffers["intervals"]


def calibrated(variables, values, **params):
    layer = ttnn.ColumnLayer(1, variables, {"calibration_steps": len(values), **params})
    assert all((layer(row) == ttnn.NO_WINNER).all() for row in values)
    return layer


def test_calibration_by_hand():
    calibration = (layer := calibrated(2, [[1, 7], [3, 7], [8, 7]])).calibration
    # The means so far are 1, 2 and 4, and the values lie 0, 1 and 4 from them.
    assert calibration.middle.tolist() == [[4, 7]] and calibration.spread[0].tolist() == pytest.approx(
        [5 / 3, 0]
    )
    assert located(layer, [4 - 6.5 * 5 / 3 * 2, 99.0])[0] == [int(2048 / 3), 2048]
    layer([50.0, 17.0])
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
        expected = int(column(volleys_of(located(layer, row[0])[1])))
        assert int(layer(row)) == expected or expected == ttnn.NO_WINNER
        agreed += expected >= 0
    assert agreed > 120 and 12 <= layer.filled < 150


def test_two_steps_of_the_vote_by_hand():
    rule = {"horizon": 2, "trace": 2, "value_rate": 1 / 2, "action_rate": 1 / 4, "exploration": 0}
    rule |= {"hope_of_mean": 1, "hope_of_best": 0}
    agent = ttnn.VotingAgent(1, [3], voting=ttnn.VotingParams.basic(calibration_steps=2, table_rule=rule))

    def step(seen, reward, following, terminated=False):
        action = int(agent.act([seen]))
        agent.learn([following], reward, terminated, False)
        return action

    def paid_row(seen, action):
        """In units: the state value, the weight of this action, and that of the other."""
        (settled := copy.deepcopy(agent)).end_traces()
        return (settled.vote.rows[0, 0, seen, [0, 1 + action, 2 - action]] / 4096).tolist()

    step(2, 10.0, 2), step(2, 10.0, 0)  # the unit is 10, and a new row stands for 2 units
    first = step(0, 30.0, 1)  # the error is 3 + 2/2 - 2 = 2 units
    assert paid_row(0, first) == [1, 1 / 2, 0]
    second = step(1, 0.0, 2, terminated=True)  # the error is -2, and a trace fades to 1/4 in a step
    assert [paid_row(0, first), paid_row(1, second)] == [[1 - 1 / 4, 1 / 2 - 1 / 8, 0], [-1, -1 / 2, 0]]


class QLambda:
    """Watkins's Q(λ) with replacing traces, in floating point, on tiles that each have their own rate."""

    def __init__(self, rule, actions):
        self.rule, self.discount, self.traces = rule, 1 - 1 / rule.horizon, {}
        self.rows = collections.defaultdict(lambda: np.zeros(1 + actions))
        self.wins = collections.Counter()

    def values(self, tiles):
        mean = np.mean([self.rows[tile] for tile in tiles], 0)
        return mean[0] + mean[1:]

    def learn(self, tiles, action, is_greedy, reward, following):
        rule = self.rule
        self.wins.update(tiles)
        self.traces = (self.traces if is_greedy else {}) | dict.fromkeys(tiles, (1.0, action))
        future = self.values(following).max() if following else 0
        error = reward + self.discount * future - self.values(tiles)[action]
        for tile, (trace, taken) in self.traces.items():
            share = rule.least_rate + (1 - rule.least_rate) / (1 + self.wins[tile] / rule.rates_halve_at)
            self.rows[tile][[0, 1 + taken]] += (
                error * trace * share * np.array([rule.value_rate, rule.action_rate])
            )
            self.traces[tile] = (trace * self.discount * (1 - 1 / rule.trace), taken)
        self.traces = self.traces if following else {}


@pytest.mark.parametrize(
    "rule", [{"horizon": 10, "trace": 4}, {"horizon": 3, "trace": 1, "action_rate": 0.5, "exploration": 0.5}]
)
def test_it_learns_as_a_floating_point_q_lambda_does(rule):
    rule = rule | {"hope_of_mean": 0, "hope_of_best": 0, "rates_halve_at": 20, "least_exploration": 1}
    off = dict.fromkeys(("memory", "time_scale", "seeking", "recalibration"), False)
    agent = ttnn.VotingAgent(
        1, 2, 3, voting={"columns": 6, "calibration_steps": 30, "width": 3, "rule": rule, **off}
    )
    reference, random = QLambda(agent.params.rule, 3), np.random.default_rng(0)

    def tiles(seen):
        return list(enumerate(agent.cluster_winners(agent.checked_inputs(seen))[0].tolist()))

    seen, found, expected, cuts = random.normal(size=2), [], [], 0
    for step in range(600):
        values, learns = agent.action_values(seen)[0].numpy(), not agent.is_calibrating
        action, following, ends = int(agent.act(seen)), random.normal(size=2), step % 37 == 36
        reward = 1.0 if action == (seen[0] > 0) + (seen[1] > 0) else -1.0  # so the unit is 1
        agent.learn(following, reward, ends, False)
        if learns:
            found.append(values), expected.append(reference.values(tiles(seen)))
            is_greedy = values[action] == values.max()
            reference.learn(tiles(seen), action, is_greedy, reward, None if ends else tiles(following))
            cuts += not is_greedy
        seen = following
    # Its rates and traces are rounded to 256ths.
    assert np.abs(np.subtract(found, expected)).max() < 0.03 and np.std(expected) > 0.5 and cuts > 20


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


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(7, 1, 3), (0, 2, 500, 0), (40, 40, 3, 3)])
@settings(max_examples=3)
@given(voting_params())
def test_the_engines_agree_on_discrete_and_mixed_spaces(counts, params):
    system = (
        ttnn.VotingAgent(3, counts, 3, voting=params),
        ttnn.GymnasiumEnv(3, lambda: Mixed(counts), max_steps=50),
    )
    assert_same(played(system, "cpu"), played(system, "torch"))


@pytest.mark.slow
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
    scores = frozen_copy(Run(compose(*keys.split())).finish(), episodes // 4).finish().scores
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
    position = 2048 + 228 * 64 * 2048 // (228 * 64 + 14561)
    assert located(agent.layer, [136 + 227.5], agent.as_kernel().layer)[0] == [position]
    # 1,000 has ten bits; 3 takes one off, and 700 puts it back. So the unit is 512, and has 64 parts.
    (kernel := copy.copy(agent.as_kernel().vote.scale)).size = scale.size.item()
    assert [kernel.in_fixed_point(reward) for reward in (512, -100, 10**6)] == [64, -13, 256 * 64]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "share"), [("cartpole_v1", 0.9), ("acrobot_v1", 0.8), ("mountaincar_v0", 0.8)]
)
def test_the_devices_setting_reaches_them_too(task, share):
    run = Run(compose("experiment=device", f"env={task}", "seeds=48", "first_seed=300001"))
    assert np.isfinite(Results.of(run.finish()).converged_at).mean() >= share


@pytest.mark.parametrize(
    ("keys", "target"),
    [
        ("env.id=LunarLander-v3", 200),
        ("env=acrobot_v1", -100),
        ("env.id=Pendulum-v1", None),
        ("env=cartpole_v1", 475),
    ],
)
def test_a_task_brings_its_target_and_its_spaces_and_nothing_else(keys, target):
    run = Run(compose("experiment=general", "seeds=1", keys))
    nameless = ttnn.VotingAgent(1, len(run.env.variables), run.env.actions)
    assert (
        run.config.convergence.target == target
        and run.agent.as_kernel().recipe == nameless.as_kernel().recipe
    )


def test_levelling_moves_the_winners_toward_their_mean_and_keeps_their_sum():
    rule = {"value_rate": 0, "action_rate": 0}
    agent = ttnn.VotingAgent(1, 1, voting={"columns": 2, "neurons": 1, "calibration_steps": 2, "rule": rule})
    agent.vote.steps += 61 * 17_190  # a little over 2²⁰
    agent.vote.rows[0, :2, 0] = torch.tensor([[25_600, 0, 7], [-25_600, 512, 7]])
    for _ in range(62):
        agent.act([0.0]), agent.learn([0.0], 1.0, False, False)
    assert agent.vote.rows[0, :2, 0].tolist() == [[25_500, 1, 7], [-25_500, 511, 7]]

import copy
import math

import gymnasium
import numpy as np
import pytest
import torch
from support import assert_same

import ttnn

ENCODER = ttnn.Encoder({2: ttnn.Intervals.equal(-12, 12, 16)})


SEEN = [0.1, -0.2, 3.0, 4.0]


AGENTS = {
    "tlearning": lambda seeds=1: ttnn.TLearningAgent(seeds, ENCODER),
    "compiled": lambda seeds=1: ttnn.compile_agent(ttnn.CriticAgent(seeds, ENCODER)),
    "voting": lambda seeds=1: ttnn.VotingAgent(seeds, 4),
    "compiled voting": lambda seeds=1: ttnn.compile_agent(ttnn.VotingAgent(seeds, 4)),
}


@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize(
    "form",
    [
        tuple,
        lambda x: np.array(x[::-1])[::-1],
        lambda x: np.array(x, ">f8"),
        lambda x: np.broadcast_to(x, (1, 4)),
        lambda x: torch.tensor(x, dtype=torch.float64, requires_grad=True),
        lambda x: [np.float64(value) for value in x],
    ],
)
def test_any_container_gives_the_same(kind, form):
    one, other = AGENTS[kind](), AGENTS[kind]()
    assert one.act(form(SEEN)) == other.act(np.array(SEEN))
    one.learn(form(SEEN), np.float32(0.5), np.False_, torch.tensor([0]))
    other.learn(np.array(SEEN), 0.5, False, False)
    assert_same(one.state_dict(), other.state_dict())


@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.act(ttnn.CartPole(4).reset()), "observation.shape"),
        (lambda x: x.act(np.zeros(2)), "observation.shape"),
        (lambda x: x.act(np.zeros(0)), "observation.shape"),
        (lambda x: x.act(gymnasium.make("CartPole-v1").reset()), "pass the observation alone"),
        (lambda x: x.act(np.array([0, 0, math.nan, 0])), "must be finite"),
        (lambda x: x.act(None), "must be numbers"),
        (lambda x: x.act(["1"] * 4), "must be numbers"),
        (lambda x: x.act(np.array(SEEN), active=[True, True]), "active.shape"),
        (lambda x: x.learn(np.array(SEEN), math.nan, False, False), "reward=nan"),
        (lambda x: x.learn(np.array(SEEN), [1, 2], False, False), "reward.shape"),
        (lambda x: x.learn(np.array(SEEN), 1.0, 0.5, False), "terminated=0.5"),
        (lambda x: x.learn(np.array(SEEN), 1.0, False, False, {}), "off_track"),
        (lambda x: x.learn(np.array(SEEN), 10**400, False, False), "reward"),
    ],
)
def test_a_wrong_call_is_refused_and_changes_nothing(kind, call, message):
    agent = AGENTS[kind]()
    agent.act(SEEN)
    before = copy.deepcopy(agent.state_dict())
    with pytest.raises(ttnn.TTNNError, match=message):
        call(agent)
    assert_same(agent.state_dict(), before)


@pytest.mark.parametrize("make", [ttnn.CartPole, lambda seeds: ttnn.GymnasiumEnv(seeds, "CartPole-v1")])
def test_an_environment_takes_only_its_actions_in_any_container(make):
    env, other = make(np.int64(2)), make(2)
    env.reset(), other.reset()
    for wrong in (torch.tensor([1, 7]), [-1, 0], [0.5, 0], [0, 1, 0], 1, [math.nan, 0], None):
        with pytest.raises(ttnn.TTNNError, match="action"):
            env.step(wrong)
    for right in (np.array([0, 1]), [0, 1], np.array([1, 0], np.uint8)[::-1], [False, True]):
        assert torch.equal(env.step(right).observation, other.step(torch.tensor([0, 1])).observation)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ttnn.stats.mean([]),
        lambda: ttnn.stats.quantile([1, 2], 7),
        lambda: ttnn.stats.interquartile_mean(["a"]),
        lambda: ttnn.stats.episodes_to_converge([[1, 2]], 1, 0),
        lambda: ttnn.CartPole(2.5),
        lambda: ttnn.CartPole(2, "fast"),
        lambda: ttnn.TLearningAgent(1, [0, 1]),
        lambda: ttnn.VotingAgent(1, 4097),
        lambda: ttnn.VotingAgent(1, [2, -1]),
        lambda: ttnn.VotingAgent.from_spaces(gymnasium.spaces.Discrete(2), gymnasium.spaces.Text(3)),
        lambda: ttnn.VotingAgent.from_spaces(None, None),
        lambda: ttnn.ColumnLayer(2, 3)(np.zeros((2, 4))),
        lambda: ttnn.ColumnLayer(1, [2, 0])([2, 0.5]),
        lambda: ttnn.ClusteringColumn(1, 5)(np.zeros((1, 4), int)),
        lambda: ttnn.ReinforcementColumn(1, 5)([5]),
        lambda: ttnn.make_engine(ttnn.VotingAgent(2, 3), ttnn.CartPole(2)),
        lambda: ttnn.make_engine(ttnn.VotingAgent(2, [3, 0, 0, 0]), ttnn.CartPole(2)).advance(1),
        lambda: ttnn.make_engine(AGENTS["tlearning"](), ttnn.CartPole(1)).advance(-1),
        lambda: ttnn.compile_agent("agent"),
        lambda: ttnn.load_agent(None),
        lambda: ttnn.load_results(3),
    ],
)
def test_bad_arguments_are_ttnn_errors(call):
    with pytest.raises(ttnn.TTNNError):
        call()


def test_numpy_scalars_work_as_pythons_do():
    assert ttnn.Intervals.equal(np.float32(-1), np.int8(1), np.int64(4)).edges == (-0.5, 0, 0.5)
    assert (
        ttnn.Encoder({np.int64(0): ttnn.Categories(gymnasium.spaces.Discrete(4).n)}, hot=np.int64(3)).lines
        == 12
    )
    assert (
        ttnn.ReinforcementParams(random_weights=np.True_, threshold=np.uint8(3)).as_dict()["threshold"] == 3
    )
    assert ttnn.VotingAgent(np.arange(5, 7), np.int64(3), np.int32(4)).seeds.tolist() == [5, 6]
    assert ttnn.make_engine(AGENTS["tlearning"](), ttnn.CartPole(1), threads=np.int64(1)).advance(
        np.int64(2)
    ).steps.shape == (1, 2)


@pytest.mark.parametrize(
    "cast",
    [
        torch.nn.Module.float,
        torch.nn.Module.half,
        lambda x: x.to(torch.bfloat16),
        lambda x: x.type(torch.float32),
    ],
)
def test_casts_leave_numbers_alone(cast):
    assert (
        cast(ttnn.Encoder([ttnn.Intervals([0.1])])).intervals(torch.tensor([[0.1]], dtype=torch.float64)) == 1
    )
    for module in (ttnn.QLearningAgent(1, ENCODER), ttnn.CartPole(1), ttnn.VotingAgent(1, 2)):
        kinds = [x.dtype for x in module.buffers()]
        assert [x.dtype for x in cast(module).buffers()] == kinds

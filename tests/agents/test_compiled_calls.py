import copy
import functools
import logging

import numpy as np
import pytest
import torch
from support import assert_same

import ttnn
from ttnn.compiler import pointers

ENCODER = ttnn.Encoder({2: ttnn.Intervals.equal(-12, 12, 16)})


SEEN = [0.1, -0.2, 3.0, 4.0]


class Counting(ttnn.ClusteringColumn):
    def forward(self, *given):
        self.note()
        return super().forward(*given)


def _subclassed(agent, env, note):
    agent.clustering = Counting(agent.seeds, agent.encoder.lines)
    agent.clustering.note = note


def _noting(original, note):
    return lambda *given, **named: (note(), original(*given, **named))[1]


@pytest.mark.parametrize(
    ("alter", "name"),
    [
        (lambda agent, env, note: agent.clustering.register_forward_hook(note), "hook on clustering"),
        (lambda agent, env, note: agent.encoder.register_forward_pre_hook(note), "hook on encoder"),
        (lambda agent, env, note: setattr(agent, "update", _noting(agent.update, note)), "replaced.*update"),
        (lambda agent, env, note: setattr(env, "step", _noting(env.step, note)), "replaced CartPole.step"),
        (_subclassed, "not Counting"),
    ],
)
def test_no_fused_engine_ignores_a_change_to_a_module(alter, name, logged):
    agent, env, calls = ttnn.TLearningAgent(2, ENCODER), ttnn.CartPole(2, {"max_steps": 5}), []
    earlier = ttnn.make_engine(agent, env, "cpu")
    alter(agent, env, lambda *_: calls.append(1))
    for attempt in (lambda: ttnn.make_engine(agent, env, "cpu"), lambda: earlier.advance(1)):
        with pytest.raises(ttnn.TTNNError, match=name):
            attempt()
    ttnn.make_engine(agent, env).advance(1)
    assert len(calls) == 5 and "Not using cpu" in logged(logging.INFO)


@pytest.mark.parametrize("is_quick", [True, False])
@pytest.mark.parametrize(
    "move",
    [
        lambda x: x.share_memory_(),
        lambda x: x.set_(x + 1),
        lambda x: x.resize_(10_000),
        lambda x: setattr(x, "data", x + 1),
        lambda x: torch.utils.swap_tensors(x, x + 1),
    ],
)
def test_a_tensor_that_moves_is_noticed(move, is_quick, monkeypatch):
    if not is_quick:
        monkeypatch.setattr(pointers, "HEAD_WORDS", 1)
    tensors = [torch.zeros(size) for size in (1, 5, 300)]
    is_in_place = pointers.watch(tensors)
    tensors[1].add_(1)
    assert is_in_place() and isinstance(is_in_place, functools.partial) == is_quick
    move(tensors[1])
    assert not is_in_place()


def test_a_compiled_agent_follows_or_refuses_every_later_change():
    agent = ttnn.CriticAgent(1, ENCODER)
    fast = ttnn.compile_agent(other := copy.deepcopy(agent))
    changes = [
        lambda x: setattr(x.reinforcement, "weights", x.reinforcement.weights.flip(2) // 2),
        lambda x: setattr(x.clustering, "params", ttnn.ClusteringParams(capture=2)),
        lambda x: x.clustering.weights.fill_(1100),
        lambda x: x.clustering.weights.numpy().__setitem__((0, slice(None), 0), 0),
        lambda x: setattr(x.clustering.weights, "data", x.clustering.weights // 2 + 500),
        lambda x: x.reinforcement.weights.share_memory_(),
        lambda x: x.critic.register_buffer("values", x.critic.values + 70_000),
        lambda x: x.clustering.eval(),
        lambda x: x.load_state_dict(ttnn.CriticAgent([9], ENCODER).state_dict()),
    ]
    for change in changes:
        change(agent), change(other)
        for _ in range(3):
            assert fast.act(np.array(SEEN)) == agent.act(SEEN)
            fast.learn(np.array(SEEN), 1.0, False, False), agent.learn(SEEN, 1.0, False, False)
        assert_same(other.state_dict(), agent.state_dict())
    other.encoder.register_forward_hook(print)
    with pytest.raises(ttnn.TTNNError, match="hook on encoder"):
        fast.act(np.array(SEEN))


@pytest.mark.parametrize("wrap", [ttnn.compile_agent, lambda agent: agent])
@pytest.mark.parametrize(
    "name", ["layer.wiring.wired", "layer.wiring.sources", "vote.traces.lengths", "vote.time.stretch"]
)
def test_a_kernel_refuses_a_write_that_it_could_not_index_by(name, wrap):
    agent = wrap(ttnn.VotingAgent(1, 4, voting={"calibration_steps": 2}))

    def play():
        for _ in range(3):
            agent.act(np.array(SEEN)), agent.learn(np.array(SEEN), 1.0, False, False)

    play()
    agent.get_buffer(name).data.add_(10**6)
    with pytest.raises(ttnn.TTNNError, match=f"cannot go on.*{name}"):
        play()


def test_what_is_set_on_a_compiled_agent_is_set_on_the_agent():
    fast = ttnn.compile_agent(agent := ttnn.VotingAgent(1, 4))
    fast.vote = other = ttnn.VotingAgent([5], 4).vote
    fast.act(np.array(SEEN))
    assert agent.vote is other and other.steps == 1


@pytest.mark.parametrize(
    "mask", [np.array([0, 0, 1]), np.array([0.0, 0, 1]), [False, False, True], (0, 0, 1)]
)
def test_the_short_cut_and_the_general_path_give_the_same_bits(mask):
    quick, general = (ttnn.VotingAgent(1, 4, 3, voting={"calibration_steps": 5}) for _ in range(2))
    for step, seen in enumerate(np.random.default_rng(0).normal(size=(60, 4))):
        given = mask if step % 2 else None
        assert quick.act(seen, mask=given) == general.act(seen, mask=given, active=True)
        assert given is None or quick.last_action == 2
        for agent, more in ((quick, {}), (general, {"active": True})):
            agent.learn(-seen, seen[0], step % 11 == 0, step % 7 == 0, mask=given, **more)
    assert_same(quick.state_dict(), general.state_dict())


def test_a_subclass_of_the_voting_agent_is_called_and_sees_the_previous_action():
    class Contrary(ttnn.VotingAgent):
        def choose(self, inputs, active):
            super().choose(inputs, active)
            return 1 - self.last_action

    agent = Contrary(1, 4)
    assert [int(agent.act(np.array(SEEN))) for _ in range(6)] == [1, 0] * 3 and agent.vote.steps == 6


def test_stored_volleys_that_a_user_changes_are_not_read_from_the_cache():
    agent = ttnn.VotingAgent(1, 1, voting=ttnn.VotingParams.basic(columns=1, neurons=2, calibration_steps=3))
    for value in (-1.0, 0.0, 1.0, -1.0, 1.0, -1.0, 1.0):
        agent.act(np.array([value]))
    agent.layer.patterns.copy_(agent.layer.patterns.flip(2))
    twin = copy.deepcopy(agent)
    for player in (agent, twin):
        player.act(np.array([1.0]))
    assert_same(agent.state_dict(), twin.state_dict())

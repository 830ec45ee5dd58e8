"""`TLearningAgent`. The critic and Q-learning build on it."""

import numpy as np

from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.learners import actions, clusters, patterns, traces
from ttnn.engines.fast.learners.clusters import NO_RUN, UNSETTLED
from ttnn.engines.fast.learners.patterns import FOR_EVER, Fields, glance, look
from ttnn.engines.fast.toolkit.compiling import inline, outline
from ttnn.engines.fast.toolkit.records import View
from ttnn.kernels.base import GOING_ON
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.reinforcement import NO_ACTION

__all__ = ["act", "enter", "glance", "learn", "leave", "look", "memory", "most_lanes"]


def most_lanes(agent: Arrays) -> int:
    return LANES


def memory(agent: Arrays, lanes: int, may_coast: bool = True) -> Fields:
    shared, own = patterns.memory(agent, lanes, may_coast)
    for more_shared, more_own in (clusters.memory(agent, lanes), traces.memory(agent, lanes)):
        shared, own = shared | more_shared, own | more_own
    return shared, own


@outline
def enter(agent: View, lane: View) -> None:
    lane.epoch += 1
    lane.run_start, lane.still_coastable = NO_RUN, 0
    for row in range(agent.rows + 1):
        lane.neurons[row].patterns = 0
        lane.neurons[row].changes += 1
    clusters.copy_weights(agent, lane, np.bool_(False))
    traces.enter(agent, lane)


@inline
def end_run(agent: View, lane: View) -> None:
    if lane.run_start != NO_RUN:
        clusters.settle(agent, lane)


@outline
def leave(agent: View, lane: View) -> None:
    end_run(agent, lane)
    if agent.learns_clusters:
        clusters.copy_weights(agent, lane, np.bool_(True))
    traces.leave(agent, lane)


@inline
def _slot_number(agent: View, lane: View) -> int:
    """Returns the slot of the lane's pattern, which evicts any other."""
    pattern = agent.pattern[lane.index]
    number = pattern & agent.slot_mask
    slot = lane.slots[number]
    if slot.pattern != pattern or not agent.distinct:
        traces.catch_up(agent, lane, agent.window)
        slot.pattern, slot.epoch, slot.settled_at = pattern, 0, UNSETTLED
        clusters.note_lines(agent, lane, number)
    return number


@inline
def infer(agent: View, lane: View) -> int:
    """The cluster id of the lane's pattern, without learning."""
    number = _slot_number(agent, lane)
    if lane.slots[number].epoch == lane.epoch:
        return lane.slots[number].row
    return clusters.winner(agent, lane, number, np.int64(0), np.int64(NO_WINNER))


@inline
def cluster_and_action(agent: View, lane: View) -> tuple[int, int]:
    number = _slot_number(agent, lane)
    slot, horizon = lane.slots[number], FOR_EVER
    row = slot.row
    if slot.epoch != lane.epoch:
        row, horizon = clusters.winner_and_horizon(agent, lane, number, row)
        slot.epoch = lane.epoch
        if agent.search or row != slot.row:
            slot.settled_at = UNSETTLED
    neuron, action = lane.neurons[row + 1], actions.choose(agent, lane, row)
    if agent.learns_clusters and slot.settled_at != neuron.changes:
        lane.run_start, lane.run_slot = lane.now, number
    if agent.coasts:
        if slot.row != row or slot.action != action:
            traces.catch_up(agent, lane, agent.window)
        neuron.patterns |= patterns.bit_of(slot.pattern)
        # The end of a run, or of a string of undecided steps, must be seen whatever pattern follows.
        patterns.allow_coasting(
            agent, lane, action, horizon, lane.run_start != NO_RUN or lane.held[0] != NO_ACTION
        )
    else:
        traces.note(lane, row, action, lane.now)
        lane.traced = lane.now + 1
    slot.row, slot.action = row, action
    return row, action


@inline
def act(agent: View, lane: View) -> int:
    return cluster_and_action(agent, lane)[1]


@outline
def _reinforce(agent: View, lane: View, signal: int) -> None:
    traces.catch_up(agent, lane, agent.reward_window if signal > 0 else agent.window)
    traces.drop_expired(agent, lane)
    for place in range(lane.recent_count):
        row = lane.recent[place]
        if actions.reinforce_row(agent, lane, row, lane.now - 1 - lane.spiked[row], signal):
            lane.still_coastable &= ~lane.neurons[row + 1].patterns


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    end_run(agent, lane)
    if reward != 0 and agent.learns_actions:
        _reinforce(agent, lane, actions.to_signal(reward))
    if end != GOING_ON:
        traces.end_episode(agent, lane)

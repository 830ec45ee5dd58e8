"""`CriticAgent`."""

import numpy as np

from ttnn.backends.memory import zeros
from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.learners import actions, tlearning, traces
from ttnn.engines.fast.learners.patterns import Fields
from ttnn.engines.fast.learners.tlearning import enter, glance, leave, look
from ttnn.engines.fast.toolkit.compiling import inline
from ttnn.engines.fast.toolkit.records import Each, View
from ttnn.engines.fast.toolkit.simd import BLOCK
from ttnn.kernels.base import GOING_ON, End
from ttnn.nn.fixed import SIGNAL_BITS, WEIGHT_BITS
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.value import VALUE_LIMIT

__all__ = ["act", "enter", "glance", "learn", "leave", "look", "memory", "most_lanes"]
TERMINATED = int(End.TERMINATED)


def _learns(agent: Arrays) -> bool:
    return bool(agent.numbers["learns_values"] or agent.numbers["learns_actions"])


def most_lanes(agent: Arrays) -> int:
    """While it learns, each step touches every lane's state, so all of that should fit the nearest cache."""
    return BLOCK if _learns(agent) else LANES


def memory(agent: Arrays, lanes: int) -> Fields:
    shared, own = tlearning.memory(agent, lanes, may_coast=not _learns(agent))
    return shared, own | {"reached": Each(zeros((lanes, int(agent.numbers["rows"])), np.int32))}


@inline
def act(agent: View, lane: View) -> int:
    lane.cluster[0], action = tlearning.cluster_and_action(agent, lane)
    return action


@inline
def _value(agent: View, lane: View, row: int) -> int:
    return lane.predictions[row] if row >= 0 else agent.initial_value


@inline
def _limited(value: int) -> int:
    return min(max(value, -VALUE_LIMIT), VALUE_LIMIT)


@inline
def _update_values(agent: View, lane: View, error: int, reach: int) -> int:
    """In the same pass, `traces.drop_expired`; and the rows younger than `reach` go into `lane.reached`.

    Returns their number.
    """
    recent, reached, spiked, predictions = lane.recent, lane.reached, lane.spiked, lane.predictions
    latest, oldest, kept, young = lane.now - 1, max(lane.oldest, lane.now - agent.window), 0, 0
    for place in range(lane.recent_count):
        recent[kept] = reached[young] = row = recent[place]
        if spiked[row] >= oldest:
            age = latest - spiked[row]
            predictions[row] = _limited(predictions[row] + ((agent.value_rates[age] * error) >> SIGNAL_BITS))
            kept, young = kept + 1, young + (age < reach)
    lane.recent_count, lane.oldest = kept, oldest
    return young


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    tlearning.end_run(agent, lane)
    if agent.learns_values or agent.learns_actions:
        error = actions.to_signal(reward) - _value(agent, lane, lane.cluster[0])
        if end < TERMINATED:
            error += (_value(agent, lane, tlearning.infer(agent, lane)) * agent.discount) >> SIGNAL_BITS
        signal = _limited((error * agent.gain) >> WEIGHT_BITS) * agent.learns_actions
        error *= agent.learns_values
        for place in range(_update_values(agent, lane, error, actions.reach(agent, signal))):
            row = lane.reached[place]
            actions.reinforce_row(agent, lane, row, lane.now - 1 - lane.spiked[row], signal)
    if end != GOING_ON:
        traces.end_episode(agent, lane)
        lane.cluster[0] = NO_WINNER

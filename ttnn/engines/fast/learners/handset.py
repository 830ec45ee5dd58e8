"""`HandSetAgent`."""

from ttnn.engines.fast.board import Arrays
from ttnn.engines.fast.learners import actions, patterns, traces
from ttnn.engines.fast.learners.patterns import FOR_EVER, Fields, glance, look
from ttnn.engines.fast.learners.tlearning import most_lanes
from ttnn.engines.fast.learners.traces import leave
from ttnn.engines.fast.toolkit.compiling import inline
from ttnn.engines.fast.toolkit.records import View
from ttnn.kernels.base import GOING_ON
from ttnn.nn.reinforcement import NO_ACTION

__all__ = ["act", "enter", "glance", "learn", "leave", "look", "memory", "most_lanes"]


def memory(agent: Arrays, lanes: int) -> Fields:
    shared, own = patterns.memory(agent, lanes, may_coast=True)
    return shared, own | traces.memory(agent, lanes)[1]


@inline
def enter(agent: View, lane: View) -> None:
    lane.still_coastable = 0
    traces.enter(agent, lane)


@inline
def act(agent: View, lane: View) -> int:
    row = agent.pattern[lane.index]
    action = actions.choose(agent, lane, row)
    lane.spiked[row], lane.taken[row] = lane.now, action
    if agent.coasts:
        patterns.allow_coasting(agent, lane, action, FOR_EVER, lane.held[0] != NO_ACTION)
    return action


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    if end != GOING_ON:
        traces.end_episode(agent, lane)

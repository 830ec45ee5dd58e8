"""`QLearningAgent`. The columns coast where they can, and the table learns at every step."""

from ttnn.backends.memory import zeros
from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.learners import patterns, tlearning
from ttnn.engines.fast.learners.patterns import Fields
from ttnn.engines.fast.learners.tlearning import enter, leave, most_lanes
from ttnn.engines.fast.toolkit.compiling import inline
from ttnn.engines.fast.toolkit.records import View
from ttnn.engines.fast.toolkit.simd import load, store
from ttnn.kernels.base import GOING_ON, End

__all__ = ["act", "coast", "enter", "fixed", "glance", "learn", "leave", "look", "memory", "most_lanes"]
TERMINATED, OFF_TRACK = int(End.TERMINATED), int(End.OFF_TRACK)


def fixed(agent: Arrays) -> list[str]:
    return ["actions"] if agent.numbers["actions"] == 2 else []


def memory(agent: Arrays, lanes: int) -> Fields:
    shared, own = tlearning.memory(agent, lanes)
    # The actions of the step to learn from, since a glance already chooses the next ones.
    return shared | {"played": zeros(LANES, float)}, own


@inline
def look(agent: View, lane: View) -> None:
    agent.played[lane.index] = agent.chosen[lane.index]
    patterns.look(agent, lane)


@inline
def glance(agent: View, first: int, tick: int) -> int:
    store(agent.played, first, load(agent.chosen, first))
    return patterns.glance(agent, first, tick)


@inline
def _is_watching(agent: View, lane: View) -> bool:
    return agent.learns_table != 0 and lane.table_episodes[0] < agent.warmup


@inline
def _greedy(agent: View, lane: View) -> int:
    first, best = agent.pattern[lane.index] * agent.actions, 0
    for action in range(1, agent.actions):
        best = action if lane.table[first + action] > lane.table[first + best] else best
    return best


@inline
def _bellman(agent: View, lane: View, reward: float, goes_on: bool) -> None:
    table, first = lane.table, agent.pattern[lane.index] * agent.actions
    future = table[first]
    for place in range(first + 1, first + agent.actions):
        future = table[place] if table[place] > future else future
    place = lane.table_pattern[0] * agent.actions + int(agent.played[lane.index])
    table[place] += (reward + (future if goes_on else 0.0) * agent.gamma - table[place]) * agent.alpha


@inline
def coast(agent: View, lane: View) -> None:
    if agent.learns_table:
        _bellman(agent, lane, 0.0, True)
    lane.table_pattern[0] = agent.pattern[lane.index]
    if not _is_watching(agent, lane):
        agent.chosen[lane.index] = _greedy(agent, lane)


@inline
def act(agent: View, lane: View) -> int:
    lane.table_pattern[0] = agent.pattern[lane.index]
    if _is_watching(agent, lane):
        return tlearning.act(agent, lane)
    patterns.allow_any_pattern(agent, lane)
    return _greedy(agent, lane)


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    tlearning.learn(agent, lane, reward if _is_watching(agent, lane) else 0.0, end)
    if agent.learns_table:
        if end == OFF_TRACK and agent.has_track_reward:
            reward = agent.track_reward
        _bellman(agent, lane, reward, end < TERMINATED)
        lane.table_episodes[0] += end != GOING_ON
    if end != GOING_ON:
        lane.table_pattern[0] = 0

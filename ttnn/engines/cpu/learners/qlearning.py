"""`QLearningAgent`."""

from ttnn.engines.cpu.board import GOING_ON, Arrays
from ttnn.engines.cpu.learners import tlearning
from ttnn.engines.cpu.learners.patterns import Fields
from ttnn.engines.cpu.learners.tlearning import enter, glance, leave, look, most_lanes
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.envs.base import End

__all__ = ["act", "enter", "glance", "learn", "leave", "look", "memory", "most_lanes"]
TERMINATED, OFF_TRACK = int(End.TERMINATED), int(End.OFF_TRACK)


def memory(agent: Arrays, lanes: int) -> Fields:
    return tlearning.memory(agent, lanes, may_coast=False)


@inline
def _greedy(agent: View, lane: View, pattern: int) -> int:
    """The place in the table of the pattern's best action."""
    best = pattern * agent.actions
    for place in range(best + 1, best + agent.actions):
        best = place if lane.table[place] > lane.table[best] else best
    return best


@inline
def act(agent: View, lane: View) -> int:
    lane.table_pattern[0] = pattern = agent.pattern[lane.index]
    if lane.table_episodes[0] < agent.warmup:
        return tlearning.act(agent, lane)
    return _greedy(agent, lane, pattern) - pattern * agent.actions


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    tlearning.learn(agent, lane, reward if lane.table_episodes[0] < agent.warmup else 0.0, end)
    if agent.learns_table:
        if end == OFF_TRACK and agent.has_track_reward:
            reward = agent.track_reward
        future = 0.0 if end >= TERMINATED else lane.table[_greedy(agent, lane, agent.pattern[lane.index])]
        place = lane.table_pattern[0] * agent.actions + int(agent.chosen[lane.index])
        lane.table[place] += (reward + future * agent.gamma - lane.table[place]) * agent.alpha
        lane.table_episodes[0] += end != GOING_ON
    if end != GOING_ON:
        lane.table_pattern[0] = 0

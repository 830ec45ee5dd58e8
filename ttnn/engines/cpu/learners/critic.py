"""`CriticAgent`."""

from ttnn.engines.cpu.board import GOING_ON, Arrays
from ttnn.engines.cpu.learners import actions, tlearning, traces
from ttnn.engines.cpu.learners.patterns import Fields
from ttnn.engines.cpu.learners.tlearning import enter, glance, leave, look, most_lanes
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.envs.base import End
from ttnn.nn.fixed import SIGNAL_BITS, WEIGHT_BITS
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.value import VALUE_LIMIT

__all__ = ["act", "enter", "glance", "learn", "leave", "look", "memory", "most_lanes"]
TERMINATED = int(End.TERMINATED)


def memory(agent: Arrays, lanes: int) -> Fields:
    learns = agent.numbers["learns_values"] or agent.numbers["learns_actions"]
    return tlearning.memory(agent, lanes, may_coast=not learns)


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
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    tlearning.end_run(agent, lane)
    if agent.learns_values or agent.learns_actions:
        error = actions.to_signal(reward) - _value(agent, lane, lane.cluster[0])
        if end < TERMINATED:
            error += (_value(agent, lane, tlearning.infer(agent, lane)) * agent.discount) >> SIGNAL_BITS
        signal = _limited((error * agent.gain) >> WEIGHT_BITS) * agent.learns_actions
        error *= agent.learns_values
        traces.drop_expired(agent, lane)
        for place in range(lane.recent_count):
            row = lane.recent[place]
            age = lane.now - 1 - lane.spiked[row]
            lane.predictions[row] = _limited(
                lane.predictions[row] + ((agent.value_rates[age] * error) >> SIGNAL_BITS)
            )
            actions.reinforce_row(agent, lane, row, age, signal)
    if end != GOING_ON:
        traces.end_episode(agent, lane)
        lane.cluster[0] = NO_WINNER

"""`Memory`."""

from ttnn.engines.cpu.learners.voting.calibration import tamed
from ttnn.engines.cpu.learners.voting.fields.base import give, input_at
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.fields.memory import DELAYS


@inline
def variables(agent: View, lane: View) -> None:
    if agent.remembers:
        first, size = lane.value_count, agent.remembered
        for place in range(size):
            now = input_at(agent, lane, agent.remembered_inputs[place])
            change = now - lane.delayed[place] if lane.clock[0] else now - now
            if agent.remembered_counts[place]:
                change = 1 + (change > 0) - (change < 0)
            lane.values[first + place] = tamed(change)
            lane.values[first + size + place] = lane.first[place] if lane.clock[0] else now
            for delayed in range(place, DELAYS * size, size):
                lane.values[first + 2 * size + delayed] = lane.delayed[delayed] if lane.clock[0] else now
        lane.value_count += (2 + DELAYS) * size
        give(lane, lane.last_action[0])
        give(lane, lane.clock[0])


@inline
def advance(agent: View, lane: View) -> None:
    if agent.remembers:
        for place in range(agent.remembered):
            value = input_at(agent, lane, agent.remembered_inputs[place])
            if not lane.clock[0]:
                lane.first[place] = value
            for delayed in range(place, DELAYS * agent.remembered, agent.remembered):
                older = lane.delayed[delayed] if lane.clock[0] else value
                lane.delayed[delayed] = value
                value = older
        lane.clock[0] += 1


@inline
def restart(agent: View, lane: View) -> None:
    if agent.remembers:
        lane.clock[0] = 0
        for place in range(agent.remembered):
            lane.first[place] = 0
        for place in range(DELAYS * agent.remembered):
            lane.delayed[place] = 0

"""What compiled fields read and write with."""

from ttnn.engines.cpu.learners.voting.calibration import tamed
from ttnn.engines.cpu.toolkit.access import prefetch
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.random import random_below
from ttnn.engines.cpu.toolkit.records import View


@inline
def input_at(agent: View, lane: View, index: int) -> float:
    value = agent.observations[index * agent.stride + lane.index]
    return value if agent.integers else tamed(value)


@inline
def give(lane: View, value: float) -> None:
    lane.values[lane.value_count] = value
    lane.value_count += 1


@inline
def spike(agent: View, lane: View, what: int, tag: int) -> None:
    """A hash of the two names a row."""
    row = agent.columns * agent.neurons + random_below(what, tag, agent.spike_rows)
    prefetch(lane.rows, row * agent.row_size)
    prefetch(lane.marks, row)
    lane.winners[lane.winner_count] = row
    lane.winner_count += 1

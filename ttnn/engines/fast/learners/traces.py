"""The rows' traces: when each last spiked, and the action then taken.

Coasting steps leave no trace at once. They are read back from the history of patterns when it matters.
"""

import numpy as np

from ttnn.backends.memory import zeros
from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.learners.patterns import Fields
from ttnn.engines.fast.toolkit.compiling import inline, outline
from ttnn.engines.fast.toolkit.records import Each, View
from ttnn.nn.reinforcement import MAX_WINDOW, NO_ACTION


def memory(agent: Arrays, lanes: int) -> Fields:
    rows = (lanes, int(agent.numbers["rows"]))
    return {}, {
        "spiked": Each(zeros(rows)),  # ticks
        "recent": Each(zeros(rows, np.int32)),  # the rows that have spiked since the tick `oldest`
        "recent_count": 0,
        "oldest": 0,
        "traced": 0,  # the tick up to which all this is known
    }


@outline
def enter(agent: View, lane: View) -> None:
    lane.recent_count, lane.oldest, lane.traced = 0, lane.now - agent.window, lane.now
    for row in range(agent.rows):
        lane.spiked[row] = lane.now - 1 - lane.age[row]
        if lane.spiked[row] >= lane.oldest:
            lane.recent[lane.recent_count] = row
            lane.recent_count += 1


@outline
def leave(agent: View, lane: View) -> None:
    for row in range(agent.rows):
        lane.age[row] = min(lane.now - 1 - lane.spiked[row], MAX_WINDOW)


@inline
def note(lane: View, row: int, action: int, tick: int) -> None:
    if row >= 0:
        if lane.spiked[row] < lane.oldest:
            lane.recent[lane.recent_count] = row
            lane.recent_count += 1
        lane.spiked[row], lane.taken[row] = tick, action


@outline
def catch_up(agent: View, lane: View, steps: int) -> None:
    """Notes the latest steps. With the whole window, this is due before any slot changes its meaning."""
    for tick in range(max(lane.traced, lane.now - steps), lane.now):
        slot = lane.slots[agent.history[(tick & agent.history_mask) * LANES + lane.index] & agent.slot_mask]
        note(lane, slot.row, slot.action, tick)
    if steps == agent.window:
        lane.traced = lane.now


@inline
def drop_expired(agent: View, lane: View) -> None:
    """Afterwards `lane.recent` has just the rows that have spiked within the window."""
    oldest, kept = max(lane.oldest, lane.now - agent.window), 0
    for place in range(lane.recent_count):
        lane.recent[kept] = row = lane.recent[place]
        kept += lane.spiked[row] >= oldest
    lane.recent_count, lane.oldest = kept, oldest


@outline
def end_episode(agent: View, lane: View) -> None:
    lane.recent_count, lane.oldest, lane.traced, lane.held[0] = 0, lane.now, lane.now, NO_ACTION
    for row in range(agent.rows):
        lane.spiked[row], lane.taken[row] = lane.now - 1 - MAX_WINDOW, NO_ACTION

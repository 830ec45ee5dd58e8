"""`Wiring`, and `ColumnLayer`'s call of it at the end of calibration."""

from ttnn.engines.cpu.toolkit.compiling import outline
from ttnn.engines.cpu.toolkit.random import random_below
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.calibration import POSITIONS
from ttnn.nn.layer import COLUMNS_FOR_A_CATEGORY, COLUMNS_FOR_A_NUMBER
from ttnn.nn.wiring import DRAWS, GAIN_ONE, GROUP, LOTS, MOVING_SLOTS, NARROW_EVERY, SLOTS, WIDTHS


@outline
def draw_wire(
    agent: View, lane: View, wire: int, variable: int, counter: int, moving: int, is_exact: bool
) -> None:
    count = agent.counts[variable]
    reach = agent.reaches[min(moving, GROUP) * WIDTHS + random_below(lane.wiring_key[0], counter, WIDTHS)]
    lane.sources[wire] = variable
    lane.gains[wire] = min(reach // (count if count else POSITIONS), GAIN_ONE)
    if agent.keeps_categories and count and is_exact:
        lane.gains[wire] = GAIN_ONE
    lane.offsets[wire] = random_below(lane.wiring_key[0], counter + 1, GAIN_ONE)


@outline
def _deal_column(agent: View, lane: View, column: int, present: int, moving: int) -> None:
    """Each slot takes a variable of the column's group that has been dealt least often."""
    groups, taken = max((present + GROUP - 1) // GROUP, 1), 0
    for slot in range(SLOTS):
        if slot == MOVING_SLOTS - 1 and column % NARROW_EVERY == NARROW_EVERY - 1:
            continue
        first, chosen, lowest, rank = (column * SLOTS + slot) * DRAWS, -1, 2**62, 0
        for member in range((present - column % groups + groups - 1) // groups):
            variable = lane.present[column % groups + member * groups]
            if (lane.idle[variable] != 0) == (slot >= MOVING_SLOTS):
                lot = lane.uses[variable] * LOTS + random_below(lane.wiring_key[0], first + rank, LOTS)
                if lot < lowest and not taken >> member & 1:
                    chosen, lowest = member, lot
                rank += 1
        if chosen >= 0:
            variable = lane.present[column % groups + chosen * groups]
            draw_wire(
                agent, lane, slot * agent.columns + column, variable, first + GROUP, moving, column % 2 == 0
            )
            lane.uses[variable] += 1
            taken |= 1 << chosen


@outline
def deal(agent: View, lane: View) -> None:
    """To the observed variables for which no field's spikes stand."""
    present, moving, few, has_spikes = 0, 0, 0, False
    for index in range(agent.observed if agent.spike_rows else 0):
        has_spikes = has_spikes or lane.taken_over[index] != 0
    for variable in range(agent.observed_variables):
        lane.uses[variable] = 0
        if not (has_spikes and lane.taken_over[agent.observed_inputs[variable]]):
            lane.present[present] = variable
            present += 1
            moving += lane.idle[variable] == 0
            few += COLUMNS_FOR_A_CATEGORY if agent.counts[variable] else COLUMNS_FOR_A_NUMBER
    lane.dealt[0] = min(few, agent.base_columns) if has_spikes else agent.base_columns
    lane.wired[0] = lane.dealt[0]
    for column in range(0 if agent.is_table else lane.dealt[0]):
        _deal_column(agent, lane, column, present, moving)

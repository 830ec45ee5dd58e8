"""Which variables each column of a layer sees, and on which intervals. The seed decides all of it.

A column has six slots. Four take variables that moved during calibration, and every fourth column leaves
one of them empty. Two take idle variables, which change nothing until they move. For each slot,

    interval = (position × gain + offset) >> 16
"""

import numpy as np

from ttnn.agents.voting.calibration import KNEE, POSITIONS, Calibration
from ttnn.compiler.fields import Part, Role, scratch, state
from ttnn.compiler.primitives import random_below, stream
from ttnn.rng import Purpose

SLOTS = 6
MOVING_SLOTS = 4
NARROW_EVERY = 4
INTERVAL_BITS = 5
GAIN_BITS = 16
INTERVALS = 1 << INTERVAL_BITS
GAIN_ONE = 1 << GAIN_BITS
COLUMNS_FOR_A_NUMBER, COLUMNS_FOR_A_CATEGORY = 8, 2  # beside a grid
WIDTHS = 16  # to draw from
LOTS = 1 << 16
GROUP = 64
"""The most variables that one column chooses from. Every stored seed's random stream rests on it."""
DRAWS_OF_A_SLOT = GROUP + 2  # one for every variable, a width and an offset


def reaches(width: float, widest: float) -> np.ndarray:
    """[GROUP + 1, WIDTHS], by the number of variables that moved: the intervals of a variable, in 65,536ths.

    With more of them, intervals are wider, so that a column still meets each pattern often.
    """
    # Ratios stand in for powers, whose last bit would depend on the platform.
    pivot = (widest + 1) / (widest - 1)
    levels = 2 * np.arange(WIDTHS) / (WIDTHS - 1) - 1
    factors = (pivot + levels) / (pivot - levels)
    moving = np.arange(GROUP + 1)[:, None]
    intervals = 2 * KNEE / (width * factors * 2.4 * (moving + 3) / (moving + 13))
    return (np.minimum(intervals, INTERVALS - 1) * GAIN_ONE).astype(np.int32)


def slots_of(column: int) -> int:
    """How many moving variables it may see."""
    return MOVING_SLOTS - (column % NARROW_EVERY == NARROW_EVERY - 1)


class Wiring(Part):
    """An empty slot has a gain of 0. Only the first `wired` columns take part.

    categories: whether every other column gives each value of a discrete variable an interval of its own.
    """

    def __init__(
        self,
        calibration: Calibration,
        observed: int,
        columns: int,
        reach: np.ndarray,
        categories: bool,
        most_slots: int,
    ) -> None:
        self.calibration = calibration
        self.observed_variables = observed
        self.reaches = reach
        self.keeps_categories = categories
        self.most_slots = most_slots
        variables = (0, max(calibration.variables - 1, 0))
        self.sources = state(
            Role.WEIGHT, "each slot's variable", SLOTS, columns, dtype=np.int32, within=variables
        )
        self.gains = state(
            Role.WEIGHT, "interval = (position * gain + offset) >> 16", SLOTS, columns, dtype=np.int32
        )
        self.offsets = state(Role.WEIGHT, "see gains", SLOTS, columns, dtype=np.int32)
        self.dealt = state(Role.WEIGHT, "columns wired by calibration", within=(0, columns))
        self.wired = state(Role.WEIGHT, "and with those grown since", within=(0, columns))
        self.key = stream(Purpose.WIRING, known_as="wiring_key")
        # Grids set these two, for the variables that their spikes stand for.
        self.has_spikes = scratch(dtype=np.bool_)
        self.is_cell = scratch(observed, dtype=np.bool_)
        self.candidates = scratch(calibration.variables, dtype=np.int32, within=variables)
        self.uses = scratch(observed, dtype=np.int32)
        self.assigned_here = scratch(SLOTS, dtype=np.int32)

    def wire(self, slot: int, column: int, variable: int, draw: int, moving: int, is_exact: bool) -> None:
        """It takes two random numbers, from the counter `draw` on."""
        count = self.calibration.counts[variable]
        reach = self.reaches[min(moving, GROUP), random_below(self.key, draw, WIDTHS)]
        is_category = self.keeps_categories and count > 0 and is_exact
        self.sources[slot, column] = variable
        self.gains[slot, column] = GAIN_ONE if is_category else min(reach // (count or POSITIONS), GAIN_ONE)
        self.offsets[slot, column] = random_below(self.key, draw + 1, GAIN_ONE)

    def assign(self, most: int, is_table: bool) -> None:
        """Wires up to `most` columns to the observed variables that are no grid's cells."""
        candidates, moving, few = 0, 0, 0
        for variable in range(self.observed_variables):
            self.uses[variable] = 0
            if not self.is_cell[variable]:
                self.candidates[candidates] = variable
                candidates += 1
                moving += not self.calibration.idle[variable]
                few += COLUMNS_FOR_A_CATEGORY if self.calibration.counts[variable] else COLUMNS_FOR_A_NUMBER
        self.dealt = self.wired = min(few, most) if self.has_spikes else most
        if not is_table:
            for column in range(self.dealt):
                self._assign_column(column, candidates, moving)

    def _assign_column(self, column: int, candidates: int, moving: int) -> None:
        """Each slot takes a variable that has been assigned least often.

        Of many variables, a column chooses only within one group, so that the work grows with their number.
        Draws go by a variable's rank within its kind, so an idle one leaves the others' wiring as it is.
        """
        groups = max((candidates + GROUP - 1) // GROUP, 1)
        for slot in range(SLOTS):
            self.assigned_here[slot] = -1
            if min(slots_of(column), self.most_slots) <= slot < MOVING_SLOTS:
                continue
            first = (column * SLOTS + slot) * DRAWS_OF_A_SLOT
            chosen = -1
            lowest = 2**62
            rank = 0
            for place in range(column % groups, candidates, groups):
                variable = self.candidates[place]
                if self.calibration.idle[variable] == (slot >= MOVING_SLOTS):
                    lot = self.uses[variable] * LOTS + random_below(self.key, first + rank, LOTS)
                    if lot < lowest and not self._is_assigned(variable, slot):
                        chosen = variable
                        lowest = lot
                    rank += 1
            if chosen >= 0:
                self.wire(slot, column, chosen, first + GROUP, moving, column % 2 == 0)
                self.uses[chosen] += 1
                self.assigned_here[slot] = chosen

    def _is_assigned(self, variable: int, slots: int) -> bool:
        """Whether one of the first slots of this column has the variable already."""
        is_assigned = False
        for slot in range(slots):
            is_assigned |= self.assigned_here[slot] == variable
        return is_assigned

"""Tallies show which variables matter. Columns leave those that do not, and grow on a memory that does."""

import numpy as np

from ttnn.agents.voting.calibration import MIDDLE
from ttnn.agents.voting.layer import VotingLayer
from ttnn.agents.voting.timescale import CLASSES
from ttnn.agents.voting.traces import Traces
from ttnn.agents.voting.wiring import MOVING_SLOTS, slots_of
from ttnn.compiler.fields import Part, Role, state
from ttnn.compiler.primitives import clamp, random_below

BINS = 8
CELLS = CLASSES * BINS
STEPS, ERRORS, SQUARES, TARGETS = range(4)  # a cell's tallies
MEAN, DEVIATION = 0, 1  # in `levels`
TYPICAL, LARGEST = 16, 127  # sizes of an error or a target in the tallies
LEVEL_BITS = 10  # the target's mean and spread are over about 1,024 steps, and in 1,024ths
TARGET_VARIANCE = 400
HALVING_STEPS = 8192
SURE = 40  # the surprise that a memory must have beyond one and a half times that of any observed variable
USELESS, LEAST_TOP = 64, 1024  # a variable is useless if the top need is 64 times its own, and at least 1,024
KEPT_EVERY = 4  # every fourth column keeps its wiring, as some variables matter only together
FIRST_DRAW, DRAWS_OF_A_COLUMN = 1 << 40, 16  # apart from those of the first wiring


def _towards_zero(value: int, divisor: int) -> int:
    return -(-value // divisor) if value < 0 else value // divisor


def _normalised(value: int, size: int) -> int:
    return clamp(_towards_zero(value * TYPICAL, max(size, 0) + 1), -LARGEST, LARGEST)


class Rewiring(Part):
    """Each variable has 32 cells: eight bins of its position, for each of four classes of the action.

    A variable's surprise is the sum over its cells of the squared t-score of their mean TD error, beyond what
    chance gives. Its need is the higher of that and the same sum for the TD target. At each review:

    - With spare columns, the most surprising memory may lead one of them, with one to three useful partners.
      Once all are taken, it replaces the one whose leader has under half of its own need.
    - With `reassigns`, a column that sees a useless variable is reassigned from the useful observed ones.
    """

    def __init__(self, layer: VotingLayer, traces: Traces, reassigns: bool) -> None:
        self.layer = layer
        self.traces = traces
        self.reassigns = reassigns
        self.grows = layer.plan.spare > 0
        self.is_on = is_on = reassigns or self.grows
        self.variables = count = layer.calibration.variables if is_on else 0
        meaning = "for each cell its steps, errors, squared errors and targets"
        stored = (count, CLASSES, BINS, 4)
        self.tallies = state(Role.WEIGHT, meaning, count, CELLS, 4, dtype=np.int32, stored_shape=stored)
        self.bins = state(
            Role.EPISODE, "each variable's, at the last action", count, dtype=np.uint8, within=(0, BINS - 1)
        )
        self.levels = state(
            Role.WEIGHT, "the target's mean, and its mean absolute deviation", 2, is_used=is_on
        )
        self.needs = state(Role.WEIGHT, "as of the last review", count)

    def note_bins(self) -> None:
        calibration = self.layer.calibration
        for variable in range(self.variables):
            position = calibration.positions[variable]
            around_middle = clamp(BINS // 2 + ((position - MIDDLE) * 3 >> 9), 0, BINS - 1)
            self.bins[variable] = position % BINS if calibration.counts[variable] else around_middle

    def tally(self, choice: int, target: int, td_error: int, mean_error: int) -> None:
        """Adds a step to each variable's tallies.

        choice: the first head's.
        """
        away = target - (self.levels[MEAN] >> LEVEL_BITS)
        self.levels[MEAN] += away
        self.levels[DEVIATION] += abs(away) - (self.levels[DEVIATION] >> LEVEL_BITS)
        error = _normalised(td_error, mean_error)
        level = _normalised(away, self.levels[DEVIATION] >> LEVEL_BITS)
        for variable in range(self.variables):
            cell = choice % CLASSES * BINS + self.bins[variable]
            self.tallies[variable, cell, STEPS] += 1
            self.tallies[variable, cell, ERRORS] += error
            self.tallies[variable, cell, SQUARES] += error * error
            self.tallies[variable, cell, TARGETS] += level

    def review(self, steps: int) -> None:
        top = 0
        usual = 0
        highest = 0
        leader = -1
        for variable in range(self.variables):
            surprise = self._score(variable)
            if variable < self.layer.wiring.observed_variables:
                top = max(top, self.needs[variable])
                usual = max(usual, surprise)
            elif surprise > highest:
                highest = surprise
                leader = variable
        draw = FIRST_DRAW + 2 * DRAWS_OF_A_COLUMN * steps
        if self.grows and 2 * highest > 2 * SURE + 3 * usual:
            self._grow(leader, top, draw)
        if self.reassigns:
            self._reassign(top, draw + DRAWS_OF_A_COLUMN)
        if steps % HALVING_STEPS == 0:
            self._scale_tallies(1)

    def forget(self) -> None:
        self._scale_tallies(0)
        for variable in range(self.variables):
            self.needs[variable] = 0
        self.levels[MEAN] = 0
        self.levels[DEVIATION] = 0

    def _scale_tallies(self, halves: int) -> None:
        for variable in range(self.variables):
            for cell in range(CELLS):
                for tally in range(4):
                    self.tallies[variable, cell, tally] = self.tallies[variable, cell, tally] * halves >> 1

    def _score(self, variable: int) -> int:
        """Sets the variable's need, and returns its surprise."""
        tallies = self.tallies
        surprise = 0
        spread = 0
        for first in range(0, CELLS, BINS):
            total, errors, targets = 0, 0, 0
            for cell in range(first, first + BINS):
                total += tallies[variable, cell, STEPS]
                errors += tallies[variable, cell, ERRORS]
                targets += tallies[variable, cell, TARGETS]
            for cell in range(first, first + BINS):
                steps = tallies[variable, cell, STEPS]
                if steps > 0:
                    error = tallies[variable, cell, ERRORS] - _towards_zero(steps * errors, max(total, 1))
                    target = tallies[variable, cell, TARGETS] - _towards_zero(steps * targets, max(total, 1))
                    noise = max(tallies[variable, cell, SQUARES], 0) + 4 * steps + TYPICAL * TYPICAL
                    surprise += TYPICAL * error * error // noise - TYPICAL
                    spread += target * target // steps - TARGET_VARIANCE
        self.needs[variable] = max(surprise >> 4, max(spread, 0) // TARGET_VARIANCE)
        return surprise >> 4

    def _is_useful(self, variable: int, top: int) -> bool:
        return self.needs[variable] * USELESS >= top or top < LEAST_TOP

    def _grow(self, leader: int, top: int, draw: int) -> None:
        layer = self.layer
        wiring = self.layer.wiring
        column = wiring.wired
        if column == layer.columns:
            column = layer.base_columns
            for spare in range(layer.base_columns, layer.columns):
                if self.needs[wiring.sources[0, spare]] < self.needs[wiring.sources[0, column]]:
                    column = spare
            if 2 * self.needs[wiring.sources[0, column]] >= self.needs[leader]:
                return
        size = 2 + random_below(wiring.key, draw + DRAWS_OF_A_COLUMN - 1, MOVING_SLOTS - 1)
        self._wire(column, leader, size, top, draw)
        wiring.wired = max(wiring.wired, column + 1)
        for cell in range(CELLS):  # a quarter of its evidence is spent, so that other memories get their turn
            self.tallies[leader, cell, ERRORS] -= self.tallies[leader, cell, ERRORS] >> 2

    def _reassign(self, top: int, draw: int) -> None:
        wiring = self.layer.wiring
        for column in range(self.layer.base_columns):
            if column % KEPT_EVERY:
                for slot in range(MOVING_SLOTS):
                    if wiring.gains[slot, column] > 0 and not self._is_useful(
                        wiring.sources[slot, column], top
                    ):
                        self._wire(column, -1, slots_of(column), top, draw)
                        return

    def _wire(self, column: int, leader: int, size: int, top: int, draw: int) -> None:
        """Fills up to `size` slots: the leader, unless that is -1, and then random useful variables."""
        wiring = self.layer.wiring
        free = 0
        moving = 0 if leader < 0 else 1
        for other in range(wiring.observed_variables if leader < 0 else self.variables):
            is_observed = other < wiring.observed_variables
            is_useful = self._is_useful(other, top)
            moving += is_observed and is_useful
            if is_useful and (is_observed or self.needs[other] > SURE) and other != leader:
                wiring.candidates[free] = other
                free += 1
        for slot in range(MOVING_SLOTS):
            variable = leader if slot == 0 else -1
            if variable < 0 and free and slot < size:
                rank = random_below(wiring.key, draw + 3 * slot, free)
                variable = wiring.candidates[rank]
                free -= 1
                for place in range(rank, free):
                    wiring.candidates[place] = wiring.candidates[place + 1]
            wiring.sources[slot, column] = 0
            wiring.gains[slot, column] = 0
            wiring.offsets[slot, column] = 0
            if variable >= 0:
                wiring.wire(
                    slot, column, variable, draw + 3 * slot + 1, moving, leader >= 0 or column % 2 == 0
                )
        self.traces.forget(column, 1)
        self.layer.forget(column)

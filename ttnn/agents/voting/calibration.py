"""An encoder that finds each variable's middle and spread by itself, so that units do not matter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttnn.compiler.fields import Part, Role, fixed, mode, scratch, state
from ttnn.compiler.primitives import clamp
from ttnn.spaces.interface import MAX_VALUES

POSITIONS = 4096
MIDDLE = POSITIONS // 2
KNEE = 6.5  # in spreads: the distance from the middle at which half of the positions are used up
LATE_SPREAD = 0.4  # of an idle variable's largest move
LARGEST = 1e150  # values are cut off here, so that no sum of them overflows

# In integers:
LARGEST_INPUT = 2**23 - 1
FRACTION_BITS = 6  # of a middle and a spread
SLOWEST = 8  # the longest shift of their updates
REACH, LEAST_REACH = 8, 1024  # a value counts as at most 8 spreads from the middle, plus 1,024
HALF_KNEES = 13


def tamed(value: float) -> float:
    """A simulated state may overflow."""
    return clamp(value, -LARGEST, LARGEST) if value == value else 0.0


def counted(value: float, scale: float) -> int:
    """A float as an integer of steps of 1 / scale, within 24 bits."""
    return round(clamp(tamed(value) * scale, -LARGEST_INPUT, LARGEST_INPUT))


def bit_length(value: int) -> int:
    """The length of a number of up to 31 bits."""
    for bits in range(31):
        if not value >> bits:
            return bits
    return 31


class Calibration(Part):
    """Maps a continuous variable to a position from 0 to 4,096: finely near its middle, coarsely far out.

        position = floor(2048 (1 + d / (|d| + 6.5 spread))),  with d = value - middle

    `middle` and `spread` are the mean and the mean absolute deviation over the first `steps` steps.
    A variable that has not moved by then is idle, and its spread follows its largest move from there on.
    A discrete variable's position is its value.
    """

    def __init__(
        self, counts: Sequence[int], steps: int, dtype: Any = np.float64, is_idle: bool = True
    ) -> None:
        self.variables = len(counts)
        self.calibration_steps = steps
        self.training = mode()
        self.counts = np.array(counts, np.int32)
        self.middle = state(Role.WEIGHT, "each variable's mean", len(counts), dtype=dtype)
        self.spread = state(Role.WEIGHT, "and its mean absolute deviation", len(counts), dtype=dtype)
        self.idle = state(
            Role.WEIGHT, "whether it has yet to move", len(counts), dtype=np.bool_, value=is_idle
        )
        self.seen = state(Role.WEIGHT, "steps of calibration so far", within=(0, steps))
        self.far_out = state(Role.NOTICE, "evidence that its scale is too fine", len(counts), dtype=np.int32)
        self.values = scratch(len(counts), dtype=dtype)
        self.positions = scratch(len(counts), dtype=np.int32, within=(0, max([POSITIONS, *counts])))

    def unit(self) -> float:
        """The size of one step of `middle` and `spread`, in the inputs' units."""
        return 1.0

    def is_done(self) -> bool:
        return self.seen >= self.calibration_steps

    def read(self, variable: int, value: float) -> None:
        self.values[variable] = tamed(value)

    def locate(self) -> None:
        """Turns the values into their positions."""
        for variable in range(self.variables):
            value = self.values[variable]
            spread = self.spread[variable]
            away = value - self.middle[variable]
            share = away / (abs(away) + spread * KNEE) if spread > 0 else 0.0
            position = clamp(value, 0, MAX_VALUES - 1) if self.counts[variable] else (share + 1.0) * MIDDLE
            self.positions[variable] = int(position)

    def measure(self) -> None:
        self.seen += 1
        for variable in range(self.variables):
            value = self.values[variable]
            self.middle[variable] += (value - self.middle[variable]) / self.seen
            distance = abs(value - self.middle[variable])
            self.spread[variable] += (distance - self.spread[variable]) / self.seen
            if distance > 0:
                self.idle[variable] = False
        self.locate()

    def widen(self) -> bool:
        """Lets an idle variable's move set its spread, after the calibration.

        Returns whether an idle variable's spread has grown.
        """
        has_grown = False
        for variable in range(self.variables):
            if self.idle[variable]:
                spread = abs(self.values[variable] - self.middle[variable]) * LATE_SPREAD
                if spread > self.spread[variable]:
                    self.spread[variable] = spread
                    has_grown = True
        return has_grown


class IntegerCalibration(Calibration):
    """The same in integers, for a device without floating point. No outlier can set a scale.

    `middle` and `spread` are running means over about the last third of the steps so far, by shifts.
    Each variable is wired as if it moved. One that did not is then told apart only by its side of the middle.
    """

    def __init__(self, counts: Sequence[int], steps: int, input_scale: float) -> None:
        super().__init__(counts, steps, np.int32, is_idle=False)
        self.input_scale = float(input_scale)
        self.integer_inputs = fixed(False)  # true on a device, whose inputs are counted already

    def unit(self) -> float:
        return 1 / (self.input_scale * (1 << FRACTION_BITS))

    def read(self, variable: int, value: float) -> None:
        if self.integer_inputs:
            self.values[variable] = value
        elif self.counts[variable]:
            self.values[variable] = int(clamp(tamed(value), 0, MAX_VALUES - 1))
        else:
            self.values[variable] = counted(value, self.input_scale)

    def _away(self, variable: int) -> int:
        return self.values[variable] * (1 << FRACTION_BITS) - self.middle[variable]

    def locate(self) -> None:
        for variable in range(self.variables):
            if self.counts[variable]:
                self.positions[variable] = clamp(self.values[variable], 0, MAX_VALUES - 1)
            else:
                away = self._away(variable)
                knee = max((self.spread[variable] * HALF_KNEES >> 1) + 1, 1)
                share = min(abs(away) * MIDDLE // (abs(away) + knee), MIDDLE - 1)
                self.positions[variable] = MIDDLE - 1 - share if away < 0 else MIDDLE + share

    def measure(self) -> None:
        self.seen += 1
        shift = clamp(bit_length(self.seen) - 2, 0, SLOWEST)
        for variable in range(self.variables):
            if not self.counts[variable]:
                away = self._away(variable)
                spread = self.spread[variable]
                if self.seen > 1:
                    away = clamp(away, -REACH * spread - LEAST_REACH, REACH * spread + LEAST_REACH)
                    self.spread[variable] += abs(away) - spread >> shift
                self.middle[variable] += away >> shift

    def widen(self) -> bool:
        return False


MOST_SAMPLES = 32
SPOILED = 4.0  # a spread of over 4 times the median deviation is due to outliers
LOST_AFTER = 4  # a variable is lost after 4 calibrations' lengths beyond the knee
FORGIVEN = 64  # each step within the knee takes 64 off that count


class Recalibration(Part):
    """Keeps a few evenly spaced samples, and reviews them each time a calibration's length has passed.

    A continuous variable is settled at the first review at which a quarter of its samples differ from
    their median. If its spread is then over four times their median deviation, it takes these two instead.
    Later, a variable that has stayed beyond the knee for a long time is centred on its samples again.
    """

    def __init__(self, calibration: Calibration, is_on: bool) -> None:
        self.calibration = calibration
        self.training = mode()
        self.is_on = fixed(False) if isinstance(calibration, IntegerCalibration) else is_on
        steps = calibration.calibration_steps
        variables = calibration.variables
        self.kept = min(steps, MOST_SAMPLES)
        self.stride = steps // self.kept
        self.lost_after = min(LOST_AFTER * steps, 2**30)
        self.samples = state(
            Role.WEIGHT, "of recent values", self.kept, variables, dtype=np.float64, is_used=is_on
        )
        self.watched = state(Role.WEIGHT, "steps since the last review", within=(0, steps - 1), is_used=is_on)
        self.strayed = state(
            Role.WEIGHT, "how long a variable has been far out", variables, dtype=np.int32, is_used=is_on
        )
        self.settled = state(
            Role.WEIGHT, "whether its spread has been checked", variables, dtype=np.bool_, is_used=is_on
        )
        self.sorted = scratch(self.kept, dtype=np.float64)

    def watch(self, was_done: bool) -> None:
        calibration = self.calibration
        if was_done:
            for variable in range(calibration.variables):
                is_far = (abs(calibration.positions[variable] - MIDDLE) >= MIDDLE // 2) & (
                    not calibration.counts[variable]
                )
                self.strayed[variable] = clamp(
                    self.strayed[variable] + (1 if is_far else -FORGIVEN), 0, self.lost_after
                )
        sample = self.watched // self.stride
        if sample * self.stride == self.watched and sample < self.kept:
            for variable in range(calibration.variables):
                self.samples[sample, variable] = calibration.values[variable]
        self.watched = self.watched + 1 if self.watched + 1 < calibration.calibration_steps else 0
        if not self.watched:
            for variable in range(calibration.variables):
                is_due = not self.settled[variable] or self.strayed[variable] >= self.lost_after
                if is_due and not calibration.counts[variable]:
                    self._review(variable)

    def _sort(self) -> None:
        for end in range(1, self.kept):
            value = self.sorted[end]
            place = end
            while place > 0 and self.sorted[place - 1] > value:
                self.sorted[place] = self.sorted[place - 1]
                place -= 1
            self.sorted[place] = value

    def _review(self, variable: int) -> None:
        calibration = self.calibration
        for sample in range(self.kept):
            self.sorted[sample] = self.samples[sample, variable]
        self._sort()
        median = self.sorted[self.kept // 2]
        still = 0
        for sample in range(self.kept):
            self.sorted[sample] = abs(self.sorted[sample] - median)
            still += self.sorted[sample] == 0
        self._sort()
        typical = self.sorted[min((still + self.kept) // 2, self.kept - 1)]

        settles = not self.settled[variable] and 4 * (self.kept - still) >= self.kept
        is_spoiled = settles and calibration.spread[variable] > typical * SPOILED
        is_lost = self.strayed[variable] >= self.lost_after
        if is_spoiled or is_lost:
            calibration.middle[variable] = median
        if is_spoiled or (is_lost and typical > calibration.spread[variable] * SPOILED):
            calibration.spread[variable] = typical
        if settles:
            calibration.idle[variable] = False
            self.settled[variable] = True
        if is_lost:
            self.strayed[variable] = 0
            calibration.far_out[variable] = 0

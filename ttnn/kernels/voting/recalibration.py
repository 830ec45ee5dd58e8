"""Mends a calibration that outliers have spoiled, or that a sensor has drifted away from."""

import numpy as np

from ttnn.compiler.fields import Part, Role, fixed, mode, scratch, state
from ttnn.kernels.base import clamp
from ttnn.kernels.voting.calibration import MIDDLE, Calibration, IntegerCalibration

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
        self.calibration, self.training = calibration, mode()
        self.is_on = fixed(False) if isinstance(calibration, IntegerCalibration) else is_on
        steps, variables = calibration.calibration_steps, calibration.variables
        self.kept = min(steps, MOST_SAMPLES)
        self.stride, self.lost_after = steps // self.kept, min(LOST_AFTER * steps, 2**30)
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
        for variable in range(calibration.variables if was_done else 0):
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
        for variable in range(0 if self.watched else calibration.variables):
            is_due = not self.settled[variable] or self.strayed[variable] >= self.lost_after
            if is_due and not calibration.counts[variable]:
                self._review(variable)

    def _sort(self) -> None:
        for end in range(1, self.kept):
            value, place = self.sorted[end], end
            while place > 0 and self.sorted[place - 1] > value:
                self.sorted[place] = self.sorted[place - 1]
                place -= 1
            self.sorted[place] = value

    def _review(self, variable: int) -> None:
        calibration = self.calibration
        for sample in range(self.kept):
            self.sorted[sample] = self.samples[sample, variable]
        self._sort()
        median, still = self.sorted[self.kept // 2], 0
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
            calibration.idle[variable], self.settled[variable] = False, True
        if is_lost:
            self.strayed[variable], calibration.far_out[variable] = 0, 0

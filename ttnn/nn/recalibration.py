"""Mends a calibration that outliers have spoiled, or that a sensor has drifted away from."""

import torch
from torch import Tensor

from ttnn.nn.calibration import POSITIONS, Calibration, tamed
from ttnn.nn.part import Part, Role, anyone

MOST_SAMPLES = 32
SPOILED = 4.0  # times the median deviation: a wider spread is due to outliers
LOST_AFTER = 4  # calibrations' lengths beyond the knee
FORGIVEN = 64  # steps beyond the knee, for each one within it


class Recalibration(Part):
    """Keeps a few evenly spaced samples, and reviews them each time a calibration's length has passed.

    A continuous variable is settled at the first review at which a quarter of its samples differ from
    their median. If its spread is then over four times their median deviation, it takes these two instead.
    Later, a variable that has stayed beyond the knee for a long time is centred on its samples again.
    """

    samples: Tensor
    watched: Tensor
    strayed: Tensor
    settled: Tensor

    def __init__(self, seeds: int, variables: int, steps: int, is_on: bool) -> None:
        super().__init__(seeds, is_on)
        self.steps, self.kept = steps, min(steps, MOST_SAMPLES)
        self.declare("samples", Role.WEIGHT, "of recent values", self.kept, variables, dtype=torch.float64)
        self.declare("watched", Role.WEIGHT, "steps since the last review", within=(0, steps - 1))
        self.declare(
            "strayed", Role.WEIGHT, "how long a variable has been far out", variables, dtype=torch.int32
        )
        self.declare(
            "settled", Role.WEIGHT, "whether its spread has been checked", variables, dtype=torch.bool
        )

    def numbers(self) -> dict[str, int | float]:
        return {
            "recalibrates": self.is_on and self.training,
            "kept_samples": self.kept,
            "sample_stride": self.steps // self.kept,
            "lost_after": min(LOST_AFTER * self.steps, 2**30),
        }

    def watch(self, calibration: Calibration, values: Tensor, was_done: Tensor, active: Tensor) -> None:
        """values: float64 [seeds, variables]. The others are bool [seeds]."""
        if not (self.is_on and self.training):
            return
        limit, stride = self.numbers()["lost_after"], self.steps // self.kept
        is_far = ((calibration(values) - POSITIONS // 2).abs() >= POSITIONS // 4) & (calibration.counts == 0)
        self.put(
            "strayed", active & was_done, (self.strayed + torch.where(is_far, 1, -FORGIVEN)).clamp(0, limit)
        )
        is_due = torch.arange(self.kept, device=values.device) * stride == self.watched[:, None]
        if anyone(is_due):
            self.put("samples", is_due & active[:, None], tamed(values)[:, None])
        self.put("watched", active, (self.watched + 1) % self.steps)
        if anyone(reviewed := active & (self.watched == 0)):
            self._review(calibration, reviewed[:, None] & (calibration.counts == 0), self.strayed >= limit)

    def _review(self, calibration: Calibration, reviewed: Tensor, is_lost: Tensor) -> None:
        median = self.samples.sort(1).values[:, self.kept // 2]
        deviations = (self.samples - median[:, None]).abs().sort(1).values
        still = (deviations == 0).sum(1)
        typical = deviations.gather(1, ((still + self.kept) // 2).clamp(max=self.kept - 1)[:, None])[:, 0]
        settles = reviewed & ~self.settled & (4 * (self.kept - still) >= self.kept)
        is_spoiled, is_lost = settles & (calibration.spread > typical * SPOILED), is_lost & reviewed
        has_grown = is_lost & (typical > calibration.spread * SPOILED)
        calibration.put("middle", is_spoiled | is_lost, median)
        calibration.put("spread", is_spoiled | has_grown, typical)
        calibration.idle &= ~settles
        self.settled |= settles
        self.strayed.masked_fill_(is_lost, 0)

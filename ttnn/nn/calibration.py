"""An encoder that finds each variable's middle and spread by itself, so that units do not matter."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ttnn.nn.part import Part, Role
from ttnn.spaces.interface import MAX_VALUES

POSITIONS = 4096
KNEE = 6.5  # in spreads: the distance from the middle at which half of the positions are used up
LATE_SPREAD = 0.4  # of an idle variable's largest move
LARGEST = 1e150  # values are cut off here, so that no sum of them overflows


class Calibration(Part):
    """Maps a continuous variable to a position from 0 to 4,096: finely near its middle, coarsely far out.

        position = floor(2048 (1 + d / (|d| + 6.5 spread))),  with d = value - middle

    `middle` and `spread` are the mean and the mean absolute deviation over the first `steps` steps.
    A variable that has not moved by then is idle, and its spread follows its largest move from there on.
    A discrete variable's position is its value.
    """

    middle: Tensor
    spread: Tensor
    idle: Tensor
    seen: Tensor
    counts: Tensor
    real = torch.float64
    scale = 0.0  # of whole inputs, if it takes those

    def __init__(self, seeds: int, counts: Sequence[int], steps: int) -> None:
        super().__init__(seeds)
        self.steps, size = steps, len(counts)
        self.declare("middle", Role.WEIGHT, "each variable's mean", size, dtype=self.real)
        self.declare("spread", Role.WEIGHT, "and its mean absolute deviation", size, dtype=self.real)
        self.declare("idle", Role.WEIGHT, "whether it has yet to move", size, dtype=torch.bool, fill=True)
        self.declare("seen", Role.WEIGHT, "steps of calibration so far", within=(0, steps))
        self.constant("counts", counts)

    def numbers(self) -> dict[str, int | float]:
        return {
            "calibrates": self.training,
            "calibration_steps": self.steps,
            "variables": len(self.counts),
            "integers": self.scale > 0,
            "input_scale": float(self.scale),
        }

    @property
    def is_done(self) -> Tensor:
        return self.seen >= self.steps

    def scales(self) -> tuple[Tensor, Tensor]:
        """`middle` and `spread`, in the inputs' own units."""
        return self.middle, self.spread

    def measure(self, values: Tensor, active: Tensor) -> None:
        """values: float64 [seeds, variables]. active: bool [seeds]."""
        values = tamed(values)
        early, late = (active & ~self.is_done)[:, None], (active & self.is_done)[:, None] & self.idle
        self.seen += early[:, 0]
        count = self.seen.clamp(min=1).double()[:, None]
        middle = torch.where(early, self.middle + (values - self.middle) / count, self.middle)
        distance = (values - middle).abs()
        spread = torch.where(early, self.spread + (distance - self.spread) / count, self.spread)
        self.middle.copy_(middle)
        self.spread.copy_(torch.where(late, torch.maximum(spread, distance * LATE_SPREAD), spread))
        self.idle &= ~(early & (distance > 0))

    def forward(self, values: Tensor) -> Tensor:
        """Returns int64 [seeds, variables]."""
        values = tamed(values)
        away = values - self.middle
        share = torch.where(self.spread > 0, away / (away.abs() + self.spread * KNEE), 0.0)
        return torch.where(
            self.counts > 0, values.clamp(0, MAX_VALUES - 1), (share + 1.0) * (POSITIONS / 2)
        ).long()


def tamed(values: Tensor) -> Tensor:
    """A simulated state may overflow."""
    return values.nan_to_num().clamp(-LARGEST, LARGEST)

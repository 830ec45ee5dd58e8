"""An encoder that finds each variable's middle and spread by itself, so that units do not matter."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ttnn.description import Description, State
from ttnn.nn.exact import ExactModule

POSITIONS = 4096
KNEE = 6.5  # in spreads: the distance from the middle at which half of the positions are used up
LATE_SPREAD = 0.4  # of an idle variable's largest move
LARGEST = 1e150  # values are cut off here, so that no sum of them overflows


class Calibration(ExactModule):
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
    _is_discrete: Tensor

    def __init__(self, seeds: int, counts: Sequence[int], steps: int) -> None:
        super().__init__()
        self.steps, shape = steps, (seeds, len(counts))
        self.register_buffer("middle", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("spread", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("idle", torch.ones(shape, dtype=torch.bool))
        self.register_buffer("seen", torch.zeros(seeds, dtype=torch.int64))
        self.register_buffer("_is_discrete", torch.tensor(counts) > 0, persistent=False)

    @property
    def is_done(self) -> Tensor:
        return self.seen >= self.steps

    def measure(self, values: Tensor, active: Tensor) -> None:
        """values: float64 [seeds, variables]. active: bool [seeds]."""
        values = _tamed(values)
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
        values = _tamed(values)
        away = values - self.middle
        share = torch.where(self.spread > 0, away / (away.abs() + self.spread * KNEE), 0.0)
        return torch.where(
            self._is_discrete, values.clamp(0, POSITIONS), (share + 1.0) * (POSITIONS / 2)
        ).long()

    def describe(self) -> Description:
        shape = self._is_discrete.shape
        return Description(
            numbers={"calibrates": self.training, "calibration_steps": self.steps, "knee": KNEE},
            state={
                "middle": State(self.middle, torch.float64, shape),
                "spread": State(self.spread, torch.float64, shape),
                "idle": State(self.idle, torch.bool, shape),
                "seen": State(self.seen, torch.int64, (), (0, self.steps)),
            },
            tables={"is_discrete": self._is_discrete.long().cpu()},
        )


def _tamed(values: Tensor) -> Tensor:
    return values.nan_to_num().clamp(-LARGEST, LARGEST)

"""The unit of reward and the hopeful start of every value, both measured from the first steps."""

import torch
from torch import Tensor

from ttnn.description import Description, State
from ttnn.nn.exact import ExactModule

UNIT = 1 << 12  # of the rows, and of rewards in fixed point
LARGEST_REWARD = 4096.0  # in units
LARGEST_WORTH = 65_536 * UNIT
LARGEST_GIVEN = 1e150  # so that no sum overflows


class RewardScale(ExactModule):
    """The unit is the mean size of the rewards that were not 0; if all were, that of the first one later.

    `hope`, in 4,096ths of it, is `of_mean` times the mean reward plus `of_best` times the best, where those
    are positive. If no reward came, the best is taken to be one unit.
    """

    total: Tensor
    size: Tensor
    best: Tensor
    measured: Tensor
    rewarded: Tensor
    hope: Tensor

    def __init__(self, seeds: int) -> None:
        super().__init__()
        for name in ("total", "size", "best"):
            self.register_buffer(name, torch.zeros(seeds, dtype=torch.float64))
        for name in ("measured", "rewarded", "hope"):
            self.register_buffer(name, torch.zeros(seeds, dtype=torch.int64))

    def _in_units(self, reward: Tensor) -> Tensor:
        return torch.where(self.rewarded > 0, reward / self.size * self.rewarded, 0.0)

    def measure(self, reward: Tensor, early: Tensor, late: Tensor, of_mean: float, of_best: float) -> None:
        """All are [seeds]. early: the seeds that calibrate. late: those that have."""
        counted = early | late & (self.rewarded == 0)
        reward = reward.clamp(-LARGEST_GIVEN, LARGEST_GIVEN).masked_fill(~counted, 0)
        self.measured += early
        self.rewarded += reward != 0
        self.size += reward.abs()
        self.total += reward
        self.best.copy_(torch.maximum(self.best, reward))
        mean = self._in_units(self.total.clamp(min=0)) / self.measured.clamp(min=1)
        hope = mean * of_mean + self._in_units(self.best).masked_fill(self.rewarded == 0, 1.0) * of_best
        self.hope.copy_(torch.where(early, (hope * UNIT).clamp(max=LARGEST_WORTH).long(), self.hope))

    def forward(self, reward: Tensor) -> Tensor:
        """Returns int64 [seeds], in 4,096ths of the unit."""
        return (self._in_units(reward).clamp(-LARGEST_REWARD, LARGEST_REWARD) * UNIT).round().long()

    def describe(self) -> Description:
        reals = {
            f"reward_{name}": State(getattr(self, name), torch.float64) for name in ("total", "size", "best")
        }
        counts = {name: State(getattr(self, name), torch.int64) for name in ("measured", "rewarded", "hope")}
        return Description(state=reals | counts)

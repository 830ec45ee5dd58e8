"""The unit of reward and the optimistic start of every value, both measured from the first steps."""

import torch
from torch import Tensor

from ttnn.nn.part import Part, Role

LARGEST_REWARD = 4096.0  # in units
LARGEST_GIVEN = 1e150  # so that no sum overflows
SMALL = 64.0  # a reward is small if the mean size is so many times its own
COARSER_BITS, FINER_BITS = 6, 4  # by which the unit grows, or shrinks, to fit the rewards
HOPED_FOR_COSTS = 2.0  # units a step
CUT_WEIGHT, FIT_WEIGHT, PATIENCE = 16, 8, 2048


class RewardScale(Part):
    """The unit is the mean size of the rewards that were not 0; if all were, that of the first one later.

    `hope`, the optimistic start, is a share of the mean reward times the horizon, plus a share of the best
    reward, where those are positive. If no reward came, the best is taken to be one unit.

    If many steps had a cost, others none, and none a gain, then doing nothing would look best from the start.
    So it hopes that the costs buy something, and takes the mean reward to be two units. It does so only
    where the task has ended by itself, since it is the ends that soon wear such a hope away.

    With `mends`, a few huge rewards do not set the unit: if a quarter of the rewards are small, they do.
    Later it grows when rewards or targets keep being cut off, and shrinks when they keep being rounded away.
    """

    total: Tensor
    size: Tensor
    best: Tensor
    measured: Tensor
    rewarded: Tensor
    hope: Tensor
    small_size: Tensor
    small_count: Tensor
    too_large: Tensor
    too_small: Tensor
    real = torch.float64
    hope_gain = least_hope = 0  # for whole rewards
    scale = 1.0  # from a task's reward to that of `given`

    def __init__(self, seeds: int, unit_bits: int, of_mean: float, of_best: float, mends: bool) -> None:
        super().__init__(seeds)
        self.unit, self.of_mean, self.of_best, self.mends = 1 << unit_bits, of_mean, of_best, mends
        self.largest_value = min(65_536 * self.unit, 2**29)
        sums = {"total": "the first rewards' sum", "size": "that of their sizes", "best": "the highest"}
        for name, meaning in (sums | {"small_size": "the sum of the small ones' sizes"}).items():
            self.declare(name, Role.WEIGHT, meaning, dtype=self.real, known_as=f"reward_{name}")
        self.declare("measured", Role.WEIGHT, "steps in those sums")
        self.declare("rewarded", Role.WEIGHT, "those with a reward")
        self.declare("small_count", Role.WEIGHT, "those with a small one")
        self.declare("hope", Role.WEIGHT, "the value that a new row stands for")
        self.declare("too_large", Role.WEIGHT, "evidence that the unit must grow")
        self.declare("too_small", Role.WEIGHT, "or shrink")

    def numbers(self) -> dict[str, int | float]:
        hopes = {"hope_of_mean": self.of_mean, "hope_of_best": self.of_best}
        hopes |= {"hope_gain": self.hope_gain, "least_hope": self.least_hope}
        return hopes | {"unit": self.unit, "largest_value": self.largest_value, "mends_unit": self.mends}

    def given(self, reward: Tensor) -> Tensor:
        """As its other methods take a task's reward."""
        return reward

    def is_too_large(self, reward: Tensor) -> Tensor:
        return self.in_units(reward).abs() > LARGEST_REWARD

    def in_units(self, reward: Tensor) -> Tensor:
        by_small = 4 * self.small_count >= self.rewarded
        size = torch.where(by_small, self.small_size, self.size)
        count = torch.where(by_small, self.small_count, self.rewarded)
        return torch.where(self.rewarded > 0, reward / size * count, 0.0)

    def hope_for(self, horizon: float, finds: Tensor) -> Tensor:
        """finds: as `Heads` counts them."""
        mean = self.in_units(self.total.clamp(min=0)) / self.measured.clamp(min=1)
        has_costs = (4 * self.rewarded >= self.measured) & (8 * self.rewarded < 7 * self.measured)
        mean = mean.masked_fill(has_costs & (self.best == 0) & (finds > 0), HOPED_FOR_COSTS)
        best = self.in_units(self.best).masked_fill(self.rewarded == 0, 1.0)
        if self.mends:
            best = best.clamp(max=LARGEST_REWARD)
        hope = mean * (self.of_mean * horizon) + best * self.of_best
        return (hope * self.unit).clamp(max=self.largest_value).long()

    def measure(self, reward: Tensor, early: Tensor, late: Tensor, horizon: float, finds: Tensor) -> None:
        """All are [seeds]. early: the seeds that calibrate. late: those that have."""
        counted = early | late & (self.rewarded == 0)
        reward = reward.clamp(-LARGEST_GIVEN, LARGEST_GIVEN).masked_fill(~counted, 0)
        size = reward.abs()
        if self.mends:
            dwarfs_all = size > self.size * SMALL
            self.put("small_size", dwarfs_all, self.size)
            self.put("small_count", dwarfs_all, self.rewarded)
            is_small = (size > 0) & (size * self.rewarded * SMALL < self.size)
            self.small_size += size * is_small
            self.small_count += is_small
        self.measured += early
        self.rewarded += reward != 0
        self.size += size
        self.total += reward
        self.best.copy_(torch.maximum(self.best, reward))
        self.put("hope", early, self.hope_for(horizon, finds))

    def forward(self, reward: Tensor) -> Tensor:
        """Returns int64 [seeds], in fixed point."""
        return (self.in_units(reward).clamp(-LARGEST_REWARD, LARGEST_REWARD) * self.unit).round().long()

    def mend(self, reward: Tensor, is_cut: Tensor, active: Tensor) -> Tensor:
        """Returns where the unit has grown, so that all values must shrink by COARSER_BITS."""
        is_lost = self.in_units(reward).abs() * LARGEST_REWARD < 1
        self.put("too_large", active, (self.too_large + torch.where(is_cut, CUT_WEIGHT, -1)).clamp(min=0))
        too_small = (self.too_small + torch.where(is_lost, 1, -FIT_WEIGHT)).clamp(min=0)
        self.put("too_small", active & (reward != 0), too_small)
        grows = self.too_large >= PATIENCE
        shrinks = (self.too_small >= PATIENCE) & ~grows
        for name in ("size", "small_size"):
            self.put(name, grows, getattr(self, name) * 2.0**COARSER_BITS)
            self.put(name, shrinks, getattr(self, name) * 2.0**-FINER_BITS)
        self.put("hope", grows, self.hope >> COARSER_BITS)
        self.too_large.masked_fill_(grows | shrinks, 0)
        self.too_small.masked_fill_(grows | shrinks, 0)
        return grows

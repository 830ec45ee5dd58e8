"""Calibration and the unit of reward in whole numbers, for a device without floating point.

Inputs and rewards are counted in steps of 1 / `input_scale`, and have 24 bits. No outlier can set a scale.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ttnn.nn import fixed
from ttnn.nn.calibration import POSITIONS, Calibration
from ttnn.nn.rewards import RewardScale
from ttnn.nn.rule import SHARE_BITS, VoteParams
from ttnn.spaces.interface import MAX_VALUES

LARGEST_INPUT = 2**23 - 1
FRACTION_BITS = 6  # of a middle and a spread
SLOWEST = 8  # the longest shift of their updates
REACH, LEAST_REACH = 8, 1024  # a value counts as at most so many spreads away, plus this
HALF_KNEES = 13
UNIT_BITS = 6
LARGEST_ROW = 2**15 - 1
LARGEST_WHOLE_REWARD, LARGEST_HOPED = 256 << UNIT_BITS, 8 << UNIT_BITS


def counted(values: Tensor, scale: float) -> Tensor:
    """Returns int64."""
    return (values.nan_to_num() * scale).clamp(-LARGEST_INPUT, LARGEST_INPUT).round().long()


def bit_length(values: Tensor) -> Tensor:
    return (values[..., None] >> torch.arange(32, device=values.device) > 0).sum(-1)


class IntegerCalibration(Calibration):
    """`middle` and `spread` are running means over about the last third of the steps so far, by shifts.

    Each variable is wired as if it moved. One that did not is then told apart only by its side of the middle.
    """

    real = torch.int32

    def __init__(self, seeds: int, counts: Sequence[int], steps: int, scale: float) -> None:
        super().__init__(seeds, counts, steps)
        self.scale = scale
        self.idle.zero_()

    def scales(self) -> tuple[Tensor, Tensor]:
        one = self.scale * (1 << FRACTION_BITS)
        return self.middle.double() / one, self.spread.double() / one

    def _away(self, values: Tensor) -> Tensor:
        return (counted(values, self.scale) << FRACTION_BITS) - self.middle

    def measure(self, values: Tensor, active: Tensor) -> None:
        self.seen += (early := active & ~self.is_done)
        shift, is_first = (bit_length(self.seen) - 2).clamp(0, SLOWEST)[:, None], self.seen[:, None] == 1
        away, reach = self._away(values), REACH * self.spread.long() + LEAST_REACH
        away = torch.where(is_first, away, away.clamp(-reach, reach))
        measured = early[:, None] & (self.counts == 0)
        self.put("spread", measured & ~is_first, self.spread + (away.abs() - self.spread >> shift))
        self.put("middle", measured, self.middle + (away >> shift))

    def forward(self, values: Tensor) -> Tensor:
        away, half = self._away(values), POSITIONS // 2
        share = away.abs() * half // (away.abs() + (self.spread.long() * HALF_KNEES >> 1) + 1)
        positions = torch.where(away < 0, half - 1 - share, half + share)
        return torch.where(self.counts > 0, values.nan_to_num().clamp(0, MAX_VALUES - 1).long(), positions)


class IntegerRewardScale(RewardScale):
    """The unit is a power of two: `size` moves by one towards the bit length of each of the first rewards.

    `hope` is a share of the mean reward times the horizon, plus a share of the unit.
    """

    real = torch.int64

    def __init__(self, seeds: int, rule: VoteParams, steps: int, scale: float) -> None:
        """steps: of the calibration."""
        super().__init__(seeds, UNIT_BITS, rule.hope_of_mean, rule.hope_of_best, False)
        self.scale, self.largest_value = scale, LARGEST_ROW
        self.hope_gain = min(fixed.to_fixed(self.of_mean * rule.horizon / steps, 1 << SHARE_BITS), 2**23 - 1)
        self.least_hope = min(fixed.to_fixed(self.of_best, self.unit), LARGEST_ROW)

    def given(self, reward: Tensor) -> Tensor:
        return counted(reward, self.scale)

    def in_units(self, reward: Tensor) -> Tensor:
        return (2 * reward / (1 << self.size)).double() * (self.rewarded > 0)

    def measure(self, reward: Tensor, early: Tensor, late: Tensor, horizon: float, finds: Tensor) -> None:
        is_first, bits = self.rewarded == 0, bit_length(reward.abs())
        is_measured = (early | late & is_first) & (reward != 0)
        self.put("size", is_measured, torch.where(is_first, bits, self.size + (bits - self.size).sign()))
        self.rewarded |= is_measured
        self.total += self(reward).clamp(-LARGEST_HOPED, LARGEST_HOPED) * early
        hope = (self.total.clamp(min=0) * self.hope_gain >> SHARE_BITS) + self.least_hope
        self.put("hope", early, hope.clamp(max=LARGEST_ROW))

    def forward(self, reward: Tensor) -> Tensor:
        return (reward * (2 << UNIT_BITS) >> self.size).clamp(-LARGEST_WHOLE_REWARD, LARGEST_WHOLE_REWARD)

    def is_too_large(self, reward: Tensor) -> Tensor:
        return self(reward).abs() == LARGEST_WHOLE_REWARD

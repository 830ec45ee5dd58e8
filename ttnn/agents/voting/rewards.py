"""The unit of reward and the optimistic start of every value, both measured from the first steps."""

from typing import Any

import numpy as np

from ttnn.agents.voting.calibration import bit_length, counted
from ttnn.agents.voting.params import SHARE_BITS, SHARE_ONE, VoteParams
from ttnn.agents.voting.traces import LARGEST_ROW
from ttnn.compiler.fields import Part, Role, fixed, state
from ttnn.compiler.primitives import clamp
from ttnn.nn.fixed import to_fixed

UNIT_BITS, FINE_UNIT_BITS = 12, 14  # rates by row fall lower, and need the finer unit
LARGEST_REWARD = 4096.0  # in units
LARGEST_GIVEN = 1e150  # so that no sum overflows
SMALL = 64.0  # a reward is small if the mean size is 64 times its own
COARSER_BITS, FINER_BITS = 6, 4  # by which the unit grows, or shrinks, to fit the rewards
# The unit changes when its count of evidence reaches 2,048. A reward that is cut off adds 16 to one count,
# and any other takes 1 off. A reward that is rounded away adds 1 to the other, and any other takes 8 off.
CUT_WEIGHT, FIT_WEIGHT, PATIENCE = 16, 8, 2048
MEAN_FOR_COSTS = 2.0  # units a step

# In integers:
INTEGER_UNIT_BITS = 6
LARGEST_INTEGER_REWARD = 256 << INTEGER_UNIT_BITS
LARGEST_IN_THE_MEAN = 8 << INTEGER_UNIT_BITS


class RewardScale(Part):
    """The unit is the mean size of the rewards that were not 0; if all were, that of the first one later.

    `optimism`, the value of a new row, is a share of the mean reward times the horizon, plus a share of the
    best reward, where those are positive. If no reward came, the best is taken to be one unit.

    With `rescales`, a few huge rewards do not set the unit: if a quarter of the rewards are small, they do.
    Later it grows when rewards or targets keep being cut off, and shrinks when they keep being rounded away.
    """

    def __init__(self, rule: VoteParams, unit_bits: int, rescales: Any, dtype: Any = np.float64) -> None:
        self.unit = 1 << unit_bits
        self.rescales = rescales
        self.largest_value = min(65_536 << unit_bits, 2**29)
        self.of_mean = float(rule.hope_of_mean)
        self.of_best = float(rule.hope_of_best)
        self.horizon = float(rule.horizon)
        self.total = state(Role.WEIGHT, "the first rewards' sum", dtype=dtype, known_as="reward_total")
        self.size = state(Role.WEIGHT, "that of their sizes", dtype=dtype, known_as="reward_size")
        self.best = state(Role.WEIGHT, "the highest", dtype=dtype, known_as="reward_best")
        self.small_size = state(
            Role.WEIGHT, "the small ones' sizes", dtype=dtype, known_as="reward_small_size"
        )
        self.measured = state(Role.WEIGHT, "steps in those sums")
        self.rewarded = state(Role.WEIGHT, "those with a reward")
        self.small_count = state(Role.WEIGHT, "those with a small one")
        self.optimism = state(
            Role.WEIGHT, "the value that a new row stands for", stored="hope", known_as="hope"
        )
        self.too_large = state(Role.WEIGHT, "evidence that the unit must grow")
        self.too_small = state(Role.WEIGHT, "or shrink")

    def given(self, reward: float) -> float:
        """A task's reward, as the other methods take it."""
        return reward

    def in_units(self, reward: float) -> float:
        if not self.rewarded:
            return 0.0
        if self.rescales and 4 * self.small_count >= self.rewarded:
            return reward / self.small_size * self.small_count
        return reward / self.size * self.rewarded

    def units_of_one(self) -> float:
        """How many of the agent's units a reward of 1 is."""
        return self.in_units(1.0) if self.rewarded else 1.0

    def in_fixed_point(self, reward: float) -> int:
        return round(clamp(self.in_units(reward), -LARGEST_REWARD, LARGEST_REWARD) * self.unit)

    def is_too_large(self, reward: float) -> bool:
        return abs(self.in_units(reward)) > LARGEST_REWARD

    def measure(self, given: float, calibrates: bool, has_succeeded: bool) -> None:
        reward = clamp(given, -LARGEST_GIVEN, LARGEST_GIVEN)
        size = abs(reward)
        if self.rescales and size > self.size * SMALL:
            self.small_size = self.size
            self.small_count = self.rewarded
        if self.rescales and size > 0 and size * self.rewarded * SMALL < self.size:
            self.small_size += size
            self.small_count += 1
        self.rewarded += reward != 0
        self.size += size
        self.total += reward
        self.best = max(self.best, reward)
        if calibrates:
            self.measured += 1
            self.start_optimistic(self.horizon, has_succeeded)

    def start_optimistic(self, horizon: float, has_succeeded: bool) -> None:
        mean = self.in_units(max(self.total, 0.0)) / max(self.measured, 1)
        if has_succeeded and self._has_only_optional_costs():
            mean = MEAN_FOR_COSTS
        best = self.in_units(self.best) if self.rewarded else 1.0
        value = (
            mean * (self.of_mean * horizon)
            + (min(best, LARGEST_REWARD) if self.rescales else best) * self.of_best
        )
        self.optimism = int(min(value * self.unit, self.largest_value))

    def _has_only_optional_costs(self) -> bool:
        """Whether many steps had a cost, others none, and none a gain.

        Doing nothing would then look best from the start, so the agent assumes that the costs buy something.
        It does so only where the task has ended by itself, since it is the ends that wear such optimism away.
        """
        return self.best == 0 and 4 * self.rewarded >= self.measured and 8 * self.rewarded < 7 * self.measured

    def rescale(self, reward: float, is_cut: bool) -> bool:
        """Returns whether the unit has grown, so that all values must shrink by COARSER_BITS."""
        self.too_large = max(self.too_large + (CUT_WEIGHT if is_cut else -1), 0)
        if reward != 0:
            is_lost = abs(self.in_units(reward)) * LARGEST_REWARD < 1
            self.too_small = max(self.too_small + (1 if is_lost else -FIT_WEIGHT), 0)
        grows = self.too_large >= PATIENCE
        if grows or self.too_small >= PATIENCE:
            factor = 2.0**COARSER_BITS if grows else 2.0**-FINER_BITS
            self.size *= factor
            self.small_size *= factor
            self.too_large = 0
            self.too_small = 0
        if grows:
            self.optimism >>= COARSER_BITS
        return grows


class IntegerRewardScale(RewardScale):
    """The unit is a power of two: `size` moves by one towards the bit length of each of the first rewards.

    `optimism` is a share of the mean reward times the horizon, plus a share of the unit.
    steps: of the calibration.
    """

    def __init__(self, rule: VoteParams, steps: int, input_scale: float) -> None:
        super().__init__(rule, INTEGER_UNIT_BITS, fixed(False), np.int64)
        self.input_scale = float(input_scale)
        self.largest_value = LARGEST_ROW
        self.hope_gain = min(to_fixed(self.of_mean * rule.horizon / steps, SHARE_ONE), 2**23 - 1)
        self.least_hope = min(to_fixed(self.of_best, self.unit), LARGEST_ROW)
        self.integer_inputs = fixed(False)  # true on a device, whose rewards are counted already

    def given(self, reward: float) -> float:
        return reward if self.integer_inputs else counted(reward, self.input_scale)

    def units_of_one(self) -> float:
        return 2 * self.input_scale / (1 << (self.size & 31)) if self.rewarded else 1.0

    def in_fixed_point(self, reward: Any) -> int:
        scaled = reward * (2 << INTEGER_UNIT_BITS) >> (self.size & 31)
        return clamp(scaled, -LARGEST_INTEGER_REWARD, LARGEST_INTEGER_REWARD)

    def is_too_large(self, reward: float) -> bool:
        return abs(self.in_fixed_point(reward)) == LARGEST_INTEGER_REWARD

    def measure(self, given: Any, calibrates: bool, has_succeeded: bool) -> None:
        if given != 0:
            bits = bit_length(abs(given))
            self.size = self.size + (bits > self.size) - (bits < self.size) if self.rewarded else bits
            self.rewarded = 1
        if calibrates:
            self.total += clamp(self.in_fixed_point(given), -LARGEST_IN_THE_MEAN, LARGEST_IN_THE_MEAN)
            self.optimism = min(
                (max(self.total, 0) * self.hope_gain >> SHARE_BITS) + self.least_hope, LARGEST_ROW
            )

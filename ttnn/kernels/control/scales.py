"""Each variable's middle and spread, which follow all that the agent has seen lately."""

from collections.abc import Sequence

import numpy as np

from ttnn.compiler.fields import Role, fixed, scratch, state
from ttnn.kernels.base import clamp
from ttnn.kernels.voting.calibration import HALF_KNEES, MIDDLE, Calibration, tamed
from ttnn.spaces.interface import MAX_VALUES

INPUT_BITS, LARGEST_INPUT = 28, 2**57  # so inputs and rewards have steps of 4e-9, and reach ±5e8
FEATURE_BITS = 14
FEATURE_ONE = 1 << FEATURE_BITS
FEATURE_KNEE = 4  # in spreads
LARGEST_FEATURE = FEATURE_ONE * FEATURE_KNEE
MEMORY_STEPS = 100_000
REACH_BITS = 5  # after the calibration, an outlier counts as at most 32 spreads from the middle


def in_whole_numbers(value: float) -> int:
    return round(clamp(tamed(value) * 2.0**INPUT_BITS, -float(LARGEST_INPUT), float(LARGEST_INPUT)))


def rounded_quotient(value: int, divisor: int) -> int:
    return (value + (divisor >> 1)) // divisor


def _squashed(away: int, knee: int) -> int:
    """away / (|away| + knee), in 65,536ths."""
    size = abs(away)
    total = size + knee + 1
    share = min((size << 16) // total if size < 2**46 else size // ((total >> 16) + 1), 2**16 - 1)
    return -share if away < 0 else share


class MovingScales(Calibration):
    """Beside a variable's position it gives its feature, for the linear term, which ends with a constant 1:

    feature = 4 d / (|d| + 4 spread),  with d = value - middle
    """

    def __init__(self, counts: Sequence[int], steps: int) -> None:
        super().__init__(counts, steps, np.int64, is_idle=False)
        self.whole_inputs = fixed(False)  # true on a device, whose inputs are whole numbers already
        self.most_seen = max(steps, MEMORY_STEPS)
        self.seen = state(Role.WEIGHT, "steps in the running means", within=(0, self.most_seen))
        self.features = scratch(len(counts) + 1, dtype=np.int32, within=(-LARGEST_FEATURE, LARGEST_FEATURE))

    def whole(self, value: float) -> int:
        if self.whole_inputs:
            return int(value)
        return in_whole_numbers(value)

    def read(self, variable: int, value: float) -> None:
        self.values[variable] = self.whole(value)

    def locate(self) -> None:
        for variable in range(self.variables):
            away, spread = self.values[variable] - self.middle[variable], max(self.spread[variable], 0)
            self.features[variable] = _squashed(away, spread * FEATURE_KNEE) * LARGEST_FEATURE >> 16
            self.positions[variable] = MIDDLE + (_squashed(away, spread * HALF_KNEES // 2) * MIDDLE >> 16)
            if self.counts[variable]:
                self.positions[variable] = clamp(self.values[variable] >> INPUT_BITS, 0, MAX_VALUES - 1)
        self.features[self.variables] = FEATURE_ONE

    def measure(self) -> None:
        self.seen = min(self.seen + 1, self.most_seen)
        for variable in range(self.variables):
            away, spread = self.values[variable] - self.middle[variable], self.spread[variable]
            reach = spread + (1 << REACH_BITS)
            if self.is_done() and spread > 0 and abs(away) >> REACH_BITS > reach:
                away = (reach if away > 0 else -reach) * (1 << REACH_BITS)
            move = rounded_quotient(away, self.seen)
            self.middle[variable] += move
            self.spread[variable] += rounded_quotient(abs(away - move) - spread, self.seen)

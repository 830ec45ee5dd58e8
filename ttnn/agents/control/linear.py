"""The control agent's running input scales, and its linear term."""

from collections.abc import Sequence

import numpy as np

from ttnn.agents.control.params import RATE_BITS, RATE_ONE, as_rate
from ttnn.agents.voting.calibration import HALF_KNEES, MIDDLE, Calibration, tamed
from ttnn.compiler.fields import Part, Role, fixed, scratch, state
from ttnn.compiler.primitives import Array, clamp, rounded_shift
from ttnn.spaces.interface import MAX_VALUES

INPUT_BITS, LARGEST_INPUT = 28, 2**57  # so inputs and rewards have steps of 4e-9, and reach ±5e8
FEATURE_BITS = 14
FEATURE_ONE = 1 << FEATURE_BITS
FEATURE_KNEE = 4  # in spreads
LARGEST_FEATURE = FEATURE_ONE * FEATURE_KNEE
MEMORY_STEPS = 100_000
REACH_BITS = 5  # after the calibration, an outlier counts as at most 32 spreads from the middle


def to_fixed_point(value: float) -> int:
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
        self.integer_inputs = fixed(False)  # true on a device, whose inputs are integers already
        self.most_seen = max(steps, MEMORY_STEPS)
        self.seen = state(Role.WEIGHT, "steps in the running means", within=(0, self.most_seen))
        self.features = scratch(len(counts) + 1, dtype=np.int32, within=(-LARGEST_FEATURE, LARGEST_FEATURE))

    def to_fixed(self, value: float) -> int:
        if self.integer_inputs:
            return int(value)
        return to_fixed_point(value)

    def read(self, variable: int, value: float) -> None:
        self.values[variable] = self.to_fixed(value)

    def locate(self) -> None:
        for variable in range(self.variables):
            away = self.values[variable] - self.middle[variable]
            spread = max(self.spread[variable], 0)
            self.features[variable] = _squashed(away, spread * FEATURE_KNEE) * LARGEST_FEATURE >> 16
            self.positions[variable] = MIDDLE + (_squashed(away, spread * HALF_KNEES // 2) * MIDDLE >> 16)
            if self.counts[variable]:
                self.positions[variable] = clamp(self.values[variable] >> INPUT_BITS, 0, MAX_VALUES - 1)
        self.features[self.variables] = FEATURE_ONE

    def measure(self) -> None:
        self.seen = min(self.seen + 1, self.most_seen)
        for variable in range(self.variables):
            away = self.values[variable] - self.middle[variable]
            spread = self.spread[variable]
            reach = spread + (1 << REACH_BITS)
            if self.is_done() and spread > 0 and abs(away) >> REACH_BITS > reach:
                away = (reach if away > 0 else -reach) * (1 << REACH_BITS)
            move = rounded_quotient(away, self.seen)
            self.middle[variable] += move
            self.spread[variable] += rounded_quotient(abs(away - move) - spread, self.seen)


ACTION_BITS = 24
ACTION_ONE = 1 << ACTION_BITS  # from the middle of an action's range to its bound
LARGEST_WEIGHT = 100 * ACTION_ONE
MOST_WHITENED = 12  # variables; among more, the weak directions that it would enlarge are mostly noise
SLOWEST = 1000  # steps, over which the whitening averages
LEAST_VARIANCE = as_rate(0.1)
LARGEST_PART = 256 * FEATURE_ONE
LARGEST_OVERLAP = 64 * RATE_ONE


class LinearTerm(Part):
    """With few variables, its weights move along the whitened features. It then learns as fast from the small
    difference of two related variables, such as a position and its goal, as from either one.

    The whitening is a running Gram-Schmidt: each feature's own part is what the earlier ones do not explain.
    """

    def __init__(self, variables: int, heads: int) -> None:
        self.inputs = variables
        self.outputs = heads
        few = variables if variables <= MOST_WHITENED else 0
        self.weights = state(
            Role.WEIGHT,
            "each head's weight of each feature",
            heads,
            variables + 1,
            dtype=np.int32,
            known_as="linear_weights",
        )
        self.overlaps = state(
            Role.WEIGHT,
            "of a feature with the own parts before it",
            few,
            few,
            dtype=np.int32,
        )
        self.variances = state(Role.WEIGHT, "of the own parts", few, value=RATE_ONE)
        self.whitened = state(Role.WEIGHT, "steps in these running means", within=(0, SLOWEST))
        self.parts = scratch(few, dtype=np.int32)
        self.direction = scratch(variables + 1, dtype=np.int32)
        self.change = scratch(heads, dtype=np.int32)  # that `move` is to make in each head's output

    def output(self, head: int, features: Array) -> int:
        total = 0
        for feature in range(self.inputs + 1):
            total += self.weights[head, feature] * features[feature]
        return total >> FEATURE_BITS

    def _whiten(self, features: Array) -> None:
        """Sets `direction` to the features times the inverse of their covariance."""
        self.whitened = min(self.whitened + 1, SLOWEST)
        rate = 2**16 // min(self.whitened + 20 + 2 * self.inputs, SLOWEST)
        for feature in range(len(self.parts)):
            explained = 0
            for other in range(feature):
                explained += self.overlaps[feature, other] * self.parts[other]
            self.parts[feature] = part = clamp(
                features[feature] - (explained >> RATE_BITS), -LARGEST_PART, LARGEST_PART
            )
            square = part * part >> 2 * FEATURE_BITS - RATE_BITS
            self.variances[feature] += rounded_shift((square - self.variances[feature]) * rate, 16)
            scaled = part * RATE_ONE // (max(self.variances[feature], 0) + LEAST_VARIANCE)
            self.direction[feature] = clamp(scaled, -LARGEST_PART, LARGEST_PART)
            for other in range(feature):
                step = rounded_shift(rate * part * self.direction[other], 16 + 2 * FEATURE_BITS - RATE_BITS)
                self.overlaps[feature, other] = clamp(
                    self.overlaps[feature, other] + step, -LARGEST_OVERLAP, LARGEST_OVERLAP
                )
        for feature in range(len(self.parts) - 1, 0, -1):
            for other in range(feature):
                rest = self.direction[other] - (
                    self.overlaps[feature, other] * self.direction[feature] >> RATE_BITS
                )
                self.direction[other] = clamp(rest, -LARGEST_PART, LARGEST_PART)

    def move(self, features: Array, rate: int) -> None:
        """Moves each head's output at these features by at most rate × `change`."""
        for feature in range(self.inputs + 1):
            self.direction[feature] = features[feature]
        self._whiten(features)
        length = 0
        for feature in range(self.inputs + 1):
            length += self.direction[feature] * features[feature]
        length = max(length >> FEATURE_BITS, (7 * self.inputs + 10) * FEATURE_ONE // 10)
        for head in range(self.outputs):
            step = self.change[head] * rate // length
            for feature in range(self.inputs + 1):
                weight = self.weights[head, feature] + rounded_shift(
                    step * self.direction[feature], RATE_BITS
                )
                self.weights[head, feature] = clamp(weight, -LARGEST_WEIGHT, LARGEST_WEIGHT)

"""The linear term of the action, which is what generalises to states that no row has met."""

import numpy as np

from ttnn.compiler.fields import Part, Role, scratch, state
from ttnn.kernels.base import Array, clamp, rounded_shift
from ttnn.kernels.control.params import RATE_BITS, RATE_ONE, as_rate
from ttnn.kernels.control.scales import FEATURE_BITS, FEATURE_ONE

ACTION_BITS = 24
ACTION_ONE = 1 << ACTION_BITS  # from the middle of an action's range to its bound
LARGEST_WEIGHT = 100 * ACTION_ONE
MOST_WHITENED = 12  # variables; among more, the weak directions that it would enlarge are mostly noise
SLOWEST = 1000  # steps, over which the whitening averages
LEAST_VARIANCE = as_rate(0.1)
LARGEST_PART, LARGEST_OVERLAP = 256 * FEATURE_ONE, 64 * RATE_ONE


class LinearTerm(Part):
    """With few variables, its weights move along the whitened features. It then learns as fast from the small
    difference of two related variables, such as a position and its goal, as from either one.

    The whitening is a running Gram-Schmidt: each feature's own part is what the earlier ones do not explain.
    """

    def __init__(self, variables: int, heads: int) -> None:
        self.inputs, self.outputs, few = variables, heads, variables if variables <= MOST_WHITENED else 0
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
        self.parts, self.direction = (
            scratch(few, dtype=np.int32),
            scratch(variables + 1, dtype=np.int32),
        )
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
        for own in range(len(self.parts)):
            explained = 0
            for other in range(own):
                explained += self.overlaps[own, other] * self.parts[other]
            self.parts[own] = part = clamp(
                features[own] - (explained >> RATE_BITS), -LARGEST_PART, LARGEST_PART
            )
            square = part * part >> 2 * FEATURE_BITS - RATE_BITS
            self.variances[own] += rounded_shift((square - self.variances[own]) * rate, 16)
            scaled = part * RATE_ONE // (max(self.variances[own], 0) + LEAST_VARIANCE)
            self.direction[own] = clamp(scaled, -LARGEST_PART, LARGEST_PART)
            for other in range(own):
                step = rounded_shift(rate * part * self.direction[other], 16 + 2 * FEATURE_BITS - RATE_BITS)
                self.overlaps[own, other] = clamp(
                    self.overlaps[own, other] + step, -LARGEST_OVERLAP, LARGEST_OVERLAP
                )
        for own in range(len(self.parts) - 1, 0, -1):
            for other in range(own):
                rest = self.direction[other] - (self.overlaps[own, other] * self.direction[own] >> RATE_BITS)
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

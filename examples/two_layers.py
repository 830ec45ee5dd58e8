"""A first column lets its k earliest spikes pass, and the paper's column clusters those."""

from typing import Any

import numpy as np

import ttnn

ONE = 256  # weights are stored in 256ths


class TwoLayers(ttnn.TLearningKernel):
    """The first column has a neuron for each line, so that its output is again a volley on those lines."""

    def __init__(self, k: int = 6, first_threshold: int = 12) -> None:
        self.k, self.first_threshold = k, first_threshold
        self.first_weights = np.full((self.lines, self.lines), 5 * ONE, np.int16)
        self.inputs, self.sums = np.zeros(self.lines, np.int16), np.zeros(self.lines, np.int32)

    def encode(self, observation: Any) -> None:
        super().encode(observation)
        for line in range(self.lines):
            self.inputs[line], self.volley[line] = self.volley[line], ttnn.NO_SPIKE
        passed, first = 0, ttnn.NO_SPIKE
        for time in range(self.time_units):
            self.integrate_first(time)
            while passed < self.k:
                neuron = self.strongest()
                if neuron == ttnn.NO_WINNER:
                    break
                first = min(first, time)
                self.volley[neuron] = time - first  # the second column's clock starts with the first spike
                self.learn_first(neuron, time)
                passed += 1
            if passed == self.k:
                return

    def integrate_first(self, time: int) -> None:
        for neuron in range(self.lines):
            self.sums[neuron] = 0
        for line in range(self.lines):
            if self.inputs[line] <= time:
                for neuron in range(self.lines):
                    weight = (self.first_weights[line, neuron] + ONE - 1) // ONE
                    self.sums[neuron] += self.response(weight, time - self.inputs[line])

    def strongest(self) -> int:
        """Of the neurons that reach the threshold and have not spiked yet."""
        best, highest = ttnn.NO_WINNER, self.first_threshold - 1
        for neuron in range(self.lines):
            if self.sums[neuron] > highest and self.volley[neuron] == ttnn.NO_SPIKE:
                best, highest = neuron, self.sums[neuron]
        return best

    def learn_first(self, neuron: int, time: int) -> None:
        for line in range(self.lines if self.training else 0):
            change = self.capture if self.inputs[line] <= time else -self.backoff
            self.first_weights[line, neuron] = min(
                max(self.first_weights[line, neuron] + change, 0), self.cluster_max
            )

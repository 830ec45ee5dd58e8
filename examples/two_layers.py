"""A first layer clusters each variable alone, and the paper's column clusters that layer's winners."""

import itertools
from typing import Any

import ttnn
from ttnn import kernel


class TwoLayers(ttnn.TLearningKernel):
    def __init__(self, neurons: int = 4) -> None:
        borders = [*self.encoder.first_lines, self.lines]
        fields = [range(*pair) for pair in itertools.pairwise(borders)]
        self.first = kernel.Layer(fields, ttnn.ClusteringParams(neurons=neurons, threshold=6))
        self.threshold = 2 * len(fields)  # since each column of the first layer gives one spike

    def encode(self, observation: Any) -> None:
        super().encode(observation)
        self.first.step(self.volley)
        self.volley[:] = ttnn.NO_SPIKE
        for line, time in enumerate(self.first.output):
            if time != ttnn.NO_SPIKE:
                self.volley[line] = time - min(
                    self.first.times
                )  # this column's clock starts with the first spike

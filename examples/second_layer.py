"""A second layer for `experiment=network`: its last columns cluster the others' winners."""

import numpy as np

import ttnn
from ttnn import kernel

SEEN = 3  # columns of the first layer that one of the second sees


class SecondLayer(ttnn.TLearningKernel):
    def __init__(self, count: int = 8) -> None:
        self.inner = self.columns - count  # the columns of the first layer
        lines = np.arange(self.inner * self.neurons).reshape(self.inner, self.neurons)
        fields = [lines[np.arange(SEEN * x, SEEN * (x + 1)) % self.inner].ravel() for x in range(count)]
        # A fresh neuron has 5 on every line, so a learned one wins if two of its three winners are there.
        params = ttnn.ClusteringParams(
            neurons=self.neurons, threshold=15, ramp="step", first_rate=8, capture=1, backoff=1, stdp_every=16
        )
        self.second = kernel.Layer(fields, params)
        self.spikes, self.latest = np.full(lines.size, ttnn.NO_SPIKE, np.int16), lines[:, 0].copy()

    def winner(self) -> tuple[int, int]:
        if self.column == self.inner:
            self.second.infer(self.spikes)
        if self.column >= self.inner:
            return self.second.winners[self.column - self.inner], 0
        winner, time = super().winner()
        self.spikes[self.latest[self.column]] = ttnn.NO_SPIKE
        if winner != ttnn.NO_WINNER:
            self.latest[self.column] = line = self.column * self.neurons + winner
            self.spikes[line] = 0
        return winner, time

    def stdp(self, winner: int, time: int) -> None:
        if self.column < self.inner:
            super().stdp(winner, time)
        elif self.column == self.inner:
            self.second.step(self.spikes)

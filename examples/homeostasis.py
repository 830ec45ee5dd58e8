"""Homeostatic thresholds: a neuron that wins often becomes harder to excite, so that others get a turn."""

import numpy as np

import ttnn


class Homeostasis(ttnn.TLearningKernel):
    """It also runs in each column of `experiment=network`, which is why it has a row for each column."""

    watch = ("raised",)

    def __init__(self, rise: float = 1 / 64, decay: float = 1 / 512) -> None:
        self.rise, self.decay = rise, decay
        self.raised = np.zeros((self.columns, self.neurons))  # each threshold, above the common one

    def winner(self) -> tuple[int, int]:
        for time in range(self.time_units):
            self.integrate(time)
            neuron = int(np.argmax(self.potentials - self.raised[self.column]))
            if self.potentials[neuron] >= self.threshold + self.raised[self.column, neuron]:
                return neuron, time
        return ttnn.NO_WINNER, ttnn.NO_SPIKE

    def stdp(self, winner: int, time: int) -> None:
        super().stdp(winner, time)
        self.raised[self.column] *= 1 - self.decay
        if winner != ttnn.NO_WINNER:
            self.raised[self.column, winner] += self.rise

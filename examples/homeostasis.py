"""Homeostatic thresholds: a neuron that wins often becomes harder to excite, so that others get a turn."""

import numpy as np

import ttnn


class Homeostasis(ttnn.TLearningKernel):
    """It also runs in each column of `experiment=network`, which is why it has a row for each column."""

    watch = ("activity",)

    def __init__(self, rise: float = 4.0, decay: float = 1 / 512) -> None:
        self.rise, self.decay = rise, decay  # the rise is that of a neuron which always wins
        self.activity = np.zeros((self.columns, self.neurons))  # each neuron's share of the recent wins

    def integrate(self, time: int) -> None:
        """Lowering a potential is the same as raising that neuron's threshold."""
        super().integrate(time)
        for neuron, share in enumerate(self.activity[self.column]):
            self.potentials[neuron] = max(self.potentials[neuron] - int(self.rise * share), 0)

    def stdp(self, winner: int, time: int) -> None:
        super().stdp(winner, time)
        self.activity[self.column] *= 1 - self.decay
        if winner != ttnn.NO_WINNER:
            self.activity[self.column, winner] += self.decay

"""Faults of hardware, while the agent learns."""

from typing import Any

import numpy as np

import ttnn


class StuckSynapses(ttnn.TLearningKernel):
    """A share of each seed's clustering synapses is stuck at 0."""

    def __init__(self, share: float = 0.05) -> None:
        self.share, self.is_made = share, False
        self.is_stuck = np.zeros((self.lines, self.neurons), bool)

    def act(self, observation: Any) -> int:
        if not self.is_made:  # __init__ is the same for all seeds, so each draws its faults here
            self.is_made = True
            for line in range(self.lines):
                for neuron in range(self.neurons):
                    self.is_stuck[line, neuron] = self.random() < self.share
                    if self.is_stuck[line, neuron]:
                        self.cluster_weights[line, neuron] = 0
        return super().act(observation)

    def change_synapse(self, line: int, neuron: int, change: int) -> None:
        super().change_synapse(line, neuron, 0 if self.is_stuck[line, neuron] else change)


class SpikeJitter(ttnn.TLearningKernel):
    """Each input spike comes one time unit late, with some chance."""

    def __init__(self, chance: float = 0.1) -> None:
        self.chance = chance

    def encode(self, observation: Any) -> None:
        super().encode(observation)
        for line in range(self.lines):
            if self.volley[line] != ttnn.NO_SPIKE:
                self.volley[line] += self.random() < self.chance

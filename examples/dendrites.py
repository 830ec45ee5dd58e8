"""A neuron for each action, with dendrites that each cluster a few variables. It suits env=cartpole_v1.

A dendrite is a column whose units are its segments. The winning segment passes its strength to each soma,
and the soma with the highest sum acts. The strengths learn by Q-learning.
"""

import itertools
from typing import Any

import numpy as np

import ttnn
from ttnn import kernel

LINES, HOT = 12, 3  # of each variable
SEGMENTS = ttnn.ClusteringParams(
    neurons=128, threshold=8, ramp="step", initial_weight=7, first_rate=8, stdp_every=16
)


class Dendrites(ttnn.KernelAgent):
    watch = ("td_error",)

    def __init__(
        self,
        variables: int,
        actions: int,
        scales: tuple[float, ...] = (2.4, 1.5, 6.0, 50.0),
        alpha: float = 0.3,
        gamma: float = 0.98,
    ) -> None:
        self.scales, self.alpha, self.gamma = scales, alpha, gamma
        seen = [x for size in (2, 3) for x in itertools.combinations(range(variables), size)]
        fields = [[LINES * variable + line for variable in x for line in range(LINES)] for x in seen]
        self.dendrites = kernel.Layer(fields, SEGMENTS)
        self.volley, self.somas = np.full(LINES * variables, ttnn.NO_SPIKE), np.zeros(actions)
        self.strengths = np.full((len(seen), SEGMENTS.neurons + 1, actions), 1 / (1 - gamma) / len(seen))
        self.active = np.zeros(len(seen), int)  # each dendrite's segment at the last action
        self.action, self.value, self.td_error = 0, 0.0, 0.0

    def encode(self, observation: Any) -> None:
        self.volley[:] = ttnn.NO_SPIKE
        for variable, scale in enumerate(self.scales):
            first = LINES * variable + int(5 + 4.99 * kernel.tanh(observation[variable] / scale))
            self.volley[first : first + HOT] = 0

    def integrate(self) -> None:
        self.somas[:] = 0.0
        for dendrite, segment in enumerate(self.dendrites.winners):
            self.somas += self.strengths[dendrite, segment]

    def act(self, observation: Any) -> int:
        self.encode(observation)
        self.dendrites.step(self.volley)
        self.integrate()
        self.active[:], self.action = self.dendrites.winners, int(np.argmax(self.somas))
        self.value = self.somas[self.action]
        return self.action

    def learn(self, observation: Any, reward: float, terminated: bool, truncated: bool) -> None:
        self.encode(observation)
        self.dendrites.infer(self.volley)
        self.integrate()
        self.td_error = reward + (0.0 if terminated else self.gamma * max(self.somas)) - self.value
        for dendrite, segment in enumerate(self.active):
            self.strengths[dendrite, segment, self.action] += self.alpha * self.td_error / len(self.active)

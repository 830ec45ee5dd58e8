"""A prediction error as the third factor: what is broadcast is the surprise, and not the reward itself."""

from typing import Any

import numpy as np

import ttnn


class PredictionError(ttnn.TLearningKernel):
    watch = ("td_error", "values")

    def __init__(self, gamma: float = 0.997, alpha: float = 0.01) -> None:
        self.gamma, self.alpha, self.td_error = gamma, alpha, 0.0
        self.values = np.zeros(self.neurons + 1)  # the last one serves NO_WINNER, which is -1
        # These replace the paper's rates by those of `agent=critic`, in 256ths. Values need clusters that
        # settle at once, and bad news now comes in the very step that caused it.
        self.capture = self.backoff = 256
        self.reward_potentiation = self.reward_depression = 192
        self.punishment_potentiation = self.punishment_depression = 448
        self.reward_window, self.punishment_window = 112, 1

    def learn(self, observation: Any, reward: float, terminated: bool, truncated: bool) -> None:
        row = np.argmin(self.age)
        self.encode(observation)
        next_value = 0.0 if terminated else self.values[self.winner()[0]]
        self.td_error = reward + self.gamma * next_value - self.values[row]
        self.values[row] += self.alpha * self.td_error
        self.reinforce(int(65_536 * self.td_error))

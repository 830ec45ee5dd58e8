"""A prediction error as the third factor: what is broadcast is the surprise, and not the reward itself."""

from typing import Any

import numpy as np

import ttnn


class PredictionError(ttnn.TLearningKernel):
    watch = ("td_error", "values")

    def __init__(self, gamma: float = 0.997, alpha: float = 0.01, gain: float = 1.0) -> None:
        self.gamma, self.alpha, self.gain = gamma, alpha, gain
        self.values = np.zeros(self.neurons + 1)  # the last one serves NO_WINNER, which is -1
        self.row, self.reward, self.td_error, self.is_waiting = 0, 0.0, 0.0, False

    def update(self, next_value: float) -> None:
        self.td_error = self.reward + self.gamma * next_value - self.values[self.row]
        self.values[self.row] += self.alpha * self.td_error
        self.reinforce(self.signal(self.gain * self.td_error))
        self.is_waiting = False

    def respond(self, row: int) -> int:
        if self.is_waiting and self.training:
            self.update(self.values[row])
        self.row = row
        return super().respond(row)

    def learn(self, observation: Any, reward: float, terminated: bool, truncated: bool) -> None:
        self.reward, self.is_waiting = reward, not truncated
        if terminated:
            self.update(0.0)

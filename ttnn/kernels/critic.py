"""T-learning with a critic, whose prediction error is the third factor."""

from typing import Any

import numpy as np

from ttnn.compiler.fields import Role, exempt, mode, scratch, state
from ttnn.kernels.base import Array, clamp
from ttnn.kernels.reinforcement import LARGEST_SIGNAL
from ttnn.kernels.tlearning import TLearningKernel
from ttnn.nn.fixed import SIGNAL_BITS, SIGNAL_ONE, WEIGHT_BITS, to_fixed
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.value import CriticParams


class CriticKernel(TLearningKernel):
    kind = "critic"

    def __init__(self, *columns: Any, params: CriticParams) -> None:
        super().__init__(*columns)
        self.training, self.learns_values = mode("reinforcement", "critic"), mode("critic")
        self.discount, self.gain = to_fixed(params.discount, SIGNAL_ONE), to_fixed(params.gain)
        self.value_rate, self.value_window = to_fixed(params.value_rate, SIGNAL_ONE), params.value_window
        self.initial_value = np.int64(to_fixed(params.initial_value, SIGNAL_ONE))
        self.predictions = state(
            Role.WEIGHT,
            "of future reward, in 65,536ths",
            self.rows,
            dtype=np.int32,
            within=(-LARGEST_SIGNAL, LARGEST_SIGNAL),
            stored="critic.values",
        )
        self.cluster = state(
            Role.EPISODE, "the latest winner", within=(NO_WINNER, self.rows - 1), is_trace=True
        )
        self.seen_winner, self.seen_time = scratch(), scratch()  # of the observation that it has looked at

    def _may_skip(self) -> bool:
        return not self.training

    @exempt
    def _catch_up(self, row: int) -> None:
        self.cluster = row

    def prediction(self, row: int) -> int:
        return int(self.initial_value if row == NO_WINNER else self.predictions[row])

    def look(self, observation: Array) -> None:
        self.seen_winner, self.seen_time = self._race(observation)

    @exempt
    def act(self, observation: Array) -> int:
        self.cluster = self.seen_winner
        self._adapt(self.seen_winner, self.seen_time)
        return self.respond(self.seen_winner)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        error = self.signal(reward) - self.prediction(self.cluster)
        if not terminated:
            error += self.prediction(self.seen_winner) * self.discount >> SIGNAL_BITS
        for row in range(self.rows if self.learns_values else 0):
            if self.age[row] < self.value_window:
                change = self.fade(self.value_rate, self.age[row], self.value_window) * error >> SIGNAL_BITS
                self.predictions[row] = clamp(self.predictions[row] + change, -LARGEST_SIGNAL, LARGEST_SIGNAL)
        self.reinforce(clamp(error * self.gain >> WEIGHT_BITS, -LARGEST_SIGNAL, LARGEST_SIGNAL))

    def end_episode(self) -> None:
        super().end_episode()
        self.cluster = NO_WINNER

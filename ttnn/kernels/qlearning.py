"""The paper's Q-learning baseline. A T-learner plays the first episodes while the table watches."""

import dataclasses
from typing import Any

import numpy as np

from ttnn.compiler.fields import Role, mode, state
from ttnn.kernels.base import Array
from ttnn.kernels.tlearning import TLearningKernel
from ttnn.params import Params, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class QLearningParams(Params):
    """The defaults are the paper's."""

    alpha: float = setting(0.9, "Learning rate.", 0, 1)
    gamma: float = setting(0.95, "Discount.", 0, 1)
    track_failure_reward: float | None = setting(
        0.0, "The table's own reward for leaving the track; null takes the environment's.", -32_767, 32_767
    )


class QLearningKernel(TLearningKernel):
    kind = "qlearning"

    def __init__(self, *columns: Any, params: QLearningParams, warmup: int) -> None:
        super().__init__(*columns)
        self.training, self.learns_table, self.warmup = mode("", "reinforcement"), mode(), np.int64(warmup)
        self.alpha, self.gamma = float(params.alpha), float(params.gamma)
        self.has_track_reward = params.track_failure_reward is not None
        self.track_reward = float(params.track_failure_reward or 0)
        patterns = int(self.encoder.patterns)
        self.table = state(Role.WEIGHT, "Q(pattern, action)", patterns, self.actions, dtype=np.float64)
        self.table_pattern = state(Role.EPISODE, "the latest", within=(0, patterns - 1), stored="pattern")
        self.table_episodes = state(Role.WEIGHT, "those that it has learned from", stored="episodes")

    def _may_skip(self) -> bool:
        return False

    def is_watching(self) -> bool:
        return self.learns_table and self.table_episodes < self.warmup

    def greedy(self, pattern: int) -> int:
        """The lowest action on a tie."""
        best = 0
        for action in range(1, self.actions):
            if self.table[pattern, action] > self.table[pattern, best]:
                best = action
        return best

    def act(self, observation: Array) -> int:
        self.table_pattern = self.encoder.pattern(observation, self.last_action[0])
        return super().act(observation) if self.is_watching() else self.greedy(self.table_pattern)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if self.is_watching():
            super().learn(observation, reward, terminated, truncated)
        if self.learns_table:
            action = self.last_action[0]
            paid = self.track_reward if self.off_track and self.has_track_reward else reward
            following = self.encoder.pattern(observation, action)
            future = 0.0 if terminated else self.table[following, self.greedy(following)]
            error = paid + future * self.gamma - self.table[self.table_pattern, action]
            self.table[self.table_pattern, action] += error * self.alpha
            self.table_episodes += terminated or truncated

    def end_episode(self) -> None:
        super().end_episode()
        self.table_pattern = 0

"""The paper's Q-learning baseline (sections 2.2 and 4)."""

from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Outcome
from ttnn.agents.tlearning import TLearningAgent
from ttnn.arguments import whole_number
from ttnn.kernels.base import End
from ttnn.kernels.qlearning import QLearningKernel, QLearningParams
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.encoder import Encoder
from ttnn.nn.reinforcement import ReinforcementParams
from ttnn.params import given_or_default


class QLearningAgent(TLearningAgent):
    """A T-learner plays the first `warmup` episodes while a Q-table watches. Then the table plays.

    `table`: float64 [seeds, encoder.patterns, actions]. It learns at every step by Bellman's equation,
    Q(s, a) += alpha (r + gamma max Q(s', .) - Q(s, a)), and acts greedily, the lowest action on a tie.
    """

    stored_kind = "qlearning"
    table: Tensor
    pattern: Tensor
    episodes: Tensor

    def __init__(
        self,
        seeds: rng.Seeds,
        encoder: Encoder,
        actions: int = 2,
        *,
        warmup: int = 30,
        clustering: ClusteringParams | None = None,
        reinforcement: ReinforcementParams | None = None,
        qlearning: QLearningParams | None = None,
        previous_action: bool = False,
    ) -> None:
        super().__init__(
            seeds,
            encoder,
            actions,
            clustering=clustering,
            reinforcement=reinforcement,
            previous_action=previous_action,
        )
        self.params = given_or_default("qlearning", qlearning, QLearningParams)
        self.warmup = whole_number("warmup", warmup, 0, 2**62)
        shape = (len(self.seeds), self.encoder.patterns, self.actions)
        self.register_buffer("table", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("pattern", torch.zeros_like(self.seeds))
        self.register_buffer("episodes", torch.zeros_like(self.seeds))

    def _watching(self) -> Tensor:
        return self.episodes < (self.warmup if self.training else 0)

    def _row(self, pattern: Tensor) -> Tensor:
        return self.table.gather(1, pattern[:, None, None].expand(-1, 1, self.actions)).squeeze(1)

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        self.pattern.copy_(torch.where(active, self.encoder.pattern(inputs), self.pattern))
        watching = self._watching()
        return torch.where(
            watching, super().choose(inputs, active & watching), self._row(self.pattern).argmax(1)
        )

    def update(self, outcome: Outcome) -> None:
        super().update(outcome._replace(reward=outcome.reward.masked_fill(~self._watching(), 0)))
        if self.training:
            self._bellman(outcome)
            self.episodes += outcome.done
        self.pattern.masked_fill_(outcome.done, 0)

    def action_values(self, observation: Any) -> Tensor:
        return self._row(self.encoder.pattern(self.checked_inputs(observation)))

    def _bellman(self, outcome: Outcome) -> None:
        reward = outcome.reward
        if self.params.track_failure_reward is not None:
            reward = reward.masked_fill(outcome.end == End.OFF_TRACK, self.params.track_failure_reward)
        future = self._row(self.encoder.pattern(outcome.inputs)).amax(1).masked_fill(outcome.terminated, 0)
        entries, index = self.table.flatten(1), (self.pattern * self.actions + self.last_action)[:, None]
        old = entries.gather(1, index).squeeze(1)
        new = old + (reward + future * self.params.gamma - old) * self.params.alpha
        entries.scatter_(1, index, torch.where(outcome.active, new, old)[:, None])

    def state_bits(self) -> int:
        return super().state_bits() + self.table[0].numel() * 64

    def as_kernel(self) -> QLearningKernel:
        return QLearningKernel(*self.kernel_arguments(), params=self.params, warmup=self.warmup)

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"qlearning": self.params.as_dict(), "warmup": self.warmup}

    def action_strengths(self, rows: slice) -> Tensor:
        return self.table[rows]

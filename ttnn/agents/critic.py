"""T-learning with a critic, for tasks with any scalar reward."""

from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Outcome
from ttnn.agents.tlearning import TLearningAgent
from ttnn.kernels.critic import CriticKernel
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.encoder import Encoder
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.reinforcement import ReinforcementParams
from ttnn.nn.value import CriticParams, ValueColumn
from ttnn.params import given_or_default


class CriticAgent(TLearningAgent):
    """A value column predicts reward from the cluster id, and its error is the broadcast third factor.

    A step that turns out better than predicted rewards the recent actions, and a worse one punishes
    them. After a termination no more reward is expected; after a truncation it still is.
    """

    stored_kind = "critic"
    cluster: Tensor

    def __init__(
        self,
        seeds: rng.Seeds,
        encoder: Encoder,
        actions: int = 2,
        *,
        clustering: ClusteringParams | None = None,
        reinforcement: ReinforcementParams | None = None,
        critic: CriticParams | None = None,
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
        self.critic = ValueColumn(
            len(self.seeds), self.clustering.params.neurons, given_or_default("critic", critic, CriticParams)
        )
        self.register_buffer("cluster", torch.full_like(self.seeds, NO_WINNER))

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        self.cluster.copy_(
            torch.where(active, self.clustering(self.input_volley(inputs), active), self.cluster)
        )
        return self.reinforcement(self.cluster, active)

    def update(self, outcome: Outcome) -> None:
        following = self.cluster_winners(outcome.inputs)
        error = self.critic.prediction_error(self.cluster, outcome.reward, following, outcome.terminated)
        error *= outcome.active
        self.critic.update(error, self.reinforcement.age)
        super().update(outcome._replace(reward=self.critic.third_factor(error)))
        self.cluster.masked_fill_(outcome.done, NO_WINNER)

    def _longest_window(self) -> int:
        return max(super()._longest_window(), self.critic.params.value_window)

    def state_bits(self) -> int:
        return super().state_bits() + self.critic.values.shape[1] * 32

    def as_kernel(self) -> CriticKernel:
        return CriticKernel(*self.kernel_arguments(), params=self.critic.params)

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"critic": self.critic.params.as_dict()}

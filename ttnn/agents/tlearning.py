"""T-learning: a clustering column feeds a reinforcement column (the paper's Figure 4)."""

from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Agent, Outcome
from ttnn.kernels.tlearning import TLearningKernel
from ttnn.nn import fixed
from ttnn.nn.clustering import ClusteringColumn, ClusteringParams, refuse_unreachable_threshold
from ttnn.nn.encoder import Encoder
from ttnn.nn.neurons import first_to_spike, integrate_and_fire
from ttnn.nn.reinforcement import ReinforcementColumn, ReinforcementParams
from ttnn.params import given_or_default

PICTURE_BUDGET = 20_000_000  # synapse responses to work out for one picture


def weight_bits(column: ClusteringColumn | ReinforcementColumn) -> int:
    return column.weights[0].numel() * fixed.to_fixed(column.params.max_weight).bit_length()


class TLearningAgent(Agent):
    """The paper's agent. The reward itself is the third factor: above 0 it rewards, below 0 it punishes.

    previous_action: also encode the last action, as one more variable. It is 0 at an episode's start.
    """

    stored_kind = "tlearning"

    def __init__(
        self,
        seeds: rng.Seeds,
        encoder: Encoder,
        actions: int = 2,
        *,
        clustering: ClusteringParams | None = None,
        reinforcement: ReinforcementParams | None = None,
        previous_action: bool = False,
    ) -> None:
        super().__init__(seeds, encoder, actions, previous_action)
        clustering = given_or_default("clustering", clustering, ClusteringParams)
        if self.own_kernel is None:  # whose own volley or response may reach any threshold
            refuse_unreachable_threshold(clustering, self.encoder.times * self.encoder.hot)
        self.clustering = ClusteringColumn(self.seeds, self.encoder.lines, clustering)
        self.reinforcement = ReinforcementColumn(self.seeds, clustering.neurons, self.actions, reinforcement)

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        return self.reinforcement(self.clustering(self.input_volley(inputs), active), active)

    def update(self, outcome: Outcome) -> None:
        self.reinforcement.reinforce(outcome.reward)
        self.reinforcement.end_episode(outcome.done)

    def _longest_window(self) -> int:
        return max(self.reinforcement.params.reward.window, self.reinforcement.params.punishment.window)

    def state_bits(self) -> int:
        trace = self._longest_window().bit_length() + (self.actions - 1).bit_length()
        return (
            weight_bits(self.clustering)
            + weight_bits(self.reinforcement)
            + self.clustering.params.neurons * trace
        )

    def kernel_arguments(self) -> tuple[Encoder, int, ClusteringParams, ReinforcementParams]:
        return self.encoder, self.actions, self.clustering.params, self.reinforcement.params

    def as_kernel(self) -> TLearningKernel:
        return TLearningKernel(*self.kernel_arguments())

    def stored_arguments(self) -> dict[str, Any]:
        return {
            "clustering": self.clustering.params.as_dict(),
            "reinforcement": self.reinforcement.params.as_dict(),
        }

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        return self.clustering.infer(self.input_volley(inputs))[0]

    def cluster_picture(self) -> tuple[Tensor, list[int]]:
        return self.clustering.weights[0].T / fixed.to_fixed(
            self.clustering.params.max_weight
        ), self.encoder.widths

    def cluster_ids(self, rows: slice) -> Tensor:
        """[seeds, patterns], for as many of these seeds as is quick, which may be none."""
        params, encoder = self.clustering.params, self.encoder
        count = PICTURE_BUDGET // (encoder.patterns * self.clustering.weights[0].numel() * params.time_units)
        weights = fixed.ceil_weight(self.clustering.weights[rows][:count])
        ranges = [torch.arange(size, device=weights.device) for size in encoder.sizes]
        volleys = encoder.volley(torch.cartesian_prod(*ranges).view(encoder.patterns, -1))
        ramp = (params.threshold, params.slow_up_to, params.time_units)
        return torch.stack([first_to_spike(*integrate_and_fire(x[None], weights, *ramp)) for x in volleys], 1)

    def action_strengths(self, rows: slice) -> Tensor:
        clusters, weights = self.cluster_ids(rows), fixed.ceil_weight(self.reinforcement.weights[rows])
        return weights[torch.arange(len(clusters))[:, None], clusters] * (clusters >= 0)[..., None]

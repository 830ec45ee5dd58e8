"""An agent with fixed, hand-set weights, such as those of the paper's Figure 20."""

from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Agent, Outcome
from ttnn.arguments import as_tensor, of_kind
from ttnn.errors import SettingError
from ttnn.kernels.reinforcement import HandSetKernel
from ttnn.nn import fixed
from ttnn.nn.encoder import Encoder
from ttnn.nn.reinforcement import ReinforcementColumn, ReinforcementParams


class HandSetAgent(Agent):
    """A reinforcement column that never learns, with a row for each combination of intervals.

    weights: whole weights, [encoder.patterns, actions], or [seeds, encoder.patterns, actions] to give
    each seed its own. Rows are in the order of `Encoder.pattern`.
    """

    stored_kind = "optimal"

    def __init__(
        self,
        seeds: rng.Seeds,
        encoder: Encoder,
        weights: Any,
        *,
        reinforcement: ReinforcementParams | None = None,
    ) -> None:
        table, encoder = as_tensor("weights", weights), of_kind("encoder", encoder, Encoder)
        count = len(rng.seed_numbers(seeds))
        if table.shape[:-1] not in ((encoder.patterns,), (count, encoder.patterns)):
            allowed = f"must be [{encoder.patterns}, actions] or [{count}, {encoder.patterns}, actions]"
            raise SettingError("weights.shape", table.shape, allowed)
        super().__init__(seeds, encoder, table.shape[-1], previous_action=False)
        self.reinforcement = ReinforcementColumn(self.seeds, encoder.patterns, self.actions, reinforcement)
        top = self.reinforcement.params.max_weight
        wrong = table[(table < 0) | (table > top) | (table != table.long())]
        if len(wrong):
            raise SettingError(
                "weights", wrong[0].item(), f"must be whole numbers from 0 to max_weight, {top}"
            )
        self.reinforcement.weights.copy_(table.to(torch.int16) * fixed.WEIGHT_ONE)

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        return self.reinforcement(self.encoder.pattern(inputs), active)

    def update(self, outcome: Outcome) -> None:
        self.reinforcement.end_episode(outcome.done)

    def state_bits(self) -> int:
        return self.reinforcement.weights[0].numel() * self.reinforcement.params.max_weight.bit_length()

    def as_kernel(self) -> HandSetKernel:
        return HandSetKernel(self.encoder, self.encoder.patterns, self.actions, self.reinforcement.params)

    def stored_arguments(self) -> dict[str, Any]:
        return {"reinforcement": self.reinforcement.params.as_dict()}

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        return self.encoder.pattern(inputs)

    def action_strengths(self, rows: slice) -> Tensor:
        return self.reinforcement.weights[rows]

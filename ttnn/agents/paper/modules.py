"""The agents that are built from the paper's columns, as torch modules."""

from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Agent, Outcome
from ttnn.agents.diagnostics import Diagnostics
from ttnn.agents.paper.diagnostics import (
    ColumnDiagnostics,
    CriticDiagnostics,
    QLearningDiagnostics,
    TableDiagnostics,
)
from ttnn.agents.paper.kernels import CriticKernel, QLearningKernel, QLearningParams, TLearningKernel
from ttnn.agents.paper.reinforcement import HandSetKernel
from ttnn.arguments import as_tensor, checked_int, of_kind
from ttnn.envs.kernel import End
from ttnn.errors import SettingError
from ttnn.nn import fixed
from ttnn.nn.clustering import ClusteringColumn, ClusteringParams, check_threshold
from ttnn.nn.encoder import Encoder
from ttnn.nn.neurons import NO_WINNER, first_to_spike
from ttnn.nn.reinforcement import ReinforcementColumn, ReinforcementParams
from ttnn.nn.value import CriticParams, ValueColumn
from ttnn.params import given_or_default

PICTURE_BUDGET = 20_000_000  # synapse responses to work out for one picture


def weight_bits(column: ClusteringColumn | ReinforcementColumn) -> int:
    return column.weights[0].numel() * fixed.to_fixed(column.params.max_weight).bit_length()


class TLearningAgent(Agent):
    """The paper's agent. The reward itself is the third factor: above 0 it rewards, below 0 it punishes.

    previous_action: also encode the last action, as one more variable. It is 0 at an episode's start.
    """

    stored_kind = "tlearning"
    diagnostics_class: type[Diagnostics] = ColumnDiagnostics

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
        if self.custom_kernel is None:  # whose own volley or response may reach any threshold
            check_threshold(clustering, self.encoder.times * self.encoder.hot)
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

    def cluster_ids(self, rows: slice) -> Tensor:
        """[seeds, patterns], for as many of these seeds as is quick, which may be none."""
        params = self.clustering.params
        encoder = self.encoder
        count = PICTURE_BUDGET // (encoder.patterns * self.clustering.weights[0].numel() * params.time_units)
        weights = self.clustering.weights[rows][:count]
        ranges = [torch.arange(size, device=weights.device) for size in encoder.sizes]
        volleys = encoder.volley(torch.cartesian_prod(*ranges).view(encoder.patterns, -1))
        return torch.stack([first_to_spike(*params.race(x[None], weights)) for x in volleys], 1)

    def action_strengths(self, rows: slice) -> Tensor:
        clusters = self.cluster_ids(rows)
        weights = fixed.ceil_weight(self.reinforcement.weights[rows])
        return weights[torch.arange(len(clusters))[:, None], clusters] * (clusters >= 0)[..., None]


class CriticAgent(TLearningAgent):
    """A value column predicts reward from the cluster id, and its error is the broadcast third factor.

    A step that turns out better than predicted rewards the recent actions, and a worse one punishes
    them. After a termination no more reward is expected; after a truncation it still is.
    """

    stored_kind = "critic"
    diagnostics_class = CriticDiagnostics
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


class QLearningAgent(TLearningAgent):
    """A T-learner plays the first `warmup` episodes while a Q-table watches. Then the table plays.

    `table`: float64 [seeds, encoder.patterns, actions]. It learns at every step by Bellman's equation,
    Q(s, a) += alpha (r + gamma max Q(s', .) - Q(s, a)), and acts greedily, the lowest action on a tie.
    """

    stored_kind = "qlearning"
    diagnostics_class = QLearningDiagnostics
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
        self.warmup = checked_int("warmup", warmup, 0, 2**62)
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
        entries = self.table.flatten(1)
        index = (self.pattern * self.actions + self.last_action)[:, None]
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


class HandSetAgent(Agent):
    """A reinforcement column that never learns, with a row for each combination of intervals.

    weights: integer weights, [encoder.patterns, actions], or [seeds, encoder.patterns, actions] to give
    each seed its own. Rows are in the order of `Encoder.pattern`.
    """

    stored_kind = "optimal"
    diagnostics_class = TableDiagnostics

    def __init__(
        self,
        seeds: rng.Seeds,
        encoder: Encoder,
        weights: Any,
        *,
        reinforcement: ReinforcementParams | None = None,
    ) -> None:
        table = as_tensor("weights", weights)
        encoder = of_kind("encoder", encoder, Encoder)
        count = len(rng.seed_numbers(seeds))
        if table.shape[:-1] not in ((encoder.patterns,), (count, encoder.patterns)):
            allowed = f"must be [{encoder.patterns}, actions] or [{count}, {encoder.patterns}, actions]"
            raise SettingError("weights.shape", table.shape, allowed)
        super().__init__(seeds, encoder, table.shape[-1], previous_action=False)
        self.reinforcement = ReinforcementColumn(self.seeds, encoder.patterns, self.actions, reinforcement)
        top = self.reinforcement.params.max_weight
        wrong = table[(table < 0) | (table > top) | (table != table.long())]
        if len(wrong):
            raise SettingError("weights", wrong[0].item(), f"must be integers from 0 to max_weight, {top}")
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

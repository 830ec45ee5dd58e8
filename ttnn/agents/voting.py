"""Many columns that vote: one setting for any task. This is our design, not the paper's."""

import math
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ttnn import memory, rng
from ttnn.agents.base import Agent, Outcome
from ttnn.agents.voting_params import PLAIN_VARIABLES, Layout, VotingParams
from ttnn.description import Description
from ttnn.errors import SettingError, TTNNError
from ttnn.nn.fields import Fields
from ttnn.nn.fields.base import Inputs
from ttnn.nn.health import SAMPLE_STEPS
from ttnn.nn.integers import IntegerRewardScale
from ttnn.nn.layer import ColumnLayer, checked_counts, volleys_of
from ttnn.nn.neurons import NO_SPIKE
from ttnn.nn.part import Role, anyone, declared_state, describe_parts, is_sizing
from ttnn.nn.rewards import RewardScale
from ttnn.nn.rewiring import SETTLED_WINS, Rewiring
from ttnn.nn.rule import REVIEW_STEPS, VoteParams
from ttnn.nn.traces import Winners
from ttnn.nn.vote import FINE_UNIT_BITS, SIZE_BITS, UNIT_BITS, Shape, Vote
from ttnn.params import given_or_default
from ttnn.spaces.actions import MAX_ACTIONS
from ttnn.spaces.interface import Counts, Interface, Number
from ttnn.spaces.reading import read_spaces


def head_sizes(interface: Interface, params: VotingParams) -> tuple[int, ...]:
    actions = interface.actions
    if not params.heads and actions.count > MAX_ACTIONS:
        allowed = (
            f"must be true for {actions.count:,} combinations of actions; one head takes {MAX_ACTIONS:,}"
        )
        raise SettingError("agent.heads", False, allowed)
    return actions.sizes if params.heads else (actions.count,)


class VotingAgent(Agent):
    """Fields feed a layer of clustering columns, whose winning neurons vote on each head of the action.

    It calibrates itself. `from_spaces` makes one for a Gymnasium task, grids included.

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.
    actions: their number; or a list with that of each head.
    """

    takes_masks = True

    def __init__(
        self, seeds: rng.Seeds, variables: Any, actions: Any = 2, *, voting: VotingParams | None = None
    ) -> None:
        super().__init__(seeds, None, actions)
        self.params = params = given_or_default("voting", voting, VotingParams)
        if isinstance(variables, Counts):
            self.spaces = variables.interface
        else:
            numbers = (Number(f"x{place}", count) for place, count in enumerate(checked_counts(variables)))
            self.spaces = Interface.flat(tuple(numbers), self.head_sizes)
        self.reads_masks, count = params.masks, len(self.seeds)

        # One seed's fields tell the size, before anything large is made.
        inputs = Inputs(1, self.spaces, self.head_sizes, params)
        fields = Fields(inputs)
        counts, observed, spikes = fields.counts, fields.observed.counts, fields.most_spikes
        plan, banks, voters, rule = Layout.of(inputs, observed, len(counts) > len(observed), spikes > 0)
        if not is_sizing():
            memory.refuse_too_many(seeds, count, 4 * banks * plan.neurons * (2 + sum(self.head_sizes)))

        self.fields = Fields(inputs._replace(seeds=count))
        self.layer = ColumnLayer(self.seeds, counts, params, _plan=plan)
        shape = Shape(
            banks,
            plan.neurons,
            self.layer.columns + spikes,
            voters,
            self.head_sizes,
            plan.observed * (not spikes),
            (params.table_rule.value_rate, params.table_rule.action_rate) if spikes else None,
        )
        self.vote = Vote(self.seeds, shape, rule, params, self._reward_scale(rule))
        # Among few variables, one that seems useless costs little, and may matter together with others.
        deals = (
            params.rewiring
            and not plan.is_table
            and not inputs.columns("grid")
            and plan.observed > PLAIN_VARIABLES
        )
        self.rewiring = Rewiring(count, len(counts), deals, plan.spare > 0)
        self.spike_rows = (banks - self.layer.columns) * plan.neurons
        largest = np.finfo(np.float64).max
        self._limits = np.array([(-0.5, x - 0.5) if x else (-largest, largest) for x in inputs.counts]).T
        if any(inputs.counts):
            self.engine_limits = np.where(inputs.counts, self._limits, np.nan)

    def _reward_scale(self, rule: VoteParams) -> RewardScale:
        params, seeds = self.params, len(self.seeds)
        if params.integers:
            return IntegerRewardScale(seeds, rule, self.layer.calibration.steps, params.input_scale)
        unit_bits = FINE_UNIT_BITS if params.row_rates else UNIT_BITS
        return RewardScale(seeds, unit_bits, rule.hope_of_mean, rule.hope_of_best, params.recalibration)

    @classmethod
    def from_spaces(
        cls,
        observation_space: Any,
        action_space: Any,
        seeds: rng.Seeds = 1,
        *,
        action_levels: int = 3,
        voting: VotingParams | None = None,
    ) -> Self:
        """An agent that takes a Gymnasium task's observations as they come, and returns its actions."""
        try:
            interface = read_spaces(observation_space, action_space, action_levels)
        except SettingError:
            raise
        except TTNNError as error:
            raise TTNNError(f"the voting agent cannot take this task: {error}") from None
        agent = cls(seeds, **arguments_for(interface, given_or_default("voting", voting, VotingParams)))
        agent.interface = agent.task_interface = interface
        return agent

    @property
    def is_calibrating(self) -> Tensor:
        """bool [seeds]. Until that ends, every action is random."""
        return ~self.layer.calibration.is_done

    def _variables(self, inputs: Tensor) -> Tensor:
        return self.fields.variables(inputs, self.last_action.view(len(inputs), -1))

    def _winners(self, inputs: Tensor, neurons: Tensor) -> Winners:
        """The columns' winners, and then the fields' spikes."""
        keys, spiked = self.fields.spikes(inputs)
        size, columns = self.layer.neurons, self.layer.columns
        of_columns = torch.arange(columns, device=inputs.device) * size + neurons.clamp(min=0)
        of_spikes = columns * size + ((keys >> 33 & 2**31 - 1) * self.spike_rows >> 31)
        return Winners(torch.cat([of_columns, of_spikes], 1), torch.cat([neurons >= 0, spiked], 1))

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        values, voted = self._variables(inputs), self.layer.calibration.is_done
        self.fields.advance(inputs, active, ~voted)
        neurons, positions, is_inexact = self.layer.step(values, active, self.fields.taken_over())
        winners, vote = self._winners(inputs, neurons), self.vote
        choice = vote(winners, voted, self.step_mask, self.last_action.view(len(inputs), -1), active)
        if self.training:
            vote.time.note(positions, choice, voted, active)
            self.rewiring.note(positions, self.layer.calibration.counts, active & voted)
            if anyone(sampled := active & voted & (vote.steps % SAMPLE_STEPS == 0)):
                is_new = (vote.traces.wins(winners.rows) == 1) & winners.spiked
                vote.health.count("volleys", winners.spiked.sum(1), sampled)
                vote.health.count(
                    "unmatched",
                    is_new.sum(1) + (is_inexact & ~is_new[:, : self.layer.columns]).sum(1),
                    sampled,
                )
        return choice.values.view_as(self.last_action)

    def update(self, outcome: Outcome) -> None:
        vote, active = self.vote, outcome.active & ~self.vote.was_frozen
        if self.training:
            positions = self.layer.calibration(self._variables(outcome.inputs))
            following = self._winners(outcome.inputs, self.layer.winners_at(positions))
            target, error = vote.reinforce(
                outcome.reward, following, self.step_mask, outcome.terminated, active
            )
            is_review = active & (vote.steps % REVIEW_STEPS == 0)
            if self.rewiring.is_on:
                self._rewire(target, error, active & vote.voted, is_review)
            if vote.time.watched:
                reward = vote.scale(outcome.reward) * 16 // vote.scale.unit
                vote.time.tally(positions, reward, outcome.terminated, active)
            if anyone(is_new := vote.time.review(is_review, vote.voted)):
                # All that it has learned was about another horizon.
                vote.forget(is_new[:, None].expand(-1, vote.shape.banks))
                near, far = (vote.scale.hope_for(x, vote.heads.finds) for x in (1.0, vote.params.horizon))
                vote.scale.put("hope", is_new, torch.where(vote.time.stretch == 0, near, far))
                self.rewiring.restart(Role.WEIGHT, is_new)
        vote.end_episode(outcome.done)
        self.fields.restart(outcome.done)

    def _rewire(self, target: Tensor, error: Tensor, active: Tensor, is_review: Tensor) -> None:
        vote, taken_over = self.vote, self.fields.taken_over()
        active = active if taken_over is None else active & ~taken_over[:, 0]
        if self.layer.is_table:
            latest = ((vote.steps - 1) % vote.traces.slots)[:, None]
            error = error * (
                vote.traces.wins(vote.traces.ring[..., 0].gather(1, latest).long())[:, 0] >= SETTLED_WINS
            )
        self.rewiring.tally(
            self.last_action.view(len(active), -1)[:, 0], target, error, vote.mean_error(), active
        )
        is_new = self.rewiring.review(
            self.layer, vote.steps, active & is_review & (vote.errors_seen == 1 << SIZE_BITS)
        )
        vote.forget(nn.functional.pad(is_new, (0, vote.shape.banks - self.layer.columns)))

    def action_values(self, observation: Any) -> Tensor:
        return self.vote.action_values(self.winners_of(self.checked_inputs(observation)))

    def winners_of(self, inputs: Tensor) -> Winners:
        """Without learning."""
        return self._winners(inputs, self.cluster_winners(inputs))

    def state_bits(self) -> int:
        counted = (Role.WEIGHT, Role.EPISODE)
        return sum(
            8 * x.dtype.itemsize * math.prod(x.shape) for _, x, _ in declared_state(self) if x.role in counted
        )

    def describe(self) -> Description:
        numbers = {
            "observed": len(self.spaces.numbers),
            "reads_masks": self.reads_masks,
            "spike_rows": self.spike_rows,
        }
        tables = {"input_counts": torch.tensor([number.count for number in self.spaces.numbers])}
        return self.describe_as("voting") | describe_parts(self) | Description(numbers=numbers, tables=tables)

    def passing_state(self) -> dict[str, Tensor]:
        roles = (Role.EPISODE, Role.COUNTER)
        state = {
            name: x
            for name, declared, x in declared_state(self)
            if declared.role in roles and ".traces." not in name
        }
        return state | {"last_action": self.last_action}

    def input_limits(self) -> np.ndarray:
        return self._limits

    def refuse_width(self, shape: torch.Size, width: int) -> None:
        if width != (needed := len(self.spaces.numbers)):
            raise SettingError("observation.shape", shape, f"must have {needed} columns")

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        return self.layer.winners(self._variables(inputs))

    def input_volley(self, inputs: Tensor) -> Tensor:
        """The first column's."""
        layer = self.layer
        if layer.is_table or not layer.columns:
            states = torch.arange(math.prod(layer.counts[: layer.plan.observed]) * layer.is_table)
            return (
                (self.cluster_winners(inputs)[:, :1] != states).to(torch.int16) * NO_SPIKE
                if layer.is_table
                else super().input_volley(inputs)
            )
        intervals = layer.wiring(layer.calibration(self._variables(inputs)))[..., 0]
        used = layer.wiring.gains[0, :, 0] > 0
        return volleys_of(intervals[:, used] if used.any() else intervals[:, :1])


def arguments_for(interface: Interface, params: VotingParams) -> dict[str, Any]:
    """Of `VotingAgent`, after the seeds."""
    heads = head_sizes(interface, params)
    return {
        "variables": Counts.of(interface),
        "actions": heads if len(heads) > 1 else heads[0],
        "voting": params,
    }

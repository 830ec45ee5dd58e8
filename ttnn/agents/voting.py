"""Many columns that vote: one setting for any task. This is our design, not the paper's."""

import dataclasses
from typing import Any, Self

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Agent, Outcome
from ttnn.description import Description, State
from ttnn.errors import SettingError, TTNNError
from ttnn.nn.encoder import Categories, Intervals, Variable
from ttnn.nn.layer import HOT, ColumnLayer, LayerParams, checked_counts
from ttnn.nn.vote import Vote, VoteParams
from ttnn.nn.wiring import INTERVALS, SLOTS
from ttnn.params import given_or_default, setting
from ttnn.spaces import read_spaces

TABLE_RULE = VoteParams(
    horizon=135,
    trace=1,
    value_rate=0.01,
    action_rate=0.28,
    rates_halve_at=1800,
    exploration=0.075,
    exploration_halves_at=100,
    least_episode=1,
    hope_of_mean=0.9,
    hope_of_best=0.6,
)
PICTURE_CELLS, PICTURE_SPREADS = 16, 3.0  # along a variable, and to either side of its middle


@dataclasses.dataclass(frozen=True, kw_only=True)
class VotingParams(LayerParams):
    """A wholly discrete task of up to 1,024 states gets one column, and learns by `table_rule`."""

    rule: VoteParams = setting(VoteParams(), "")
    table_rule: VoteParams = setting(TABLE_RULE, "")


@dataclasses.dataclass(frozen=True)
class _Variables:
    """What `Agent` asks of an encoder. The columns of the layer each have their own."""

    counts: tuple[int, ...]
    feeds_back = False

    @property
    def needed(self) -> int:
        return len(self.counts)

    def refuse_width(self, shape: torch.Size, width: int) -> None:
        if width != self.needed:
            raise SettingError("observation.shape", shape, f"must have {self.needed} columns")

    def limits(self) -> Tensor:
        largest = torch.finfo(torch.float64).max
        pairs = [(-0.5, count - 0.5) if count else (-largest, largest) for count in self.counts]
        return torch.tensor(pairs, dtype=torch.float64).T


class VotingAgent(Agent):
    """A layer of clustering columns, whose winning neurons vote on the action. It calibrates itself.

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.
    """

    def __init__(
        self, seeds: rng.Seeds, variables: Any, actions: int = 2, *, voting: VotingParams | None = None
    ) -> None:
        super().__init__(seeds, _Variables(checked_counts(variables)), actions)  # type: ignore[arg-type]
        params = given_or_default("voting", voting, VotingParams)
        self.layer = layer = ColumnLayer(self.seeds, self.encoder.counts, params)
        rule = params.table_rule if layer.is_table else params.rule
        self.vote = Vote(self.seeds, layer.columns, layer.neurons, self.actions, rule)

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
        agent = cls(seeds, [part.count for part in interface.numbers], interface.actions, voting=voting)
        agent.interface = interface
        return agent

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        return self.vote(self.layer(_tamed(inputs), active), self.last_action, active)

    def update(self, outcome: Outcome) -> None:
        self.vote.reinforce(outcome.reward, self._winners(outcome.inputs), outcome.terminated, outcome.active)
        self.vote.end_episode(outcome.done)

    def state_bits(self) -> int:
        return self.layer.state_bits() + self.vote.state_bits()

    def describe(self) -> Description:
        state = {"last_action": State(self.last_action, torch.int64, (), (0, self.actions - 1))}
        vote = self.vote.describe(self.layer.columns, self.layer.neurons, self.actions)
        return Description("voting", {"actions": self.actions}, state) | self.layer.describe() | vote

    def _winners(self, inputs: Tensor) -> Tensor:
        return self.layer._winners(inputs)

    def _volley(self, inputs: Tensor) -> Tensor:
        """The first column's."""
        if self.layer.is_table:
            return (self.layer._states(inputs) != torch.arange(self.layer.neurons)).to(torch.int16) * 32_767
        return self._used_lines(self.layer._volleys(self.layer._patterns(inputs)[:, 0]))

    def _used_lines(self, volleys: Tensor) -> Tensor:
        used = [slot for slot in range(SLOTS) if (self.layer.places[0, :, 0] == INTERVALS**slot).any()]
        return volleys.unflatten(-1, (SLOTS, -1))[..., used or [0], :].flatten(-2)

    def cluster_picture(self) -> tuple[Tensor, list[int]] | None:
        if self.layer.is_table:
            return None
        volleys = self._used_lines(self.layer._volleys(self.layer.patterns[0, 0, : self.layer.filled[0, 0]]))
        return (volleys == 0).double(), [INTERVALS + HOT - 1] * (volleys.shape[1] // (INTERVALS + HOT - 1))

    def _first_seed(self) -> "VotingAgent":
        """A frozen copy, on the CPU."""
        copy = VotingAgent(self.seeds[:1], self.layer.counts, self.actions, voting=self.layer.params)  # type: ignore[arg-type]
        copy.load_state_dict({name: state[:1] for name, state in self.state_dict().items()})
        return copy.eval()

    def _worths_along(self, columns: list[int]) -> Tensor:
        """[combinations, actions] of one seed, with the other variables at their middles."""
        points = torch.cartesian_prod(*map(self._axis, columns)).reshape(-1, len(columns))
        values = self.layer.calibration.middle.expand(len(points), -1).clone()
        values[:, columns] = points
        return torch.cat([self.vote.worths(self.layer._winners(row[None])) for row in values])

    def _axis(self, column: int) -> Tensor:
        if count := self.layer.counts[column]:
            return torch.arange(count, dtype=torch.float64)
        middle, spread = self.layer.calibration.middle[0, column], self.layer.calibration.spread[0, column]
        reach = max(float(spread), abs(float(middle)) * 1e-9, 1e-300) * PICTURE_SPREADS
        return middle + torch.linspace(-reach, reach, PICTURE_CELLS, dtype=torch.float64)

    def policy_variables(self) -> dict[int, Variable]:
        """The two along which the first seed's preferences change most."""
        one, counts = self._first_seed(), self.layer.counts
        columns = [column for column, count in enumerate(counts) if count != 1]
        if not self.layer.is_table:
            worths = {x: one._worths_along([x]).double() for x in columns if counts[x] <= INTERVALS}
            sway = {x: float((w - w.mean(1, keepdim=True)).std(0).sum()) for x, w in worths.items()}
            columns = sorted(sorted(sway, key=sway.__getitem__)[-2:])
        axes = {column: one._axis(column) for column in columns}
        return {
            column: Categories(len(axis))
            if counts[column]
            else Intervals((axis[1:] / 2 + axis[:-1] / 2).tolist())
            for column, axis in axes.items()
        }

    def _policy_is_a_slice(self) -> bool:
        return not self.layer.is_table and len(self.layer.counts) > 2

    def action_strengths(self, rows: slice) -> Tensor | None:
        if self.layer.is_table:
            return self.vote.rows[rows, 0, :, 1:]
        columns = list(self.policy_variables())
        return self._first_seed()._worths_along(columns)[None] if columns else None


def _tamed(inputs: Tensor) -> Tensor:
    """A simulated state may overflow."""
    return inputs.nan_to_num()

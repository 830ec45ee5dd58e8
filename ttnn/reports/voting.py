"""What can be pictured of a voting agent: a slice of its policy, and its first column's clusters."""

import copy

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.voting import VotingAgent
from ttnn.nn.encoder import Categories, Intervals, Variable
from ttnn.nn.layer import HOT, intervals_of, volleys_of
from ttnn.nn.part import declared_state
from ttnn.nn.wiring import INTERVALS

CELLS, SPREADS = 16, 3.0  # along a variable, and to either side of its middle
MOST_TRIED = 8  # variables, as axes
LEAST_VISITED = 0.9  # the share of the columns that must have met a cell's volley


def first_column(agent: VotingAgent) -> tuple[np.ndarray, list[int], list[str]] | None:
    """The first seed's weights, [neurons, lines], with each variable's lines and name."""
    layer = agent.layer
    if not layer.clusters or layer.is_table or not layer.filled[0, 0]:
        return None
    is_used = layer.wiring.gains[0, :, 0] > 0
    inputs = agent.fields.observed.observed_inputs[layer.wiring.sources[0, is_used, 0].long()].tolist()
    volleys = volleys_of(intervals_of(layer.patterns[0, 0, : layer.filled[0, 0]])[:, is_used])
    names = [agent.spaces.numbers[place].name for place in inputs]
    return (
        ((volleys == 0).cpu().numpy().astype(float), [INTERVALS + HOT - 1] * len(names), names)
        if names
        else None
    )


class _Slices:
    """The first seed's values along some variables, with the others at their usual values."""

    def __init__(self, agent: VotingAgent) -> None:
        # A view of the first seed's state, and no copy of it.
        state = [*agent.state_dict(keep_vars=True).values(), *(x for *_, x in declared_state(agent))]
        self.agent = copy.deepcopy(agent, {id(x): x[:1].cpu() for x in state}).cpu()
        for module in self.agent.modules():
            vars(module).update(
                training=False, **({"seed_count": 1} if hasattr(module, "seed_count") else {})
            )
        self.inputs, self.calibration = (
            agent.fields.observed.observed_inputs.tolist(),
            self.agent.layer.calibration,
        )

    def axis(self, variable: int) -> Tensor:
        if count := self.agent.layer.counts[variable]:
            return torch.arange(count, dtype=torch.float64)
        middle, spread = (x[0, variable] for x in self.calibration.scales())
        reach = max(float(spread), abs(float(middle)) * 1e-9, 1e-300) * SPREADS
        return middle + torch.linspace(-reach, reach, CELLS, dtype=torch.float64)

    def along(self, variables: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The first head's values, [combinations, actions], and whether the agent has been there."""
        points = torch.cartesian_prod(*map(self.axis, variables)).reshape(-1, len(variables))
        usual = self.calibration.scales()[0][0, : len(self.inputs)]
        usual = torch.where(self.calibration.counts[: len(self.inputs)] > 0, usual.round(), usual)
        inputs, values, visited = torch.zeros(1, len(self.agent.spaces.numbers), dtype=torch.float64), [], []
        for point in points:
            inputs[0, self.inputs] = usual.index_put((torch.tensor(variables),), point)
            winners = self.agent.winners_of(inputs)
            values.append(self.agent.vote.action_values(winners)[0, : self.agent.head_sizes[0]].numpy())
            visited.append(float(self._is_known(inputs, winners.rows).double().mean()) >= LEAST_VISITED)
        return np.array(values), np.array(visited)

    def _is_known(self, inputs: Tensor, rows: Tensor) -> Tensor:
        """Whether each column has met this very volley. A cluster's nearest neuron may never have."""
        agent, layer, columns = self.agent, self.agent.layer, self.agent.layer.plan.columns
        if not layer.clusters:
            return agent.vote.traces.wins(rows)[0, :columns] > 0
        positions = self.calibration(agent.fields.variables(inputs, agent.last_action.view(1, -1)))
        return layer.patterns.flatten()[rows[0, :columns]] == layer.patterns_of(positions)[0, :columns].int()

    def sway(self, variable: int) -> float:
        """How much its preferences change along the variable, where it has been."""
        values, visited = self.along([variable])
        values = values[visited] if visited.any() else values
        return float((values - values.mean(1, keepdims=True)).std(0).sum())


def preferences(
    agent: VotingAgent, rows: slice
) -> tuple[dict[int, Variable], np.ndarray, str, np.ndarray | None] | None:
    """The fields of `policy.Preferences`. But for a table, along the two variables that matter most."""
    layer, inputs = agent.layer, agent.fields.observed.observed_inputs.tolist()
    counts, of_head = layer.counts[: layer.plan.observed], ", first head" * (len(agent.head_sizes) > 1)
    variables = [
        place for place, count in enumerate(counts) if count != 1 and (layer.is_table or count <= INTERVALS)
    ]
    if not variables or agent.spike_rows or agent.is_calibrating[0]:
        return None
    if layer.is_table:
        weights = agent.vote.rows[rows, 0, : int(np.prod(counts)), 1 : 1 + agent.head_sizes[0]].cpu().numpy()
        without = ", without its memory" * bool((layer.wiring.wired[rows] > 1).any())
        return {inputs[x]: Categories(counts[x]) for x in variables}, weights, of_head + without, None
    slices = _Slices(agent)
    if agent.rewiring.is_on:
        variables.sort(key=agent.rewiring.needs[0].tolist().__getitem__, reverse=True)
    variables = sorted(sorted(variables[:MOST_TRIED], key=slices.sway)[-2:])
    kinds: dict[int, Variable] = {}
    for variable in variables:
        axis = slices.axis(variable)
        kinds[inputs[variable]] = (
            Categories(len(axis)) if counts[variable] else Intervals((axis[1:] / 2 + axis[:-1] / 2).tolist())
        )
    values, visited = slices.along(variables)
    return (
        kinds,
        values[None],
        of_head + ", the rest at their usual values" * (len(counts) > 2),
        ~visited if visited.any() else None,
    )

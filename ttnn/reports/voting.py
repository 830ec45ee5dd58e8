"""What can be pictured of a voting agent: a slice of its policy, and its first column's clusters."""

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.layer import intervals_of, volleys_of
from ttnn.agents.voting import VotingAgent
from ttnn.kernels.voting.clusters import HOT
from ttnn.kernels.voting.wiring import INTERVALS
from ttnn.modules.holding import first_seeds
from ttnn.nn.encoder import Categories, Intervals, Variable

CELLS, SPREADS = 16, 3.0  # along a variable, and to either side of its middle
MOST_TRIED = 8  # variables, as axes
LEAST_VISITED = 0.9  # the share of the columns that must have met a cell's volley


def first_column(agent: VotingAgent) -> tuple[np.ndarray, list[int], list[str]] | None:
    """The first seed's weights, [neurons, lines], with each variable's lines and name."""
    layer, kernel = agent.layer, agent.as_kernel()
    if not kernel.layer.clusters.is_on or agent.is_table or not layer.filled[0, 0]:
        return None
    is_used = layer.wiring.gains[0, :, 0] > 0
    inputs = kernel.observed_inputs[layer.wiring.sources[0, is_used, 0].tolist()]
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
        self.agent, kernel = first_seeds(agent, 1).eval(), agent.as_kernel()
        self.inputs, self.columns = kernel.observed_inputs.tolist(), kernel.layer.base_columns
        self.counts = torch.from_numpy(kernel.layer.calibration.counts)
        state, unit = self.agent.layer.calibration, kernel.layer.calibration.unit()
        self.middles, self.spreads = state.middle[0].double() * unit, state.spread[0].double() * unit

    def axis(self, variable: int) -> Tensor:
        if count := int(self.counts[variable]):
            return torch.arange(count, dtype=torch.float64)
        middle = self.middles[variable]
        reach = max(float(self.spreads[variable]), abs(float(middle)) * 1e-9, 1e-300) * SPREADS
        return middle + torch.linspace(-reach, reach, CELLS, dtype=torch.float64)

    def along(self, variables: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The first head's values, [combinations, actions], and whether the agent has been there."""
        points = torch.cartesian_prod(*map(self.axis, variables)).reshape(-1, len(variables))
        usual = torch.where(self.counts > 0, self.middles.round(), self.middles)[: len(self.inputs)]
        inputs, values, visited = torch.zeros(1, len(self.agent.spaces.numbers), dtype=torch.float64), [], []
        for point in points:
            inputs[0, self.inputs] = usual.index_put((torch.tensor(variables),), point)
            answers = self.agent.answers(inputs)
            values.append(answers["values"][0, : self.agent.head_sizes[0]].tolist())
            visited.append(float(answers["is_known"][0, : self.columns].double().mean()) >= LEAST_VISITED)
        return np.array(values), np.array(visited)

    def sway(self, variable: int) -> float:
        """How much its preferences change along the variable, where it has been."""
        values, visited = self.along([variable])
        values = values[visited] if visited.any() else values
        return float((values - values.mean(1, keepdims=True)).std(0).sum())


def preferences(
    agent: VotingAgent, rows: slice
) -> tuple[dict[int, Variable], np.ndarray, str, np.ndarray | None] | None:
    """The fields of `policy.Preferences`. But for a table, along the two variables that matter most."""
    kernel, of_head = agent.as_kernel(), ", first head" if len(agent.head_sizes) > 1 else ""
    inputs = kernel.observed_inputs.tolist()
    counts = kernel.layer.calibration.counts[: len(inputs)].tolist()
    variables = [
        place for place, count in enumerate(counts) if count != 1 and (agent.is_table or count <= INTERVALS)
    ]
    if not variables or kernel.grids.spike_rows or agent.is_calibrating[0]:
        return None
    if agent.is_table:
        weights = agent.vote.rows[rows, 0, : int(np.prod(counts)), 1 : 1 + agent.head_sizes[0]].cpu().numpy()
        without = ", without its memory" if (agent.layer.wiring.wired[rows] > 1).any() else ""
        return {inputs[x]: Categories(counts[x]) for x in variables}, weights, of_head + without, None
    slices = _Slices(agent)
    if kernel.rewiring.is_on:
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
        of_head + (", the rest at their usual values" if len(counts) > 2 else ""),
        ~visited if visited.any() else None,
    )

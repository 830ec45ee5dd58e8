"""What the voting agent says about itself: its health, advice, and pictures of its policy and clusters."""

from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.diagnostics import (
    SCANNED_SEEDS,
    ClusterMap,
    Diagnostics,
    Preferences,
    Sample,
    still_calibrating,
)
from ttnn.agents.monitor import RowMonitor
from ttnn.agents.voting.grid import MOST_CONTEXT
from ttnn.agents.voting.layer import HOT
from ttnn.agents.voting.memory import DELAYS
from ttnn.agents.voting.params import PRESETS
from ttnn.agents.voting.traces import WINS_SHIFT
from ttnn.agents.voting.wiring import INTERVAL_BITS, INTERVALS, SLOTS
from ttnn.compiler.binding import first_seeds, seed_bytes
from ttnn.errors import show
from ttnn.nn.encoder import Categories, Intervals, Variable
from ttnn.nn.neurons import NO_SPIKE
from ttnn.spaces import description
from ttnn.spaces.description import observation_lines

CELLS, SPREADS = 16, 3.0  # along a variable, and to either side of its middle
FEW_NEURONS = 16  # of a column, which are worth a warning
MOST_RELIED_ON = 12  # variables in the table
FEW_KEYS = 4
RULE_KEYS = ("rule", "table_rule", "seeking", "centring", "masks", "levelling", "exact")
SIZES = ("columns", "neurons", "width", "widest", "calibration_steps")
BRANCHES = {
    "cuts_traces": "cuts traces",
    "averages": "averages its rows",
    "teaches_advantage": "teaches the advantage",
    "centres": "centres its values",
    "deals_again": "rewires columns",
}
"""The words for the recipe's switches, by their keys in summary.json."""
MOST_TRIED = 8  # variables, as axes
LEAST_VISITED = 0.9  # the share of the columns that must have met a cell's volley


class _Slices:
    """The first seed's values along some variables, with the others at their usual values."""

    def __init__(self, agent: Any) -> None:
        self.agent = first_seeds(agent, 1).eval()
        kernel = agent.as_kernel()
        self.inputs = kernel.observed_inputs.tolist()
        self.columns = kernel.layer.base_columns
        self.counts = torch.from_numpy(kernel.layer.calibration.counts)
        state = self.agent.layer.calibration
        unit = kernel.layer.calibration.unit()
        self.middles = state.middle[0].double() * unit
        self.spreads = state.spread[0].double() * unit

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
        inputs = torch.zeros(1, len(self.agent.spaces.numbers), dtype=torch.float64)
        values = []
        visited = []
        for point in points:
            inputs[0, self.inputs] = usual.index_put((torch.tensor(variables),), point)
            answers = self.agent.query(inputs)
            values.append(answers["values"][0, : self.agent.head_sizes[0]].tolist())
            visited.append(float(answers["is_known"][0, : self.columns].double().mean()) >= LEAST_VISITED)
        return np.array(values), np.array(visited)

    def sway(self, variable: int) -> float:
        """How much its preferences change along the variable, where it has been."""
        values, visited = self.along([variable])
        values = values[visited] if visited.any() else values
        return float((values - values.mean(1, keepdims=True)).std(0).sum())


def intervals_of(patterns: Tensor) -> Tensor:
    """Unpacks stored volleys into intervals, as [..., SLOTS]."""
    shifts = torch.arange(SLOTS, dtype=patterns.dtype, device=patterns.device) * INTERVAL_BITS
    return (patterns[..., None] >> shifts) % INTERVALS


def volleys_of(intervals: Tensor) -> Tensor:
    """Turns intervals, [..., slots], into 3-hot volleys, int16 [..., lines]."""
    line = torch.arange(INTERVALS + HOT - 1, device=intervals.device) - (intervals % INTERVALS)[..., None]
    return torch.where((line >= 0) & (line < HOT), 0, NO_SPIKE).flatten(-2).to(torch.int16)


class VotingDiagnostics(Diagnostics):
    monitor = RowMonitor
    converts_units = True
    has_state_rows = True  # whether a table's rows are in the order of its states
    health_text = (
        "In a healthy run the TD error and the share of new volleys fall, and few actions stay random. "
        "When nearly all neurons are in use, different situations have to share one."
    )
    cost_text = "This agent simulates no neuron, so each row that it looks up counts as a spike."
    neurons_key = "agent.neurons"
    presets: Mapping[str, Any] = PRESETS
    free_keys = tuple(f"voting.{key}" for key in RULE_KEYS)

    def __init__(self, agent: Any) -> None:
        super().__init__(agent)
        self.kernel = agent.as_kernel()
        self.rule = "agent.table_rule" if agent.is_table else "agent.rule"
        self.discount_key = f"{self.rule}.horizon, as 1 − 1/horizon"

    def observation_lines(self) -> list[str]:
        return observation_lines(self.agent.spaces, self.agent.params.grids, self.agent.params.masks)

    def recipe(self) -> dict[str, Any]:
        switches = vars(self.kernel.recipe) | {"deals_again": self.kernel.recipe.reassigns}
        found = {f"agent.{key}": value for key, value in self.agent.in_force().items()}
        return found | {key: bool(switches[key]) for key in BRANCHES} | {"bytes": seed_bytes(self.kernel)}

    def startup_warnings(self, chosen: Collection[str]) -> list[str]:
        found = description.doubts(self.agent.spaces, self.agent.params.grids, MOST_CONTEXT, chosen)
        in_force = self.agent.in_force()
        for key in self.agent.params.exact_keys():
            if in_force.get(key, value := attrgetter(key)(self.agent.params)) != value:
                found.append(
                    f"agent.{key}={value} is not in force, since this task's spaces make it {in_force[key]}."
                )
        if not self.agent.is_table and in_force.get("neurons", FEW_NEURONS) < min(
            FEW_NEURONS, self.agent.params.neurons
        ):
            found.append(
                "With so many actions, each column has only "
                f"{description.counted(in_force['neurons'], 'neuron')}, which is too "
                "few to tell observations "
                "apart. A value that you set for agent.neurons is kept."
            )
        return found

    def unused_keys(self) -> list[str]:
        if self.kernel.grids.is_alone:  # a lone lit cell learns at a table's rates
            keys = self.agent.params.table_rule.as_dict()
            return [f"agent.table_rule.{key}" for key in keys if key not in ("value_rate", "action_rate")]
        return ["agent.rule" if self.agent.is_table else "agent.table_rule"]

    def totals(self) -> dict[str, float]:
        return {name: float(total.double().sum()) for name, total in self.agent.vote.health.named_buffers()}

    def health(self, new: dict[str, float]) -> Sample:
        agent = self.agent
        kernel = self.kernel
        first = slice(SCANNED_SEEDS)
        if not new["steps"]:
            return {}
        is_used = agent.vote.traces.marks[first] >> WINS_SHIFT > 0
        scale = kernel.vote.scale
        used = agent.vote.rows[first].flatten(1, 2)[is_used]
        has_spikes = is_used[:, kernel.grids.first_row :].any(1)
        offered = (
            agent.layer.wiring.wired[first] * kernel.layer.neurons + has_spikes * kernel.grids.spike_rows
        )
        return {
            "td_error": new["errors"] * 16 / (new["steps"] * kernel.recipe.voters * scale.unit),
            "neurons_in_use": len(used) / max(int(offered.sum()), 1),
            "unmatched_volleys": new["unmatched"] / max(new["volleys"], 1),
            "saturated_weights": int((used.long().abs() >= scale.largest_value).sum()) / max(used.numel(), 1),
            "random_actions": new["random_choices"] / (new["steps"] * len(agent.head_sizes)),
        }

    def calibration_note(self) -> list[str]:
        steps = self.kernel.layer.calibration.calibration_steps
        return still_calibrating(self.agent.is_calibrating, self.agent.layer.calibration.seen, steps)

    def final_notes(self) -> list[str]:
        totals = self.totals()
        if (share := totals["cut_off"] / max(totals["steps"], 1)) <= 1 / 1000:
            return []
        return [
            f"On {share:.1%} of the steps a reward or a value was far larger than the "
            "usual rewards, and was cut off."
        ]

    def advice(self, latest: Sample) -> str:
        if not self.agent.vote.scale.rewarded.all():
            text = f"Some seeds never met a reward. Try a larger total_steps or {self.rule}.exploration."
        elif (share := latest.get("unmatched_volleys", 0)) > 0.2:
            text = f"{share:.0%} of its volleys are still new to it. Try a larger total_steps or agent.width."
        elif (share := latest.get("neurons_in_use", 0)) > 0.9 and not self.agent.is_table:
            text = f"{share:.0%} of its neurons are in use. Try a larger {self.neurons_key} or agent.width."
        elif (share := latest.get("random_actions", 0)) > 0.2:
            text = (
                f"{share:.0%} of its actions are still random. Try a larger total_steps, "
                "or agent.seeking=false."
            )
        else:
            text = (
                f"Its TD error is {latest.get('td_error', 0):.2g} units of reward. If the observation tells "
                "what to do, try a larger total_steps, a smaller agent.width, or "
                f"another {self.rule}.horizon."
            )
        if any(head.levels for head in self.agent.spaces.actions.heads):
            text += (
                " Its actions take only a few levels, which may be too coarse; try "
                "experiment=control, or more "
                "env.action_levels."
            )
        return text

    def _variable_names(self) -> list[str]:
        names = [number.name for number in self.agent.spaces.numbers]
        return [names[x] for x in self.kernel.observed_inputs] + self.kernel.memory.names(names)

    def reliance(self) -> list[list[str]]:
        wiring = self.agent.layer.wiring
        names = self._variable_names()
        has_needs = self.kernel.rewiring.is_on
        if not names:
            return []
        seen = np.bincount(wiring.sources[wiring.gains > 0].cpu().numpy(), minlength=len(names)) / len(
            wiring.key
        )
        seen[: len(self.kernel.observed_inputs)] += self.agent.is_table
        needs = (
            self.agent.rewiring.needs.double().clamp(min=0).cpu().numpy()
            if has_needs
            else np.zeros((1, len(names)))
        )
        shares = (needs / needs.max(1, keepdims=True).clip(min=1)).mean(0)
        ranked = [x for x in np.lexsort((-shares, -seen))[:MOST_RELIED_ON] if seen[x]]
        return [[names[x], f"{seen[x]:.1f}", f"{shares[x]:.0%}" if has_needs else "–"] for x in ranked]

    def connections(self) -> list[Tensor]:
        return [self.agent.vote.rows.flatten(1, 2)]

    def _first_columns_variables(self) -> list[Any]:
        wiring = self.agent.layer.wiring
        return [self._variable_names()[x] for x in wiring.sources[0, wiring.gains[0, :, 0] > 0, 0]]

    def cluster_maps(self) -> list[ClusterMap]:
        layer = self.agent.layer
        names = self._first_columns_variables() if self.kernel.layer.columns else []
        if not (names and self.kernel.layer.clusters.is_on and layer.filled[0, 0]):
            return []
        volleys = volleys_of(
            intervals_of(layer.patterns[0, 0, : layer.filled[0, 0]])[:, layer.wiring.gains[0, :, 0] > 0]
        )
        return [
            ClusterMap(
                (volleys == 0).cpu().numpy().astype(float),
                [INTERVALS + HOT - 1] * len(names),
                names,
                ", first column",
            )
        ]

    def preferences(self, rows: slice) -> Preferences | None:
        """Unless it is a table, it is shown along the two variables that matter most."""
        agent = self.agent
        kernel = agent.as_kernel()
        of_head = ", first head" if len(agent.head_sizes) > 1 else ""
        inputs = kernel.observed_inputs.tolist()
        counts = kernel.layer.calibration.counts[: len(inputs)].tolist()
        variables = [
            place
            for place, count in enumerate(counts)
            if count != 1 and (agent.is_table or count <= INTERVALS)
        ]
        if not variables or kernel.grids.spike_rows or agent.is_calibrating[0]:
            return None
        if agent.is_table and self.has_state_rows:
            weights = (
                agent.vote.rows[rows, 0, : int(np.prod(counts)), 1 : 1 + agent.head_sizes[0]].cpu().numpy()
            )
            without = ", without its memory" if (agent.layer.wiring.wired[rows] > 1).any() else ""
            return Preferences(
                {inputs[x]: Categories(counts[x]) for x in variables}, weights, of_head + without
            )
        slices = _Slices(agent)
        if kernel.rewiring.is_on:
            variables.sort(key=agent.rewiring.needs[0].tolist().__getitem__, reverse=True)
        variables = sorted(sorted(variables[:MOST_TRIED], key=slices.sway)[-2:])
        kinds: dict[int, Variable] = {}
        for variable in variables:
            axis = slices.axis(variable)
            kinds[inputs[variable]] = (
                Categories(len(axis))
                if counts[variable]
                else Intervals((axis[1:] / 2 + axis[:-1] / 2).tolist())
            )
        values, visited = slices.along(variables)
        return Preferences(
            kinds,
            values[None],
            of_head + (", the rest at their usual values" if len(counts) > 2 else ""),
            ~visited if visited.any() else None,
        )

    def sizes(self) -> Any:
        return self.agent.vote.rows.shape[1:], self.agent.in_force()["calibration_steps"]

    def overrides(self, differing: Sequence[str]) -> list[str]:
        params = self.agent.params
        values = {key: x for key, x in params.as_dict().items() if key not in RULE_KEYS}

        def unlike(name: str) -> list[str]:
            return [key for key, x in values.items() if x != getattr(self.presets[name](), key)]

        name = min(self.presets, key=lambda x: len(unlike(x)))
        # Many differences come from another kind of agent, and few from keys that this run was given.
        keys = [
            x
            for x in values
            if x in unlike(name) or (f"voting.{x}" in differing and len(differing) <= FEW_KEYS)
        ]
        exact = [key for key in params.exact_keys() if key in SIZES]
        words = [f"agent={name}", *(f"agent.{key}={show(values[key])}" for key in keys)]
        return words if set(keys) & set(SIZES) == set(exact) else [*words, f"agent.exact={show(exact)}"]

    def adopt(self, factors: list[float]) -> None:
        self.agent.vote.time.stretch.clamp_(max=self.kernel.vote.time.longest)
        kernel = self.kernel
        calibration = self.agent.layer.calibration
        remembered = [factors[x] for x in kernel.memory.inputs] * (2 + DELAYS) + (
            [1.0, 1.0] if kernel.memory.counts else []
        )
        scales = calibration.middle.new_tensor(
            [factors[x] for x in kernel.observed_inputs] + remembered, dtype=torch.float64
        )
        samples = [self.agent.layer.recalibration.samples] if self.agent.params.recalibration else []
        for state in (calibration.middle, calibration.spread, *samples):
            state.copy_(state * scales)

"""What an agent says about itself to runs and reports. Each agent's folder has a subclass."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ttnn.agents.columns import layers_of
from ttnn.agents.monitor import Monitor, layer_name
from ttnn.compiler.fields import Layout
from ttnn.errors import CannotRun
from ttnn.nn.encoder import Variable

SCANNED_SEEDS = 2  # whose weights are looked through
Sample = dict[str, float]
"""Some measures of health, and `at`: the run's episodes or steps by then."""


class Preferences(NamedTuple):
    """An agent's policy over all combinations of some variables' intervals."""

    variables: dict[int, Variable]  # by input
    strengths: np.ndarray  # [seeds, combinations, actions]; the highest is taken
    remark: str = ""
    is_unvisited: np.ndarray | None = None  # [combinations]


class ClusterMap(NamedTuple):
    """One column's weights in the first seed."""

    shares: np.ndarray  # [neurons, lines], from 0 to 1
    widths: list[int]  # each variable's lines
    inputs: list[int | str]  # each variable's place in the observation, or its name
    remark: str = ""


class Diagnostics:
    monitor: type[Monitor] = Monitor
    has_columns = False  # whether it acts through the paper's two columns
    discount_key = ""
    health_text = ""
    cost_text = ""
    free_keys: tuple[str, ...] = ()  # of its recipe, which `init=` may change
    converts_units = False  # whether `adopt` can take over weights that were learned in other units

    def __init__(self, agent: Any) -> None:
        self.agent = agent

    def observation_lines(self) -> list[str] | None:
        """Says how it reads the observation, unless it takes the plain numbers."""
        return None

    def recipe(self) -> dict[str, Any]:
        """Returns the settings that it has adapted to its task."""
        return {}

    def startup_warnings(self, chosen: Collection[str]) -> list[str]:
        """Returns the warnings to give before any step.

        chosen: the parts of the observation whose reading the user has set.
        """
        return []

    def unused_keys(self) -> list[str]:
        """Returns those of its own keys that its task does not call for."""
        return []

    def totals(self) -> dict[str, float]:
        """Returns running counts, summed over the seeds."""
        return {}

    def health(self, new: dict[str, float]) -> Sample:
        """Returns its measures of health.

        new: by how much the totals have grown since the last sample.
        """
        return {}

    def calibration_note(self) -> list[str]:
        return []

    def final_notes(self) -> list[str]:
        return []

    def advice(self, latest: Sample) -> str:
        """Says what to try after a run that has not learned, if it knows."""
        return ""

    def out_of_range(self, rewards: np.ndarray) -> list[str]:
        """Returns warnings about numbers that it cannot represent.

        rewards: the size of each episode's mean reward.
        """
        return []

    def reliance(self) -> list[list[str]]:
        """Returns a table of the variables that its columns see, or no rows."""
        return []

    def connections(self) -> list[Tensor]:
        """Returns its weights outside any layer, each as [seeds, inputs, outputs]."""
        return []

    def layers(self) -> dict[str, Tensor]:
        """Returns each layer's weights, [seeds, columns, lines, neurons], by its path."""
        try:
            layout = Layout(self.agent.as_kernel())
        except CannotRun:
            return {}
        return {
            path: self.agent.get_buffer(layout.stored_name(f"{path}.weights"))
            for path in layers_of(layout.kernel)
        }

    def cluster_maps(self) -> list[ClusterMap]:
        return [
            ClusterMap(
                (weights[0, 0].T / weights.max().clamp(min=1)).cpu().numpy(),
                [],
                [],
                f", {layer_name(path)}, first column",
            )
            for path, weights in self.layers().items()
        ]

    def preferences(self, rows: slice) -> Preferences | None:
        return None

    def sizes(self) -> Any:
        """Returns those that `init=` must keep, beyond what its settings show."""
        return None

    def overrides(self, differing: Sequence[str]) -> list[str]:
        """Returns the overrides that give an agent like this one, if it has presets.

        differing: keys of its recipe.
        """
        return []

    def adopt(self, factors: list[float]) -> None:
        """Is called after `init=`. factors: from each variable's unit in the source to that in this run."""


def still_calibrating(is_calibrating: Tensor, seen: Tensor, steps: int) -> list[str]:
    if not is_calibrating.any():
        return []
    return [
        f"{int(is_calibrating.sum()):,} of {len(seen):,} seeds are still calibrating, some after "
        f"{int(seen.min()):,} of {steps:,} steps. Their actions are random, and they "
        "have learned nothing. Train for longer, with total_steps or episodes.warmup, or lower "
        "agent.calibration_steps."
    ]

"""The spiking network as a torch module, with its settings. It is our design, and not the paper's."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.diagnostics import ClusterMap
from ttnn.agents.network.kernel import NetworkKernel, WiredColumns, category_lines, interval_lines
from ttnn.agents.parts import AgentPart, Settings, Size, Task, params_from, spaces_of
from ttnn.agents.voting.diagnostics import VotingDiagnostics
from ttnn.agents.voting.layer import HOT
from ttnn.agents.voting.module import VotingAgent, head_sizes, voting_arguments
from ttnn.agents.voting.params import VoteParams, VotingParams, with_defaults
from ttnn.agents.voting.wiring import GAIN_ONE, MOVING_SLOTS
from ttnn.arguments import of_kind
from ttnn.compiler.binding import preserved, seed_bytes
from ttnn.compiler.instance import invoke
from ttnn.compiler.primitives import Array
from ttnn.nn.clustering import ClusteringParams, check_threshold
from ttnn.nn.fixed import to_fixed
from ttnn.nn.neurons import NO_WINNER
from ttnn.params import setting

NETWORK_RULE = VoteParams(trace=14, least_exploration=0.01)
NETWORK_CLUSTERING = ClusteringParams(
    neurons=256,
    threshold=8,
    ramp="step",
    initial_weight=7,
    first_rate=8,
    capture=1,
    backoff=1,
    stdp_every=16,
    time_units=4,
)
"""A fresh neuron has 7 on every line, so a learned one wins only if it matches 7/8 of a volley."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class _NetworkKeys(VotingParams):
    """The voting agent's settings, but for those of its look-up, which are no keys here."""

    grows_above: ClassVar[int] = 4
    neurons: ClassVar[int] = 256  # type: ignore[misc]
    hashing: ClassVar[bool] = True  # type: ignore[misc]
    integers: ClassVar[bool] = False  # type: ignore[misc]
    input_scale: ClassVar[float] = 0.0  # type: ignore[misc]
    row_rates: ClassVar[bool] = True  # type: ignore[misc]
    graded: bool = setting(
        True, "A variable's line that is furthest from its value spikes one time unit later."
    )

    def exact_keys(self) -> tuple[str, ...]:
        """A cluster spans several intervals, so many variables need neither wider ones nor larger rates."""
        return (*super().exact_keys(), "width", "rule.value_rate", "rule.rates_halve_at")


NetworkParams = with_defaults(
    _NetworkKeys,
    "NetworkParams",
    {"columns": 32, "width": 0.9, "widest": 2.0, "grids": False, "memory": False, "rule": NETWORK_RULE},
)


class NetworkDiagnostics(VotingDiagnostics):
    has_state_rows = False
    cost_text = ""
    neurons_key = "clustering.neurons"
    presets = {"network": NetworkParams}  # noqa: RUF012

    def cluster_maps(self) -> list[ClusterMap]:
        agent = self.agent
        names = self._first_columns_variables()
        wiring = agent.layer.wiring
        counts = self.kernel.layer.calibration.counts
        slots = [
            (int(counts[x]), gain)
            for x, gain in zip(wiring.sources[0, :, 0], wiring.gains[0, :, 0].tolist(), strict=True)
            if gain
        ]
        widths = [
            category_lines(count) if count and gain == GAIN_ONE else interval_lines(count, gain)
            for count, gain in slots
        ]
        weights = agent.layer.columns.weights[0, 0, : sum(widths) or None].T.cpu().numpy()
        learned = weights[: np.flatnonzero(np.ptp(weights, 1)).max(initial=0) + 1]
        return [
            ClusterMap(
                learned / to_fixed(agent.clustering_params.max_weight), widths, names, ", first column"
            )
        ]


class NetworkAgent(VotingAgent):
    """Columns of spiking neurons, with winner-take-all inhibition and STDP, whose winners vote on the action.

    It takes the arguments of `VotingAgent`. `layer.columns.weights` is int16 [seeds, columns, lines,
    neurons].
    clustering: the columns' settings. A mapping changes only those that it names.
    """

    stored_kind = "network"
    diagnostics_class = NetworkDiagnostics
    params_class = NetworkParams
    clustering_params: ClusteringParams

    def __init__(
        self,
        seeds: rng.Seeds,
        variables: Any,
        actions: Any = 2,
        *,
        voting: VotingParams | None = None,
        clustering: Any = None,
    ) -> None:
        is_changes = isinstance(clustering, Mapping | None)
        vars(self)["clustering_params"] = (
            NETWORK_CLUSTERING.updated(clustering or {})
            if is_changes
            else of_kind("clustering", clustering, ClusteringParams)
        )
        super().__init__(seeds, variables, actions, voting=voting)

    def _make_columns(self, *sizes: Any) -> WiredColumns:
        check_threshold(sizes[0], [0] * HOT * min(len(self.spaces.numbers), MOVING_SLOTS))
        return wired_columns(*sizes)

    def _make_kernel(self) -> NetworkKernel:
        return NetworkKernel(
            self.spaces, self.head_sizes, self.params, self.clustering_params, self._make_columns
        )

    def in_force(self) -> dict[str, Any]:
        return {key: value for key, value in super().in_force().items() if key != "neurons"}

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"clustering": self.clustering_params.as_dict()}

    def _unchanged(self) -> Any:
        """A user's rule may draw or write while it races."""
        return preserved(self.state_dict().values() if self.custom_kernel else ())

    def query(self, inputs: Tensor) -> dict[str, Tensor]:
        with self._unchanged():
            found = super().query(inputs)
        return found | {
            "winners": found["winners"].masked_fill(
                found["winners"] == self._kernel.layer.neurons - 1, NO_WINNER
            )
        }

    def input_volley(self, inputs: Tensor) -> Tensor:
        volley = torch.zeros_like(self.layer.columns.weights[:, 0, :, 0])
        with self._unchanged():
            return invoke(self, _first_volley, inputs, volley)[1]


def _first_volley(agent: Any, observation: Array, volley: Array) -> None:
    agent.enter()
    agent._see(observation)
    agent.layer._encode(0)
    volley[:] = agent.layer.spiking.volley


def wired_columns(*sizes: Any) -> WiredColumns:
    (columns := WiredColumns())._set_up_wired(*sizes)
    return columns


def _clustering(config: Settings) -> ClusteringParams:
    unset = {
        key: getattr(NETWORK_CLUSTERING, key)
        for key in ("neurons", "threshold")
        if getattr(config.clustering, key) is None
    }
    return params_from(ClusteringParams, config.clustering, **unset)


def _arguments(config: Settings, task: Task) -> dict[str, Any]:
    return voting_arguments(config, task) | {"clustering": _clustering(config)}


def _size(config: Settings, task: Task) -> Size:
    interface = spaces_of(task)
    params = config.agent.params
    return Size(
        seed_bytes(
            NetworkKernel(
                interface, head_sizes(interface, params), params, _clustering(config), wired_columns
            )
        )
    )


NETWORK = AgentPart(NetworkAgent, NetworkParams, _arguments, _size, ("clustering",))

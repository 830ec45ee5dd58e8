"""What an agent would cost in hardware: its spikes and synaptic operations, by NeuroBench's definitions."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent, diagnostics_of
from ttnn.agents.columns import INPUT_SPIKES, NEURON_SPIKES, OPERATIONS
from ttnn.agents.monitor import ACTION_WRITES, CLUSTER_WRITES, STEPS, Monitor
from ttnn.compiler.binding import first_seeds, register_state
from ttnn.config.keys import flatten, is_under
from ttnn.engines.base import Engine
from ttnn.engines.cpu import CpuEngine
from ttnn.engines.eager import TorchEngine
from ttnn.errors import CannotRun
from ttnn.params import Params, setting

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Energy(Params):
    """The costs on the user's own hardware, in joules."""

    spike: float | None = setting(None, "Of one spike.", 0, 1)
    synaptic_operation: float | None = setting(None, "Of one effective synaptic operation.", 0, 1)
    weight_write: float | None = setting(None, "Of one change of a weight.", 0, 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class EnergyKeys(Params):
    energy: Energy = setting(Energy(), "")


class Monitored(Agent):
    """Plays in an agent's place. traced, events: as `ColumnMonitor` takes them."""

    counts: Tensor

    def __init__(self, agent: Agent, variables: int, traced: int = 0, events: int = 0) -> None:
        super().__init__(agent.seeds.cpu(), None, agent.head_sizes)
        kernel: Any = agent.as_kernel()
        sizes = (agent.head_sizes, variables, traced)
        self.watched = agent
        self.reads_masks = agent.reads_masks
        self.engine_limits = agent.engine_limits
        self.custom_kernel = agent.custom_kernel
        self._kernel = diagnostics_of(agent).monitor(kernel, *sizes, events)
        register_state(self, self._kernel, self.seeds)

    def as_kernel(self) -> Monitor:
        return self._kernel

    def pending_warnings(self) -> Mapping[object, str]:
        self.watched.warn_once()
        return {}


def monitoring_engine(engine: Engine, traced: int = 0, events: int = 0) -> Engine | None:
    """One that plays the same agent through a `Monitored`; or None for an agent or a task in torch."""
    kind = CpuEngine if isinstance(engine, TorchEngine) else type(engine)
    try:
        agent = Monitored(engine.agent, len(engine.env.variables), traced, events).to(engine.device)
        kind.check_supported(agent, engine.env, engine.device)
    except CannotRun:
        return None
    return kind(agent, engine.env, engine.threads)


def activity_of(agent: Agent, watched: Any, energy: Energy, learns: bool = False) -> dict[str, Any]:
    """As summary.json holds it: means for one seed and one step, or None where the agent has no such."""
    diagnostics = diagnostics_of(agent)
    seeds = len(agent.seeds)
    layers = list(diagnostics.layers().values())
    has_columns = diagnostics.has_columns
    weights = [*diagnostics.connections(), *layers]
    dense = sum(x[0].numel() for x in weights)
    found: dict[str, Any] = {
        "footprint_bytes": sum(x.nbytes for x in first_seeds(agent, 1).buffers()),
        "connection_sparsity": sum(int((x == 0).sum()) for x in weights) / (dense * seeds) if dense else None,
    }
    names = ("input_spikes", "neuron_spikes", "effective_synaptic_operations", "dense_synaptic_operations")
    found |= dict.fromkeys(("activation_sparsity", *names))
    if watched is None or not dense:
        return found
    counts = watched.counts.sum(0).cpu().numpy()
    means = (counts / max(counts[STEPS], 1)).tolist()
    neurons = sum(x.shape[1] * x.shape[3] for x in layers) + sum(
        x.shape[2] for x in weights[:2] if has_columns
    )
    neurons = neurons or weights[0].shape[1]  # each row of a look-up counts as one
    inputs, spikes, operations = (means[x] for x in (INPUT_SPIKES, NEURON_SPIKES, OPERATIONS))
    found |= dict(
        zip(names, (inputs if has_columns or layers else None, spikes, operations, dense), strict=True)
    )
    found |= {"activation_sparsity": 1 - spikes / neurons, "counted_steps": int(counts[STEPS])}
    writes = 0.0
    if learns and has_columns:
        found["weight_writes"] = writes = means[CLUSTER_WRITES] + means[ACTION_WRITES]
        for column, seen in zip(("cluster", "action"), watched.values_seen[0], strict=True):
            found[f"{column}_weight_bits"] = bits_for(torch.nonzero(seen).flatten().numpy())
    costs = (
        (energy.spike, inputs + spikes),
        (energy.synaptic_operation, operations),
        (energy.weight_write, writes),
    )
    if energy.weight_write is not None and learns and "weight_writes" not in found:
        log.warning("The energy is left out, since writes are counted only while the paper's columns learn.")
    elif given := [cost * count for cost, count in costs if cost is not None]:
        found["energy_joules"] = sum(given)
    return found


def bits_for(values: np.ndarray) -> int:
    """Of a counter from 0 that can hold each of these, in the largest step that reaches them all."""
    return int(values.max() // max(np.gcd.reduce(values), 1)).bit_length()


def energy_of(changes: dict[str, Any]) -> Energy:
    """Takes its keys out."""
    given = flatten({key: changes.pop(key) for key in list(changes) if is_under(key, "energy")})
    return (
        EnergyKeys().updated({"energy": {key.removeprefix("energy."): x for key, x in given.items()}}).energy
    )

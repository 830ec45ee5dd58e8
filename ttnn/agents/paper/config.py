"""From a configuration to the arguments of the agents with fixed intervals."""

import dataclasses
import itertools
from typing import Any

from ttnn.agents.base import with_previous_action
from ttnn.agents.paper.kernels import QLearningParams
from ttnn.agents.paper.modules import CriticAgent, HandSetAgent, QLearningAgent, TLearningAgent
from ttnn.agents.parts import AgentPart, Settings, Size, Task, params_from
from ttnn.errors import SettingError
from ttnn.nn.clustering import MAX_NEURONS, ClusteringParams
from ttnn.nn.encoder import MAX_TIME, Categories, Encoder, Intervals
from ttnn.nn.fixed import MAX_SIGNAL
from ttnn.nn.value import CriticParams
from ttnn.params import Params, setting


def build_encoder(config: Settings, task: Task) -> Encoder:
    variables = {
        part.column: Categories(len(part.edges) + 1) if part.categorical else Intervals(part.edges)
        for part in task.inputs
    }
    names = [part.name for part in task.inputs]
    last = config.clustering.time_units - 1 if "clustering" in config.agent.part.sections else MAX_TIME
    for name, time in config.encoder.times.items():
        if name not in names or time > last:
            allowed = (
                f"must be at most {last}, within clustering.time_units"
                if name in names
                else f"the encoder's variables are {', '.join(names)}"
            )
            raise SettingError(f"encoder.times.{name}", time, allowed)
    return Encoder(variables, config.encoder.hot, [config.encoder.times.get(name, 0) for name in names])


def full_encoder(config: Settings, task: Task) -> Encoder:
    """Builds the encoder, with the previous action if that is fed back."""
    encoder = build_encoder(config, task)
    return with_previous_action(encoder, task.actions) if config.encoder.previous_action else encoder


def hand_set_weights(config: Settings, task: Task) -> list[tuple[int, ...]]:
    names = [part.name for part in task.inputs]
    table = config.table
    if sorted(table.variables) != sorted(names):
        raise SettingError("table.variables", table.variables, f"must be the encoder's: {', '.join(names)}")
    weights = {}
    top = config.reinforcement.max_weight
    for row in table.rows:
        if len(row) != len(names) + task.actions or not all(
            0 <= weight <= top for weight in row[len(names) :]
        ):
            allowed = (
                f"a row must have {len(names)} interval numbers, then {task.actions} weights from 0 to {top}"
            )
            raise SettingError("table.rows", row, allowed)
        intervals = tuple(row[table.variables.index(name)] for name in names)
        known = all(
            1 <= number <= len(part.edges) + 1 for number, part in zip(intervals, task.inputs, strict=True)
        )
        if intervals in weights or not known:
            raise SettingError(
                "table.rows", row, "each row must name another combination of the encoder's intervals"
            )
        weights[intervals] = row[len(names) :]
    ordered = []
    for intervals in itertools.product(*(range(1, len(part.edges) + 2) for part in task.inputs)):
        if intervals not in weights:
            missing = ", ".join(f"{name} {number}" for name, number in zip(names, intervals, strict=True))
            raise SettingError("table.rows", f"{len(weights)} rows", f"must have a row for {missing}")
        ordered.append(weights[intervals])
    return ordered


def clustering_params(config: Settings, task: Task) -> ClusteringParams:
    encoder = full_encoder(config, task)
    given = config.clustering
    if given.neurons is None and encoder.patterns > MAX_NEURONS:
        allowed = f"must be set, since {encoder.patterns:,} interval combinations exceed {MAX_NEURONS:,}"
        raise SettingError("clustering.neurons", None, allowed)
    neurons = given.neurons or encoder.patterns
    threshold = given.threshold or 2 * encoder.spikes
    return params_from(ClusteringParams, given, neurons=neurons, threshold=threshold)


def critic_params(config: Settings, task: Task) -> CriticParams:
    initial = config.agent.initial_value
    if initial is None:
        # Values that start far too low make every step a reward, and the first actions stick.
        value = task.first_reward / max(1 - config.agent.discount, 1 / MAX_SIGNAL)
        initial = round(min(max(0.75 * value, -MAX_SIGNAL), MAX_SIGNAL), 3)
    return params_from(CriticParams, config.agent, initial_value=initial)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CriticKeys(CriticParams):
    initial_value: float | None = setting(  # type: ignore[assignment]
        0.0,
        "Every value starts here; null gives 3/4 of the worth of the task's first reward, earned for ever.",
        -MAX_SIGNAL,
        MAX_SIGNAL,
    )


def encoder_arguments(config: Settings, task: Task) -> dict[str, Any]:
    encoder = build_encoder(config, task)
    return {"encoder": encoder, "actions": task.actions, "previous_action": config.encoder.previous_action}


def _tlearning(config: Settings, task: Task) -> dict[str, Any]:
    return encoder_arguments(config, task) | {
        "clustering": clustering_params(config, task),
        "reinforcement": config.reinforcement,
    }


def _optimal(config: Settings, task: Task) -> dict[str, Any]:
    weights = hand_set_weights(config, task)
    return {
        "encoder": build_encoder(config, task),
        "weights": weights,
        "reinforcement": config.reinforcement,
    }


def _qlearning(config: Settings, task: Task) -> dict[str, Any]:
    params = params_from(QLearningParams, config.agent)
    return _tlearning(config, task) | {"warmup": config.episodes.warmup, "qlearning": params}


def _critic(config: Settings, task: Task) -> dict[str, Any]:
    return _tlearning(config, task) | {"critic": critic_params(config, task)}


def _rows_size(rows: int, actions: int) -> Size:
    # A row has int16 weights, two int16 traces, a flag and an int32 value. Torch takes six int64s a weight.
    return Size(rows * (2 * actions + 9), 6 * 8 * rows * actions, rows)


def _columns_size(config: Settings, task: Task) -> Size:
    neurons = clustering_params(config, task).neurons
    rows = _rows_size(neurons, task.actions)
    synapses = full_encoder(config, task).lines * neurons
    # Torch works out four int16s a synapse for every time unit at once, and three int32s for STDP.
    eager = synapses * (4 * 2 * config.clustering.time_units + 3 * 4)
    return Size(rows.state_bytes + 2 * synapses, rows.eager_bytes + eager, neurons)


def _table_size(config: Settings, task: Task) -> Size:
    size = _columns_size(config, task)
    entries = full_encoder(config, task).patterns * task.actions
    return size._replace(state_bytes=size.state_bytes + 8 * entries)


def _hand_set_size(config: Settings, task: Task) -> Size:
    return _rows_size(len(config.table.rows), task.actions)


_SECTIONS = ("encoder", "clustering", "reinforcement")
PAPER_AGENTS = {
    "tlearning": AgentPart(TLearningAgent, Params, _tlearning, _columns_size, _SECTIONS, explorable=True),
    "optimal": AgentPart(
        HandSetAgent, Params, _optimal, _hand_set_size, ("encoder", "reinforcement", "table")
    ),
    "qlearning": AgentPart(
        QLearningAgent, QLearningParams, _qlearning, _table_size, _SECTIONS, knows_warmup=True
    ),
    "critic": AgentPart(CriticAgent, CriticKeys, _critic, _columns_size, _SECTIONS, explorable=True),
}

"""From a configuration to the arguments of the agents with fixed intervals."""

import dataclasses
import itertools
from typing import Any, TypeVar

from ttnn.agents.base import with_previous_action
from ttnn.config.section import Settings
from ttnn.config.task import Task
from ttnn.errors import SettingError
from ttnn.nn.clustering import MAX_NEURONS, ClusteringParams
from ttnn.nn.encoder import Categories, Encoder, Intervals
from ttnn.nn.fixed import MAX_SIGNAL
from ttnn.nn.value import CriticParams
from ttnn.params import Params

Part = TypeVar("Part", bound=Params)


def params_from(kind: type[Part], section: Any, **changes: Any) -> Part:
    return kind(**{field.name: getattr(section, field.name) for field in dataclasses.fields(kind)} | changes)


def build_encoder(config: Settings, task: Task) -> Encoder:
    variables = {
        part.column: Categories(len(part.edges) + 1) if part.categorical else Intervals(part.edges)
        for part in task.inputs
    }
    names, last = [part.name for part in task.inputs], config.clustering.time_units - 1
    for name, time in config.encoder.times.items():
        if name not in names or time > last:
            allowed = (
                f"must be at most {last}, within clustering.time_units"
                if name in names
                else f"the encoder's variables are {', '.join(names)}"
            )
            raise SettingError(f"encoder.times.{name}", time, allowed)
    return Encoder(variables, config.encoder.hot, [config.encoder.times.get(name, 0) for name in names])


def whole_encoder(config: Settings, task: Task) -> Encoder:
    """Builds the encoder, with the previous action if that is fed back."""
    encoder = build_encoder(config, task)
    return with_previous_action(encoder, task.actions) if config.encoder.previous_action else encoder


def hand_set_weights(config: Settings, task: Task) -> list[tuple[int, ...]]:
    names, table = [part.name for part in task.inputs], config.table
    if sorted(table.variables) != sorted(names):
        raise SettingError("table.variables", table.variables, f"must be the encoder's: {', '.join(names)}")
    weights, top = {}, config.reinforcement.max_weight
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
    encoder, given = whole_encoder(config, task), config.clustering
    if given.neurons is None and encoder.patterns > MAX_NEURONS:
        allowed = f"must be set, since {encoder.patterns:,} interval combinations exceed {MAX_NEURONS:,}"
        raise SettingError("clustering.neurons", None, allowed)
    neurons, threshold = given.neurons or encoder.patterns, given.threshold or 2 * encoder.spikes
    return params_from(ClusteringParams, given, neurons=neurons, threshold=threshold)


def critic_params(config: Settings, task: Task) -> CriticParams:
    initial = config.agent.initial_value
    if initial is None:
        # Values that start far too low make every step a reward, and the first actions stick.
        worth = task.first_reward / max(1 - config.agent.discount, 1 / MAX_SIGNAL)
        initial = round(min(max(0.75 * worth, -MAX_SIGNAL), MAX_SIGNAL), 3)
    return params_from(CriticParams, config.agent, initial_value=initial)

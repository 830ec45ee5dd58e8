"""From a configuration to its environment, agent and explorer."""

import contextlib
import dataclasses
import itertools
from typing import Any, NamedTuple, TypeVar

import torch

from ttnn import rng
from ttnn.agents.base import Agent, with_previous_action
from ttnn.agents.critic import CriticAgent
from ttnn.agents.exploration import Explorer, Rerandomise, Restart
from ttnn.agents.handset import HandSetAgent
from ttnn.agents.qlearning import QLearningAgent, QLearningParams
from ttnn.agents.tlearning import TLearningAgent
from ttnn.agents.trials import Trials
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import CartPole, CartPoleParams
from ttnn.envs.gymnasium import GymnasiumEnv
from ttnn.errors import SettingError
from ttnn.nn.clustering import MAX_NEURONS, ClusteringParams
from ttnn.nn.encoder import Categories, Encoder, Intervals
from ttnn.nn.fixed import MAX_SIGNAL
from ttnn.nn.value import CriticParams
from ttnn.params import Params
from ttnn.runs.config import Config

Part = TypeVar("Part", bound=Params)
PAPER_ORDER = ("angle", "displacement", "cart_velocity", "angular_velocity")


class Input(NamedTuple):
    name: str
    column: int
    edges: tuple[float, ...]
    categorical: bool = False


class Task(NamedTuple):
    """What an agent needs to know of its environment. Checkpoints hold it, so agents load without one."""

    actions: int
    inputs: tuple[Input, ...]
    first_reward: float  # of one step, played only if `agent.initial_value` is null


def _part(kind: type[Part], section: Params, **changes: Any) -> Part:
    return kind(**{field.name: getattr(section, field.name) for field in dataclasses.fields(kind)} | changes)


def build_env(config: Config, seeds: rng.Seeds) -> Environment:
    if config.env.name == "gymnasium":
        return GymnasiumEnv(seeds, config.env.id, max_steps=config.env.max_steps, kwargs=config.env.kwargs)
    return CartPole(seeds, _part(CartPoleParams, config.env))


def find_task(config: Config) -> Task:
    with contextlib.closing(build_env(config, 1)) as env:
        first_reward = 0.0
        if config.agent.initial_value is None:
            env.reset()
            first_reward = float(env.step(torch.zeros_like(env.key)).reward.nan_to_num())
        return Task(env.actions, _inputs(config, env), first_reward)


def _inputs(config: Config, env: Environment) -> tuple[Input, ...]:
    edges = {name: values for name, values in config.encoder.edges.items() if values is not None}
    for name, values in edges.items():
        if name not in env.variables:
            allowed = f"must be null, since this environment's variables are {', '.join(env.variables)}"
            raise SettingError(f"encoder.edges.{name}", values, allowed)
    if edges:
        order = [name for name in dict.fromkeys((*PAPER_ORDER, *env.variables)) if name in edges]
        return tuple(Input(name, env.variables.index(name), edges[name]) for name in order)
    if not isinstance(env, GymnasiumEnv):
        raise SettingError(
            "encoder.edges", None, f"must have edges for one or more of {', '.join(env.variables)}"
        )
    defaults = enumerate(zip(env.variables, env.default_variables(), strict=True))
    inputs = [
        Input(name, column, kind.edges, isinstance(kind, Categories)) for column, (name, kind) in defaults
    ]
    return tuple(inputs)


def build_encoder(config: Config, task: Task) -> Encoder:
    variables = {
        part.column: Categories(len(part.edges) + 1) if part.categorical else Intervals(part.edges)
        for part in task.inputs
    }
    return Encoder(variables, config.encoder.hot)


def _hand_set_weights(config: Config, task: Task) -> list[tuple[int, ...]]:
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


def clustering_params(config: Config, task: Task) -> ClusteringParams:
    encoder, given = build_encoder(config, task), config.clustering
    if config.encoder.previous_action:
        encoder = with_previous_action(encoder, task.actions)
    if given.neurons is None and encoder.patterns > MAX_NEURONS:
        allowed = f"must be set, since {encoder.patterns:,} interval combinations exceed {MAX_NEURONS:,}"
        raise SettingError("clustering.neurons", None, allowed)
    neurons, threshold = given.neurons or encoder.patterns, given.threshold or 2 * encoder.spikes
    return _part(ClusteringParams, given, neurons=neurons, threshold=threshold)


def _critic_params(config: Config, task: Task) -> CriticParams:
    initial = config.agent.initial_value
    if initial is None:
        # Values that start far too low make every step a reward, and the first actions stick.
        worth = task.first_reward / max(1 - config.agent.discount, 1 / MAX_SIGNAL)
        initial = round(min(max(0.75 * worth, -MAX_SIGNAL), MAX_SIGNAL), 3)
    return _part(CriticParams, config.agent, initial_value=initial)


def build_agent(config: Config, task: Task, seeds: rng.Seeds) -> Agent:
    encoder = build_encoder(config, task)
    if config.agent.name == "optimal":
        return HandSetAgent(
            seeds, encoder, _hand_set_weights(config, task), reinforcement=config.reinforcement
        )
    shared: dict[str, Any] = {
        "clustering": clustering_params(config, task),
        "reinforcement": config.reinforcement,
        "previous_action": config.encoder.previous_action,
    }
    if config.agent.name == "qlearning":
        params = _part(QLearningParams, config.agent)
        return QLearningAgent(
            seeds, encoder, task.actions, warmup=config.episodes.warmup, qlearning=params, **shared
        )
    if config.agent.name == "critic":
        return CriticAgent(seeds, encoder, task.actions, critic=_critic_params(config, task), **shared)
    return TLearningAgent(seeds, encoder, task.actions, **shared)


def build_explorer(config: Config, agent: Agent) -> Explorer | None:
    if config.exploration.name == "none":
        return None
    assert isinstance(agent, TLearningAgent)
    kind: Any = {"restart": Restart, "rerandomise": Rerandomise, "trials": Trials}[config.exploration.name]
    explorer: Explorer = kind(agent, config.exploration)
    return explorer

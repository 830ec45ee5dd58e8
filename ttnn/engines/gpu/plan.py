"""The descriptions of an agent and a cart-pole, as the Triton kernel takes them. It needs no Triton."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.description import Description, describe
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import Constants
from ttnn.errors import CannotRun
from ttnn.nn.encoder import PREVIOUS_ACTION

SEEDS_PER_CORE = {"tlearning": 2000, "handset": 2000, "qlearning": 256, "critic": 256}
"""The agents that the kernel has, and from how many seeds for each CPU core a GPU should pay: an estimate.

It pays sooner for those that learn at every step, since the CPU cannot coast through their steps.
"""
TILE = 1
"""Neurons that a thread takes at once. Wider tiles take more registers; the benchmark prints the counts."""
DIRECTION = 4
"""The kernel keeps the last push, -1 or +1, as a fifth state variable."""


class Numbers(NamedTuple):
    """Rates and weights are in fixed point. A part that the agent lacks leaves its numbers at 0."""

    seeds: int
    variables: int
    hot: int
    spikes: int
    lines: int
    patterns: int
    terms: int
    semi_implicit: int
    max_steps: int
    reward_every: int
    count_failing_step: int
    rows: int
    action_threshold: int
    action_max: int
    learns_actions: int
    window: int  # the longest of all
    reward_window: int
    has_clusters: int = 0
    learns_clusters: int = 0
    threshold: int = 0
    slow_up_to: int = 0
    time_units: int = 0
    capture: int = 0
    backoff: int = 0
    search: int = 0
    cluster_max: int = 0
    has_table: int = 0
    learns_table: int = 0
    warmup: int = 0
    has_critic: int = 0
    learns_values: int = 0
    discount: int = 0
    gain: int = 0
    initial_value: int = 0
    tile: int = TILE


class Reals(NamedTuple):
    reward: float
    pole_failure_reward: float
    track_failure_reward: float
    alpha: float = 0.0
    gamma: float = 0.0
    table_track_reward: float = 0.0


class Tensors(NamedTuple):
    """The modules' own buffers, then tables made for the engine. A missing part is an empty tensor."""

    last_state: Tensor
    start_key: Tensor
    episode: Tensor
    action_weights: Tensor
    used: Tensor
    draws: Tensor
    tie_key: Tensor
    cluster_weights: Tensor
    table: Tensor
    table_episodes: Tensor
    predictions: Tensor  # the critic's values
    series: Tensor  # [terms, 2]
    start_ranges: Tensor  # [4]
    layout: Tensor  # [variables, 4]: state variable, intervals, lines for each interval, first line
    edges: Tensor  # for each variable, its factor from state to observation and then its edges
    fading: Tensor  # [window, 5] by age: rise and fall on a reward, the same on a punishment, value rate


class Plan(NamedTuple):
    numbers: Numbers
    constants: Constants
    reals: Reals
    tensors: Tensors


def described(agent: Agent, env: Environment) -> tuple[Description, Description]:
    """Raises `CannotRun` for anything that the kernel does not cover."""
    player, world = describe(agent), describe(env)
    if world.kind != "cartpole" or player.kind not in SEEDS_PER_CORE:
        raise CannotRun(f"it has only the cart-pole and the agents {', '.join(SEEDS_PER_CORE)}")
    if player.numbers["actions"] != 2 or player.numbers["observed"] > 4:
        raise CannotRun("it needs an agent with the cart-pole's variables and two actions")
    if player.numbers["patterns"] >= 2**31:
        raise CannotRun("it takes fewer than 2^31 combinations of intervals")
    if len(agent.seeds) != len(env.key) or agent.seeds.device != env.key.device:
        raise CannotRun("it needs the agent and the environment on one device, with the same seeds")
    return player, world


def _encoding(tables: Any, to_degrees: float) -> dict[str, Tensor]:
    columns, sizes = tables["columns"], tables["sizes"]
    edges = []
    for column, own in zip(columns.tolist(), tables["edges"].split((sizes - 1).tolist()), strict=True):
        edges += [
            own.new_tensor([to_degrees if column >= 2 else 1.0]),
            2 * own - 1 if column == PREVIOUS_ACTION else own,
        ]
    variables = columns.masked_fill(columns == PREVIOUS_ACTION, DIRECTION)
    return {
        "layout": torch.stack([variables, sizes, tables["strides"], tables["first_lines"]], 1),
        "edges": torch.cat(edges),
    }


def _fading(tables: Any) -> Tensor:
    (punished_rise, rewarded_rise), (punished_fall, rewarded_fall) = tables["rises"], tables["falls"]
    value_rates = tables.get("value_rates", rewarded_rise * 0)
    return torch.stack([rewarded_rise, rewarded_fall, punished_rise, punished_fall, value_rates], 1)


def make_plan(agent: Agent, env: Environment) -> Plan:
    player, world = described(agent, env)
    state = {name: part.tensor for name, part in (player | world).state.items()}
    values: dict[str, Any] = {**player.numbers, **world.numbers, "seeds": len(env.key)}
    values |= {
        "has_clusters": "cluster_weights" in state,
        "has_table": "table" in state,
        "has_critic": "predictions" in state,
    }
    own_reward = values.get("has_track_reward")
    values["table_track_reward"] = values["track_reward" if own_reward else "track_failure_reward"]
    missing = {
        "cluster_weights": torch.int16,
        "table": torch.float64,
        "table_episodes": torch.int64,
        "predictions": torch.int32,
    }
    tensors = {name: torch.empty(0, dtype=kind) for name, kind in missing.items()} | state
    tensors |= {"series": world.tables["series"], "start_ranges": world.tables["start_sizes"]}
    tensors |= _encoding(player.tables, values["to_degrees"]) | {"fading": _fading(player.tables)}
    return Plan(
        Numbers(**{name: int(values[name]) for name in Numbers._fields if name in values}),
        Constants(*(values[name] for name in Constants._fields)),
        Reals(**{name: values[name] for name in Reals._fields if name in values}),
        Tensors(*(tensors[name].to(env.key.device) for name in Tensors._fields)),
    )

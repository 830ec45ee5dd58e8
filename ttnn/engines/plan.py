"""An agent and a cart-pole as plain numbers and tensors: all that a fused engine needs to know."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ttnn.agents.base import PREVIOUS_ACTION, Agent
from ttnn.agents.critic import CriticAgent
from ttnn.agents.handset import HandSetAgent
from ttnn.agents.qlearning import QLearningAgent
from ttnn.agents.tlearning import TLearningAgent
from ttnn.engines.base import CannotRun
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import CartPole, Constants, constants, start_ranges
from ttnn.envs.trig import taylor_series
from ttnn.nn.clustering import ClusteringColumn
from ttnn.nn.encoder import Encoder
from ttnn.nn.fixed import SIGNAL_ONE, to_fixed
from ttnn.nn.reinforcement import ReinforcementColumn, faded
from ttnn.nn.value import ValueColumn

# A subclass may behave in any way, so only these very classes are fused.
_AGENTS = (TLearningAgent, HandSetAgent, QLearningAgent, CriticAgent)
_PARTS = (Encoder, ClusteringColumn, ReinforcementColumn, ValueColumn)
DIRECTION = 4
"""The fused engines keep the last push, -1 or +1, as a fifth state variable."""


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
    reinforcing: int
    window: int  # the longest of all
    reward_window: int
    clustered: int = 0
    clustering: int = 0
    threshold: int = 0
    slow_up_to: int = 0
    time_units: int = 0
    capture: int = 0
    backoff: int = 0
    search: int = 0
    cluster_max: int = 0
    tabular: int = 0
    bellman: int = 0
    warmup: int = 0
    criticised: int = 0
    valuing: int = 0
    discount: int = 0
    gain: int = 0
    initial_value: int = 0


class Reals(NamedTuple):
    reward: float
    pole_failure_reward: float
    track_failure_reward: float
    alpha: float = 0.0
    gamma: float = 0.0
    table_track_reward: float = 0.0


class Tensors(NamedTuple):
    """The modules' own buffers, then tables made for the engine. A missing part is an empty tensor."""

    state: Tensor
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


def refuse_unknown(agent: Agent, env: Environment) -> None:
    if type(env) is not CartPole:
        raise CannotRun(f"it has only the built-in cart-pole, not {type(env).__name__}")
    for module in agent.modules():
        if type(module) not in (*_AGENTS, *_PARTS):
            raise CannotRun(f"it has only the built-in agents and columns, not {type(module).__name__}")
    if agent.actions != 2 or not set(agent.encoder.variables) <= {0, 1, 2, 3, PREVIOUS_ACTION}:
        raise CannotRun("it needs an agent with the cart-pole's variables and two actions")
    if agent.encoder.patterns >= 2**31:
        raise CannotRun("it takes fewer than 2^31 combinations of intervals")


def _refuse_misshapen(agent: Agent, env: Environment, numbers: Numbers, device: torch.device) -> None:
    """The kernels follow raw pointers, so a tensor that a user has replaced could corrupt memory."""
    expected = {
        "state": (torch.float64, 4),
        "clustering.weights": (torch.int16, numbers.lines, numbers.rows),
        "reinforcement.weights": (torch.int16, numbers.rows, 2),
        "reinforcement.used": (torch.bool, numbers.rows),
        "critic.values": (torch.int32, numbers.rows),
        "table": (torch.float64, numbers.patterns, 2),
        **dict.fromkeys(
            ("key", "episode", "episodes", "reinforcement.key", "reinforcement.draws"), (torch.int64,)
        ),
    }
    for name, state in (agent.state_dict() | env.state_dict()).items():
        if name in expected:
            kind, *sizes = expected[name]
            shape = [numbers.seeds, *sizes]
            if (state.dtype, list(state.shape), state.device) != (
                kind,
                shape,
                device,
            ) or not state.is_contiguous():
                raise CannotRun(f"a fused engine needs {name} as a contiguous {kind}{shape} on {device}")


def _encoding(encoder: Encoder, to_degrees: float) -> tuple[Tensor, Tensor]:
    layout, edges = [], []
    for index, (column, variable) in enumerate(encoder.variables.items()):
        fed_back = column == PREVIOUS_ACTION
        first_line = sum(encoder.widths[:index])
        layout.append(
            [DIRECTION if fed_back else column, encoder.sizes[index], encoder.strides[index], first_line]
        )
        edges.append(to_degrees if column >= 2 else 1.0)
        edges += [2 * edge - 1 if fed_back else edge for edge in variable.edges]
    return torch.tensor(layout), torch.tensor(edges, dtype=torch.float64)


def _fading(agent: Agent, window: int) -> Tensor:
    if not isinstance(agent, TLearningAgent):
        return torch.zeros(1, 5, dtype=torch.int64)
    params, age = agent.reinforcement.params, torch.arange(window)
    columns = [
        faded(to_fixed(rate), rule.window, age)
        for rule in (params.reward, params.punishment)
        for rate in (rule.potentiation, rule.depression)
    ]
    value_rate = age * 0
    if isinstance(agent, CriticAgent):
        critic = agent.critic.params
        value_rate = faded(to_fixed(critic.value_rate, SIGNAL_ONE), critic.value_window, age)
    return torch.stack([*columns, value_rate], 1)


def make_plan(agent: Agent, env: Environment, device: torch.device) -> Plan:
    """Raises `CannotRun` for anything that the fused engines do not cover."""
    refuse_unknown(agent, env)
    assert isinstance(env, CartPole) and isinstance(agent, TLearningAgent | HandSetAgent)
    world, encoder, column = env.params, agent.encoder, agent.reinforcement
    series = taylor_series(math.radians(world.angle_limit))
    numbers = Numbers(
        seeds=len(env.key),
        variables=len(encoder.variables),
        hot=encoder.hot,
        spikes=encoder.spikes,
        lines=encoder.lines,
        patterns=encoder.patterns,
        terms=len(series),
        semi_implicit=world.integrator == "semi_implicit",
        max_steps=world.max_steps,
        reward_every=world.reward_every,
        count_failing_step=world.count_failing_step,
        rows=column.weights.shape[1],
        action_threshold=column.params.threshold,
        action_max=to_fixed(column.params.max_weight),
        reinforcing=column.training,
        window=0,
        reward_window=column.params.reward.window,
    )
    reals = Reals(world.reward, world.pole_failure_reward, world.track_failure_reward)
    cluster_weights, table, table_episodes, values = (
        torch.empty(0, dtype=kind) for kind in (torch.int16, torch.float64, torch.int64, torch.int32)
    )
    if isinstance(agent, TLearningAgent):
        clustering, cluster_weights = agent.clustering.params, agent.clustering.weights
        numbers = numbers._replace(
            window=agent._longest_window(),
            clustered=True,
            clustering=agent.clustering.training,
            threshold=clustering.threshold,
            slow_up_to=clustering.slow_up_to,
            time_units=clustering.time_units,
            capture=to_fixed(clustering.capture),
            backoff=to_fixed(clustering.backoff),
            search=to_fixed(clustering.search),
            cluster_max=to_fixed(clustering.max_weight),
        )
    if isinstance(agent, QLearningAgent):
        table, table_episodes, own = agent.table, agent.episodes, agent.params.track_failure_reward
        numbers = numbers._replace(tabular=True, bellman=agent.training, warmup=agent.warmup * agent.training)
        reals = reals._replace(
            alpha=agent.params.alpha,
            gamma=agent.params.gamma,
            table_track_reward=world.track_failure_reward if own is None else own,
        )
    if isinstance(agent, CriticAgent):
        values = agent.critic.values
        numbers = numbers._replace(
            criticised=True,
            valuing=agent.critic.training,
            discount=to_fixed(agent.critic.params.discount, SIGNAL_ONE),
            gain=to_fixed(agent.critic.params.gain),
            initial_value=agent.critic.initial,
        )
    _refuse_misshapen(agent, env, numbers, device)
    tensors = Tensors(
        *(env.state, env.key, env.episode, column.weights, column.used, column.draws, column.key),
        *(cluster_weights, table, table_episodes, values),
        torch.tensor(series, dtype=torch.float64),
        torch.tensor(start_ranges(world), dtype=torch.float64),
        *_encoding(encoder, constants(world).to_degrees),
        _fading(agent, numbers.window),
    )
    return Plan(
        Numbers(*map(int, numbers)), constants(world), reals, Tensors(*(part.to(device) for part in tensors))
    )

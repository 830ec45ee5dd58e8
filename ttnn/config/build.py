"""From a configuration to its environment, agent and explorer, through the tables of parts."""

import contextlib
import dataclasses
import logging
import pkgutil
from typing import Any

import torch

from ttnn import rng
from ttnn.agents.base import Agent
from ttnn.agents.control import ControlAgent
from ttnn.agents.voting import VotingAgent
from ttnn.config import own_agent
from ttnn.config.parts.agents import AgentPart, part_of
from ttnn.config.parts.tasks import named_class
from ttnn.config.schema import OF_THE_TASK, Config
from ttnn.config.task import Input, Own, Task
from ttnn.envs import cartpole
from ttnn.envs.base import Environment
from ttnn.envs.gymnasium import GymnasiumEnv
from ttnn.envs.own import OwnCartPole, is_a_cartpole
from ttnn.envs.simulated import SimulatedTask
from ttnn.errors import SettingError, one_line, show
from ttnn.explore.base import Explorer
from ttnn.nn.encoder import Categories
from ttnn.spaces.actions import MAX_ACTIONS

log = logging.getLogger(__name__)
PAPER_ORDER = ("angle", "displacement", "cart_velocity", "angular_velocity")


def with_agent_class(config: Config, own: Own) -> Own:
    target = config.agent._target_
    return own if target is None or own.agent else own._replace(agent=own_agent.imported(target))


def agent_part(config: Config, own: Own) -> AgentPart:
    return part_of(own.agent) if own.agent else config.agent.part


def _takes_degrees(config: Config, own: Own, task: Task | None) -> bool | None:
    """Whether Gymnasium's CartPole is converted, as a trained agent expects; None leaves it open."""
    if task is None:
        return None if "encoder" in agent_part(config, own).sections else False
    if task.interface is None:  # release 1 converted any task of that class name
        return any(part.name in cartpole.VARIABLES for part in task.inputs) or None
    return None if any(part.unit == "°" for part in task.interface.numbers) else False


def with_teacher(config: Config, own: Own) -> Own:
    """Only for a name that the user has typed, never for one from a stored run."""
    if own.teacher is not None or (name := config.agent.teacher) is None:
        return own
    try:
        teacher = pkgutil.resolve_name(name)
    except Exception as error:
        raise SettingError("agent.teacher", name, f"cannot be imported: {show(one_line(error))}") from error
    if not callable(teacher):
        raise SettingError("agent.teacher", name, "must name a function, as module:name")
    return own._replace(teacher=teacher)


def build_env(config: Config, seeds: rng.Seeds, own: Own = Own(), task: Task | None = None) -> Environment:
    env = _built_env(config, seeds, own, task)
    if config.env.endless:
        if not (isinstance(env, GymnasiumEnv | SimulatedTask) or env.own_kernel):
            raise SettingError(
                "env.endless", True, f"cannot be applied to {type(env).__name__}, a ttnn.Environment"
            )
        env.make_endless()
    return env


def _built_env(config: Config, seeds: rng.Seeds, own: Own, task: Task | None) -> Environment:
    if config.changes_the_cartpole:
        if not is_a_cartpole(kind := named_class(config.env.id, own.env)):
            allowed = (
                f"must be a CartPoleKernel with env={config.env.name}; add env=gymnasium, or use "
                "experiment=general"
            )
            raise SettingError("env.id", config.env.id, allowed)
        return OwnCartPole(seeds, kind, config.env.params, config.env.kwargs)
    env: Environment = config.env.part.build(
        seeds, config.env.params, own.env, _takes_degrees(config, own, task)
    )
    if issubclass(agent_part(config, own).kind, ControlAgent):
        env.make_smooth()
    if (
        isinstance(env, GymnasiumEnv)
        and task
        and task.interface
        and not env.interface.mismatch(task.interface)
    ):
        env.take_over(task.interface)
    return env


def find_task(config: Config, own: Own = Own(), like: Task | None = None) -> Task:
    """like: the task that an agent was trained on, whose units this one should have if it can."""
    part = agent_part(config, own)
    # Seed 1 for every batch, since the agent's settings may rest on this step.
    with contextlib.closing(build_env(config, 1, own, like if like and like.interface else None)) as env:
        if not issubclass(part.kind, VotingAgent | ControlAgent) and env.actions > MAX_ACTIONS:
            allowed = f"takes at most {MAX_ACTIONS:,} actions, and this task has {env.actions:,}"
            allowed += "; use experiment=general"
            raise SettingError("agent", config.agent_label, allowed)
        if isinstance(env, GymnasiumEnv) and "encoder" not in part.sections and not (like and like.interface):
            env.settle_grids()
        first_reward = 0.0
        if hasattr(part.params, "initial_value") and config.agent.initial_value is None:
            env.reset()
            first_reward = float(env.step(torch.zeros_like(env.key)).reward)
        inputs = _inputs(config, env) if "encoder" in part.sections else ()
        return Task(env.actions, inputs, first_reward, env.interface)


def _inputs(config: Config, env: Environment) -> tuple[Input, ...]:
    edges = {name: values for name, values in config.encoder.edges.items() if values is not None}
    for name, values in edges.items():
        if name not in env.variables:
            allowed = f"must be null, since this environment's variables are {', '.join(env.variables)}"
            raise SettingError(f"encoder.edges.{name}", values, allowed)
    if edges:
        order = [name for name in dict.fromkeys((*PAPER_ORDER, *env.variables)) if name in edges]
        return tuple(Input(name, env.variables.index(name), edges[name]) for name in order)
    if not (defaults := env.default_variables()):
        raise SettingError(
            "encoder.edges", None, f"must have edges for one or more of {', '.join(env.variables)}"
        )
    pairs = enumerate(zip(env.variables, defaults, strict=True))
    return tuple(
        Input(name, column, kind.edges, isinstance(kind, Categories)) for column, (name, kind) in pairs
    )


def with_target(config: Config, env: Environment) -> Config:
    """Replaces `convergence.target=task` by a number or by null. A task's threshold is one of returns."""
    target: Any = config.convergence.target
    if target != OF_THE_TASK:
        return config
    target = env.reward_threshold if config.score == "returns" else None
    if target is not None and env.threshold_doubt:
        text = (
            "The task's own threshold of %g is no target here, since %s. Set convergence.target to have one."
        )
        log.warning(text, target, env.threshold_doubt)
        target = None
    return config.updated({"convergence": {"target": target}})


def build_agent(config: Config, task: Task, seeds: rng.Seeds, own: Own = Own()) -> Agent:
    agent = _built_agent(config, task, seeds, own)
    agent.task_interface = task.interface
    return agent


def _built_agent(config: Config, task: Task, seeds: rng.Seeds, own: Own) -> Agent:
    part = agent_part(config, own)
    arguments = part.arguments(config, task)
    if own.agent is None:
        return part.kind(seeds, **arguments)
    part.refuse_misuse(config)
    # A typed key is in `kwargs` too, and goes to the built-in base instead if that is whose it is.
    names = own_agent.keywords_of(own.agent)
    of_base = {field.name for field in dataclasses.fields(part.params)}
    given = {key: x for key, x in config.agent.kwargs.items() if key in names or key not in of_base}
    defaults = Config().agent.as_dict()
    from_files = {
        key: x
        for key, x in config.agent.as_dict().items()
        if key in names and x != defaults[key] and key not in ("name", "kwargs")
    }
    return own_agent.built(own.agent, seeds, arguments, from_files | given)


def build_explorer(config: Config, agent: Agent) -> Explorer | None:
    kind = config.exploration.part.kind
    return kind and kind(agent, config.exploration.params)

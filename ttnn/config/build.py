"""From a configuration to its environment, agent and explorer, through the tables of parts."""

import contextlib
import logging
import pkgutil
from typing import Any

import torch

from ttnn import rng
from ttnn.agents.base import Agent
from ttnn.agents.explorers import Explorer
from ttnn.agents.parts import Input, Task
from ttnn.config.schema import OF_THE_TASK, Config
from ttnn.config.section import Custom
from ttnn.config.tasks import named_class
from ttnn.custom.agents import built, imported
from ttnn.custom.tasks import CustomCartPole, is_a_cartpole
from ttnn.envs import cartpole
from ttnn.envs.base import Environment, SimulatedTask
from ttnn.envs.gym.env import GymnasiumEnv
from ttnn.errors import SettingError, one_line, show
from ttnn.nn.encoder import Categories
from ttnn.spaces.actions import MAX_ACTIONS

log = logging.getLogger(__name__)
PAPER_ORDER = ("angle", "displacement", "cart_velocity", "angular_velocity")


def with_agent_class(config: Config, custom: Custom) -> tuple[Config, Custom]:
    """Imports the class that the configuration names, so that name must have come from the user."""
    if config.agent._target_ is not None and custom.agent is None:
        custom = custom._replace(agent=imported(config.agent._target_))
    return config.with_class(custom.agent), custom


def _takes_degrees(config: Config, task: Task | None) -> bool | None:
    """Whether Gymnasium's CartPole is converted, as a trained agent expects; None leaves it open."""
    if task is None:
        return None if "encoder" in config.agent.part.sections else False
    if task.interface is None:  # the inputs' names then show whether it was converted
        return any(part.name in cartpole.VARIABLES for part in task.inputs) or None
    return None if any(part.unit == "°" for part in task.interface.numbers) else False


def with_teacher(config: Config, custom: Custom) -> Custom:
    """Only for a name that the user has typed, never for one from a stored run."""
    if custom.teacher is not None or (name := config.teacher) is None:
        return custom
    try:
        teacher = pkgutil.resolve_name(name)
    except Exception as error:
        raise SettingError("agent.teacher", name, f"cannot be imported: {show(one_line(error))}") from error
    if not callable(teacher):
        raise SettingError("agent.teacher", name, "must name a function, as module:name")
    return custom._replace(teacher=teacher)


def build_env(
    config: Config, seeds: rng.Seeds, custom: Custom = Custom(), task: Task | None = None
) -> Environment:
    env = _built_env(config, seeds, custom, task)
    if config.env.endless:
        if not (isinstance(env, GymnasiumEnv | SimulatedTask) or env.custom_kernel):
            raise SettingError(
                "env.endless", True, f"cannot be applied to {type(env).__name__}, a ttnn.Environment"
            )
        env.make_endless()
    return env


def _built_env(config: Config, seeds: rng.Seeds, custom: Custom, task: Task | None) -> Environment:
    if config.changes_the_cartpole:
        if not is_a_cartpole(kind := named_class(config.env.id, custom.env)):
            allowed = (
                f"must be a CartPoleKernel with env={config.env.name}; add env=gymnasium, or use "
                "experiment=general"
            )
            raise SettingError("env.id", config.env.id, allowed)
        return CustomCartPole(seeds, kind, config.env.params, config.env.kwargs)
    env: Environment = config.env.part.build(
        seeds, config.env.params, custom.env, _takes_degrees(config, task)
    )
    if config.agent.part.kind.is_continuous:
        env.make_smooth()
    if (
        isinstance(env, GymnasiumEnv)
        and task
        and task.interface
        and not env.interface.mismatch(task.interface)
    ):
        env.take_over(task.interface)
    return env


def find_task(config: Config, custom: Custom = Custom(), like: Task | None = None) -> Task:
    """Builds one copy of the task, to find out what an agent needs to know of it.

    like: the task that an agent was trained on, whose units this one should have if it can.
    """
    part = config.agent.part
    # Seed 1 for every batch, since the agent's settings may rest on this step.
    with contextlib.closing(build_env(config, 1, custom, like if like and like.interface else None)) as env:
        if not part.kind.has_heads and env.actions > MAX_ACTIONS:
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


def build_agent(config: Config, task: Task, seeds: rng.Seeds, custom: Custom = Custom()) -> Agent:
    config = config.with_class(custom.agent)
    kind = config.agent.part.kind
    arguments = config.agent.part.arguments(config, task)
    agent = (
        kind(seeds, **arguments)
        if custom.agent is None
        else built(custom.agent, kind, seeds, arguments, config.agent.kwargs)
    )
    agent.task_interface = task.interface
    return agent


def build_explorer(config: Config, agent: Agent) -> Explorer | None:
    kind = config.exploration.part.kind
    return kind and kind(agent, config.exploration.params)

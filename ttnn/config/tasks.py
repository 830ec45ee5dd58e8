"""The table of tasks."""

import dataclasses
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from ttnn import rng
from ttnn.custom.tasks import CustomCartPole, CustomTask, is_a_cartpole, is_kernel_task
from ttnn.envs.acrobot import Acrobot, AcrobotParams
from ttnn.envs.base import Environment, SimulatedTask
from ttnn.envs.cartpole import CartPole, CartPoleParams
from ttnn.envs.gym.env import GymnasiumEnv
from ttnn.envs.kernel import MAX_STEPS
from ttnn.envs.mountaincar import MountainCar, MountainCarParams
from ttnn.errors import SettingError, one_line, show, users_line
from ttnn.params import Params, keywords, setting
from ttnn.spaces.actions import MAX_LEVELS
from ttnn.spaces.reading import READINGS, checked_readings


@dataclasses.dataclass(frozen=True, kw_only=True)
class CommonTaskKeys(Params):
    id: str = setting(
        "CartPole-v1",
        "A Gymnasium id, or a class as `module:Name`. A cart-pole takes only a `CartPoleKernel`.",
    )
    kwargs: dict = setting({}, "Keywords for the task.", parse=keywords)
    endless: bool = setting(
        False,
        "One life with one reset. Each `max_steps` steps count as an episode, for scores and "
        "checkpoints alone.",
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class GymnasiumParams(Params):
    max_steps: int | None = setting(None, "Null takes the task's own limit.", 1, MAX_STEPS)
    id: str = setting("CartPole-v1", "The task's id; `module:Id` imports the module first.")
    kwargs: dict = setting({}, "Keywords for the task.", parse=keywords)
    action_levels: int = setting(3, "Values of each number of a Box action.", 2, MAX_LEVELS)
    read_as: dict = setting(
        {},
        f"Overrules how the observation is read, or by name a part of it: {', '.join(READINGS)}.",
        parse=checked_readings,
    )
    fallback_max_steps: int | None = setting(
        None, "The time limit of a task without one; null refuses such a task.", 1, MAX_STEPS
    )


def _own_environment(seeds: rng.Seeds, params: GymnasiumParams, kind: type[Environment]) -> Environment:
    env = kind(seeds, **keywords(params.kwargs))
    defaults = GymnasiumParams()
    refused = ["action_levels", "read_as"]
    if params.max_steps is not None and isinstance(env, SimulatedTask):
        env.params = env.params.updated({"max_steps": params.max_steps})
    else:
        refused.append("max_steps")
    for key in refused:
        if (value := getattr(params, key)) != getattr(defaults, key):
            allowed = (
                f"cannot be applied to {kind.__name__}, a ttnn.Environment; env.kwargs passes it arguments"
            )
            raise SettingError(f"env.{key}", value, allowed)
    return env


def named_class(name: str, task: Any) -> Any:
    """What `env=` was given, or else the class of ours that `env.id` names, or else None."""
    if task is None and name.startswith("<"):
        raise SettingError(
            "env.id", name, "came from Python; pass it again as env=, or name it as env.id=MODULE:NAME"
        )
    if task is not None or ":" not in name:
        return task
    module, _, attribute = name.partition(":")
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except Exception as error:
        where = "" if isinstance(error, ModuleNotFoundError) else users_line(error)
        raise SettingError("env.id", name, f"cannot be imported: {show(one_line(error))}{where}") from error
    return (
        found
        if is_kernel_task(found) or (isinstance(found, type) and issubclass(found, Environment))
        else None
    )


def _own_kernel(seeds: rng.Seeds, params: GymnasiumParams, kind: Any) -> Environment:
    if params.read_as:
        raise SettingError(
            "env.read_as",
            params.read_as,
            f"cannot be applied to {kind.__name__}, whose variables are plain numbers",
        )
    if is_a_cartpole(kind):
        limit = {} if params.max_steps is None else {"max_steps": params.max_steps}
        return CustomCartPole(seeds, kind, CartPoleParams().updated(limit), params.kwargs)
    options = {name: getattr(params, name) for name in ("max_steps", "action_levels", "fallback_max_steps")}
    return CustomTask(seeds, kind, params.kwargs, **options)


def _gymnasium(seeds: rng.Seeds, params: GymnasiumParams, task: Any, degrees: bool | None) -> Environment:
    if is_kernel_task(task := named_class(params.id, task)):
        return _own_kernel(seeds, params, task)
    if isinstance(task, type) and issubclass(task, Environment):
        return _own_environment(seeds, params, task)
    options = {
        name: getattr(params, name)
        for name in ("max_steps", "kwargs", "action_levels", "read_as", "fallback_max_steps")
    }
    return GymnasiumEnv(seeds, task or params.id, degrees=degrees, **options)


class TaskPart(NamedTuple):
    kind: type[Environment]
    params: type[Params]
    experiment: str | None = None  # the one to take with it, if none is named and the default does not suit
    threshold: float | None = None  # of a twin: the mean return at which Gymnasium counts it as solved
    make: Callable[..., Environment] | None = None  # in place of `kind(seeds, params)`
    standard: Params | None = None  # to which the threshold belongs; by default the defaults

    def build(self, seeds: rng.Seeds, params: Params, task: Any, degrees: bool | None) -> Environment:
        if self.make is not None:
            return self.make(seeds, params, task, degrees)
        env = self.kind(seeds, params)  # type: ignore[call-arg]
        env.reward_threshold = self.threshold
        standard = (self.standard or self.params()).as_dict()
        for key in [key for key, value in params.as_dict().items() if value != standard[key]][:1]:
            env.threshold_doubt = f"it belongs to env.{key}={show(standard[key])}"
        return env


TASKS = {
    "cartpole_paper": TaskPart(CartPole, CartPoleParams),
    "cartpole_si": TaskPart(CartPole, CartPoleParams),
    "cartpole_v1": TaskPart(CartPole, CartPoleParams, threshold=475.0, standard=CartPoleParams.v1()),
    "gymnasium": TaskPart(GymnasiumEnv, GymnasiumParams, "gymnasium", make=_gymnasium),
    "acrobot_v1": TaskPart(Acrobot, AcrobotParams, "general", threshold=-100.0),
    "mountaincar_v0": TaskPart(MountainCar, MountainCarParams, "general", threshold=-110.0),
}

FALLBACK_MAX_STEPS = 10_000

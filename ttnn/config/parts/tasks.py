"""The table of tasks."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from ttnn import rng
from ttnn.config.section import keywords
from ttnn.envs.acrobot import Acrobot, AcrobotParams
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import CartPole
from ttnn.envs.gymnasium import GymnasiumEnv
from ttnn.envs.mountaincar import MountainCar, MountainCarParams
from ttnn.envs.simulated import SimulatedTask
from ttnn.errors import SettingError, show
from ttnn.kernels.base import MAX_STEPS
from ttnn.kernels.tasks.cartpole import CartPoleParams
from ttnn.params import Params, setting
from ttnn.spaces.actions import MAX_LEVELS
from ttnn.spaces.reading import READINGS, checked_readings


@dataclasses.dataclass(frozen=True, kw_only=True)
class GymnasiumParams(Params):
    max_steps: int | None = setting(None, "Null takes the task's own limit.", 1, MAX_STEPS)
    id: str = setting("CartPole-v1", "`gymnasium`: the task's id; `module:Id` imports the module first.")
    kwargs: dict = setting({}, "`gymnasium`: keywords for the task.", parse=keywords)
    action_levels: int = setting(3, "`gymnasium`: values of each number of a Box action.", 2, MAX_LEVELS)
    read_as: dict = setting(
        {},
        "`gymnasium`: overrules how the observation is read, or by name a part of it: "
        f"{', '.join(READINGS)}.",
        parse=checked_readings,
    )
    fallback_max_steps: int | None = setting(
        None, "`gymnasium`: the time limit of a task without one; null refuses such a task.", 1, MAX_STEPS
    )


def _own_environment(seeds: rng.Seeds, params: GymnasiumParams, kind: type[Environment]) -> Environment:
    env, defaults = kind(seeds, **keywords(params.kwargs)), GymnasiumParams()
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


def _gymnasium(seeds: rng.Seeds, params: GymnasiumParams, own: Any, degrees: bool | None) -> Environment:
    if own is None and params.id.startswith("<"):
        raise SettingError(
            "env.id", params.id, "came from Python; pass it again as env=, or name it as env.id=MODULE:NAME"
        )
    if isinstance(own, type) and issubclass(own, Environment):
        return _own_environment(seeds, params, own)
    options = {
        name: getattr(params, name)
        for name in ("max_steps", "kwargs", "action_levels", "read_as", "fallback_max_steps")
    }
    return GymnasiumEnv(seeds, own or params.id, degrees=degrees, **options)


class TaskPart(NamedTuple):
    kind: type[Environment]
    params: type[Params]
    experiment: str | None = None  # the one to take with it, if none is named and the default does not suit
    threshold: float | None = None  # of a twin: the mean return at which Gymnasium counts it as solved
    make: Callable[..., Environment] | None = None  # in place of `kind(seeds, params)`
    standard: Params | None = None  # to which the threshold belongs; by default the defaults

    def build(self, seeds: rng.Seeds, params: Params, own: Any, degrees: bool | None) -> Environment:
        if self.make is not None:
            return self.make(seeds, params, own, degrees)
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

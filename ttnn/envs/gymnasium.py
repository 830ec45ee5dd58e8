"""Any Gymnasium task with a few observed numbers, and discrete actions or a grid of them."""

import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments, rng, spaces
from ttnn.envs import boundary, cartpole, intervals
from ttnn.envs.base import MAX_STEPS, Environment, Step
from ttnn.envs.boundary import Copy, Recipe
from ttnn.envs.probe import Probe, probe
from ttnn.errors import SettingError, TTNNError
from ttnn.nn.encoder import Variable

log = logging.getLogger(__name__)


def _is_the_cartpole(env: Any) -> bool:
    """Whether this is Gymnasium's own, and its wrappers show the state as it is."""
    from gymnasium.envs.classic_control.cartpole import CartPoleEnv

    if type(env.unwrapped) is not CartPoleEnv:
        return False
    try:
        env.reset(seed=0)
        seen = env.step(0)[0]
        return np.shape(seen) == (4,) and np.allclose(
            seen, np.asarray(env.unwrapped.state), rtol=1e-6, atol=0
        )
    except Exception:  # the boundary reports it properly, at the first real call
        return False


def _time_limit(env: Any) -> int | None:
    wrappers = boundary.gymnasium().wrappers
    while not isinstance(env, wrappers.TimeLimit) and env is not env.unwrapped:
        env = env.env
    return env._max_episode_steps if isinstance(env, wrappers.TimeLimit) else None


class GymnasiumEnv(Environment):
    """One Gymnasium environment for each seed, stepped one by one on the CPU.

    task: an id, or a class or factory to call with `kwargs`.
    action_levels: Box actions become a grid with this many values of each number, the bounds included.
    degrees: whether CartPole gets the built-in cart-pole's units; by default if it is Gymnasium's own.
    fallback_max_steps: the time limit for a task that has none.

    Every episode starts with `reset(seed=...)`, from a hash of the seed and the episode's number, so
    no generator is shared or needs saving. `steps` counts every step, the last one included.
    Observations are flat, and discrete values and actions count from 0.
    """

    def __init__(
        self,
        seeds: rng.Seeds,
        task: str | Callable[..., Any],
        *,
        max_steps: int | None = None,
        kwargs: Mapping[str, Any] | None = None,
        action_levels: int = 3,
        degrees: bool | None = None,
        fallback_max_steps: int | None = None,
    ) -> None:
        super().__init__(seeds)
        if not isinstance(task, str) and not callable(task):
            raise SettingError(
                "env", task, "must be an id, a class or a factory: each seed needs a copy of its own"
            )
        if max_steps is not None:
            max_steps = arguments.whole_number("max_steps", max_steps, 1, MAX_STEPS)
        self._seeds = rng.seed_numbers(seeds).tolist()
        self._recipe = Recipe(task, max_steps, dict(kwargs or {}))
        sample = self._recipe.make()
        try:
            self._read(sample, action_levels, degrees)
            own_limit = _time_limit(sample)
        finally:
            boundary.close(sample)
        if (limit := own_limit or fallback_max_steps) is None:
            allowed = f"must be set, since {self._recipe.name} has no time limit of its own"
            raise SettingError("env.max_steps", None, allowed)
        self._time_limit, self._falls_back = limit, own_limit is None
        if self._falls_back:
            self._recipe = dataclasses.replace(self._recipe, max_steps=limit)
        self._copies: dict[int, Copy] = {}  # made when first played, in the process that plays them
        self._on_close: list[Callable[[], None]] = []
        self._renders = False
        self._observation = np.zeros((len(self.key), len(self.variables)))

    def _read(self, sample: Any, action_levels: int, degrees: bool | None) -> None:
        try:
            interface = spaces.read_spaces(sample.observation_space, sample.action_space, action_levels)
        except AttributeError as error:
            raise SettingError(
                "env.id", self._recipe.name, f"it needs an observation_space and an action_space: {error}"
            ) from None
        except TTNNError as error:
            raise (
                error
                if isinstance(error, SettingError)
                else SettingError("env.id", self._recipe.name, str(error))
            ) from None
        if len(interface.numbers) == 4 and (degrees or _is_the_cartpole(sample)):
            named = cartpole.numbers(from_radians=True)
            if degrees is False:
                units = ("m", "m/s", "rad", "rad/s")
                named = tuple(
                    part._replace(scale=1.0, unit=unit) for part, unit in zip(named, units, strict=True)
                )
            interface = dataclasses.replace(interface, numbers=named)
            self.action_names = cartpole.CartPole.action_names
        self._interface, self._bounds = interface, spaces.bounds(sample.observation_space)
        self.variables, self.actions = tuple(part.name for part in interface.numbers), interface.actions
        self._render_modes = sample.metadata.get("render_modes", ())
        self.reward_threshold = sample.spec and sample.spec.reward_threshold

    @property
    def interface(self) -> spaces.Interface:
        return self._interface

    @functools.cached_property
    def _probe(self) -> Probe:
        # The same for every batch, since the default intervals may rest on it.
        return probe(lambda: Copy(self._recipe, self._interface, self._seeds[0]), 2**62)

    def check_repeats(self, interleaved: bool) -> None:
        name = self._recipe.name
        if self._falls_back:
            log.info(
                "%s has no time limit, so episodes end after %d steps; env.max_steps sets that.",
                name,
                self._time_limit,
            )
        if not self._probe.repeats:
            cause = "does not repeat from its seed: the same reset(seed=...) and actions gave other steps"
        elif interleaved and not self._probe.independent:
            cause = "shares state between its copies, such as a global random generator"
        else:
            return
        log.warning(
            "%s %s. A seed's results may then depend on the batch and on resuming. Draw only from "
            "self.np_random, after super().reset(seed=seed), and keep nothing between episodes.",
            name,
            cause,
        )

    def default_variables(self) -> list[Variable]:
        """Equal intervals between the space's bounds, or between -1 and 1 where it has none."""
        bounds, numbers = list(self._bounds), self._interface.numbers
        for index, (low, high) in enumerate(self._bounds):
            huge = low <= -intervals.HUGE and high >= intervals.HUGE
            if (
                huge
                and not intervals.is_guessed(low, high)
                and abs(self._probe.observations[:, index]).max() < 1e3
            ):
                bounds[index] = (-1.0, 1.0)  # such bounds stand for none
        variables = intervals.default_intervals(numbers, bounds)
        for index, (part, kind) in enumerate(zip(numbers, variables, strict=True)):
            if not part.count and intervals.is_guessed(*bounds[index]):
                seen = self._probe.observations[:, index]
                if (
                    seen.min() >= kind.edges[-1] > kind.edges[0]
                    or seen.max() < kind.edges[0] < kind.edges[-1]
                ):
                    log.warning(
                        "%s has no bounds, and its values (%g to %g) lie beyond the guessed edges. "
                        "Give encoder.edges.%s, or use experiment=general.",
                        *(part.name, seen.min(), seen.max(), part.name),
                    )
        return variables

    def close(self) -> None:
        while self._on_close:
            self._on_close.pop()()
        while self._copies:
            self._copies.popitem()[1].close()

    def _copy(self, index: int) -> Copy:
        if index not in self._copies:
            self._copies[index] = Copy(self._recipe, self._interface, self._seeds[index])
        return self._copies[index]

    def _start_seeds(self, ahead: Tensor | int = 0) -> Tensor:
        """[seeds, episodes]: what `reset` gets in the episodes so far ahead."""
        return rng.random_bits(self.key[:, None], self.episode[:, None] + ahead) & (2**63 - 1)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.key.device)

    def start(self, where: Tensor) -> Tensor:
        if chosen := where.nonzero().flatten().tolist():
            starts = self._start_seeds().flatten().tolist()
            for index in chosen:
                self._observation[index] = self._copy(index).reset(starts[index])
        return self._tensor(self._observation)

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        action, active = self.checked(action, active)
        reward, (terminated, truncated, off_track) = np.zeros(len(action)), np.zeros((3, len(action)), bool)
        actions = action.tolist()
        for index in active.nonzero().flatten().tolist():
            task = self._copy(index)
            self._observation[index], reward[index], terminated[index], truncated[index] = task.step(
                actions[index]
            )
            off_track[index] = terminated[index] and task.is_off_track()
        step = Step(*map(self._tensor, (self._observation, reward, terminated, truncated, off_track)))
        self.steps += active
        self.returns += step.reward
        return step

    @contextlib.contextmanager
    def while_rendering(self) -> Iterator[None]:
        """A task that takes no `render_mode` plays without, unless its factory has chosen one."""
        unset = [name for name in ("SDL_VIDEODRIVER", "SDL_AUDIODRIVER") if name not in os.environ]
        os.environ.update(dict.fromkeys(unset, "dummy"))  # pygame needs no screen then
        try:
            if "rgb_array" in self._render_modes:
                with contextlib.suppress(TTNNError):
                    self._copies[0] = Copy(
                        self._recipe, self._interface, self._seeds[0], render_mode="rgb_array"
                    )
            self._renders = True
            yield
        finally:
            for name in unset:
                os.environ.pop(name, None)

    def sketch(self, observation: list[float]) -> np.ndarray | None:
        env = self._copy(0).env
        if not self._renders or env.render_mode != "rgb_array":
            return None
        try:
            pixels = np.asarray(env.render())
            if pixels.ndim != 3 or pixels.shape[2] not in (3, 4) or not pixels.size:
                raise ValueError(f"it gave the shape {pixels.shape}, not [height, width, 3]")
        except Exception as error:
            log.warning("%s cannot render, so the video has the spikes alone: %s", self._recipe.name, error)
            self._renders = False
            return None
        return pixels[..., :3].astype(np.uint8)

"""A Gymnasium task as a batch of copies, one for each seed."""

import contextlib
import copy
import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments, rng
from ttnn.envs import cartpole
from ttnn.envs.base import HUGE, Environment, Step, default_intervals, is_guessed
from ttnn.envs.gym import boundary
from ttnn.envs.gym import probe as probes
from ttnn.envs.gym.boundary import Copy, Recipe
from ttnn.envs.kernel import MAX_STEPS
from ttnn.errors import SettingError, TTNNError, show
from ttnn.nn.encoder import Variable
from ttnn.spaces import reading
from ttnn.spaces.interface import Interface

log = logging.getLogger(__name__)
PROBE_START = 2**62


def _is_the_cartpole(env: Any) -> bool:
    """Whether this is Gymnasium's own, and its wrappers show the state as it is."""
    from gymnasium.envs.classic_control.cartpole import CartPoleEnv

    if type(env.unwrapped) is not CartPoleEnv:
        return False
    try:
        env.reset(seed=0)
        seen = env.step(env.action_space.sample())[0]
        return np.shape(seen) == (4,) and np.allclose(
            seen, np.asarray(env.unwrapped.state), rtol=1e-6, atol=0
        )
    except Exception:  # the boundary reports it properly, at the first real call
        return False


def _wrappers(env: Any) -> list[type]:
    return [type(layer) for layer in boundary.layers_of(env)[:-1]]


def _may_change(env: Any, what: str) -> bool:
    """Whether a wrapper could change the task's "actions" or its "returns". Some kinds surely do not."""
    gym = boundary.gymnasium()
    passive = ("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo")
    other = gym.RewardWrapper if what == "actions" else gym.ActionWrapper
    steps = (gym.Wrapper.step, gym.ObservationWrapper.step, other.step)
    return not all(kind.__name__ in passive or kind.step in steps for kind in _wrappers(env))  # type: ignore[attr-defined]


class GymnasiumEnv(Environment):
    """One Gymnasium environment for each seed, stepped one by one on the CPU.

    task: an id, or a class or factory to call with `kwargs`.
    action_levels: each number of a Box action takes this many values, the bounds included.
    read_as: overrules the guess of how a part of the observation is read, as `env.read_as` does.
    degrees: whether CartPole gets the built-in cart-pole's units; by default if it is Gymnasium's own.
    fallback_max_steps: the time limit for a task that has none.

    Every episode starts with `reset(seed=...)`, from a hash of the seed and the episode's number, so
    no generator is shared or needs saving. `steps` counts every step, the last one included.
    Observations are flat, and discrete values and actions count from 0. For an action of several numbers,
    `step` takes [seeds, numbers], or [seeds] with the number of a combination; `actions` counts those.
    """

    def __init__(
        self,
        seeds: rng.Seeds,
        task: str | Callable[..., Any],
        *,
        max_steps: int | None = None,
        kwargs: Mapping[str, Any] | None = None,
        action_levels: int = 3,
        read_as: Any = None,
        degrees: bool | None = None,
        fallback_max_steps: int | None = None,
    ) -> None:
        super().__init__(seeds)
        if not isinstance(task, str) and not callable(task):
            raise SettingError(
                "env", task, "must be an id, a class or a factory: each seed needs a copy of its own"
            )
        if max_steps is not None:
            max_steps = arguments.checked_int("max_steps", max_steps, 1, MAX_STEPS)
        self.seed_numbers = rng.seed_numbers(seeds).tolist()
        self.recipe = Recipe(task, max_steps, dict(kwargs or {}), read_as)
        sample = self.recipe.make()
        try:
            self._read(sample, action_levels, degrees)
            own_limit = boundary.time_limit(sample)
        finally:
            boundary.close(sample)
        if (limit := own_limit or fallback_max_steps) is None:
            allowed = f"must be set, since {self.recipe.name} has no time limit of its own"
            raise SettingError("env.max_steps", None, allowed)
        self.time_limit = limit
        self._falls_back = own_limit is None
        if self._falls_back:
            self.recipe = dataclasses.replace(self.recipe, max_steps=limit)
        self.copies: dict[int, Copy] = {}  # made when first played, in the process that plays them
        self.on_close: list[Callable[[], None]] = []
        self._renders = False
        self._observation = np.zeros((len(self.key), len(self.variables)))

    def _read(self, sample: Any, action_levels: int, degrees: bool | None) -> None:
        try:
            interface = reading.read_spaces(
                sample.observation_space, sample.action_space, action_levels, self.recipe.read_as
            )
        except AttributeError as error:
            raise SettingError(
                "env.id", self.recipe.name, f"it needs an observation_space and an action_space: {error}"
            ) from None
        except SettingError as error:
            raise (error.within("env") if error.key.startswith("read_as") else error) from None
        except TTNNError as error:
            raise SettingError("env.id", self.recipe.name, str(error)) from None
        if len(interface.numbers) == 4 and (degrees or _is_the_cartpole(sample)):
            named = cartpole.numbers(from_radians=True)
            if degrees is False:
                units = ("m", "m/s", "rad", "rad/s")
                named = tuple(
                    part._replace(scale=1.0, unit=unit) for part, unit in zip(named, units, strict=True)
                )
            interface = dataclasses.replace(interface, numbers=named)
            if interface.actions.sizes == (2,) and not _may_change(sample, "actions"):
                self.action_names = cartpole.CartPole.action_names
            self.termination = cartpole.CartPole.termination
        self._bounds = reading.bounds(sample.observation_space)
        self.present_as(interface)
        self._normalisers = [x.__name__ for x in _wrappers(sample) if "normali" in x.__name__.lower()]
        self._render_modes = sample.metadata.get("render_modes", ())
        self.reward_threshold = sample.spec and sample.spec.reward_threshold
        self.threshold_doubt = self._doubt_of_threshold(sample) if self.reward_threshold is not None else ""

    def _doubt_of_threshold(self, sample: Any) -> str:
        registered = boundary.gymnasium().registry.get(sample.spec.id, sample.spec)
        if _may_change(sample, "returns"):
            return "a wrapper may change its rewards"
        if boundary.time_limit(sample) != registered.max_episode_steps:
            return f"it belongs to a time limit of {show(registered.max_episode_steps)}"
        given = {key: x for key, x in sample.spec.kwargs.items() if key != "render_mode"}
        return (
            "it belongs to other env.kwargs"
            if repr(registered.kwargs | given) != repr(registered.kwargs)
            else ""
        )

    def present_as(self, interface: Interface) -> None:
        """Sets the interface, before the first reset.

        A trained agent's interface has a Dict's keys in the order it knows.
        """
        self._interface = interface
        self.variables = tuple(part.name for part in interface.numbers)
        self.actions = interface.actions.count

    @property
    def interface(self) -> Interface:
        return self._interface

    def make_smooth(self) -> None:
        if (actions := self._interface.actions).is_continuous and not actions.is_smooth:
            self.present_as(dataclasses.replace(self._interface, actions=actions.smooth()))
            for task in self.copies.values():
                task.interface = self._interface

    def make_endless(self) -> None:
        super().make_endless()
        self.recipe = dataclasses.replace(self.recipe, window=self.time_limit)

    def begin(self, where: Tensor) -> Tensor:
        """Each copy knows by itself whether it is running."""
        return self.reset(where)

    def as_given(self, row: int, observation: Tensor) -> Any:
        return copy.deepcopy(self.copy_of(row).latest[0])

    def _new_copy(self) -> Copy:
        return Copy(dataclasses.replace(self.recipe, window=None), self._interface, self.seed_numbers[0])

    @functools.cached_property
    def probe(self) -> probes.Probe:
        # The same for every batch, since the default intervals may rest on it.
        return probes.probe(self._new_copy, PROBE_START)

    def settle_grids(self) -> None:
        """An array that only has a grid's shape is read as numbers if the probe shows that it is none."""
        if any(leaf.kind == "matrix" for leaf in self._interface.leaves):
            self.present_as(reading.settled(self._interface, self.probe.observations))

    def take_over(self, trained: Interface) -> None:
        """Reads the observation as an agent does that was trained on these spaces."""
        chosen = reading.checked_readings(self.recipe.read_as or {})
        known = {x.path: x for x in trained.leaves}
        for leaf in self._interface.leaves:
            if leaf.name in chosen and leaf[2:] != (then := known[leaf.path])[2:]:
                allowed = (
                    f"must be left out, since the trained agent reads {leaf.label} in another way, as "
                    f"{then.kind}"
                )
                raise SettingError(f"env.read_as.{leaf.name}", chosen[leaf.name], allowed)
        self.present_as(self._interface.in_order_of(trained))

    def mask_places(self) -> list[str]:
        return [*self.probe.masks, *(leaf.label for leaf in self._interface.leaves if leaf.kind == "mask")]

    def doubts(self) -> list[str]:
        return [
            f"{self.recipe.name} has {place}, which is not used as an action mask. If it is one, give "
            "its flags in info['action_mask'] or by a method action_masks()."
            for place in (self.probe.unused_masks[:1] if not self.mask_places() else ())
        ]

    def pending_warnings(self) -> dict[object, str]:
        return {key: text for task in self.copies.values() for key, text in task.notices.items()}

    def seed_bytes(self) -> int:
        return probes.bytes_of(self._new_copy)

    def check_repeats(self, interleaved: bool) -> None:
        name = self.recipe.name
        if self._falls_back and not (self.probe.ends or self.is_endless):
            text = (
                "An episode that %s does not end itself is cut off after %d steps; env.max_steps sets that."
            )
            log.info(text, name, self.time_limit)
        if self.probe.repeats and not self.probe.forgets:
            kept = f"the running statistics of {self._normalisers[0]}" if self._normalisers else "something"
            cause = (
                f"does not repeat from its seed, since it keeps {kept} from one episode to the next. No "
                "checkpoint holds that, so an evaluation, a resumed run and an export start without it, and "
                "may score far less. The voting agent needs no normalising"
            )
        elif not self.probe.repeats:
            cause = "does not repeat from its seed: the same reset(seed=...) and actions gave other steps"
        elif interleaved and len(self.key) > 1 and not probes.are_independent(self._new_copy, PROBE_START):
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
        bounds = list(self._bounds)
        numbers = self._interface.numbers
        for index, (low, high) in enumerate(self._bounds):
            huge = low <= -HUGE and high >= HUGE
            if huge and not is_guessed(low, high) and abs(self.probe.observations[:, index]).max() < 1e3:
                bounds[index] = (-1.0, 1.0)  # such bounds stand for none
        variables = default_intervals(numbers, bounds)
        for index, (part, kind) in enumerate(zip(numbers, variables, strict=True)):
            if not part.count and is_guessed(*bounds[index]):
                seen = self.probe.observations[:, index]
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
        while self.on_close:
            self.on_close.pop()()
        while self.copies:
            self.copies.popitem()[1].close()

    def copy_of(self, index: int) -> Copy:
        if index not in self.copies:
            self.copies[index] = Copy(self.recipe, self._interface, self.seed_numbers[index])
        return self.copies[index]

    def start_seeds(self, episodes: int) -> Tensor:
        """[seeds, episodes]: what `reset` gets in the next ones."""
        ahead = torch.arange(episodes, device=self.key.device)
        return rng.random_bits(self.key[:, None], self.episode[:, None] + ahead) & boundary.WIDE_SEEDS

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.key.device)

    def start(self, where: Tensor) -> Tensor:
        if chosen := where.nonzero().flatten().tolist():
            starts = self.start_seeds(1).flatten().tolist()
            for index in chosen:
                self._observation[index] = self.copy_of(index).reset(starts[index])
                if self.copies[index].notices:
                    self.warn_once()
        return self._tensor(self._observation)

    def allowed_actions(self, ended: Tensor | None = None) -> Tensor | None:
        is_over = arguments.flags("ended", False if ended is None else ended, self.key).tolist()
        masks = {index: task.allowed(is_over[index]) for index, task in self.copies.items()}
        if all(mask is None for mask in masks.values()):
            return None
        every = np.ones(sum(self._interface.actions.sizes), bool)
        return self._tensor(
            np.array([every if (x := masks.get(i)) is None else x for i in range(len(is_over))])
        )

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        action, active = self.checked_choices(action, active)
        reward = np.zeros(len(action))
        terminated, truncated, off_track = np.zeros((3, len(action)), bool)
        actions = action.tolist()
        for index in active.nonzero().flatten().tolist():
            task = self.copy_of(index)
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
                    self.copies[0] = Copy(
                        self.recipe, self._interface, self.seed_numbers[0], render_mode="rgb_array"
                    )
            self._renders = True
            yield
        finally:
            for name in unset:
                os.environ.pop(name, None)

    def sketch(self, observation: list[float]) -> np.ndarray | None:
        env = self.copy_of(0).env
        if not self._renders or env.render_mode != "rgb_array":
            return None
        try:
            pixels = np.asarray(env.render())
            if pixels.ndim != 3 or pixels.shape[2] not in (3, 4) or not pixels.size:
                raise ValueError(f"it gave the shape {pixels.shape}, not [height, width, 3]")
        except Exception as error:
            log.warning("%s cannot render, so the video has the spikes alone: %s", self.recipe.name, error)
            self._renders = False
            return None
        return pixels[..., :3].astype(np.uint8)

"""The boundary round a user's Gymnasium task: making it, calling it, and checking what it returns."""

import contextlib
import copy
import dataclasses
import importlib
import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ttnn.errors import SettingError, TTNNError, one_line, show, users_line
from ttnn.spaces import masks
from ttnn.spaces.interface import Interface

log = logging.getLogger(__name__)
MAX_REWARD = 1e28  # so that an episode's return stays finite in float32
SPACES = ("observation_space", "action_space")
NARROW_SEEDS = 2**31
WIDE_SEEDS = 2**63 - 1


def gymnasium() -> Any:
    try:
        import gymnasium
    except ImportError:
        raise TTNNError("Gymnasium is not installed; run pip install gymnasium") from None
    return gymnasium


def python_name(thing: Any) -> str:
    """What a run's files call a task that came from Python."""
    thing = getattr(thing, "func", thing)
    return f"<{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', type(thing).__name__)}>"


def _own_copy(value: Any) -> Any:
    """What cannot be copied, such as a lock or an open device, is shared."""
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def layers_of(env: Any) -> list[Any]:
    """Its wrappers from the outside in, and then the task itself."""
    layers = [env]
    while env is not env.unwrapped and hasattr(env, "env"):
        layers.append(env := env.env)
    return layers


def _time_limits(env: Any) -> list[Any]:
    return [layer for layer in layers_of(env) if isinstance(layer, gymnasium().wrappers.TimeLimit)]


def time_limit(env: Any) -> int | None:
    return min((wrapper._max_episode_steps for wrapper in _time_limits(env)), default=None)


def _with_raised_limits(env: Any, steps: int | None) -> Any:
    """An inner time limit would end the episodes first, so one that is shorter is raised."""
    for wrapper in _time_limits(env):
        wrapper._max_episode_steps = max(wrapper._max_episode_steps, steps or 0)
    return env


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How to make the task again, in this process or in another."""

    task: str | Callable[..., Any]  # an id, a class or a factory
    max_steps: int | None
    kwargs: Mapping[str, Any]
    read_as: Any = None
    window: int | None = None  # of an endless task: the steps that count as an episode

    @property
    def name(self) -> str:
        return self.task if isinstance(self.task, str) else python_name(self.task)

    def source(self) -> Any:
        """A registered id, or something to call: `module:Name` may name a class or a factory."""
        if not isinstance(self.task, str) or ":" not in self.task:
            return self.task
        module, _, name = self.task.partition(":")
        found = getattr(importlib.import_module(module), name, None)
        registered = any(spec.name == name for spec in gymnasium().registry.values())
        return found if callable(found) and not registered else self.task

    def make(self, **more: Any) -> Any:
        """A new copy, with arguments of its own, and the time limit if there is one."""
        gym = gymnasium()
        kwargs = {key: _own_copy(value) for key, value in self.kwargs.items()} | more
        try:
            if isinstance(source := self.source(), str):
                env = gym.make(source, max_episode_steps=self.max_steps, disable_env_checker=True, **kwargs)
                return _with_raised_limits(env, self.max_steps)
            env = source(**kwargs)
        except gym.error.DependencyNotInstalled as error:
            extra = next((name for name in ("box2d", "mujoco") if name in str(error).lower()), "")
            advice = (
                extra and f"; run pip install 'gymnasium[{extra}]', or install ttnn-rl with its {extra} extra"
            )
            raise SettingError(
                "env.id", self.name, f"{str(error).split(',')[0] if advice else show(error)}{advice}"
            ) from None
        except MemoryError:
            raise
        except Exception as error:
            where = "" if isinstance(error, gym.error.Error | ModuleNotFoundError) else users_line(error)
            if (
                isinstance(error, gym.error.NameNotFound | gym.error.NamespaceNotFound)
                and ":" not in self.name
            ):
                where = f" If another package registers it, name that too: env.id=MODULE:{self.name}"
            raise SettingError(
                "env.id", self.name, f"Gymnasium cannot make it: {show(one_line(error))}{where}"
            ) from error
        if not isinstance(env, gym.Env):
            raise SettingError("env", self.name, f"must give a gymnasium.Env, not {type(env).__name__}")
        return (
            gym.wrappers.TimeLimit(_with_raised_limits(env, self.max_steps), self.max_steps)
            if self.max_steps
            else env
        )


def close(env: Any) -> None:
    """A task that fails to close must neither hide an earlier error nor keep the others open."""
    try:
        env.close()
    except Exception as error:
        log.warning("A task failed to close: %s%s", one_line(error), users_line(error))


class Copy:
    """One seed's own copy of the task. Every mistake of the task becomes one short `TTNNError`."""

    def __init__(self, recipe: Recipe, interface: Interface, seed: int, **more: Any) -> None:
        self.recipe = recipe
        self.interface = interface
        self.seed = seed
        self._more = more
        self._resets = 0
        self.notices: dict[object, str] = {}
        self._make()
        self.given = np.zeros(0)  # the latest checked observation, flat but in the task's own units
        self.latest: tuple[Any, Any] = (None, None)  # that observation as it came, and its info
        self._after_reset: tuple[Any, Any] = self.latest
        self._narrow = False
        self._has_cart = interface.numbers[0].unit != ""  # only Gymnasium's CartPole is given units

    def _make(self) -> None:
        self.env = self.recipe.make(**self._more)
        self._is_worn = False
        if self.recipe.window:
            from ttnn.envs.gym.endless import Endless

            self.env = Endless(self.env, self.recipe.window)
        self._spaces = {name: (x := getattr(self.env, name, None), _own_copy(x)) for name in SPACES}
        self.mask_holders: dict[str, Any] = {}  # by an attribute's name, the task or the wrapper that has it

    def _notice_changed_spaces(self) -> None:
        """Comparing takes long, so a space that is still the same object is compared ever more seldom."""
        self._resets += 1
        for name, (first, as_it_was) in self._spaces.items():
            now = getattr(self.env, name, None)
            is_due = self._resets.bit_count() == 1
            if (
                name not in self.notices
                and (is_due or now is not first)
                and not _are_alike(name, now, as_it_was)
            ):
                self.notices[name] = (
                    f"The {name} of {self.recipe.name} has become {show(now)} since it was made, but the "
                    f"agent keeps to {show(as_it_was)}. Give the task its final spaces in __init__."
                )

    def _box2d_world(self) -> Any:
        world = vars(self.env.unwrapped).get("world")
        return world if type(world).__name__ == "b2World" else None

    def mistake(self, call: str, problem: str) -> TTNNError:
        """Names the task's own method, since no line has raised."""
        code = getattr(getattr(type(self.env.unwrapped), call, None), "__code__", None)
        where = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        return TTNNError(f"{self.recipe.name}, {call}() of seed {self.seed}: {problem}{where}")

    def failure(self, call: str, error: BaseException) -> TTNNError:
        where = users_line(error)
        if isinstance(error, TypeError | ValueError) and re.search(r"gymnasium.(wrappers|core\.py)", where):
            # The time limit's wrapper was the first to unpack the result, or to pass the seed.
            return self.mistake(call, f"{_CONTRACTS[call]}; {one_line(error)}")
        return TTNNError(f"{self.recipe.name}, {call}() of seed {self.seed}: {show(one_line(error))}{where}")

    def _takes_only_narrow_seeds(self) -> bool:
        """Whether it refuses wide seeds, as `np.random.seed` does.

        Tried on another copy, so that no other failure is passed over.
        """

        def takes(seed: int) -> bool:
            with contextlib.suppress(Exception):
                other.reset(seed=seed)
                return True
            return False

        other = self.recipe.make()
        try:
            return takes(1) and takes(2) and not any(takes(2**62 + offset) for offset in range(3))
        finally:
            close(other)

    def reset(self, start: int) -> np.ndarray:
        """Starts an episode from a seed of 63 bits. Returns what the agent sees, and leaves it in `given`."""
        if self._is_worn and not (self.recipe.window and self.env.is_running):
            close(self.env)
            self._make()
        world = self._box2d_world()
        try:
            result = self.env.reset(seed=start % NARROW_SEEDS if self._narrow else start)
        except (Exception, SystemExit) as error:
            if self._narrow or not self._takes_only_narrow_seeds():
                raise self.failure("reset", error) from error
            self._narrow = True
            return self.reset(start)
        if (
            not isinstance(result, tuple | list)
            or len(result) != 2
            or not isinstance(result[1], Mapping | None)
        ):
            raise self.mistake("reset", f"{_CONTRACTS['reset']}, not {show(repr(result))}")
        # A Box2D world that outlives its episode orders the next one's contacts by its history.
        self._is_worn = world is not None and world is self._box2d_world()
        self.latest = self._after_reset = (result[0], result[1])
        self.mask_holders = {
            name: x for name in masks.MASK_NAMES if (x := _holder(self.env, name)) is not None
        }
        self._notice_changed_spaces()
        try:
            return self.seen("reset", result[0])
        except TTNNError as error:
            raise TTNNError(". ".join([str(error), *self.notices.values()])) from None

    def step(self, chosen: Any) -> tuple[np.ndarray, float, bool, bool]:
        """Takes one step, with choices as `Actions.for_the_task` takes them."""
        try:
            result = self.env.step(self.interface.actions.for_the_task(chosen))
        except (Exception, SystemExit) as error:
            raise self.failure("step", error) from error
        return self.checked(result)

    def checked(self, result: Any) -> tuple[np.ndarray, float, bool, bool]:
        """What `step` returned, as the agent sees it."""
        if not isinstance(result, tuple | list) or len(result) != 5:
            raise self.mistake("step", f"{_CONTRACTS['step']}, not {show(repr(result))}")
        reward, terminated, truncated = map(_single_number, result[1:4])
        if not abs(reward) <= MAX_REWARD:
            problem = (
                f"the reward is {show(repr(result[1]))}, and must be one finite number within ±{MAX_REWARD:g}"
            )
            raise self.mistake("step", problem)
        for name, flag, given in (("terminated", terminated, result[2]), ("truncated", truncated, result[3])):
            if flag not in (0, 1):
                raise self.mistake("step", f"{name} is {show(repr(given))}, and must be true or false")
        self.latest = (result[0], result[4])
        return self.seen("step", result[0]), reward, bool(terminated), bool(truncated)

    def found_masks(self, has_ended: bool = False) -> dict[str, Any]:
        """The action masks after the latest call, by where they are, apart from any in the observation."""
        found = {label: x for key, label, x in masks.entries_of(self.latest[1]) if key in masks.MASK_NAMES}
        for name, holder in self.mask_holders.items():
            try:
                mask = getattr(holder, name)
                label, mask = (f"{name}()", mask()) if callable(mask) else (f"the attribute {name}", mask)
            except (Exception, SystemExit) as error:
                if has_ended:  # many tasks have no mask for a finished game
                    continue
                raise self.failure(name, error) from error
            if mask is not None:
                found[label] = mask
        return found

    def allowed(self, has_ended: bool = False) -> np.ndarray | None:
        """What all of the task's masks allow, as `masks.combined` gives it, or None if it has none."""
        found = self.found_masks(has_ended)
        interface = self.interface
        latest_call = "reset" if self.latest is self._after_reset else "step"
        call = next((name for name in self.mask_holders if f"{name}()" in found), latest_call)
        if not found and not (interface.has_mask and len(self.given)):
            return None
        try:
            allowed = masks.combined(interface.actions, [*found.values()] or [None])
            if interface.has_mask:
                allowed &= interface.observed_mask(
                    (self.given - interface.tables["starts"])[None], not has_ended
                )[0]
        except ValueError as error:
            if has_ended:
                return None
            raise self.mistake(call, f"{error}; agent.masks=false ignores it") from None
        if not has_ended and masks.allows_nothing(allowed, interface.actions.sizes):
            places = [*found, *(["the observation"] if interface.has_mask else [])]
            subject = (
                f"the action masks of {' and '.join(places)} together allow"
                if places[1:]
                else "the action mask allows"
            )
            raise self.mistake(call, f"{subject} no action, though the episode goes on")
        return allowed

    def unused_masks(self) -> list[str]:
        """Lists what the task has whose name is nearly that of a mask, and the masks that a wrapper hides."""
        names = {name for layer in layers_of(self.env) for name in dir(layer)}
        found = {f"the attribute {name}": name for name in sorted(names)}
        found |= {label: key for key, label, _ in masks.entries_of(self.latest[1])}
        found |= {x.label: x.path[-1] for x in self.interface.leaves if x.path and x.kind != "mask"}
        near = [
            label
            for label, x in found.items()
            if masks.NEAR_NAMES.fullmatch(str(x)) and x not in masks.MASK_NAMES
        ]
        hidden = [
            f"the key {key} in its observation before the wrappers"
            for layer in layers_of(self.env)[1:]
            for key in _keys_of(getattr(layer, "observation_space", None))
            if key in masks.MASK_NAMES
        ]
        return [*hidden, *near]

    def seen(self, call: str, observation: Any) -> np.ndarray:
        try:
            self.given = self.interface.flatten(observation)
            return self.interface.converted(self.given)
        except ValueError as error:
            raise self.mistake(call, str(error)) from None

    def is_off_track(self) -> bool:
        """After a termination: whether Gymnasium's own CartPole ended with its pole still up."""
        world = self.env.unwrapped
        if not self._has_cart or not hasattr(world, "theta_threshold_radians"):
            return False
        return bool(abs(world.state[2]) <= world.theta_threshold_radians)

    def close(self) -> None:
        close(self.env)


_CONTRACTS = {
    "reset": "it must take seed= and options=, and return (observation, info)",
    "step": "it must return (observation, reward, terminated, truncated, info)",
}


def _holder(env: Any, name: str) -> Any:
    """The outermost of the task and its wrappers that has this attribute, or None.

    A method that needs arguments does not count, such as Taxi's `action_mask(state)`.
    """
    found = next(
        (x for x in layers_of(env) if name in getattr(x, "__dict__", ()) or hasattr(type(x), name)), None
    )
    method: Any = getattr(found, "__dict__", {}).get(name, getattr(type(found), name, None))
    if (code := getattr(method, "__code__", None)) is not None:
        is_bound = hasattr(method, "__self__") or name not in found.__dict__
        if code.co_argcount - is_bound > len(method.__defaults__ or ()):
            return None
    return found


def _keys_of(space: Any) -> Iterator[Any]:
    """Yields the keys of every Dict within a space."""
    parts = getattr(space, "spaces", ())
    if isinstance(parts, Mapping):
        yield from parts
        parts = tuple(parts.values())
    if isinstance(parts, tuple):
        for part in parts:
            yield from _keys_of(part)


def _are_alike(name: str, space: Any, other: Any) -> bool:
    """An observation's bounds may change, since those are not checked."""
    with contextlib.suppress(Exception):
        return bool(space == other) or (name == "observation_space" and _outline(space) == _outline(other))
    return True


def _outline(space: Any) -> Any:
    if isinstance(parts := getattr(space, "spaces", None), Mapping | tuple):
        return {
            key: _outline(x) for key, x in (parts.items() if isinstance(parts, Mapping) else enumerate(parts))
        }
    return type(space), space.shape, [np.ravel(getattr(space, x, 0)).tolist() for x in ("n", "nvec", "start")]


def _single_number(value: Any) -> float:
    """Returns the one number that a value holds, or else NaN."""
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except (TypeError, ValueError, RuntimeError):
        return math.nan
    return float(array.item()) if array.size == 1 and array.dtype.kind in "biuf" else math.nan

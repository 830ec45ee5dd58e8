"""What the engines need from an environment."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments, rng
from ttnn.envs.kernel import TaskKernel
from ttnn.errors import CannotRun, TTNNError, Warns
from ttnn.nn.encoder import Categories, Intervals, Variable
from ttnn.nn.fixed import ExactModule
from ttnn.spaces.interface import Interface, Number
from ttnn.spaces.reading import UNBOUNDED


class Step(NamedTuple):
    """The outcome of one step, in the order that `Agent.learn` takes it. Each field is [seeds, ...]."""

    observation: Tensor
    reward: Tensor
    terminated: Tensor
    truncated: Tensor
    off_track: Any = False  # only a cart-pole sets it

    @property
    def done(self) -> Tensor:
        return self.terminated | self.truncated


def end_codes(step: Step) -> Tensor:
    """The `End` of each seed whose episode is done. Termination counts before a time limit."""
    return step.terminated.to(torch.int8) + step.off_track


class Line(NamedTuple):
    """A stroke of a sketch, in a square from -1 to 1 with y upward."""

    start: tuple[float, float]
    end: tuple[float, float]
    width: float


class Environment(ExactModule, Warns):
    """One independent copy of a task for each seed. Nothing resets by itself: call `reset(step.done)`.

    An episode's start depends only on the seed and on `episode`, the number of resets before it.
    `steps` and `returns` hold the length and the summed reward of each seed's current episode.
    A task of your own sets `variables` and `actions`, and defines `start` and `step`.
    """

    variables: tuple[str, ...]
    actions: int
    action_names: tuple[str, ...] = ()
    termination = "terminated"  # in a report's words
    reward_threshold: float | None = None  # the mean return at which the task counts as solved
    threshold_doubt = ""  # why that may not fit the task as it is played
    custom_kernel: type | None = None  # the user's class, if its behaviour is that kernel's
    code_digest = identity = ""  # of that class's source, and of all that decides what it does
    is_endless = False  # see `make_endless`
    is_alive: Tensor  # only then: whether the seed's last episode has left the task running
    key: Tensor
    episode: Tensor
    steps: Tensor
    returns: Tensor

    def __init__(self, seeds: rng.Seeds) -> None:
        super().__init__()
        key = rng.stream_keys(seeds, rng.Purpose.START)
        self.register_buffer("key", key)
        self.register_buffer("episode", torch.zeros_like(key))
        self.register_buffer("steps", torch.zeros_like(key))
        self.register_buffer("returns", torch.zeros_like(key, dtype=torch.float64))

    def reset(self, where: Tensor | None = None) -> Tensor:
        """Start new episodes. where: bool [seeds], or all. Returns every seed's observation."""
        where = arguments.chosen_seeds("where", where, self.key)
        observation = self.start(where)
        self.episode += where
        self.steps.masked_fill_(where, 0)
        self.returns.masked_fill_(where, 0)
        return observation

    def start(self, where: Tensor) -> Tensor:
        """Set the state of the seeds where `where` is true. Returns float64 [seeds, variables]."""
        raise TTNNError(f"{type(self).__name__} must define start(self, where)")

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        """Takes one step, and adds to `steps` and `returns`.

        action: [seeds]. active: bool [seeds]; seeds where it is false stand still and earn nothing.
        """
        raise TTNNError(f"{type(self).__name__} must define step(self, action, active)")

    def make_smooth(self) -> None:
        """Before the first step: a Box of actions takes any numbers, and not only its levels."""

    def make_endless(self) -> None:
        """Before the first step: an engine resets it only where it terminates, and hides its time limits."""
        self.is_endless = True
        self.register_buffer("is_alive", torch.zeros_like(self.key, dtype=torch.bool))

    def begin(self, where: Tensor) -> Tensor:
        """As `reset`, but an endless task that is running only counts a new episode."""
        if not self.is_endless:
            return self.reset(where)
        goes_on = where & self.is_alive
        self.episode += goes_on
        self.steps.masked_fill_(goes_on, 0)
        self.returns.masked_fill_(goes_on, 0)
        return self.reset(where & ~goes_on)

    def as_given(self, row: int, observation: Tensor) -> Any:
        """One seed's latest observation, in the task's own form."""
        return observation[row].cpu().numpy().copy()

    def seed_bytes(self) -> int:
        """About how much memory one seed's copy takes."""
        return 100

    def close(self) -> None:
        """Free whatever the task holds besides memory."""

    def checked(self, action: Any, active: Any) -> tuple[Tensor, Tensor]:
        """The arguments of `step` as int64 and bool tensors, or a `TTNNError`."""
        active = arguments.chosen_seeds("active", active, self.key)
        return arguments.indices("action", action, self.key, range(self.actions), active), active

    def checked_choices(self, action: Any, active: Any) -> tuple[Tensor, Tensor]:
        """The same for several heads: [seeds, heads], or [seeds, 1] with the number of a combination."""
        active = arguments.chosen_seeds("active", active, self.key)
        sizes = self.interface.actions.sizes
        action = arguments.as_tensor("action", action, self.key.device)
        is_split = len(sizes) > 1 and (action.ndim > 1 or self.actions >= 2**63)
        action = arguments.choices("action", action, self.key, sizes if is_split else (self.actions,), active)
        return action.reshape(len(action), -1), active

    @property
    def interface(self) -> Interface:
        """How the task that this stands for presents itself."""
        return Interface.flat(tuple(map(Number, self.variables)), (self.actions,))

    def allowed_actions(self, ended: Tensor | None = None) -> Tensor | None:
        """The task's action mask now, bool [seeds, actions], or None if it has none.

        With several heads it has a flag for each value of each head. ended: seeds that need no action.
        """
        return None

    def mask_places(self) -> list[str]:
        """Says in words where the task has action masks."""
        return ["allowed_actions()"] if type(self).allowed_actions is not Environment.allowed_actions else []

    def doubts(self) -> list[str]:
        """Warnings before a run."""
        return []

    def default_variables(self) -> list[Variable]:
        """Intervals to start from, if the task has bounds."""
        return []

    def sketch(self, observation: list[float]) -> list[Line] | np.ndarray | None:
        """A picture of the first seed now: strokes, RGB pixels, or None."""
        return None

    def while_rendering(self) -> contextlib.AbstractContextManager[None]:
        """Within this, from before the first reset, `sketch` may be called."""
        return contextlib.nullcontext()

    def check_repeats(self, interleaved: bool) -> None:
        """Warn if the same seed may not give the same episodes."""

    def as_kernel(self) -> TaskKernel:
        raise CannotRun(f"it has no kernel for {type(self).__name__}")


class SimulatedTask(Environment):
    """A subclass defines `as_kernel`, `_observe` and `_advance`, in steps that all devices round alike."""

    state: Tensor
    params: Any  # with `max_steps`
    bounds: tuple[tuple[float, float], ...] = ()  # of each variable

    def __init__(self, seeds: rng.Seeds, params: Any, state_size: int) -> None:
        super().__init__(seeds)
        self.params = params
        self.register_buffer("state", torch.zeros(len(self.key), state_size, dtype=torch.float64))

    def _observe(self) -> Tensor:
        raise NotImplementedError

    def _advance(self, action: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the next state, the reward, and whether the task has ended. action: float64 [seeds]."""
        raise NotImplementedError

    def start(self, where: Tensor) -> Tensor:
        kernel = self.as_kernel()
        starts = list(zip(kernel.start_middles.tolist(), kernel.start_sizes.tolist(), strict=True))
        counter = self.episode[:, None] * len(starts) + torch.arange(len(starts), device=where.device)
        draws = rng.random_signed(self.key[:, None], counter).unbind(1)
        start = [draw * size + middle for draw, (middle, size) in zip(draws, starts, strict=True)]
        self.state.copy_(torch.where(where[:, None], torch.stack(start, 1), self.state))
        return self._observe()

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        action, active = self.checked(action, active)
        state, reward, terminated = self._advance(action.double())
        self.state.copy_(torch.where(active[:, None], state, self.state))
        reward = reward.masked_fill(~active, 0)
        self.steps += active
        self.returns += reward
        return Step(
            self._observe(), reward, active & terminated, active & (self.steps >= self.params.max_steps)
        )

    def default_variables(self) -> list[Variable]:
        return default_intervals(self.interface.numbers, self.bounds) if self.bounds else []


DEFAULT_PATTERNS = 256
HUGE = 1e6


def is_guessed(low: float, high: float) -> bool:
    return not -UNBOUNDED < low < high < UNBOUNDED


def _span(low: float, high: float) -> tuple[float, float]:
    """The bounds; ±1 without any; and twice a single bound's size beside it."""
    if not is_guessed(low, high):
        return low, high
    if -HUGE < low < UNBOUNDED <= high:
        return low, low + 2 * max(abs(low), 0.5)
    if low <= -UNBOUNDED < high < HUGE:
        return high - 2 * max(abs(high), 0.5), high
    return -1.0, 1.0


def default_intervals(numbers: Sequence[Number], bounds: Sequence[tuple[float, float]]) -> list[Variable]:
    """A category for each discrete value, and equal intervals for at most 256 combinations of the rest."""
    count = 2
    while count < 16 and (count + 2) ** len(numbers) <= DEFAULT_PATTERNS:
        count += 2  # an even count puts an edge in the middle
    spans = [_span(*pair) for pair in bounds]
    return [
        Categories(max(part.count, 2))
        if part.count
        else Intervals.equal(low * part.scale, high * part.scale, count)
        for part, (low, high) in zip(numbers, spans, strict=True)
    ]

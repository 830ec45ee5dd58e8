"""What a driver may ask of the kernel of any agent, and of any task."""

import enum
from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np

from ttnn.compiler.fields import Part, Role, exempt, mode, scratch, state
from ttnn.kernels.random import random_signed, stream
from ttnn.rng import Purpose

Array: TypeAlias = Any
"""It takes one index for each of its axes, and has `len` and `shape`."""
MAX_STEPS = 1_000_000_000  # of an episode
COUNTS = (0, 2**61)  # the limits of a counter that no run can exhaust


class End(enum.IntEnum):
    """Why an episode ended: the codes of `ends` in the result files."""

    TIME_LIMIT = 0
    TERMINATED = 1  # on the cart-pole, the pole fell
    OFF_TRACK = 2


GOING_ON = -1  # beside those codes


def clamp(value: Any, low: Any, high: Any) -> Any:
    return min(max(value, low), high)


def rounded_shift(value: int, places: int) -> int:
    return (value + (1 << places - 1)) >> places


class AgentKernel(Part):
    """An agent defines `act`, and may define the other hooks. An action has one choice for each head."""

    kind: ClassVar[str]  # names its exports
    _structural: tuple[str, ...] = ("actions",)
    plays_in_lanes: ClassVar[bool] = True  # false if its step is too long for that to repay the compiling

    def __init__(self, heads: Sequence[int]) -> None:
        self.actions = sum(heads)
        self.training = mode()
        self.last_action = state(
            Role.EPISODE,
            "each head's choice; 0 at an episode's start",
            len(heads),
            within=(0, max(heads) - 1),
            stored_shape=(len(heads),) if len(heads) > 1 else (),
            is_trace=True,
        )
        # A driver sets these before it calls `act` or `learn`.
        self.is_masked = scratch(dtype=np.bool_)
        self.allowed = scratch(self.actions, dtype=np.bool_)
        self.off_track = scratch(dtype=np.bool_)

    def enter(self) -> None:
        """Called when the scratch memory may be that of another seed, or the state may have been changed."""

    def look(self, observation: Array) -> None:
        """Called once for each observation, for work that `learn` and the next `act` can share."""

    def act(self, observation: Array) -> int:
        """Returns the first head's choice. Those of further heads go into `last_action`."""
        raise NotImplementedError

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        """Takes in what followed the last action. It is not called while the agent is frozen."""

    def end_episode(self) -> None:
        """Called after an episode's last step, also while the agent is frozen."""

    @exempt
    def take_action(self, observation: Array) -> int:
        self.last_action[0] = action = self.act(observation)
        return action

    @exempt
    def take_outcome(self, observation: Array, reward: float, end: int) -> None:
        """end: a code of `End`, or GOING_ON."""
        self.off_track = end == End.OFF_TRACK
        if self.training:
            self.learn(observation, reward, end >= End.TERMINATED, end == End.TIME_LIMIT)
        if end != GOING_ON:
            self.end_episode()
            for head in range(len(self.last_action)):
                self.last_action[head] = 0


class TaskKernel(Part):
    """A task defines `start`, `step` and `observe`.

    starts: for each state variable, the middle of its start and the most that it lies to either side.
    """

    kind: ClassVar[str]
    _structural: tuple[str, ...] = ("observed", "state_size", "count_failing_step")

    def __init__(self, observed: int, max_steps: int, starts: Sequence[tuple[float, float]]) -> None:
        self.observed, self.max_steps, self.state_size = observed, max_steps, len(starts)
        self.start_middles, self.start_sizes = (np.array(x, float) for x in zip(*starts, strict=True))
        self.count_failing_step = True
        self.key = stream(Purpose.START, known_as="start_key")
        self.episode = state(Role.COUNTER, "episodes begun so far")
        self.steps = state(Role.EPISODE, "of this episode", within=(0, MAX_STEPS))
        self.returns = state(Role.EPISODE, "its summed reward", dtype=np.float64)
        self.off_track = scratch(dtype=np.bool_)  # whether a termination has the code OFF_TRACK

    @staticmethod
    def variable(column: int, meaning: str) -> Any:
        """Declares a state variable, which is one column of the module's `state`."""
        return state(
            Role.EPISODE, meaning, dtype=np.float64, stored="state", column=column, known_as="last_state"
        )

    def drawn(self, variable: int) -> float:
        """Its start, which depends only on the seed and the episode's number."""
        share = random_signed(self.key, self.episode * self.state_size + variable)
        return share * self.start_sizes[variable] + self.start_middles[variable]

    def start(self) -> None:
        raise NotImplementedError

    def step(self, action: int) -> tuple[float, bool]:
        """Returns the reward, and whether the task has terminated."""
        raise NotImplementedError

    def observe(self, out: Array) -> None:
        raise NotImplementedError

    def show(self, out: Array) -> None:
        """A driver may call this any number of times between two steps."""
        self.observe(out)

    def receive(self, choices: Array) -> None:
        """Gets each head's choice before a step, for a task whose action is more than the first one."""

    def receive_numbers(self, numbers: Array) -> None:
        """The like with the action's own numbers, which for a Box may lie between its levels."""

    def reset(self) -> None:
        self.start()
        self.count_episode()

    def count_episode(self) -> None:
        self.episode += 1
        self.steps, self.returns = 0, 0.0

    def take_step(self, action: int) -> tuple[float, int]:
        """Returns the reward, and a code of `End` or GOING_ON."""
        self.off_track = False
        reward, terminated = self.step(action)
        self.returns += reward
        if terminated:
            self.steps += self.count_failing_step
            return reward, End.OFF_TRACK if self.off_track else End.TERMINATED
        self.steps += 1
        return reward, End.TIME_LIMIT if self.steps >= self.max_steps else GOING_ON

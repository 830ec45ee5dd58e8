"""What a driver may ask of the kernel of any task."""

import enum
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ttnn.compiler.fields import Part, Role, fixed, scratch, state
from ttnn.compiler.primitives import Array, random_signed, stream
from ttnn.rng import Purpose

MAX_STEPS = 1_000_000_000  # of an episode


class End(enum.IntEnum):
    """Why an episode ended: the codes of `ends` in the result files."""

    TIME_LIMIT = 0
    TERMINATED = 1  # on the cart-pole, the pole fell
    OFF_TRACK = 2


NOT_DONE = -1  # beside those codes


class TaskKernel(Part):
    """A task defines `start`, `step` and `observe`.

    starts: for each state variable, the middle of its start and the most that it lies to either side.
    """

    kind: ClassVar[str]
    _structural: tuple[str, ...] = ("observed", "state_size", "count_failing_step")

    def __init__(self, observed: int, max_steps: int, starts: Sequence[tuple[float, float]]) -> None:
        self.observed = observed
        self.max_steps = max_steps
        self.state_size = len(starts)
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
        """Like `receive`, but takes continuous values and not indices."""

    def reset(self) -> None:
        self.start()
        self.count_episode()

    def count_episode(self) -> None:
        self.episode += 1
        self.steps = 0
        self.returns = 0.0

    def take_step(self, action: int) -> tuple[float, int]:
        """Returns the reward, and a code of `End` or NOT_DONE."""
        self.off_track = False
        reward, terminated = self.step(action)
        self.returns += reward
        if terminated:
            self.steps += self.count_failing_step
            return reward, End.OFF_TRACK if self.off_track else End.TERMINATED
        self.steps += 1
        return reward, End.TIME_LIMIT if self.steps >= self.max_steps else NOT_DONE


class Stepper(Part):
    """Drives a task's kernel one step at a time. heads: how many choices an action has.

    takes_numbers: whether it is given the action's own numbers in place of choices.
    """

    RESET = 0
    STEP = 1

    def __init__(self, task: TaskKernel, heads: int, takes_numbers: bool = False) -> None:
        self.task = task
        self.rounds = scratch()
        self.takes_numbers = fixed(takes_numbers)
        self.is_active = state(Role.EXCHANGE, "whether this seed takes part", dtype=np.bool_)
        self.choices = state(
            Role.EXCHANGE, "each head's", heads, dtype=np.float64 if takes_numbers else np.int64
        )
        self.observation = state(Role.EXCHANGE, "afterwards", task.observed, dtype=np.float64)
        self.reward = state(Role.EXCHANGE, "of the step", dtype=np.float64)
        self.end = state(Role.EXCHANGE, "its code of `End`, or NOT_DONE")

    def run(self, request: int) -> int:
        self.reward = 0.0
        self.end = NOT_DONE
        self.rounds = 0
        if self.is_active and request == self.RESET:
            self.task.reset()
        elif self.is_active:
            if self.takes_numbers:
                self.task.receive_numbers(self.choices)
            else:
                self.task.receive(self.choices)
            self.reward, self.end = self.task.take_step(int(self.choices[0]))
        self.task.show(self.observation)
        return 0

"""The stepped driver: a task in Python, and the compiled learner called once a step, seed after seed."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ttnn.engines.cpu.board import BLOCK_MASK, GOING_ON, Arrays
from ttnn.engines.cpu.learners import frame as learners
from ttnn.engines.cpu.toolkit.access import load_some
from ttnn.engines.cpu.toolkit.compiling import call, compiled, inline
from ttnn.engines.cpu.toolkit.records import Record, View, zeros
from ttnn.engines.cpu.toolkit.simd import BLOCK, bits, fill_reals
from ttnn.envs.base import End
from ttnn.envs.boundary import MAX_REWARD, Copy
from ttnn.spaces.actions import MASK_KEY
from ttnn.spaces.interface import Interface, category_of

# A command is one of these, or the `End` of the step to learn from.
ENTER, LEAVE, BEGIN, GO_ON = -4, -3, -2, GOING_ON
TIME_LIMIT, TERMINATED, OFF_TRACK = map(int, End)
REFUSED = -1
PLAIN_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
LARGEST_PLAIN = 2.0**63  # a Python int may be beyond any array's type
PLAIN_FLAGS = frozenset({bool, np.bool_})
PLAIN_TYPES = frozenset(map(np.dtype, ("f4", "f8", "i1", "i4", "i8", "u1", "?")))


@inline
def converted(driver: View, index: int) -> float:
    """`Interface.converted` of one given number, or NaN if it cannot be."""
    value = (driver.given[index] - driver.starts[index]) * driver.scales[index]
    count = driver.counts[index]
    is_possible = (0 <= value < count and value == np.floor(value)) if count else abs(value) < np.inf
    return value if is_possible else np.nan


@inline
def _takes_observation(driver: View) -> bool:
    """Puts it on the board, unless a value cannot be."""
    if driver.is_direct:
        lowest = fill_reals(0.0)
        for first in range(0, driver.observed, BLOCK):
            values = load_some(driver.observations, first, driver.observed - first)
            lowest = lowest + (values - values)  # NaN unless they are finite
        return bits(lowest == 0.0) == BLOCK_MASK
    for index in range(driver.observed):
        value = converted(driver, index)
        if value != value:
            return False
        driver.observations[index * driver.stride] = value
    return True


def _serve(driver: View) -> int:
    """Returns the next action, or REFUSED for a value that the task cannot have meant."""
    command, tick = driver.request[0], driver.tick[0]
    if command <= LEAVE:
        order = learners.ENTER if command == ENTER else learners.LEAVE
        return call(driver.learner_entry, (driver.learner, order, tick, 0, driver.request[1], 0))
    learning = command != BEGIN
    if not _takes_observation(driver) or (learning and not abs(driver.rewards[0]) <= MAX_REWARD):
        return REFUSED
    driver.ends[0], driver.tick[0] = command, tick + learning
    call(
        driver.learner_entry, (driver.learner, learners.STEP, tick + learning, learning, command <= GO_ON, 1)
    )
    return int(driver.chosen[0])


def quick_reader(interface: Interface, given: np.ndarray) -> Callable[[Any], bool]:
    """Makes a function that copies an observation of the usual form into `given`, and says if it was."""

    def reader(leaves: Sequence[Any], depth: int, first: int) -> Callable[[Any], bool]:
        if len(leaves[0].path) == depth:
            shape = leaves[0].shape
            target = given[first : first + int(np.prod(shape))].reshape(shape)

            def read_text(part: Any) -> bool:
                if type(part) is str:
                    target[...] = category_of(part)
                return type(part) is str

            def read_array(part: Any) -> bool:
                usual = type(part) is np.ndarray and part.shape == shape and part.dtype in PLAIN_TYPES
                if usual or (target.size == 1 and type(part) in PLAIN_NUMBERS and abs(part) < LARGEST_PLAIN):
                    target[...] = part
                    return True
                return False

            return read_text if leaves[0].kind == "text" else read_array
        readers = {}
        for key in dict.fromkeys(leaf.path[depth] for leaf in leaves):
            below = [leaf for leaf in leaves if leaf.path[depth] == key]
            readers[key] = reader(below, depth + 1, first)
            first += sum(int(np.prod(leaf.shape)) for leaf in below)
        in_order = list(readers) == list(range(len(readers)))

        def read_parts(part: Any) -> bool:
            usual = (
                part.keys() == readers.keys()
                if type(part) is dict
                else in_order and type(part) is tuple and len(part) == len(readers)
            )
            return usual and all(read(part[key]) for key, read in readers.items())

        return read_parts

    return reader(interface.leaves, 0, 0)


class SteppedDriver:
    def __init__(self, agent: Arrays, interface: Interface) -> None:
        observed, request = len(interface.numbers), zeros(2)
        board = learners.single_board(agent, observed)
        self._learner, self._interface = learners.Learner(agent, board, lanes=1), interface
        # Numbers that need no converting go straight onto the board.
        is_direct = board["stride"] == 1 and all(x[1:4] == (0, 0, 1) for x in interface.numbers)
        self._given = board["observations"][:, 0] if is_direct else zeros(observed, np.float64)
        fields = {"observed": observed, "given": self._given, "request": request, "tick": zeros(1)}
        fields |= {"learner": self._learner.record.address, "learner_entry": self._learner.entry.address}
        self._record = Record(fields | board | interface.tables | {"is_direct": is_direct}, constant=True)
        self._call = compiled("the-stepped-driver", _serve, self._record.type).quick_call
        # Memory views take a single number several times faster than arrays do.
        self._request: Any = request.data
        self._reward: Any = board["rewards"].data
        self._address = ctypes.c_int64(self._record.address)
        self._read = quick_reader(interface, self._given)
        self._board, self._reads_masks = board, bool(agent.numbers.get("reads_masks"))

    def _take_mask(self, task: Copy, has_ended: bool) -> bool:
        """Returns whether there is one."""
        allowed, board, actions = task.allowed(has_ended), self._board, self._interface.actions
        board["is_masked"][0] = allowed is not None
        if allowed is not None:
            board["allowed"][:] = (
                allowed if len(board["choices"]) == len(actions.heads) else actions.joined(allowed)
            )
        return allowed is not None

    def _order(self, command: int, row: int = 0) -> int:
        self._request[0], self._request[1] = command, row
        return self._call(self._address)

    def _episode(self, task: Copy, start: int) -> tuple[int, float, int]:
        """Returns its steps, return and `End`. Anything unusual goes to the task's slower boundary."""
        # Local names are quicker to look up.
        call_learner, address, read = self._call, self._address, self._read
        request, rewards = self._request, self._reward
        actions, choices, reads_masks = self._interface.actions, self._board["choices"], self._reads_masks
        is_plain, has_heads = actions.is_plain, len(choices) > 1
        task.reset(start)
        self._given[:] = task.given
        is_masked = reads_masks and self._take_mask(task, False)
        action, step, steps, total = self._order(BEGIN), task.env.step, 0, 0.0
        while True:
            try:
                result = step(
                    action if is_plain else actions.for_the_task(choices if has_heads else [action])
                )
            except (Exception, SystemExit) as error:
                raise task.failure("step", error) from error
            usual = type(result) is tuple and len(result) == 5
            if usual:
                observation, reward, terminated, truncated, info = result
                usual = (
                    type(reward) in PLAIN_NUMBERS
                    and abs(reward) < LARGEST_PLAIN
                    and type(terminated) in PLAIN_FLAGS
                    and type(truncated) in PLAIN_FLAGS
                )
            if not (usual and read(observation)):
                _, reward, terminated, truncated = task.checked(result)
                self._given[:], (observation, info) = task.given, task.latest
            if reads_masks and (is_masked or type(info) is not dict or MASK_KEY in info):
                task.latest = (observation, info)
                is_masked = self._take_mask(task, terminated or truncated)
            rewards[0] = reward = float(reward)
            end = TIME_LIMIT if truncated else GO_ON
            if terminated:
                end = OFF_TRACK if task.is_off_track() else TERMINATED
            request[0] = end
            action = call_learner(address)
            if action == REFUSED:
                task.checked(result)
            steps, total = steps + 1, total + reward
            if end != GO_ON:
                return steps, total, end

    def play(self, row: int, task: Copy, starts: np.ndarray, budget: int) -> list[tuple[int, float, int]]:
        """The seed in this row of the agent's state plays an episode from each start, while it has steps."""
        episodes: list[tuple[int, float, int]] = []
        self._order(ENTER, row)
        try:
            while len(episodes) < len(starts) and budget > 0:
                episodes.append(self._episode(task, int(starts[len(episodes)])))
                budget -= episodes[-1][0]
        finally:
            self._order(LEAVE)
        return episodes

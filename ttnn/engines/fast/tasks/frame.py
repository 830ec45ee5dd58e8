"""What all compiled tasks share: starts, clocks, returns, and the entry point that a driver calls.

A task's module defines:

    move(task, first)          One step of a block, from `task.chosen`, on `task.state`. Returns `Words`,
                               negative where a lane surely goes on, with no reward until `reward_every`.
    observe(task, first)       Writes the block's `task.observations`.
    judge(task, lane, is_due)  For any other lane: its reward, and its `End` or GOING_ON. A reward that
                               depends on the state before the step is left in `task.spare` by `move`.
    prepare(task, first)       Optional: the first half of `move`, into `task.spare`. A processor overlaps
                               the blocks of two short loops better than those of one long one.
    numbers(task)              Optional, in Python: further numbers for the record.
    FIXED                      Optional: the names of numbers that are worth compiling in.
"""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from ttnn.backends.memory import zeros
from ttnn.engines.fast.board import LANES, Arrays, take_block
from ttnn.engines.fast.toolkit.compiling import compiled, inline
from ttnn.engines.fast.toolkit.records import Fixed, Record, View
from ttnn.engines.fast.toolkit.simd import BLOCK, load, lowest_bit, signs
from ttnn.kernels.base import GOING_ON, End
from ttnn.kernels.random import random_signed

# The commands of an entry point, with their arguments after the tick.
START = 0  # lane, seed: begins that seed's next episode
STEP = 1  # lanes: returns those with a reward or an end on the board
FINISH = 2  # lane, seed: puts the state back into the module
TIME_LIMIT = int(End.TIME_LIMIT)


@inline
def _start(task: View, tick: int, lane: int, seed: int) -> None:
    first_draw = task.episode[seed] * task.state_size
    for variable in range(task.state_size):
        draw = random_signed(task.start_key[seed], first_draw + variable)
        task.state[variable * LANES + lane] = draw * task.start_sizes[variable] + task.start_middles[variable]
    task.episode[seed] += 1
    task.started[lane], task.next_reward[lane] = tick, tick + task.reward_every
    task.deadline[lane] = tick + min(task.reward_every, task.max_steps)
    task.returns[lane] = 0.0


@inline
def _note(task: View, tick: int, lane: int, reward: float, end: int) -> None:
    played = tick - task.started[lane]
    if tick == task.next_reward[lane]:
        task.next_reward[lane] += task.reward_every
        task.deadline[lane] = min(task.next_reward[lane], task.started[lane] + task.max_steps)
    if end != GOING_ON or played == task.max_steps:
        task.steps[lane] = played - (end != GOING_ON and not task.count_failing_step)
        task.ended[0] |= 1 << lane
        end = max(end, TIME_LIMIT)
    task.rewards[lane], task.ends[lane] = reward, end
    task.returns[lane] += reward


@inline
def _nothing(task: View, first: int) -> None:
    pass


def _entry_point(module: ModuleType) -> Any:
    move, observe, judge = module.move, module.observe, module.judge
    prepare = getattr(module, "prepare", _nothing)

    def serve(task: View, command: int, tick: int, lanes: int, seed: int) -> int:
        if command == FINISH:
            for variable in range(task.state_size):
                task.last_state[seed * task.state_size + variable] = task.state[variable * LANES + lanes]
            return 0
        if command == START:
            _start(task, tick, lanes, seed)
            observe(task, lanes - lanes % BLOCK)
            return 0
        waiting = lanes
        while waiting:
            first, waiting = take_block(waiting)
            prepare(task, first)
        uneventful, waiting = 0, lanes
        while waiting:
            first, waiting = take_block(waiting)
            uneventful |= signs(move(task, first) & (tick - load(task.deadline, first))) << first
            if not task.shows_state:
                observe(task, first)
        waiting = eventful = lanes & ~uneventful
        while waiting:
            lane = lowest_bit(waiting)
            waiting &= waiting - 1
            reward, end = judge(task, lane, tick == task.next_reward[lane])
            _note(task, tick, lane, reward, end)
        return eventful

    return serve


def task_module(kind: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{kind}")


class Task:
    """One thread's compiled task, on a board."""

    def __init__(self, task: Arrays, board: dict[str, Any]) -> None:
        # For the driver: the lanes whose episode has ended, and its length and return.
        self.results = {"ended": zeros(1), "steps": zeros(LANES), "returns": zeros(LANES, np.float64)}
        clocks = {name: zeros(LANES) for name in ("started", "next_reward", "deadline")}
        state = zeros((int(task.numbers["state_size"]), LANES), np.float64)
        module = task_module(task.kind)
        # shows_state: whether the observation is just the state, so that the two can share their memory.
        numbers = {"reward_every": 1, "shows_state": False, **task.numbers}
        numbers |= getattr(module, "numbers", lambda _: {})(task)
        fields = {
            **numbers,
            **task.state,
            **task.tables,
            **board,
            **self.results,
            **clocks,
            "state": board["observations"] if numbers["shows_state"] else state,
            "spare": zeros(state.shape, np.float64),
        }
        fields |= {name: Fixed(int(numbers[name])) for name in ("shows_state", *getattr(module, "FIXED", ()))}
        self.record = Record(fields, constant=True)
        self.entry = compiled(f"the fast path of {task.kind}", _entry_point(module), self.record.type)

"""A few steps of a user's task before a run: does it repeat from its seed, and how slow and large is it?"""

import contextlib
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ttnn.envs.boundary import Copy
from ttnn.errors import TTNNError

STEPS = 24


class Probe(NamedTuple):
    repeats: bool  # on the same copy again, and on a new one
    seconds_per_step: float
    observations: np.ndarray  # [steps, variables]
    ends: bool  # whether an episode ended


def spread_of_actions(copy: Copy, step: int) -> list[int]:
    """The same every time, and within the task's mask if it has one that can be read."""
    sizes, allowed = copy.interface.actions.sizes, None
    with contextlib.suppress(TTNNError):  # the run reports it, if its agent takes masks
        allowed = copy.allowed()
    heads = np.split(np.ones(sum(sizes)) if allowed is None else allowed, np.cumsum(sizes)[:-1])
    return [int(x[(step * step // 3 + head) % len(x)]) for head, x in enumerate(map(np.flatnonzero, heads))]


def _steps(copy: Copy, start: int) -> Iterator[list[float]]:
    """Each observation with what else came."""
    done = True
    for step in range(STEPS):
        if done:
            yield [*copy.reset(start ^ step), 0, 0, 0]
        observation, reward, terminated, truncated = copy.step(spread_of_actions(copy, step))
        done = terminated or truncated
        yield [*observation, reward, terminated, truncated]


def probe(make: Callable[[], Copy], start: int) -> Probe:
    """With one copy open at a time, since a rig or a simulator on one port has no second."""
    with contextlib.closing(make()) as one:
        first = list(_steps(one, start))
        began = time.perf_counter()
        again = list(_steps(one, start))
        seconds = (time.perf_counter() - began) / STEPS
    with contextlib.closing(make()) as other:
        repeats = first == again == list(_steps(other, start))
    steps = np.array(first)
    return Probe(repeats, seconds, steps[:, :-3], bool(steps[:, -2:].any()))


def are_independent(make: Callable[[], Copy], start: int) -> bool:
    """Whether a copy plays the same while another takes turns with it."""
    with contextlib.closing(make()) as one, contextlib.closing(make()) as other:
        alone = list(_steps(one, start))
        in_turns = [row for row, _ in zip(_steps(one, start), _steps(other, start + 1), strict=False)]
    shared = min(len(alone), len(in_turns))
    return in_turns[:shared] == alone[:shared]


def bytes_of(make: Callable[[], Copy]) -> int:
    """What Python allocates for one more copy. A simulator's own memory is not seen."""
    was_tracing = tracemalloc.is_tracing()
    if not was_tracing:
        tracemalloc.start()
    try:
        before = tracemalloc.get_traced_memory()[0]
        with contextlib.closing(make()):
            return max(tracemalloc.get_traced_memory()[0] - before, 0)
    finally:
        if not was_tracing:
            tracemalloc.stop()

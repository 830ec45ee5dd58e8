"""A few steps of a user's task before a run: does it repeat from its seed, and how slow and large is it?"""

import contextlib
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ttnn.envs.gym.boundary import Copy
from ttnn.errors import TTNNError
from ttnn.spaces.actions import SMOOTH

STEPS = 24


class Probe(NamedTuple):
    repeats: bool  # on a new copy
    forgets: bool  # whether it also repeats on the same copy
    seconds_per_step: float
    observations: np.ndarray  # [steps, variables]
    ends: bool  # whether an episode ended
    masks: list[str]  # where it has action masks
    unused_masks: list[str]  # and things with nearly such a name


def spread_of_actions(copy: Copy, step: int) -> list[int]:
    """The same every time, and within the task's mask if it has one that can be read."""
    if copy.interface.actions.is_smooth:
        return [
            (step * step // 3 + head) % 3 * (SMOOTH // 2) for head in range(len(copy.interface.actions.heads))
        ]
    sizes = copy.interface.actions.sizes
    allowed = None
    with contextlib.suppress(TTNNError):  # the run reports it, if its agent takes masks
        allowed = copy.allowed()
    heads = np.split(np.ones(sum(sizes)) if allowed is None else allowed, np.cumsum(sizes)[:-1])
    return [int(x[(step * step // 3 + head) % len(x)]) for head, x in enumerate(map(np.flatnonzero, heads))]


def _steps(copy: Copy, start: int, masks: dict[str, Any] | None = None) -> Iterator[list[float]]:
    """Yields each observation with its reward and flags. masks: collects those that it meets."""
    done = True
    for step in range(STEPS):
        if done:
            yield [*copy.reset(start ^ step), 0, 0, 0]
        if masks is not None:
            masks |= copy.found_masks(has_ended=True)
        observation, reward, terminated, truncated = copy.step(spread_of_actions(copy, step))
        done = terminated or truncated
        yield [*observation, reward, terminated, truncated]


def probe(make: Callable[[], Copy], start: int) -> Probe:
    """With one copy open at a time, since a rig or a simulator on one port has no second."""
    masks: dict[str, Any] = {}
    with contextlib.closing(make()) as one:
        first = list(_steps(one, start, masks))
        unused = one.unused_masks()
        began = time.perf_counter()
        again = list(_steps(one, start))
        seconds = (time.perf_counter() - began) / STEPS
    with contextlib.closing(make()) as other:
        repeats = first == list(_steps(other, start))
    steps = np.array(first)
    return Probe(repeats, first == again, seconds, steps[:, :-3], bool(steps[:, -2:].any()), [*masks], unused)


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

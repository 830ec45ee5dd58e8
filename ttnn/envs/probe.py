"""A few steps of a user's task before a run: does it repeat from its seed, and how slow is it?"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ttnn.envs.boundary import Copy

STEPS = 24


class Probe(NamedTuple):
    repeats: bool  # on the same copy again, and on a new one
    independent: bool  # also while another copy takes turns with it
    seconds_per_step: float
    observations: np.ndarray  # [steps, variables]


def _steps(copy: Copy, start: int) -> Iterator[list[float]]:
    """Each observation with what else came, under the same spread of actions every time."""
    done = True
    for step in range(STEPS):
        if done:
            yield [*copy.reset(start ^ step), 0, 0, 0]
        observation, reward, terminated, truncated = copy.step(step * step // 3 % copy.interface.actions)
        done = terminated or truncated
        yield [*observation, reward, terminated, truncated]


def probe(make: Callable[[], Copy], start: int) -> Probe:
    with contextlib.closing(make()) as one, contextlib.closing(make()) as other:
        first = list(_steps(one, start))
        began = time.perf_counter()
        again = list(_steps(one, start))
        seconds = (time.perf_counter() - began) / STEPS
        repeats = first == again == list(_steps(other, start))
        in_turns = [row for row, _ in zip(_steps(one, start), _steps(other, start + 1), strict=False)]
    shared = min(len(first), len(in_turns))
    return Probe(repeats, in_turns[:shared] == first[:shared], seconds, np.array(first)[:, :-3])

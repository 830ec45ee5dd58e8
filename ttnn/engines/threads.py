"""Playing seeds on several threads."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from ttnn.compiler.memory import CACHE_LINE, zeros

SMALL_BYTES = 512  # of one seed's part of a tensor


@contextlib.contextmanager
def gathered(state: dict[str, np.ndarray], is_needed: bool) -> Iterator[dict[str, np.ndarray]]:
    """The state, with a copy of its small parts in which each seed has cache lines of its own.

    In the tensors, neighbouring seeds share a line, and two threads that play them would fight over it.
    """
    if not is_needed:
        yield state
        return
    small = {name: array for name, array in state.items() if 0 < array[0].nbytes <= SMALL_BYTES}
    layout = np.dtype([(name, array.dtype, array.shape[1:]) for name, array in small.items()], align=True)
    count = len(next(iter(state.values())))
    memory = zeros((count, -(-layout.itemsize // CACHE_LINE) * CACHE_LINE), np.uint8)
    seeds = np.ndarray(count, layout, memory, strides=memory.strides[:1])
    for name, array in small.items():
        seeds[name] = array
    try:
        yield {**state, **{name: seeds[name] for name in small}}
    finally:
        for name, array in small.items():
            array[:] = seeds[name]


def on_threads(jobs: Sequence[Callable[[], Any]], stop: np.ndarray, seconds: float) -> None:
    """Each job gets a thread, and must return soon after `stop[0]` is set, at the latest after `seconds`.

    They are plain threads, since OpenMP would clash with torch's own, and does not survive a fork.
    """
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            running, end = [pool.submit(job) for job in jobs], time.perf_counter() + seconds
            # The waits are short, so that signals get through.
            while (left := end - time.perf_counter()) > 0 and wait(running, min(left, 0.1)).not_done:
                pass
        finally:
            stop[0] = 1
    for job in running:
        job.result()

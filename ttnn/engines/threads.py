"""Playing seeds on several threads."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from ttnn.backends.memory import CACHE_LINE, zeros

SMALL_BYTES = 512  # of one seed's part of a tensor


@contextlib.contextmanager
def gathered(state: Mapping[str, np.ndarray]) -> Iterator[dict[str, np.ndarray]]:
    """The state, with a copy of its small parts in which each seed has cache lines of its own.

    In the tensors, neighbouring seeds share a line, and two threads that play them would fight over it.
    """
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


def on_threads(jobs: Sequence[Callable[[], Any]], stop: np.ndarray) -> None:
    """Each job gets a thread, and must return soon after `stop[0]` is set.

    They are plain threads, since OpenMP would clash with torch's own, and does not survive a fork.
    """
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            running = [pool.submit(job) for job in jobs]
            while wait(running, timeout=0.1).not_done:  # in short waits, so that signals get through
                pass
        finally:
            stop[0] = 1
    for job in running:
        job.result()

"""The kernel's main loop, and its cache on disk."""

import contextlib
import functools
import hashlib
import logging
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ttnn.engines.cpu import lanes, physics
from ttnn.engines.cpu import layout as at
from ttnn.engines.cpu.simd import BLOCK, OPTIONS, lowest_bit

log = logging.getLogger(__name__)
PACKAGE = Path(__file__).parents[2]


def source_digest() -> str:
    """Of all the code that the kernel calls or takes a constant from. Numba alone checks one file."""
    parts = ("engines/cpu/*.py", "engines/plan.py", "envs/cartpole.py", "nn/*.py", "rng.py")
    files = [path for pattern in parts for path in PACKAGE.glob(pattern)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


def make_kernel(digest: str) -> Any:
    def play(address: int) -> int:
        """Play seeds until none is left. address: of this thread's WORKER record."""
        w = at.worker_at(address)
        live = 0
        for index in range(w.lane_count):
            lane = at.lane_at(w.lanes + index * at.LANE_BYTES)
            if lanes.take_seed(w, lane):
                lanes.start_episode(w, lane)
                live |= 1 << index
        events, first_round = live, True
        while live:
            while events:
                index = lowest_bit(events)
                events &= events - 1
                lane = at.lane_at(w.lanes + index * at.LANE_BYTES)
                if first_round or lanes.learn(w, lane):
                    lanes.act(w, lane)
                else:
                    live ^= 1 << index
            first_round = False
            tick, fine, quiet = w.tick + 1, 0, 0
            for first in range(0, at.LANES, BLOCK):
                if (live >> first) & ((1 << BLOCK) - 1):
                    fine |= physics.move(w, w.board + 8 * first) << first
            for first in range(0, at.LANES, BLOCK):
                if (live >> first) & ((1 << BLOCK) - 1):
                    quiet |= physics.look_up(w, w.board + 8 * first, tick) << first
            w.tick = tick
            events = live & ~(fine & quiet)
            others = live & ~events if w.bellman else 0
            while others:
                lanes.update_table(w, at.lane_at(w.lanes + lowest_bit(others) * at.LANE_BYTES))
                others &= others - 1
        # Numba's cache key includes what a function closes over.
        return len(digest)

    return numba.njit(**OPTIONS)(play)


class _Announcer(event.Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            log.info("Compiling the numba engine for this processor. This takes some seconds, once.")
        self.told = True

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def compiled_kernel() -> Any:
    digest = source_digest()
    with event.install_listener("numba:compile", _Announcer()):
        # The cache is a convenience: whether it is unwritable, full or damaged, compile without it.
        with contextlib.suppress(Exception):
            kernel = make_kernel(digest)
            kernel.enable_caching()
            kernel.compile("(int64,)")
            return kernel
        kernel = make_kernel(digest)
        kernel.compile("(int64,)")
        return kernel

"""How much memory this process may still take."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ttnn.arguments import plain
from ttnn.errors import SettingError

LIBRARY_BYTES = 600e6  # torch, LLVM, matplotlib and TensorBoard
SURELY_FITS = 100e6
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def _cgroup_limits() -> Iterator[int]:
    """Of this process's control groups and all above them: a container's, or a cluster job's."""
    groups = ["/"]
    with contextlib.suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in OWN_CGROUPS.read_text().splitlines()]
    for group in map(Path, groups):
        for level in (group, *group.parents):
            for root, name in ((CGROUPS, "memory.max"), (CGROUPS / "memory", "memory.limit_in_bytes")):
                with contextlib.suppress(OSError, ValueError):
                    yield int((root / str(level).lstrip("/") / name).read_text())


def available() -> float:
    """The bytes left for the run's own arrays, under the tightest limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = min(psutil.virtual_memory().available + used.rss, *_cgroup_limits(), 2**63) - LIBRARY_BYTES
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room = min(room, limit - taken - LIBRARY_BYTES / 2)
    return max(room, 0)


def check_seed_memory(seeds: Any, count: int, seed_bytes: int) -> None:
    if (needed := count * seed_bytes) > SURELY_FITS and needed > (room := available()):
        sizes = (
            f"{count:,} agents need {needed / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB is available"
        )
        is_count = count > 1 and isinstance(plain(seeds), int)
        raise SettingError(
            "seeds",
            seeds,
            sizes + (f"; for one agent with that number, pass seeds=[{count}]" if is_count else ""),
        )

"""Refusing a run that cannot fit, before it allocates anything."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ttnn.config import build
from ttnn.config.keys import flatten, with_changes
from ttnn.config.schema import Config
from ttnn.config.task import Own, Task
from ttnn.engines.select import free_gpu_memory
from ttnn.errors import SettingError, TTNNError

EPISODE_BYTES = 4 + 4 + 1  # its steps, return and end
SCALAR_BYTES = 128  # a seed's keys and counters
COPIES = 3  # writing a checkpoint makes two more for a moment
LIBRARY_BYTES = 600e6  # torch, numba, matplotlib and TensorBoard
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _needed(config: Config, task: Task, own: Own) -> float:
    size = build.agent_part(config, own).size(config, task)
    stored = COPIES * (size.state_bytes + SCALAR_BYTES + EPISODE_BYTES * config.episodes.total)
    working = size.eager_bytes * (config.engine == "torch" or own.agent is not None)
    exploring = config.exploration.part.bytes_per_pair * size.rows * (size.rows + 1) // 2
    return float(config.seeds * (stored + working + exploring + config.env.part.seed_bytes))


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


def _available() -> float:
    """For the run's own arrays, under the tightest limit."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = min(psutil.virtual_memory().available + used.rss, *_cgroup_limits(), 2**63) - LIBRARY_BYTES
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room = min(room, limit - taken - LIBRARY_BYTES / 2)
    return max(room, 0)


def _costliest(config: Config, task: Task, own: Own) -> tuple[str, Any]:
    """The number that saves most when it is set back to its default."""
    values, defaults = flatten(config.as_dict()), flatten(Config().as_dict())
    needs = {
        "seeds": _needed(with_changes(config, {"seeds": min(config.seeds, defaults["seeds"])}), task, own)
    }
    for key, default in defaults.items():
        if type(default) is int and key != "seeds" and values[key] != default:
            with contextlib.suppress(TTNNError):
                needs[key] = _needed(with_changes(config, {key: default}), task, own)
    key = min(needs, key=needs.__getitem__)
    if needs[key] > _needed(config, task, own) / 2 and task.inputs:
        alone = _needed(with_changes(config, {"seeds": 1}), task, own)
        if alone > _available():
            return "encoder.edges", f"{len(task.inputs)} variables"
    return key, values[key]


def refuse_too_large(config: Config, task: Task, own: Own) -> None:
    needed, room, place = _needed(config, task, own), _available(), "memory"
    if needed <= room and config.device.startswith("cuda"):
        room, place = free_gpu_memory(config.device), "GPU memory"
    if needed > room:
        key, value = _costliest(config, task, own)
        run = f"{config.seeds:,} seeds with {config.episodes.total:,} episodes"
        estimate = (
            f"{run} need about {needed / 1e9:,.1f} GB of {place}, and {room / 1e9:,.1f} GB is available"
        )
        raise SettingError(
            key, value, f"{estimate}; {'shard it by first_seed' if key == 'seeds' else 'this key costs most'}"
        )


@contextlib.contextmanager
def allocation_errors() -> Iterator[None]:
    """For what the estimate has missed."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        words = ("can't allocate memory", "out of memory", "can't start new thread", "bad_alloc")
        if isinstance(error, RuntimeError) and not any(word in str(error) for word in words):
            raise
        raise TTNNError(
            "out of memory; any checkpoint stands. Use fewer seeds at a time, by first_seed"
        ) from error

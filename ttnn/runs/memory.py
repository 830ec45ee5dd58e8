"""Refusing a run that cannot fit, before it allocates anything."""

import contextlib
from pathlib import Path

import torch

from ttnn.errors import SettingError
from ttnn.runs import build
from ttnn.runs.config import Config

EPISODE_BYTES = 9
GYMNASIUM_BYTES = 20_000  # a simple environment with its wrappers
LIBRARIES = 600e6


def _bytes_for_each_seed(config: Config, task: build.Task, eager: bool) -> int:
    encoder = build.build_encoder(config, task)
    patterns = encoder.patterns * (task.actions if config.encoder.previous_action else 1)
    lines = encoder.lines + config.encoder.hot * task.actions * config.encoder.previous_action
    hand_set = config.agent.name == "optimal"
    rows = len(config.table.rows) if hand_set else build.clustering_params(config, task).neurons
    synapses = 0 if hand_set else lines * rows
    state = 2 * synapses + rows * (2 * task.actions + 9) + 128
    state += 8 * patterns * task.actions * (config.agent.name == "qlearning")
    pairs = rows * (rows + 1) // 2 * (config.exploration.name == "trials")
    # A checkpoint is two more copies for a moment. The torch engine works on every time unit at once.
    stored = 3 * (state + 16 * pairs + EPISODE_BYTES * config.episodes.total)
    working = (
        eager * (synapses * (8 * config.clustering.time_units + 12) + 48 * rows * task.actions) + 64 * pairs
    )
    return stored + working + GYMNASIUM_BYTES * (config.env.name == "gymnasium")


def _available() -> int:
    import psutil

    room = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):  # a container may allow less than the machine has
            room = min(room, int(Path(limit).read_text()))
    return int(room)


def refuse_too_large(config: Config, task: build.Task) -> None:
    eager = config.engine == "torch" or config.env.name == "gymnasium"
    needed, room, place = config.seeds * _bytes_for_each_seed(config, task, eager), _available(), "memory"
    if needed + LIBRARIES <= room and config.device.startswith("cuda"):
        index = torch.device(config.device).index or 0
        if index < torch.cuda.device_count():
            room, place = torch.cuda.mem_get_info(index)[0], "GPU memory"
    if needed + LIBRARIES > room:
        estimate = (
            f"with {config.episodes.total:,} episodes this needs about {(needed + LIBRARIES) / 1e9:,.1f} GB"
        )
        allowed = f"{estimate} of {place}, and {room / 1e9:,.1f} GB is available; shard it by first_seed"
        raise SettingError("seeds", config.seeds, allowed)

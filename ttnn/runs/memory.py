"""Refusing a run that cannot fit, before it allocates anything."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ttnn.agents.parts import Task
from ttnn.compiler.binding import seed_bytes
from ttnn.config import build
from ttnn.config.keys import flatten, with_changes
from ttnn.config.schema import Config
from ttnn.config.section import Custom
from ttnn.custom.agents import is_kernel_agent
from ttnn.engines.select import free_gpu_memory, gpu_named
from ttnn.errors import SettingError, TTNNError
from ttnn.memory import SURELY_FITS, available

EPISODE_BYTES = 4 + 4 + 1  # its steps, return and end
MEASURED_FROM = 64  # seeds, from which a copy of the task is weighed
GUESSED_LENGTH = 1000  # steps of an episode, unless its time limit is shorter
SCALAR_BYTES = 128  # a seed's keys and counters
COPIES = 3  # writing a checkpoint makes two more for a moment


def _needed(config: Config, task: Task, custom: Custom, env_bytes: int = 0, copies: int = COPIES) -> float:
    size = config.agent.part.size(config, task)
    length = min(config.env.params.max_steps or GUESSED_LENGTH, GUESSED_LENGTH)
    episodes = config.total_steps // length if config.total_steps else config.episodes.total
    agents = 3 if config.evaluation.every else 1  # with the frozen one, and the best
    stored = copies * (agents * size.state_bytes + SCALAR_BYTES + EPISODE_BYTES * episodes)
    working = size.eager_bytes * (config.engine == "torch" or custom.agent is not None)
    exploring = config.exploration.part.bytes_per_pair * size.rows * (size.rows + 1) // 2
    return float(config.seeds * (stored + working + exploring + env_bytes))


def _costliest(config: Config, task: Task, custom: Custom) -> tuple[str, Any]:
    """The number that saves most when it is set back to its default."""
    values = flatten(config.as_dict())
    defaults = flatten(Config().as_dict())
    needs = {
        "seeds": _needed(with_changes(config, {"seeds": min(config.seeds, defaults["seeds"])}), task, custom)
    }
    defaults |= flatten({"agent": config.agent.part.params().as_dict()})
    for key, default in defaults.items():
        if type(default) is int and key != "seeds" and values.get(key, default) != default:
            with contextlib.suppress(TTNNError):
                needs[key] = _needed(with_changes(config, {key: default}), task, custom)
    if config.total_steps:
        needs["total_steps"] = _needed(with_changes(config, {"total_steps": 1}), task, custom)
    key = min(needs, key=needs.__getitem__)
    if needs[key] > _needed(config, task, custom) / 2 and task.inputs:
        alone = _needed(with_changes(config, {"seeds": 1}), task, custom)
        if alone > available():
            return "encoder.edges", f"{len(task.inputs)} variables"
    return key, values[key]


def check_run_memory(config: Config, task: Task, custom: Custom, gpu: int = 0) -> None:
    env_bytes = 0
    if config.seeds >= MEASURED_FROM:
        with contextlib.closing(build.build_env(config, 1, custom, task)) as env:
            env_bytes = env.seed_bytes()
    if is_kernel_agent(custom.agent):  # whose own arrays no table knows
        weighed = seed_bytes(build.build_agent(config, task, 1, custom).as_kernel())
        env_bytes += (COPIES + 1) * (3 if config.evaluation.every else 1) * weighed
    needed = _needed(config, task, custom, env_bytes)
    room = available()
    place = "memory"
    if needed <= room and config.device.startswith("cuda"):
        needed = _needed(config, task, custom, copies=1)  # checkpoints are made in the host's memory
        room = free_gpu_memory(gpu_named(config.device, gpu))
        place = "GPU memory"
    if needed > room:
        key, value = (
            ("seeds", config.seeds)
            if config.seeds * env_bytes > needed / 2
            else _costliest(config, task, custom)
        )
        run = f"{config.seeds:,} seeds with {config.length[0]:,} {config.length[1]}s"
        estimate = (
            f"{run} need about {needed / 1e9:,.1f} GB of {place}, and {room / 1e9:,.1f} GB is available"
        )
        raise SettingError(
            key, value, f"{estimate}; {'shard it by first_seed' if key == 'seeds' else 'this key costs most'}"
        )


def check_record_memory(config: Config, episodes: int, progress: int) -> None:
    """During a run by steps, whose episodes may be far shorter than was guessed: room for so many."""
    needed = (COPIES + 1) * EPISODE_BYTES * config.seeds * episodes
    if needed > SURELY_FITS and needed > available():
        allowed = f"its episodes are so short that their results fill the memory after {progress:,} steps"
        raise SettingError("total_steps", config.total_steps, f"{allowed}; any checkpoint stands")


@contextlib.contextmanager
def allocation_errors() -> Iterator[None]:
    """Turns a lack of memory that the estimate has missed into one line."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        words = ("can't allocate memory", "out of memory", "can't start new thread", "bad_alloc")
        if isinstance(error, RuntimeError) and not any(word in str(error) for word in words):
            raise
        raise TTNNError(
            "out of memory; any checkpoint stands. Use fewer seeds at a time, by first_seed"
        ) from error

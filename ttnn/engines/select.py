"""Choosing an engine and a device."""

import contextlib
import functools
import logging
import os
import re
import socket
import zlib
from pathlib import Path
from typing import Any, Literal, get_args

import torch

from ttnn.agents.base import Agent
from ttnn.arguments import checked_int, of_kind
from ttnn.compiler import cache
from ttnn.compiler.binding import first_seeds
from ttnn.compiler.nvidia import NEEDS
from ttnn.compiler.values import KernelError
from ttnn.engines import selfcheck
from ttnn.engines.base import MISFIT, Engine, default_threads, fit_together
from ttnn.engines.cpu import CpuEngine, PythonEngine
from ttnn.engines.cuda import CudaEngine
from ttnn.engines.eager import TorchEngine
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun, SettingError, TTNNError, one_line

log = logging.getLogger(__name__)

EngineName = Literal["auto", "torch", "cpu", "cuda", "python"]
ENGINES: dict[str, type[Engine]] = {x.name: x for x in (TorchEngine, CpuEngine, CudaEngine, PythonEngine)}
LEAST_GPU_SEEDS = 256  # below which `device=auto` does not even compile for a GPU: they fill only 8 warps
TIMED_SECONDS, TIMED_SEEDS_PER_THREAD = 0.2, 512
GPU_MEMORY_SHARE = 0.8  # the most of a GPU's free memory that `device=auto` lets the state take
MAX_THREADS = 4096


def checked_device(device: object) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", str(device)):
        raise ValueError("must be one of auto, cpu, cuda, cuda:N (MPS has no float64)")
    return str(device)


def free_gpu_memory(device: str) -> int:
    """Returns the free bytes. Refuses a GPU that is not there, or whose driver does not start."""
    count = torch.cuda.device_count()
    index = int(device.partition(":")[2] or 0)
    if index >= count:
        raise SettingError(
            "device", device, f"torch finds {count or 'no'} CUDA GPUs here; cpu and auto are allowed"
        )
    try:
        return torch.cuda.mem_get_info(index)[0]
    except Exception as error:  # torch raises several kinds, an AssertionError among them
        raise SettingError("device", device, f"CUDA does not start ({one_line(error)}). {NEEDS}") from error


def gpu_named(device: str, gpu: int) -> str:
    """Returns the GPU that `device` names, or else this one modulo the number of GPUs."""
    return device if ":" in device else f"cuda:{gpu % max(torch.cuda.device_count(), 1)}"


@functools.cache
def _claim(device: str) -> Any:
    """Returns a lock that is held until the process ends, or None if another has it.

    Otherwise all of a launcher's workers would time the idle GPU at once, and then share it.
    """
    import filelock

    name = f"{socket.gethostname()} {os.environ.get('CUDA_VISIBLE_DEVICES')} {device}"
    lock = filelock.FileLock(
        (cache.folder() or Path()) / f"gpu-{zlib.crc32(name.encode())}.lock", blocking=False
    )
    with contextlib.suppress(OSError):
        return lock.acquire()
    return None


def _started(kind: type[Engine], agent: Agent, env: Environment, device: str, threads: int) -> Engine:
    if kind is TorchEngine and device != "cpu":
        selfcheck.check_torch(agent, env, device)
    (engine := kind(agent.to(device), env.to(device), threads)).prepare()
    return engine


def _gpu_is_faster(agent: Agent, env: Environment, threads: int, device: str) -> bool:
    """Times copies of the seeds on both."""
    seeds = len(env.key)
    cpu_seeds = TIMED_SEEDS_PER_THREAD * threads
    try:
        if seeds < LEAST_GPU_SEEDS or not _is_supported(CudaEngine, agent, env, device):
            return False
        size = sum(state.nbytes for state in agent.buffers())
        if size > GPU_MEMORY_SHARE * free_gpu_memory(device) or not _claim(device):
            return False
        rates = []
        for kind, count, place in ((CudaEngine, seeds, device), (CpuEngine, cpu_seeds, "cpu")):
            copies = first_seeds(agent, count).to(place), first_seeds(env, count).to(place)
            rates.append(kind(*copies, threads).rate(TIMED_SECONDS))
    except KernelError:
        raise
    except (CannotRun, SettingError) as reason:
        log.warning("Not using %s: %s.", device, getattr(reason, "allowed", reason))
        return False
    log.info(
        "A short trial gives %.3g steps a second on %s, and %.3g on the CPU.", rates[0], device, rates[1]
    )
    return bool(rates[0] > rates[1])


def _is_supported(kind: type[Engine], agent: Agent, env: Environment, device: str) -> bool:
    try:
        kind.check_supported(agent, env, torch.device(device))
    except KernelError:  # a mistake in a user's kernel, which no other engine would fix
        raise
    except CannotRun as reason:
        log.info("Not using %s on %s: %s.", kind.name, device, reason)
        return False
    return True


def chosen(
    engine: str, device: str, agent: Agent, env: Environment, threads: int, gpu: int
) -> tuple[type[Engine], str]:
    """Returns an engine, and its device."""
    has_gpu = device != "cpu" and torch.cuda.device_count() > 0
    place = gpu_named(device, gpu)
    if device.startswith("cuda") or (has_gpu and engine == "cuda"):
        if engine != "auto":
            return ENGINES[engine], place
        return CudaEngine if _is_supported(CudaEngine, agent, env, place) else TorchEngine, place
    if engine != "auto":
        return ENGINES[engine], "cpu"
    if has_gpu and _gpu_is_faster(agent, env, threads, place):
        return CudaEngine, place
    return CpuEngine if _is_supported(CpuEngine, agent, env, "cpu") else TorchEngine, "cpu"


def make_engine(
    agent: Agent,
    env: Environment,
    engine: EngineName = "auto",
    device: str = "auto",
    *,
    threads: int | None = None,
    gpu: int = 0,
) -> Engine:
    """An engine whose `advance(k)` plays k whole episodes of every seed. All engines give the same bits.

    It moves the agent and the environment to its device, and works on them in place.
    threads: the most threads or processes to use; by default as many as torch uses.
    gpu: the GPU to take when `device` names none, modulo the number of GPUs.
    """
    if engine not in get_args(EngineName):
        raise SettingError("engine", engine, f"must be one of {', '.join(get_args(EngineName))}")
    try:
        device = checked_device(device)
    except ValueError as error:
        raise SettingError("device", device, str(error)) from None
    of_kind("agent", agent, Agent)
    of_kind("env", env, Environment)
    threads = default_threads() if threads is None else checked_int("threads", threads, 1, MAX_THREADS)
    if agent.is_continuous:
        env.make_smooth()
    if not fit_together(agent, env):
        raise TTNNError(MISFIT)
    agent.check_width(torch.Size([len(env.key), len(env.variables)]), len(env.variables))
    gpu = checked_int("gpu", gpu, 0, 2**62)
    if device.startswith("cuda"):
        free_gpu_memory(gpu_named(device, gpu))

    kind, place = chosen(engine, device, agent, env, threads, gpu)
    try:
        if engine != "auto":
            kind.check_supported(agent, env, torch.device(place))
        started = _started(kind, agent, env, place, threads)
    except KernelError:
        raise
    except CannotRun as reason:
        key, value = ("device", device) if engine == "auto" else ("engine", engine)
        raise SettingError(key, value, f"{kind.name} cannot run this on {place}: {reason}") from None
    log.info("Engine: %s on %s.", kind.name, place)
    env.check_repeats(interleaved=kind is TorchEngine)
    return started

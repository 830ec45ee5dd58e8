"""Choosing an engine and a device."""

import logging
import re
from typing import Literal, get_args

import torch

from ttnn.agents.base import Agent
from ttnn.agents.control import ControlAgent
from ttnn.arguments import of_kind, whole_number
from ttnn.backends.nvidia import NEEDS
from ttnn.engines.base import MISFIT, Engine, default_threads, fit_together
from ttnn.engines.cpu import NumbaEngine, PlainEngine, PythonEngine
from ttnn.engines.cuda import CudaEngine, is_on_host
from ttnn.engines.eager import TorchEngine
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun, SettingError, TTNNError, one_line
from ttnn.language.expressions import KernelError

log = logging.getLogger(__name__)

EngineName = Literal["auto", "torch", "numba", "cuda", "python", "triton"]
ENGINES: dict[str, type[Engine]] = {x.name: x for x in (TorchEngine, NumbaEngine, CudaEngine, PythonEngine)}
SEEDS_PER_CORE = {
    "tlearning": 2000,
    "handset": 2000,
    "critic": 256,
    "qlearning": 256,
    "voting": 256,
    "control": 256,
    "own": 256,
}
"""From which a GPU should beat the CPU, by the kind of agent. These are estimates, and no measurements."""
GPU_MEMORY_SHARE = 0.8  # the most of a GPU's free memory that `device=auto` lets the state take
MAX_THREADS = 4096


def checked_device(device: object) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", str(device)):
        raise ValueError("must be one of auto, cpu, cuda, cuda:N (MPS has no float64)")
    return str(device)


def free_gpu_memory(device: str) -> int:
    """Returns the free bytes. Refuses a GPU that is not there, or whose driver does not start."""
    count, index = torch.cuda.device_count(), int(device.partition(":")[2] or 0)
    if index >= count:
        raise SettingError(
            "device", device, f"torch finds {count or 'no'} CUDA GPUs here; cpu and auto are allowed"
        )
    try:
        return torch.cuda.mem_get_info(index)[0]
    except Exception as error:  # torch raises several kinds, an AssertionError among them
        raise SettingError("device", device, f"CUDA does not start ({one_line(error)}). {NEEDS}") from error


def _gpu_pays(agent: Agent, env: Environment, threads: int, device: str) -> bool:
    try:
        env.as_kernel()
        has_enough_seeds = len(env.key) >= SEEDS_PER_CORE[agent.as_kernel().kind] * threads
    except CannotRun:
        return False
    try:
        return has_enough_seeds and sum(
            x.nbytes for x in agent.buffers()
        ) <= GPU_MEMORY_SHARE * free_gpu_memory(device)
    except SettingError as reason:
        log.warning("Not using %s: %s.", device, reason.allowed)
        return False


def _candidates(
    engine: str, device: str, agent: Agent, env: Environment, threads: int, gpu: int
) -> list[tuple[type[Engine], str]]:
    """Engines with their devices, best first."""
    count = 0 if device == "cpu" else torch.cuda.device_count()
    cuda = device if ":" in device else f"cuda:{gpu % max(count, 1)}"
    if engine in ("cuda", "triton"):
        return (
            [(CudaEngine, cuda)]
            if count
            else [(CudaEngine if engine == "cuda" or is_on_host() else PlainEngine, "cpu")]
        )
    if device.startswith("cuda"):
        return [
            (kind, cuda) for kind in ((CudaEngine, TorchEngine) if engine == "auto" else (ENGINES[engine],))
        ]
    if engine in ("numba", "python"):
        return [(ENGINES[engine], "cpu")]
    on_gpu, *on_cpu = (
        (TorchEngine, TorchEngine) if engine == "torch" else (CudaEngine, NumbaEngine, TorchEngine)
    )
    pays = count > 0 and _gpu_pays(agent, env, threads, cuda)
    return [*([(on_gpu, cuda)] if pays else []), *((kind, "cpu") for kind in on_cpu)]


def make_engine(
    agent: Agent,
    env: Environment,
    engine: EngineName = "auto",
    device: str = "auto",
    *,
    threads: int | None = None,
    gpu: int = 0,
    counts_steps: bool = False,
) -> Engine:
    """An engine whose `advance(k)` plays k whole episodes of every seed. All engines give the same bits.

    It moves the agent and the environment to its device, and works on them in place.
    threads: the most threads or processes to use; by default as many as torch uses.
    gpu: the GPU to take when `device` names none, modulo the number of GPUs.
    counts_steps: has no effect, since every engine's `advance` takes `steps`.
    """
    if engine not in get_args(EngineName):
        raise SettingError("engine", engine, f"must be one of {', '.join(get_args(EngineName))}")
    try:
        device = checked_device(device)
    except ValueError as error:
        raise SettingError("device", device, str(error)) from None
    of_kind("agent", agent, Agent)
    of_kind("env", env, Environment)
    threads = default_threads() if threads is None else whole_number("threads", threads, 1, MAX_THREADS)
    if isinstance(agent, ControlAgent):
        env.make_smooth()
    if not fit_together(agent, env):
        raise TTNNError(MISFIT)
    agent.refuse_width(torch.Size([len(env.key), len(env.variables)]), len(env.variables))
    if device.startswith("cuda"):
        free_gpu_memory(device)

    candidates = _candidates(engine, device, agent, env, threads, whole_number("gpu", gpu, 0, 2**62))
    for kind, place in candidates:
        name = kind.name
        try:
            kind.refuse_unless_covered(agent, env, torch.device(place))
            if place != "cpu":
                from ttnn.engines.selfcheck import check_against_cpu

                check_against_cpu(name, agent, env, place)
        except KernelError:  # a mistake in a user's kernel, which no other engine would mend
            raise
        except CannotRun as reason:
            if (kind, place) == candidates[-1]:
                raise SettingError("engine", engine, f"{name} cannot run this on {place}: {reason}") from None
            level = logging.INFO if place == "cpu" else logging.WARNING
            log.log(level, "Not using %s on %s: %s.", name, place, reason)
            continue
        break
    log.info("Engine: %s on %s.", name, place)
    env.check_repeats(interleaved=kind is TorchEngine)
    return kind(agent.to(place), env.to(place), threads)

"""Choosing an engine and a device."""

import logging
import os
import re
from typing import TYPE_CHECKING, Literal

import torch

from ttnn.agents.base import Agent
from ttnn.arguments import of_kind, whole_number
from ttnn.engines.base import MISFIT, Engine, default_threads, fit_together
from ttnn.engines.eager import TorchEngine
from ttnn.engines.gpu.plan import SEEDS_PER_CORE, described
from ttnn.engines.selfcheck import NEEDS, check_against_cpu
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun, SettingError, TTNNError, one_line, show

if TYPE_CHECKING:
    from ttnn.engines.cpu.own_loop import CompiledAgent

log = logging.getLogger(__name__)

EngineName = Literal["auto", "torch", "numba", "triton"]
MAX_THREADS = 4096


def checked_device(device: object) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", str(device)):
        raise ValueError("must be one of auto, cpu, cuda, cuda:N (MPS has no float64)")
    return str(device)


def free_gpu_memory(device: str) -> int:
    """In bytes. Refuses a GPU that is not there, or whose driver does not start."""
    count, index = torch.cuda.device_count(), int(device.partition(":")[2] or 0)
    if index >= count:
        raise SettingError(
            "device", device, f"torch finds {count or 'no'} CUDA GPUs here; cpu and auto are allowed"
        )
    try:
        return torch.cuda.mem_get_info(index)[0]
    except Exception as error:  # torch raises several kinds, an AssertionError among them
        raise SettingError("device", device, f"CUDA does not start ({one_line(error)}). {NEEDS}") from error


def _gpu_pays(agent: Agent, env: Environment, threads: int) -> bool:
    try:
        return len(env.key) >= SEEDS_PER_CORE[described(agent, env)[0].kind] * threads
    except CannotRun:
        return False


def _candidates(
    engine: str, device: str, agent: Agent, env: Environment, threads: int, gpu: int
) -> list[tuple[str, str]]:
    """(engine, device) pairs, best first."""
    count = 0 if device == "cpu" else torch.cuda.device_count()
    cuda = device if ":" in device else f"cuda:{gpu % max(count, 1)}"
    if device.startswith("cuda"):
        return [(name, cuda) for name in (("triton", "torch") if engine == "auto" else (engine,))]
    worth_it = count > 0 and _gpu_pays(agent, env, threads)
    if engine == "triton":
        return [(engine, cuda if count and os.environ.get("TRITON_INTERPRET") != "1" else "cpu")]
    if engine == "torch":
        return [(engine, cuda)] * worth_it + [(engine, "cpu")]
    if engine == "numba":
        return [(engine, "cpu")]
    return [("triton", cuda)] * worth_it + [("numba", "cpu"), ("torch", "cpu")]


def _engine_class(name: str) -> type[Engine]:
    try:
        if name == "numba":
            from ttnn.engines.cpu.engine import NumbaEngine

            return NumbaEngine
        if name == "triton":
            from ttnn.engines.gpu.engine import TritonEngine

            return TritonEngine
    except Exception as error:  # a version of numba or Triton that has moved what we use raises anything
        raise CannotRun(f"{name} cannot be imported ({show(one_line(error))})") from None
    return TorchEngine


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
    counts_steps: whether `advance` will get `steps`, which the Triton engine does not take.
    """
    if engine not in ("auto", "torch", "numba", "triton"):
        raise SettingError("engine", engine, "must be one of auto, torch, numba, triton")
    try:
        device = checked_device(device)
    except ValueError as error:
        raise SettingError("device", device, str(error)) from None
    of_kind("agent", agent, Agent)
    of_kind("env", env, Environment)
    threads = default_threads() if threads is None else whole_number("threads", threads, 1, MAX_THREADS)
    if not fit_together(agent, env):
        raise TTNNError(MISFIT)
    agent.refuse_width(torch.Size([len(env.key), len(env.variables)]), len(env.variables))
    if device.startswith("cuda"):
        free_gpu_memory(device)

    candidates = _candidates(engine, device, agent, env, threads, whole_number("gpu", gpu, 0, 2**62))
    for name, place in candidates:
        try:
            kind = _engine_class(name)
            if counts_steps and not kind.counts_steps:
                raise CannotRun("it counts only episodes, and not total_steps")
            kind.refuse_unless_covered(agent, env, torch.device(place))
            if place != "cpu":
                check_against_cpu(kind, agent, env, place)
        except CannotRun as reason:
            if (name, place) == candidates[-1]:
                raise SettingError("engine", engine, f"{name} cannot run this on {place}: {reason}") from None
            level = logging.INFO if place == "cpu" else logging.WARNING
            log.log(level, "Not using %s on %s: %s.", name, place, reason)
            continue
        break
    log.info("Engine: %s on %s.", name, place)
    env.check_repeats(interleaved=kind is TorchEngine)
    return kind(agent.to(place), env.to(place), threads)


def compile_agent(agent: Agent) -> "CompiledAgent":
    """A built-in agent's `act` and `learn` in compiled code, for a loop of your own on the CPU.

    They take, check and return the same as the agent's, and work in place on its tensors.
    """
    from ttnn.engines.cpu.own_loop import CompiledAgent

    return agent if isinstance(agent, CompiledAgent) else CompiledAgent(of_kind("agent", agent, Agent))

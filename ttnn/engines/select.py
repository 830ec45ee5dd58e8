"""Choosing an engine and a device."""

import logging
import os
import re
from typing import Literal

import torch

from ttnn.agents.base import Agent
from ttnn.engines.base import CannotRun, Engine
from ttnn.engines.eager import TorchEngine
from ttnn.engines.selfcheck import check_against_cpu
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import CartPole
from ttnn.errors import SettingError, TTNNError

log = logging.getLogger(__name__)

EngineName = Literal["auto", "torch", "numba", "triton"]
GPU_FROM_SEEDS = 2048
"""A GPU thread is much slower than a CPU lane, so it takes many seeds to pay. An unmeasured estimate."""


def checked_device(device: object) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]{1,4})?", str(device)):
        raise ValueError("must be one of auto, cpu, cuda, cuda:N (MPS has no float64)")
    return str(device)


def _refuse_missing_gpu(device: str) -> None:
    count = torch.cuda.device_count() if device.startswith("cuda") else 1
    if int(device.partition(":")[2] or 0) >= count:
        raise SettingError(
            "device", device, f"torch finds {count or 'no'} CUDA GPUs here; cpu and auto are allowed"
        )


def _candidates(engine: str, device: str, env: Environment, gpu: int) -> list[tuple[str, str]]:
    """(engine, device) pairs, best first."""
    count = 0 if device == "cpu" else torch.cuda.device_count()
    cuda = device if ":" in device else f"cuda:{gpu % max(count, 1)}"
    if device.startswith("cuda"):
        return [(name, cuda) for name in (("triton", "torch") if engine == "auto" else (engine,))]
    worth_it = count > 0 and len(env.key) >= GPU_FROM_SEEDS and isinstance(env, CartPole)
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
    except ImportError as error:
        raise CannotRun(f"{name} cannot be imported ({error})") from None
    return TorchEngine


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
    threads: for the numba engine; by default as many as torch uses.
    gpu: the GPU to take when `device` names none, modulo the number of GPUs.
    """
    if engine not in ("auto", "torch", "numba", "triton"):
        raise SettingError("engine", engine, "must be one of auto, torch, numba, triton")
    try:
        device = checked_device(device)
    except ValueError as error:
        raise SettingError("device", device, str(error)) from None
    if len(agent.seeds) != len(env.key) or agent.actions != env.actions:
        raise TTNNError("the agent and the environment must have the same numbers of seeds and of actions")
    _refuse_missing_gpu(device)

    candidates = _candidates(engine, device, env, gpu)
    for name, place in candidates:
        try:
            kind = _engine_class(name)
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
    return kind(agent.to(place), env.to(place), threads)

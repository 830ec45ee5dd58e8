"""Before a GPU is trusted, a few seeds must learn on it to the same bits as on the CPU."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.compiler import cuda
from ttnn.compiler.binding import first_seeds
from ttnn.compiler.nvidia import NEEDS
from ttnn.engines.base import NO_LIMIT, player_of
from ttnn.engines.eager import play_step
from ttnn.envs.base import Environment, SimulatedTask
from ttnn.errors import CannotRun, one_line

SEEDS = 40  # more than a warp
KERNEL_STEPS, TORCH_STEPS, LAUNCH_STEPS = 2000, 100, 250  # of learning, after any calibration
MOST_CALIBRATION = 2000
_passed: set[tuple[str, str]] = set()


def _calibration(agent: Agent) -> int:
    return min(getattr(getattr(agent, "params", None), "calibration_steps", 0), MOST_CALIBRATION)


def _by_kernel(agent: Agent, env: Environment, is_reference: bool) -> dict[str, Tensor]:
    """The very code of the run, since neither the seeds nor the episodes are compiled in."""
    steps = KERNEL_STEPS + _calibration(agent)
    player = player_of(agent, env, steps, NO_LIMIT)
    if is_reference:
        from ttnn.compiler import cpu  # importing ttnn must not load LLVM

        on_cpu = cpu.Runner(player.layout, player.arrays(), player.modes)
        launch: Callable[[int], Any] = functools.partial(on_cpu.run, 0, player.seeds)
    else:
        launch = cuda.Runner(player).run
    for _ in range(-(-steps // LAUNCH_STEPS)):
        launch(LAUNCH_STEPS)
    return {player.layout.stored_name(path): buffer for path, buffer in player.buffers.items()}


def _by_torch(agent: Agent, env: Environment, is_reference: bool) -> dict[str, Tensor]:
    everyone = torch.ones_like(env.key, dtype=torch.bool)
    observation = env.reset()
    with agent.played_by_engine():
        for _ in range(TORCH_STEPS + _calibration(agent)):
            observation = env.reset(play_step(agent, env, observation, everyone)[1].done)
    return agent.state_dict() | {"task.state": observation}


def _on_noise(agent: Agent, env: Environment, is_reference: bool) -> dict[str, Tensor]:
    """A user's task may not be copied, and only the agent runs on the GPU then."""
    counts = torch.tensor(env.interface.tables["counts"])
    noise = torch.Generator().manual_seed(0)
    actions = []
    active = torch.ones_like(agent.seeds, dtype=torch.bool)
    with agent.played_by_engine():
        for step in range(TORCH_STEPS + _calibration(agent)):
            shares = torch.rand((len(agent.seeds), len(counts)), generator=noise, dtype=torch.float64)
            seen = torch.where(counts > 0, (shares * counts).floor(), 2 * shares - 1).to(agent.seeds.device)
            if step:
                agent.learn(seen, (2 * shares[:, 0] - 1).round(), step % 23 == 0, False, active=active)
            actions.append(agent.act(seen, active=active))
    return agent.state_dict() | {"actions": torch.stack(actions)}


def play_sample(engine: str, agent: Agent, env: Environment, device: str | None) -> dict[str, Tensor]:
    """All results and state of a copy of the user's own agent. device: None for the reference on the CPU."""
    play: Callable[..., dict[str, Tensor]] = _on_noise
    if isinstance(env, SimulatedTask) or env.custom_kernel:
        play = _by_kernel if engine == "cuda" else _by_torch
        env = first_seeds(env, SEEDS).to(device or "cpu")
    found = play(first_seeds(agent, SEEDS).to(device or "cpu"), env, device is None)
    return {name: tensor.cpu().nan_to_num() for name, tensor in found.items()}


def _compare(engine: str, agent: Agent, env: Environment, device: str) -> None:
    expected = play_sample(engine, agent, env, None)
    try:
        found = play_sample(engine, agent, env, device)
    except CannotRun:
        raise
    except Exception as error:  # compilers and drivers raise all kinds
        raise CannotRun(f"its self-check failed with {one_line(error)}. {NEEDS}") from error
    if wrong := [name for name in expected if not torch.equal(expected[name], found[name])]:
        raise CannotRun(f"its self-check differs from the CPU in {', '.join(wrong)}")


def check_kernel(text: str, agent: Agent, env: Environment, device: str) -> None:
    """Raises `CannotRun` on a mismatch or a failure. Each CUDA source is checked once in a process."""
    if (text, device) not in _passed:
        _compare("cuda", agent, env, device)
        _passed.add((text, device))


def check_torch(agent: Agent, env: Environment, device: str) -> None:
    _compare("torch", agent, env, device)

"""Before a GPU engine is trusted, it must repeat a short sample of the CPU's results."""

import copy
from typing import TypeVar

import torch
from torch import nn

from ttnn.agents.base import Agent
from ttnn.engines.base import Engine
from ttnn.engines.eager import TorchEngine
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import CartPole, CartPoleParams
from ttnn.errors import CannotRun, one_line
from ttnn.nn.part import Part
from ttnn.spaces.interface import Interface

Module = TypeVar("Module", bound=nn.Module)
SEEDS, EPISODES, STEPS, MOST_CALIBRATION = 40, 2, 60, 500
NEEDS = "A GPU needs a recent NVIDIA driver, and Triton also a C compiler and Python's headers (Python.h)"
_COMPILED_IN = ("angle_limit", "integrator", "count_failing_step")
_passed: set[tuple[object, ...]] = set()


def _first_seeds(module: Module) -> Module:
    """A copy on the CPU."""
    sliced = {id(state): state[:SEEDS].clone() for state in module.state_dict(keep_vars=True).values()}
    first = copy.deepcopy(module, sliced).cpu()
    for part in (x for x in first.modules() if isinstance(x, Part)):
        part.seed_count = min(part.seed_count, SEEDS)
    return first


def _worlds(own: CartPoleParams) -> list[CartPoleParams]:
    """The user's own, cut short; then three in which any policy earns rewards, and ends in one way each.

    They differ only in what the kernel takes as arguments, so they run the same compiled code.
    """
    short = own.updated({"max_steps": min(own.max_steps, STEPS), "reward_every": min(own.reward_every, 16)})
    numbers = {"reward": 1, "reward_every": 2, "pole_failure_reward": -1, "track_failure_reward": -0.5}
    still = {
        "angle_unit": "radians",
        "start_spread": None,
        "start_angle": own.angle_limit / 2,
        "max_steps": STEPS,
    }
    plain = CartPoleParams().updated(numbers | still | {name: getattr(own, name) for name in _COMPILED_IN})
    return [
        short,
        plain.updated({"force": 0, "gravity": 30, "track_limit": 1e9}),
        plain.updated({"gravity": 0, "pole_length": 1e6, "track_limit": 0.003}),
        plain.updated({"force": 0, "gravity": 0, "max_steps": 6}),
    ]


def _play_noise(agent: Agent, interface: Interface) -> dict[str, torch.Tensor]:
    """A user's task may not be copied, and only the agent runs on the GPU then."""
    counts, shape = torch.tensor(interface.tables["counts"]), (len(agent.seeds), len(interface.numbers))
    steps = STEPS + min(getattr(getattr(agent, "params", None), "calibration_steps", 0), MOST_CALIBRATION)
    noise, actions = torch.Generator().manual_seed(0), []
    with agent.played_by_engine():
        for step in range(steps):
            shares = torch.rand(shape, generator=noise, dtype=torch.float64)
            seen = torch.where(counts > 0, (shares * counts).floor(), 2 * shares - 1).to(agent.seeds.device)
            if step:
                agent.learn(seen, seen[:, 0].round(), step % 23 == 0, False)
            actions.append(agent.act(seen).cpu())
    return agent.cpu().state_dict() | {"actions": torch.stack(actions)}


def play_sample(kind: type[Engine], agent: Agent, env: Environment, device: str) -> dict[str, torch.Tensor]:
    """All results and state, of a copy of the user's own agent: on its cart-pole, or else on noise."""
    if not isinstance(env, CartPole):
        return _play_noise(_first_seeds(agent).to(device), env.interface)
    player, world = _first_seeds(agent).to(device), _first_seeds(env).to(device)
    parts, states = [], []
    for world.params in _worlds(env.params):
        parts.append(kind(player, world).advance(EPISODES))
        # The last physical state shows a difference of one ulp, which a short episode's length may not.
        states.append(world.state.to("cpu", copy=True))
    episodes = {name: torch.cat([getattr(part, name) for part in parts], 1) for name in parts[0]._fields}
    return episodes | player.cpu().state_dict() | {"state": torch.stack(states)}


def check_against_cpu(kind: type[Engine], agent: Agent, env: Environment, device: str) -> None:
    """Raises `CannotRun` on a mismatch or a failure. Each configuration is checked once in a process."""
    modules = [*agent.modules(), env]
    settings = [
        (type(x), x.training, getattr(x, "params", None), repr(getattr(x, "variables", None)))
        for x in modules
    ]
    shapes = [state.shape[1:] for state in agent.state_dict().values()]
    key = (kind, device, getattr(agent, "warmup", None), *map(repr, settings), *shapes)
    if key in _passed:
        return
    expected = play_sample(TorchEngine, agent, env, "cpu")
    try:
        found = play_sample(kind, agent, env, device)
    except Exception as error:  # compilers and drivers raise all kinds
        raise CannotRun(f"its self-check failed with {one_line(error)}. {NEEDS}") from error
    if wrong := [name for name in expected if not torch.equal(expected[name], found[name])]:
        raise CannotRun(f"its self-check differs from the CPU in {', '.join(wrong)}")
    _passed.add(key)

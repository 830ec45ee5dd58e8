"""Before a GPU engine is trusted, it must repeat a short sample of the CPU's results."""

import copy
import dataclasses
from typing import TypeVar

import torch
from torch import nn

from ttnn.agents.base import Agent
from ttnn.agents.tlearning import TLearningAgent
from ttnn.engines.base import CannotRun, Engine
from ttnn.engines.eager import TorchEngine
from ttnn.envs.base import Environment
from ttnn.envs.cartpole import CartPole
from ttnn.nn.encoder import Encoder, Intervals

Module = TypeVar("Module", bound=nn.Module)
SEEDS, EPISODES, STEPS = 40, 4, 100
_passed: set[tuple[object, ...]] = set()


def _first_seeds(module: Module) -> Module:
    """A copy on the CPU."""
    sliced = {id(state): state[:SEEDS].clone() for state in module.state_dict(keep_vars=True).values()}
    return copy.deepcopy(module, sliced).cpu()


def _sample(agent: Agent, env: Environment) -> tuple[Agent, CartPole]:
    """The user's own configuration where it can be, with episodes short enough to end in every way."""
    if not isinstance(env, CartPole):
        agent, env = TLearningAgent(SEEDS, Encoder({2: Intervals.equal(-12, 12, 16)})), CartPole(SEEDS)
    short = _first_seeds(env)
    short.params = dataclasses.replace(
        env.params, max_steps=STEPS, reward_every=min(env.params.reward_every, 16)
    )
    return _first_seeds(agent), short


def check_against_cpu(kind: type[Engine], agent: Agent, env: Environment, device: str) -> None:
    """Raises `CannotRun` on a mismatch or a failure. Each kind of agent is checked once in a process."""
    key = (kind, device, type(agent), *(state.shape[1:] for state in agent.state_dict().values()))
    if key in _passed:
        return
    results = []
    for engine, place in ((TorchEngine, "cpu"), (kind, device)):
        player, world = _sample(agent, env)
        try:
            episodes = engine(player.to(place), world.to(place)).advance(EPISODES)
        except Exception as error:  # compilers and drivers raise all kinds
            raise CannotRun(f"its self-check failed with {type(error).__name__}: {error}") from error
        # The last physical state shows a difference of one ulp, which a short episode's length may not.
        results.append({**episodes._asdict(), **player.cpu().state_dict(), "state": world.state.cpu()})
    wrong = [name for name, expected in results[0].items() if not torch.equal(expected, results[1][name])]
    if wrong:
        raise CannotRun(f"its self-check differs from the CPU in {', '.join(wrong)}")
    _passed.add(key)

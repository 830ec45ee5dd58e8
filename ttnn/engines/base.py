"""The one engine interface: advance every seed by some whole episodes."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.envs.base import Environment
from ttnn.errors import TTNNError


class Episodes(NamedTuple):
    """Each [seeds, episodes], on the CPU: int32 steps, float32 returns, and int8 codes of `End`."""

    steps: Tensor
    returns: Tensor
    ends: Tensor


def blank_episodes(seeds: int, episodes: int, device: torch.device | str = "cpu") -> Episodes:
    kinds = (torch.int32, torch.float32, torch.int8)
    return Episodes(*(torch.zeros(seeds, episodes, dtype=kind, device=device) for kind in kinds))


class CannotRun(TTNNError):
    """An engine names what it does not cover."""


class Engine:
    """Works in place on an agent and an environment, which must be between episodes."""

    name: ClassVar[str]
    round_seconds: ClassVar[float] = 1.0
    """How long a call of `advance` should last, to lose little time at its ends."""

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        self.agent, self.env, self.threads = agent, env, threads
        self.device = env.key.device

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        """Raise `CannotRun`, naming what this engine lacks."""

    def advance(self, episodes: int) -> Episodes:
        raise NotImplementedError

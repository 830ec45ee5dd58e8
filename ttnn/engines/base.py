"""The one engine interface: advance every seed by some whole episodes."""

import contextlib
import os
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.arguments import whole_number
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun, TTNNError

TORCH_THREADS_FROM = 2**18  # numbers in an agent's state; on fewer, torch's threads only wait for each other


class Episodes(NamedTuple):
    """Each [seeds, episodes], on the CPU: int32 steps, float32 returns, and int8 codes of `End`."""

    steps: Tensor
    returns: Tensor
    ends: Tensor


def blank_episodes(seeds: int, episodes: int, device: torch.device | str = "cpu") -> Episodes:
    kinds = (torch.int32, torch.float32, torch.int8)
    return Episodes(*(torch.zeros(seeds, episodes, dtype=kind, device=device) for kind in kinds))


def default_threads() -> int:
    """Launchers that share a machine, such as joblib, set these limits for their workers."""
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else torch.get_num_threads()


@contextlib.contextmanager
def torch_threads(most: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(min(most, before))
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Engine:
    """Works in place on an agent and an environment, which must be between episodes."""

    name: ClassVar[str]
    round_seconds: ClassVar[float] = 1.0
    """How long a call of `advance` should last, to lose little time at its ends."""

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        self.agent, self.env, self.threads = agent, env, threads or default_threads()
        self.device = env.key.device
        is_large = sum(state.numel() for state in agent.buffers()) >= TORCH_THREADS_FROM
        self.torch_threads = self.threads if is_large else 1

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        """Raise `CannotRun`, naming what this engine lacks."""

    def start_up(self, episodes: int) -> None:
        """Gets ready for this many episodes in all, for a caller that keeps that off its clock."""

    def advance(self, episodes: int) -> Episodes:
        """Plays this many whole episodes of every seed."""
        if (episodes := whole_number("episodes", episodes, 0, 2**31)) == 0:
            return blank_episodes(len(self.env.key), 0)
        try:
            with torch_threads(self.torch_threads):
                return self._play(episodes)
        except CannotRun as reason:
            raise TTNNError(
                f"{self.name} cannot run this any more: {reason}; make the engine again"
            ) from None

    def _play(self, episodes: int) -> Episodes:
        raise NotImplementedError

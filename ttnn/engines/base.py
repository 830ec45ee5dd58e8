"""The one engine interface, which advances every seed by whole episodes."""

import collections
import contextlib
import os
import time
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.arguments import checked_int, for_each_seed, indices
from ttnn.compiler.binding import Bound, bind, check_unaltered
from ttnn.compiler.tree import Program
from ttnn.compiler.values import KernelError
from ttnn.engines.player import Player
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun, TTNNError

MISFIT = "the agent and the environment must have the same numbers of seeds and of actions"
NO_LIMIT = 2**62  # of steps
TORCH_THREADS_FROM = 2**18  # numbers in an agent's state; on fewer, torch's threads only wait for each other


class Episodes(NamedTuple):
    """Each [seeds, episodes], on the CPU: int32 steps, float32 returns, and int8 codes of `End`.

    An episode that a seed has not played, for want of steps, has 0 steps and a NaN return.
    """

    steps: Tensor
    returns: Tensor
    ends: Tensor


def blank_episodes(seeds: int, episodes: int, device: torch.device | str = "cpu") -> Episodes:
    fills = ((0, torch.int32), (torch.nan, torch.float32), (0, torch.int8))
    return Episodes(*(torch.full((seeds, episodes), x, dtype=kind, device=device) for x, kind in fills))


def fit_together(agent: Agent, env: Environment) -> bool:
    has_its_heads = agent.head_sizes == (env.actions,) or agent.head_sizes == env.interface.actions.sizes
    return len(agent.seeds) == len(env.key) and has_its_heads


def default_threads() -> int:
    """Launchers that share a machine, such as joblib, set this limit for their workers."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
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
    round_seconds = 1.0
    """How long a call of `advance` should last, to lose little time at its ends."""

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        self.agent = agent
        self.env = env
        self.threads = threads or default_threads()
        self.device = env.key.device
        is_large = sum(state.numel() for state in agent.buffers()) >= TORCH_THREADS_FROM
        self.skipped = 0  # steps for which the agent has not had to run
        self.obstacles = collections.Counter[str]()  # how often each of a user's lines has prevented that
        self.torch_threads = self.threads if is_large else 1

    @classmethod
    def check_supported(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        """Raise `CannotRun`, naming what this engine lacks."""

    def prepare(self) -> None:
        """Compiles and checks what its device needs, or raises `CannotRun`."""

    def start_up(self, episodes: int, steps: int = NO_LIMIT) -> None:
        """Gets ready for this much play of each seed, for a caller that keeps that off its clock."""

    def advance(self, episodes: int, steps: Any = None) -> Episodes:
        """Plays this many whole episodes of every seed.

        steps: one number, or [seeds]. A seed starts no further episode once it has taken so many here.
        """
        budget = torch.full((len(self.env.key),), NO_LIMIT)
        if steps is not None:
            budget = indices("steps", for_each_seed("steps", steps, budget), budget, range(NO_LIMIT + 1))
        if (episodes := checked_int("episodes", episodes, 0, 2**31)) == 0:
            return blank_episodes(len(self.env.key), 0)
        try:
            with torch_threads(self.torch_threads):
                played = self._play(episodes, budget.contiguous())
        except KernelError:
            raise
        except CannotRun as reason:
            raise TTNNError(
                f"{self.name} cannot run this any more: {reason}; make the engine again"
            ) from None
        self.agent.warn_once()
        self.env.warn_once()
        return played

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        raise NotImplementedError


TIMED_EPISODES = 128


def check_compatible(agent: Agent, env: Environment) -> None:
    """A kernel checks less than the modules do, and calls nothing that a user has added to them."""
    check_unaltered(env)
    check_unaltered(agent)
    if not fit_together(agent, env):
        raise CannotRun(MISFIT)
    if (needed := agent.input_limits().shape[1]) > len(given := env.interface.numbers):
        raise CannotRun(f"the agent reads {needed} variables, and the task has {len(given)}")
    for highest, number in zip(
        () if agent.engine_limits is None else agent.engine_limits[1], given, strict=False
    ):
        if np.isfinite(highest) and not 0 < number.count <= highest + 0.5:
            raise CannotRun(
                f"it would not check that {number.name} has only the agent's {highest + 0.5:.0f} values"
            )


def player_of(
    agent: Agent, env: Environment, episodes: int, budget: Tensor | int, skips: bool = True
) -> Bound:
    """Binds a `Player` to the agent's and the task's buffers.

    budget: each seed's steps, after which it starts no further episode.
    """
    check_compatible(agent, env)
    player = Player(agent.as_kernel(), env.as_kernel(), episodes, env.is_endless, skips)
    bound = bind(player, {"agent": agent, "task": env}, agent.seeds).check_limits()
    bound.buffers["steps_left"].copy_(torch.as_tensor(budget))
    return bound


def episodes_of(player: Bound) -> Episodes:
    steps, returns, ends = (player.buffers[name].cpu() for name in Episodes._fields)
    return Episodes(steps, returns.float(), ends)


def _steps_of(player: Bound) -> int:
    buffers = player.buffers
    return int(buffers["steps"].sum() + (buffers["task.steps"] * buffers["is_playing"]).sum())


class KernelEngine(Engine):
    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self.queue = np.arange(len(env.key))  # the order in which to play the seeds

    def play_for(self, player: Bound, seconds: float) -> Program:
        """Plays until the seeds have finished, or for about this long."""
        raise NotImplementedError

    def rate(self, seconds: float) -> float:
        """Returns the steps a second of a short play, which leaves the seeds in mid-episode."""
        self.play_for(player_of(self.agent, self.env, 1, 0), 0.0)  # compiles
        player = player_of(self.agent, self.env, TIMED_EPISODES, NO_LIMIT)
        start = time.perf_counter()
        self.play_for(player, seconds)
        return _steps_of(player) / (time.perf_counter() - start)

    def outcome_of(self, player: Bound, program: Program) -> Episodes:
        episodes = episodes_of(player)
        # Next time the longest go first, so that short ones fill the lanes at the end.
        self.queue = np.argsort(-episodes.steps[:, -8:].numpy().sum(1, dtype=np.int64))
        if "skipping.skipped" in player.buffers:
            self.skipped += int(player.buffers["skipping.skipped"].sum())
            bits = player.buffers["skipping.obstacles"].cpu().numpy()
            for place, cause in enumerate(program.causes):
                if cause:
                    self.obstacles[cause] += int((bits >> place & 1).sum())
        return episodes

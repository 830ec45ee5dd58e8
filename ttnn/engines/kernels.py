"""What the engines that run kernels share."""

import time

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.compiler.binding import Bound, bind, refuse_altered
from ttnn.compiler.tree import Program
from ttnn.engines.base import MISFIT, NO_LIMIT, Engine, Episodes, fit_together
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun
from ttnn.kernels.playing import Player

TIMED_EPISODES = 128


def refuse_misfit(agent: Agent, env: Environment) -> None:
    """A kernel checks less than the modules do, and calls nothing that a user has added to them."""
    refuse_altered(env)
    refuse_altered(agent)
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
    """budget: each seed's steps, after which it starts no further episode."""
    refuse_misfit(agent, env)
    player = Player(agent.as_kernel(), env.as_kernel(), episodes, env.is_endless, skips)
    bound = bind(player, {"agent": agent, "task": env}, agent.seeds).refuse_impossible()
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
        player, start = player_of(self.agent, self.env, TIMED_EPISODES, NO_LIMIT), time.perf_counter()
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

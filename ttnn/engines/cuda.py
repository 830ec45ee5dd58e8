"""The CUDA engine: a thread plays each seed, in launches of a bounded number of steps."""

import os
import time

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.backends.cuda import Runner
from ttnn.engines.base import NO_LIMIT, Engine, Episodes
from ttnn.engines.kernels import episodes_of, player_of, refuse_misfit
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun

# Windows resets a display's GPU after a launch of 2 s, and Ctrl-C waits for the launch under way.
FIRST_STEPS, MOST_STEPS, LAUNCH_SECONDS = 64, 2**20, 0.1


class CudaEngine(Engine):
    name = "cuda"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self._steps = FIRST_STEPS

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cuda" and not is_on_host():
            raise CannotRun("it needs a CUDA GPU, or TTNN_CUDA_ON_HOST=1 for a check on the CPU")
        refuse_misfit(agent, env)
        player_of(agent.to(env.key.device), env, 1, 0)

    def start_up(self, episodes: int, steps: int = NO_LIMIT) -> None:
        Runner(player_of(self.agent, self.env, 1, 0))  # compiles

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        player = player_of(self.agent, self.env, episodes, budget)
        runner, has_more = Runner(player), True
        while has_more:
            start = time.perf_counter()
            has_more = bool(runner.run_all(self._steps).any())
            if (took := time.perf_counter() - start) > 2 * LAUNCH_SECONDS:
                self._steps = max(1, int(self._steps * LAUNCH_SECONDS / took))
            elif has_more and took < LAUNCH_SECONDS:  # a launch that ended early tells nothing of its length
                self._steps = min(2 * self._steps, MOST_STEPS)
        return episodes_of(player)


def is_on_host() -> bool:
    return os.environ.get("TTNN_CUDA_ON_HOST") == "1"

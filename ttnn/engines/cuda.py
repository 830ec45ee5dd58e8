"""The CUDA engine: a thread plays each seed, in launches of a bounded length."""

import math
import os
import time

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.compiler.binding import Bound
from ttnn.compiler.cuda import Runner
from ttnn.compiler.tree import Program
from ttnn.engines import selfcheck
from ttnn.engines.base import Episodes, KernelEngine, check_compatible, player_of
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun

# Windows resets a display's GPU after a launch of 2 s, and Ctrl-C waits for the launch under way. A turn is
# some skipped steps and a full one. Short launches also keep the warps full, as finished seeds drop out.
FIRST_TURNS, MOST_TURNS, LAUNCH_SECONDS = 16, 2**16, 0.02


class CudaEngine(KernelEngine):
    name = "cuda"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self.turns = FIRST_TURNS  # of a launch

    @classmethod
    def check_supported(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cuda" and not is_on_host():
            raise CannotRun("it needs a CUDA GPU, or TTNN_CUDA_ON_HOST=1 for a check on the CPU")
        check_compatible(agent, env)
        player_of(agent.to(env.key.device), env, 1, 0)

    def _runner(self, player: Bound) -> Runner:
        """Frozen and learning agents have different code, and each is checked before its first use."""
        runner = Runner(player)
        if needs_check(self.device):
            selfcheck.check_kernel(runner.source.text, self.agent, self.env, str(self.device))
        return runner

    def prepare(self) -> None:
        self._runner(player_of(self.agent, self.env, 1, 0))

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        player = player_of(self.agent, self.env, episodes, budget)
        return self.outcome_of(player, self.play_for(player, math.inf))

    def play_for(self, player: Bound, seconds: float) -> Program:
        runner = self._runner(player)
        queue = torch.from_numpy(self.queue).to(self.device)
        end = time.perf_counter() + seconds
        while len(queue) and time.perf_counter() < end:
            start = time.perf_counter()
            queue = queue[runner.run(self.turns, queue) != 0]
            if (took := time.perf_counter() - start) > 2 * LAUNCH_SECONDS:
                self.turns = max(1, int(self.turns * LAUNCH_SECONDS / took))
            elif took < LAUNCH_SECONDS and 2 * len(queue) > player.seeds:
                # Only a launch that most seeds have outlasted tells how long a full one takes.
                self.turns = min(2 * self.turns, MOST_TURNS)
        return runner.source.program


def is_on_host() -> bool:
    return os.environ.get("TTNN_CUDA_ON_HOST") == "1"


def needs_check(device: torch.device) -> bool:
    """The host's build is itself only a check."""
    return device.type == "cuda"

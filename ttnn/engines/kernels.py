"""What the engines that run kernels share."""

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.backends.binding import Bound, bind, refuse_altered
from ttnn.engines.base import MISFIT, Episodes, fit_together
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun
from ttnn.kernels.playing import Player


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


def player_of(agent: Agent, env: Environment, episodes: int, budget: Tensor | int) -> Bound:
    """budget: each seed's steps, after which it starts no further episode."""
    refuse_misfit(agent, env)
    player = Player(agent.as_kernel(), env.as_kernel(), episodes, env.is_endless)
    bound = bind(player, {"agent": agent, "task": env}, agent.seeds).refuse_impossible()
    bound.buffers["steps_left"].copy_(torch.as_tensor(budget))
    return bound


def episodes_of(player: Bound) -> Episodes:
    steps, returns, ends = (player.buffers[name].cpu() for name in Episodes._fields)
    return Episodes(steps, returns.float(), ends)

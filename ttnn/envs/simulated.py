"""What the built-in tasks share: a few float64 state variables, a uniform start, and a time limit."""

from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.envs.base import Environment, Step
from ttnn.envs.intervals import default_intervals
from ttnn.nn.encoder import Variable


class SimulatedTask(Environment):
    """A subclass defines `as_kernel`, `_observe` and `_advance`, in steps that all devices round alike."""

    state: Tensor
    params: Any  # with `max_steps`
    bounds: tuple[tuple[float, float], ...] = ()  # of each variable

    def __init__(self, seeds: rng.Seeds, params: Any, state_size: int) -> None:
        super().__init__(seeds)
        self.params = params
        self.register_buffer("state", torch.zeros(len(self.key), state_size, dtype=torch.float64))

    def _observe(self) -> Tensor:
        raise NotImplementedError

    def _advance(self, action: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """action: float64 [seeds]. Returns the next state, the reward, and whether the task has ended."""
        raise NotImplementedError

    def start(self, where: Tensor) -> Tensor:
        kernel = self.as_kernel()
        starts = list(zip(kernel.start_middles.tolist(), kernel.start_sizes.tolist(), strict=True))
        counter = self.episode[:, None] * len(starts) + torch.arange(len(starts), device=where.device)
        draws = rng.random_signed(self.key[:, None], counter).unbind(1)
        start = [draw * size + middle for draw, (middle, size) in zip(draws, starts, strict=True)]
        self.state.copy_(torch.where(where[:, None], torch.stack(start, 1), self.state))
        return self._observe()

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        action, active = self.checked(action, active)
        state, reward, terminated = self._advance(action.double())
        self.state.copy_(torch.where(active[:, None], state, self.state))
        reward = reward.masked_fill(~active, 0)
        self.steps += active
        self.returns += reward
        return Step(
            self._observe(), reward, active & terminated, active & (self.steps >= self.params.max_steps)
        )

    def default_variables(self) -> list[Variable]:
        return default_intervals(self.interface.numbers, self.bounds) if self.bounds else []

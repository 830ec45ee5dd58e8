"""What the engines need from an environment."""

import enum
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ttnn import rng
from ttnn.errors import SettingError


class End(enum.IntEnum):
    """Why an episode ended: the codes of `ends` in the result files."""

    TIME_LIMIT = 0
    TERMINATED = 1  # on the cart-pole, the pole fell
    OFF_TRACK = 2


class Step(NamedTuple):
    """The outcome of one step, in the order that `Agent.learn` takes it. Each field is [seeds, ...]."""

    observation: Tensor
    reward: Tensor
    terminated: Tensor
    truncated: Tensor
    off_track: Tensor

    @property
    def done(self) -> Tensor:
        return self.terminated | self.truncated


def end_codes(step: Step) -> Tensor:
    """The `End` of each seed whose episode is done. Termination counts before a time limit."""
    return step.terminated.to(torch.int8) + step.off_track


class Environment(nn.Module):
    """One independent copy of a task for each seed. Nothing resets by itself: call `reset(step.done)`.

    An episode's start depends only on the seed and on `episode`, the number of resets before it.
    `steps` and `returns` hold the length and the summed reward of each seed's current episode.
    """

    variables: tuple[str, ...]
    actions: int
    key: Tensor
    episode: Tensor
    steps: Tensor
    returns: Tensor

    def __init__(self, seeds: rng.Seeds) -> None:
        super().__init__()
        key = rng.stream_keys(seeds, rng.Purpose.START)
        self.register_buffer("key", key)
        self.register_buffer("episode", torch.zeros_like(key))
        self.register_buffer("steps", torch.zeros_like(key))
        self.register_buffer("returns", torch.zeros_like(key, dtype=torch.float64))

    def reset(self, where: Tensor | None = None) -> Tensor:
        """Start new episodes. where: bool [seeds], or all. Returns every seed's observation."""
        where = self._mask(where)
        observation = self._start(where)
        self.episode += where
        self.steps.masked_fill_(where, 0)
        self.returns.masked_fill_(where, 0)
        return observation

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        """action: [seeds]. active: bool [seeds]; seeds where it is false stand still and earn nothing."""
        raise NotImplementedError

    def close(self) -> None:
        """Free whatever the task holds besides memory."""

    def _checked_step(self, action: Tensor, active: Tensor | None) -> Tensor:
        if action.shape != self.key.shape:
            raise SettingError("action.shape", action.shape, f"must be {list(self.key.shape)}")
        return self._mask(active)

    def _start(self, where: Tensor) -> Tensor:
        raise NotImplementedError

    def _mask(self, where: Tensor | None) -> Tensor:
        return torch.ones_like(self.key, dtype=torch.bool) if where is None else where

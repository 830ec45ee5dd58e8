"""The two explorers that the paper proposes."""

import dataclasses

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.tlearning import TLearningAgent
from ttnn.explore.base import MAX_EPISODES, Explorer
from ttnn.nn.fixed import SIGNAL_ONE, to_fixed
from ttnn.nn.reinforcement import random_weights
from ttnn.params import Params, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class PeriodicParams(Params):
    every: int = setting(
        100, "`restart`, `rerandomise`: episodes between two interventions.", 1, MAX_EPISODES
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestartParams(PeriodicParams):
    target: float = setting(8500.0, "`restart`: a seed restarts if its mean score is below this.", -1e9, 1e9)
    window: int = setting(
        30, "`restart`: the latest episodes, at most `every`, in that mean.", 1, MAX_EPISODES
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class RerandomiseParams(PeriodicParams):
    share: float = setting(
        1 / 16, "`rerandomise`: the chance that a weight is drawn again.", 1 / SIGNAL_ONE, 1
    )


class _Periodic(Explorer):
    def __init__(self, agent: TLearningAgent, params: PeriodicParams) -> None:
        super().__init__(agent)
        self.params, self.first_episode = params, params.every

    def longest_round(self, episode: int, warming_up: bool) -> int:
        return self.params.every - episode % self.params.every

    def begin(self, agent: TLearningAgent, episode: int, warming_up: bool) -> None:
        if warming_up and episode > 0 and episode % self.params.every == 0:
            column = agent.reinforcement
            fresh = random_weights(column, rng.random_bits(self.key, 2 * episode))
            column.weights.copy_(torch.where(self._chosen(column.weights, episode), fresh, column.weights))

    def _chosen(self, weights: Tensor, episode: int) -> Tensor:
        raise NotImplementedError


class Restart(_Periodic):
    """The paper's sledge-hammer: a seed that misses the target starts again from random action weights."""

    params: RestartParams
    total: Tensor

    def __init__(self, agent: TLearningAgent, params: RestartParams) -> None:
        super().__init__(agent, params)
        self.window = min(params.window, params.every)
        self.register_buffer("total", torch.zeros_like(self.key))

    def _chosen(self, weights: Tensor, episode: int) -> Tensor:
        return (self.total < round(self.params.target * self.window))[:, None, None]

    def finish(self, agent: TLearningAgent, episode: int, warming_up: bool, scores: Tensor) -> None:
        place = episode % self.params.every
        if place == 0:
            self.total.zero_()
        self.total += scores[:, max(self.params.every - self.window - place, 0) :].sum(1)

    def state_bits(self) -> int:
        return 32


class Rerandomise(_Periodic):
    """Now and then, a few action weights are drawn again, however well the seed is doing."""

    params: RerandomiseParams

    def _chosen(self, weights: Tensor, episode: int) -> Tensor:
        key = rng.random_bits(self.key, 2 * episode + 1)[:, None, None]
        synapse = torch.arange(weights[0].numel(), device=key.device).view(weights.shape[1:])
        return rng.random_below(key, synapse, SIGNAL_ONE) < to_fixed(self.params.share, SIGNAL_ONE)

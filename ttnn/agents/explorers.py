"""Explorers, which change the paper's agents between episodes."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ttnn import rng
from ttnn.agents.paper.modules import TLearningAgent
from ttnn.errors import SettingError
from ttnn.nn.fixed import SIGNAL_ONE, ceil_weight, check_representable, to_fixed
from ttnn.nn.reinforcement import random_weights
from ttnn.params import Params, setting

MAX_EPISODES = 10_000_000


class Explorer(nn.Module):
    """Call `begin` before and `finish` after each round of at most `longest_round` episodes.

    `episode` is the number played before the round. An explorer explores during the warm-up only.
    Outside a round, the agent holds the weights that count as its result.
    """

    key: Tensor
    first_episode: int  # after which it first acts

    def __init__(self, agent: TLearningAgent) -> None:
        super().__init__()
        self.register_buffer("key", rng.stream_keys(agent.seeds, rng.Purpose.EXPLORATION))

    def longest_round(self, episode: int, warming_up: bool) -> int:
        raise NotImplementedError

    def begin(self, agent: TLearningAgent, episode: int, warming_up: bool) -> None:
        raise NotImplementedError

    def finish(self, agent: TLearningAgent, episode: int, warming_up: bool, scores: Tensor) -> None:
        """Takes in the round's results.

        scores: int64 [seeds, episodes of the round], rounded to integers.
        """

    def state_bits(self) -> int:
        return 0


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
        self.params = params
        self.first_episode = params.every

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


ONE_BITS = 12
ONE = 1 << ONE_BITS  # scores and optimism are in 4,096ths
MOST_TRIES = 4095  # optimism fades no further
IDLE_LIMIT = 16  # a row that this many episodes without a flip have not used gets no trials
MARGIN = 10  # a flip is kept once it gains this part of the mean score, over the root of its tries
LEAP = (2, 5)  # a gain of this share of the mean score makes the traces of other flips worthless
BAD_START = (5, 8)  # each flip starts with this share of a try that failed badly
NEIGHBOURS_WITHIN = 2  # clusters count as alike if they differ in at most so many spikes
NOISE = ONE // 64  # in the optimism, to give each seed its own order of trials
COUNT_BITS, SUM_BITS, OPTIMISM_BITS = 16, 32, 16  # what a device would keep for each flip


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrialParams(Params):
    """Optimism is a share of the current mean score, and fades with the root of the number of tries."""

    start: int = setting(
        30, "`trials`: episodes of ordinary learning before the first trial.", 0, MAX_EPISODES
    )
    optimism: float = setting(1.4, "`trials`: optimism about the consolidated weights.", 0, 16)
    single_optimism: float = setting(1.6, "`trials`: optimism about flipping one row.", 0, 16)
    pair_optimism: float = setting(0.85, "`trials`: optimism about flipping two rows.", 0, 16)
    neighbour_optimism: float = setting(0.85, "`trials`: more of it, if their clusters are alike.", 0, 16)
    least_tries: int = setting(4, "`trials`: tries before a flip can be kept.", 1, MOST_TRIES)

    def _check(self) -> None:
        super()._check()
        check_representable(
            self, "optimism", "single_optimism", "pair_optimism", "neighbour_optimism", one=ONE
        )


class Trials(Explorer):
    """Tries flipping one or two rows of action weights, and keeps or reverts the flip.

    A policy that is better only after two simultaneous changes is out of the three-factor rule's reach. So
    each pair of cluster neurons, and each neuron alone, gets a lateral synapse with two integer traces: how
    often its flip was tried, and the summed score. One winner-take-all over these picks each episode's trial,
    optimistically while a flip is little tried. The score is the only broadcast signal.

    A flip is a pair of rows. One spare row stands for "no row", and the last flip for "no flip".

    From `start` on, the agent's own learning is frozen, and its weights are the consolidated ones
    outside a trial episode. The test episodes play the consolidated weights.
    """

    tries: Tensor  # [seeds, flips]
    total: Tensor
    hope: Tensor
    idle: Tensor  # [seeds, rows + 1]
    flip: Tensor  # [seeds], the one on trial
    _rows: Tensor  # [flips, 2]
    _flip_of: Tensor  # [rows + 1, rows + 1]
    _inverse_root: Tensor

    def __init__(self, agent: TLearningAgent, params: TrialParams) -> None:
        super().__init__(agent)
        if agent.actions != 2:
            raise SettingError("exploration", "trials", f"needs a task with 2 actions, not {agent.actions}")
        self.params = params
        self.first_episode = params.start
        self.spare = spare = agent.reinforcement.weights.shape[1]
        rows = torch.cat([torch.triu_indices(spare + 1, spare + 1, 1).T, torch.tensor([[spare, spare]])])
        self.no_flip = len(rows) - 1
        flip_of = torch.full((spare + 1, spare + 1), self.no_flip)
        flip_of[rows[:, 0], rows[:, 1]] = flip_of[rows[:, 1], rows[:, 0]] = torch.arange(len(rows))
        roots = torch.tensor([math.isqrt(ONE * ONE // (tries + 1)) for tries in range(MOST_TRIES + 1)])
        for name, table in (("_rows", rows), ("_flip_of", flip_of), ("_inverse_root", roots)):
            self.register_buffer(name, table, persistent=False)
        for name, kind in (("tries", torch.int32), ("total", torch.int64), ("hope", torch.int32)):
            self.register_buffer(name, torch.zeros(len(self.key), len(rows), dtype=kind))
        self.register_buffer("idle", torch.full((len(self.key), spare + 1), IDLE_LIMIT, dtype=torch.int8))
        self.idle[:, spare] = 0
        self.register_buffer("flip", torch.full_like(self.key, self.no_flip))

    def longest_round(self, episode: int, warming_up: bool) -> int:
        return max(self.params.start - episode, 1) if warming_up else MAX_EPISODES

    def begin(self, agent: TLearningAgent, episode: int, warming_up: bool) -> None:
        if episode < self.params.start and warming_up:
            return
        agent.eval()
        if warming_up:
            if episode == self.params.start:
                self._consolidate(agent)
            self.flip.copy_(self._most_promising())
            self._swap(agent, self.flip)
            agent.reinforcement.used.zero_()

    def finish(self, agent: TLearningAgent, episode: int, warming_up: bool, scores: Tensor) -> None:
        agent.train()
        if episode < self.params.start or not warming_up:
            return
        flip = self.flip[:, None]
        self.tries.scatter_(1, flip, self.tries.gather(1, flip) + 1)
        self.total.scatter_(1, flip, self.total.gather(1, flip) + scores * ONE)
        idle = self.idle[:, : self.spare]
        aged = (idle + 1).clamp_(max=IDLE_LIMIT).masked_fill_(agent.reinforcement.used, 0)
        idle.copy_(torch.where(flip == self.no_flip, aged, idle))

        tries = self.tries.gather(1, flip)
        level = self._level()
        gain = self.total.gather(1, flip) // tries - level
        margin = level.abs() * self._inverse_root[tries.clamp(max=MOST_TRIES)] // (MARGIN * ONE)
        keep = ((gain > margin) & (tries >= self.params.least_tries)).squeeze(1)
        self._swap(agent, self.flip.masked_fill(keep, self.no_flip))
        self._move_traces(keep.nonzero().squeeze(1), LEAP[1] * gain > LEAP[0] * level.abs())

    def _consolidate(self, agent: TLearningAgent) -> None:
        """Make every row decided, and wire the optimism from how many spikes two clusters share."""
        column = agent.reinforcement
        params = self.params
        left, right = column.weights.unbind(2)
        coin = rng.random_below(self.key[:, None], torch.arange(self.spare, device=left.device), 2) == 1
        right = (right > left) | ((right == left) & coin)
        column.weights.copy_(torch.stack([~right, right], 2) * to_fixed(column.params.max_weight))

        first, second = self._rows.clamp(max=self.spare - 1).unbind(1)
        shared = torch.zeros_like(self.hope)
        strong = ceil_weight(agent.clustering.weights) > agent.clustering.params.max_weight // 2
        for line in strong.unbind(1):
            shared += line[:, first] & line[:, second]
        likeness = (shared + NEIGHBOURS_WITHIN + 1 - agent.encoder.spikes).clamp_(0, NEIGHBOURS_WITHIN)
        hope = (
            to_fixed(params.pair_optimism, ONE)
            + to_fixed(params.neighbour_optimism, ONE) * likeness // NEIGHBOURS_WITHIN
        )
        hope[:, self._rows[:, 1] == self.spare] = to_fixed(params.single_optimism, ONE)
        hope[:, self.no_flip] = to_fixed(params.optimism, ONE)
        counter = self.spare + torch.arange(len(self._rows), device=left.device)
        self.hope.copy_(hope + rng.random_below(self.key[:, None], counter, NOISE))

    def _level(self) -> Tensor:
        """[seeds, 1]: the mean score of the consolidated weights."""
        return self.total[:, -1:] // self.tries[:, -1:].clamp(min=1)

    def _most_promising(self) -> Tensor:
        level = self._level()
        scale = level.abs() + ONE
        part, whole = BAD_START
        promise = (whole * self.total + part * (level - scale)) // (whole * self.tries + part)
        promise[:, -1:] = level
        promise += (
            self.hope * self._inverse_root[self.tries.clamp(max=MOST_TRIES)] >> ONE_BITS
        ) * scale >> ONE_BITS
        idle = self.idle == IDLE_LIMIT
        return promise.masked_fill_(idle[:, self._rows[:, 0]] | idle[:, self._rows[:, 1]], -(2**62)).argmax(1)

    def _swap(self, agent: TLearningAgent, flip: Tensor) -> None:
        """Swap the two weights of each flipped row. Doing it again reverts it."""
        weights = agent.reinforcement.weights
        flipped = (self._rows[flip][:, :, None] == torch.arange(self.spare, device=flip.device)).any(1)
        weights.copy_(torch.where(flipped[..., None], weights.flip(2), weights))

    def _move_traces(self, seeds: Tensor, leap: Tensor) -> None:
        """Once the flip (a, b) is kept, the flip (a, x) gives the weights that (b, x) gave before."""
        kept = self.flip[seeds, None]
        a, b = (row[..., None] for row in self._rows[kept].unbind(2))
        swapped = torch.where(self._rows == a, b, torch.where(self._rows == b, a, self._rows))
        source = self._flip_of[swapped[..., 0], swapped[..., 1]].scatter_(1, kept, self.no_flip)
        source[:, -1:] = kept
        # The other flips give weights never tried. After a small step, their old traces are a fair guess.
        known = source != torch.arange(len(self._rows), device=seeds.device)
        known |= (b[..., 0] == self.spare) & ~leap[seeds]
        for trace in (self.tries, self.total):
            trace[seeds] = trace[seeds].gather(1, source) * known

    def state_bits(self) -> int:
        return (
            len(self._rows) * (COUNT_BITS + SUM_BITS + OPTIMISM_BITS) + self.spare * IDLE_LIMIT.bit_length()
        )


class ExplorerPart(NamedTuple):
    kind: Callable[..., Explorer] | None
    params: type[Params]
    bytes_per_pair: int = 0  # of rows of action weights, for each seed


EXPLORERS = {
    "none": ExplorerPart(None, Params),
    "restart": ExplorerPart(Restart, RestartParams),
    "rerandomise": ExplorerPart(Rerandomise, RerandomiseParams),
    # Three traces of 16 bytes in all, two copies for a checkpoint, and eight int64s while it chooses.
    "trials": ExplorerPart(Trials, TrialParams, bytes_per_pair=3 * 16 + 8 * 8),
}

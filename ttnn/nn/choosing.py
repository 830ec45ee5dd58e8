"""Choosing each head's value: the best that its mask allows, or now and then a random one."""

from typing import NamedTuple

import torch
from torch import Tensor

from ttnn import rng
from ttnn.nn.part import Part, Role
from ttnn.nn.rule import SHARE_BITS

SHARE_ONE = 1 << SHARE_BITS
REPEATS = 30_000  # in 65,536ths: the share of the calibration's actions that repeat the last one
# A step has two draws: whether to explore, and which action. Further heads and holds lie far off.
DRAWS, NEXT_HEAD, HOLD_DRAW = 2, 1 << 48, 1 << 56
LOWEST = -(2**62)
# Further chances of a random choice, as multiples of the first. They halve at so many rewards, and steps.
SEARCH, SEARCH_HALVES_AT = 3.0, 10
QUEST, QUEST_HALVES_AT = 0.2, 20_000
LONGEST_HOLD = 100


class Choice(NamedTuple):
    """Each [seeds, heads]."""

    values: Tensor  # counted from 0 within each head
    is_random: Tensor
    is_drawn: Tensor  # at this very step, and not held
    is_worse: Tensor  # than the best that was allowed


class Heads(Part):
    """An action is one choice for each head. Ties are broken at random.

    With `seeks`, the chance of a random choice is higher until rewards have come. Until something has been
    found, which is a positive reward or an end of the task's own, such a choice is also held for a time
    with a heavy tail, as temporally extended ε-greedy does it.
    """

    held: Tensor
    rewards_met: Tensor
    finds: Tensor
    head_starts: Tensor
    head_sizes: Tensor

    def __init__(self, seeds: int, sizes: tuple[int, ...], exploration: float, seeks: bool) -> None:
        super().__init__(seeds)
        self.sizes, self.seeks = sizes, seeks
        self.search, self.quest = (round(x * exploration * SHARE_ONE) * seeks for x in (SEARCH, QUEST))
        self.declare(
            "held",
            Role.EPISODE,
            "steps for which each head keeps its random choice",
            len(sizes),
            dtype=torch.int32,
        )
        self.declare("rewards_met", Role.WEIGHT, "rewards other than 0, if it seeks", within=(0, 2**61))
        self.declare("finds", Role.WEIGHT, "positive rewards and terminations, likewise", within=(0, 2**61))
        self.constant("head_sizes", sizes)
        self.constant("head_starts", [sum(sizes[:head]) for head in range(len(sizes))])

    def numbers(self) -> dict[str, int | float]:
        return {
            "heads": len(self.sizes),
            "seeks": self.seeks,
            "search": self.search,
            "quest": self.quest,
            "longest_hold": LONGEST_HOLD,
        }

    def by_head(self, values: Tensor, fill: int) -> Tensor:
        """From [seeds, the sizes summed] to [seeds, heads, the largest size]."""
        choices = torch.arange(max(self.sizes), device=values.device)
        places = (self.head_starts[:, None] + choices).clamp(max=values.shape[1] - 1)
        return values[:, places].masked_fill(choices >= self.head_sizes[:, None], fill)

    def allowed(self, mask: Tensor | None) -> Tensor:
        """By head. A mask may allow nothing once an episode is over, and then it does not count."""
        everything = self.by_head(self.finds.new_ones(self.seed_count, sum(self.sizes), dtype=torch.bool), 0)
        if mask is None:
            return everything
        allowed = self.by_head(mask, 0)
        return torch.where(allowed.any(2, keepdim=True), allowed, everything)

    def best(self, weights: Tensor, mask: Tensor | None) -> Tensor:
        """Returns [seeds, heads]."""
        return self.by_head(weights, LOWEST).masked_fill(~self.allowed(mask), LOWEST).amax(2)

    def extra_chance(self, steps: Tensor) -> Tensor:
        search = self.search * SEARCH_HALVES_AT // (SEARCH_HALVES_AT + self.rewards_met)
        return search + self.quest * QUEST_HALVES_AT // (QUEST_HALVES_AT + steps) * (self.finds == 0)

    def forward(
        self,
        weights: Tensor,
        mask: Tensor | None,
        last: Tensor,
        chance: Tensor,
        key: Tensor,
        steps: Tensor,
        voted: Tensor,
        active: Tensor,
    ) -> Choice:
        """weights: [seeds, the sizes summed]. last: [seeds, heads]. Without a vote, choices are random."""
        first = DRAWS * steps[:, None] + torch.arange(len(self.sizes), device=key.device) * NEXT_HEAD
        key, voted, allowed = key[:, None], voted[:, None], self.allowed(mask)
        lot = rng.random_below(key, first, SHARE_ONE)
        is_best = allowed & (self.by_head(weights, LOWEST) == self.best(weights, mask)[..., None])
        explores = (lot < chance[:, None]) | ~voted
        candidates = is_best | allowed & explores[..., None]
        rank = rng.random_below(key, first + 1, candidates.sum(2))
        repeats = torch.where(voted, (self.held > 0) & self.training, lot < REPEATS)
        repeats &= allowed.gather(2, last[..., None])[..., 0]
        values = torch.where(repeats, last, (candidates.cumsum(2) <= rank[..., None]).sum(2))
        if self.seeks and self.training:
            hold = SHARE_ONE // (rng.random_below(key, first + HOLD_DRAW, SHARE_ONE) + 1)
            hold = (hold.minimum(LONGEST_HOLD // (1 + self.finds[:, None])) - 1).clamp(min=0)
            self.put("held", active & voted[:, 0], torch.where(repeats, self.held - 1, hold * explores).int())
        return Choice(
            values, explores | repeats, explores & ~repeats, ~is_best.gather(2, values[..., None])[..., 0]
        )

    def count(self, reward: Tensor, terminated: Tensor, active: Tensor) -> None:
        if self.seeks:
            self.rewards_met += active & (reward != 0)
            self.finds += active & ((reward > 0) | terminated)

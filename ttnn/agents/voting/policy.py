"""Choosing each head's value: the best that its mask allows, or now and then a random one."""

import itertools
from collections.abc import Sequence

import numpy as np

from ttnn.agents.kernel import AgentKernel
from ttnn.agents.voting.params import SHARE_ONE
from ttnn.agents.voting.recipe import Recipe
from ttnn.agents.voting.traces import Traces
from ttnn.compiler.fields import Part, Role, state
from ttnn.compiler.primitives import COUNTS, random_below

REPEATS = 30_000  # in 65,536ths: the share of the calibration's actions that repeat the last one
# A step has two draws: whether to explore, and which action.
# Counter offsets keep the random streams of heads and action repeats apart.
DRAWS_OF_A_STEP, NEXT_HEAD, HOLD_DRAW = 2, 1 << 48, 1 << 56
LOWEST = -(2**62)
SEARCH, SEARCH_HALVES_AT = 3.0, 10  # extra ε until rewards arrive: 3 times the usual, halved after 10 rewards
QUEST, QUEST_HALVES_AT = 0.2, 20_000  # and until a success: a fifth of the usual, halved after 20,000 steps
LONGEST_HOLD = 100  # steps


class Heads(Part):
    """An action is one choice for each head. Ties are broken at random.

    If the recipe seeks, the chance of a random choice is higher until rewards have come. Until a success,
    which is a positive reward or an end of the task's own, such a choice is also held for a time with a heavy
    tail, as temporally extended ε-greedy does it.
    """

    def __init__(self, agent: AgentKernel, traces: Traces, recipe: Recipe, sizes: Sequence[int]) -> None:
        self.agent = agent
        self.traces = traces
        self.search, self.quest = (round(x * recipe.rule.exploration * SHARE_ONE) for x in (SEARCH, QUEST))
        self.starts = np.array([0, *itertools.accumulate(sizes[:-1])], np.int32)
        self.stops = np.array([*itertools.accumulate(sizes)], np.int32)
        self.held = state(
            Role.EPISODE, "steps for which each head keeps its random choice", len(sizes), dtype=np.int32
        )
        self.rewards_met = state(Role.WEIGHT, "rewards other than 0, if it seeks", within=COUNTS)
        self.successes = state(
            Role.WEIGHT,
            "positive rewards and terminations, likewise",
            within=COUNTS,
            stored="finds",
            known_as="finds",
        )

    def heeds_mask(self, head: int) -> bool:
        """A mask may allow nothing once an episode is over, and then it does not count."""
        if self.agent.is_masked:
            for place in range(self.starts[head], self.stops[head]):
                if self.agent.allowed[place]:
                    return True
        return False

    def weight(self, head: int, choice: int) -> int:
        return self.traces.sums[1 + self.starts[head] + choice]

    def best_weight(self, head: int) -> int:
        best = LOWEST
        is_masked = self.heeds_mask(head)
        for place in range(self.starts[head], self.stops[head]):
            if not is_masked or self.agent.allowed[place]:
                best = max(best, self.traces.sums[1 + place])
        return best

    def may_repeat(self, head: int) -> bool:
        return not self.heeds_mask(head) or self.agent.allowed[self.starts[head] + self.last(head)]

    def last(self, head: int) -> int:
        return min(self.agent.last_action[head], self.stops[head] - self.starts[head] - 1)

    def drawn(self, head: int, least: int, key: int, draw: int) -> int:
        """One of the allowed choices whose weight is at least so high."""
        is_masked = self.heeds_mask(head)
        count = 0
        for place in range(self.starts[head], self.stops[head]):
            count += self.traces.sums[1 + place] >= least and (not is_masked or self.agent.allowed[place])
        rank = random_below(key, draw, count) if count > 1 else 0
        for place in range(self.starts[head], self.stops[head]):
            rank -= self.traces.sums[1 + place] >= least and (not is_masked or self.agent.allowed[place])
            if rank < 0:
                return place - self.starts[head]
        return 0

    def extra_chance(self, steps: int) -> int:
        chance = self.search * SEARCH_HALVES_AT // (SEARCH_HALVES_AT + self.rewards_met)
        return (
            chance if self.successes else chance + self.quest * QUEST_HALVES_AT // (QUEST_HALVES_AT + steps)
        )

    def hold_time(self, key: int, draw: int) -> int:
        hold = SHARE_ONE // (random_below(key, draw + HOLD_DRAW, SHARE_ONE) + 1)
        return min(hold, LONGEST_HOLD // (1 + self.successes))

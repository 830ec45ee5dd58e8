"""`Heads`: each one's choice among its weights in `lane.sums`."""

from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.random import random_below
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.choosing import (
    DRAWS,
    HOLD_DRAW,
    LOWEST,
    NEXT_HEAD,
    QUEST_HALVES_AT,
    REPEATS,
    SEARCH_HALVES_AT,
    SHARE_ONE,
)
from ttnn.nn.timescale import CLASSES


@inline
def _heeds_mask(agent: View, head: int) -> bool:
    """A mask that allows nothing does not count."""
    if agent.is_masked[0]:
        for place in range(agent.head_starts[head], agent.head_starts[head] + agent.head_sizes[head]):
            if agent.allowed[place]:
                return True
    return False


@inline
def best_weight(agent: View, lane: View, head: int) -> int:
    best, is_masked = LOWEST, _heeds_mask(agent, head)
    for place in range(agent.head_starts[head], agent.head_starts[head] + agent.head_sizes[head]):
        if not is_masked or agent.allowed[place]:
            best = max(best, lane.sums[1 + place])
    return best


@inline
def extra_chance(agent: View, lane: View) -> int:
    chance = agent.search * SEARCH_HALVES_AT // (SEARCH_HALVES_AT + lane.rewards_met[0])
    if not lane.finds[0]:
        chance += agent.quest * QUEST_HALVES_AT // (QUEST_HALVES_AT + lane.steps[0])
    return chance


@inline
def _drawn(agent: View, lane: View, head: int, least: int, counter: int) -> int:
    """One of the allowed values whose weight is at least so high."""
    start, is_masked, count = agent.head_starts[head], _heeds_mask(agent, head), 0
    for place in range(start, start + agent.head_sizes[head]):
        count += lane.sums[1 + place] >= least and (not is_masked or agent.allowed[place] != 0)
    rank, place = random_below(lane.tie_key[0], counter, count) if count > 1 else 0, start - 1
    while rank >= 0:
        place += 1
        rank -= lane.sums[1 + place] >= least and (not is_masked or agent.allowed[place] != 0)
    return place - start


@inline
def choose(agent: View, lane: View, head: int, chance: int) -> bool:
    """Sets the head's `last_action`, and returns whether that is worse than its best."""
    first, last = (
        DRAWS * lane.steps[0] + head * NEXT_HEAD,
        min(lane.last_action[head], agent.head_sizes[head] - 1),
    )
    lot, best = random_below(lane.tie_key[0], first, SHARE_ONE), best_weight(agent, lane, head)
    explores = lot < chance or not lane.voted[0]
    repeats = (agent.learns_rows != 0 and lane.held[head] > 0) if lane.voted[0] else lot < REPEATS
    if repeats and _heeds_mask(agent, head):
        repeats = agent.allowed[agent.head_starts[head] + last] != 0
    value = last if repeats else _drawn(agent, lane, head, LOWEST if explores else best, first + 1)
    if agent.seeks and agent.learns_rows and lane.voted[0]:
        hold = lane.held[head] if repeats else 0
        if explores and not repeats:
            hold = SHARE_ONE // (random_below(lane.tie_key[0], first + HOLD_DRAW, SHARE_ONE) + 1)
            hold = min(hold, agent.longest_hold // (1 + lane.finds[0]))
        lane.held[head] = max(hold - 1, 0)
    if agent.learns_rows:
        lane.health_random_choices[0] += lane.voted[0] != 0 and (explores or repeats)
        if agent.watched_variables and not lane.plans[0]:
            lane.tried[head] = 1 + value % CLASSES if explores and not repeats else 0
    lane.last_action[head] = value
    return lane.sums[1 + agent.head_starts[head] + value] != best

"""`Vote`."""

from ttnn.engines.cpu.learners.voting.choosing import best_weight, choose, extra_chance
from ttnn.engines.cpu.learners.voting.rewards import in_fixed_point, is_too_large, measure_reward, mend_unit
from ttnn.engines.cpu.learners.voting.timescale import count_gap
from ttnn.engines.cpu.learners.voting.traces import end_traces, rounded_shift
from ttnn.engines.cpu.learners.voting.vector_traces import (
    add_credit,
    begin_traces,
    sum_novelties,
    sum_rows,
    sum_with_credit,
)
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.rewards import COARSER_BITS
from ttnn.nn.rule import OLDEST, RATE_BITS, SHARE_BITS
from ttnn.nn.timescale import PROBING_CHANCE
from ttnn.nn.vote import CLIP, LARGEST_CHANGE, SIZE_BITS


@inline
def _age(agent: View, lane: View) -> int:
    return min(min(lane.episodes[0], lane.steps[0] // agent.least_episode), OLDEST)


@inline
def _value(agent: View, lane: View, weights: int) -> int:
    """Of an action with this sum of its heads' weights, times the voters."""
    return (
        lane.sums[0] + lane.hope[0] * agent.voters + (weights // agent.heads if agent.heads > 1 else weights)
    )


@inline
def _average(agent: View, lane: View) -> None:
    if agent.has_spikes:
        for entry in range(agent.row_size):
            lane.sums[entry] = lane.sums[entry] * agent.voters // max(lane.winner_count, 1)


@inline
def _chance(agent: View, lane: View) -> int:
    """Of a random choice, in 65,536ths."""
    chance = extra_chance(agent, lane) if agent.seeks else 0
    if agent.watched_variables and lane.probes[0]:
        chance += PROBING_CHANCE
    if not agent.by_row:
        halved, age = agent.exploration_halves_at * agent.exploration_halves_at, _age(agent, lane)
        return chance + agent.exploration * halved // (halved + age * age)
    novelty, stretch = sum_novelties(agent, lane), max(lane.stretch[0], 1)
    return chance + agent.least_exploration // (stretch * stretch) + novelty // max(lane.winner_count, 1)


@inline
def vote(agent: View, lane: View) -> bool:
    """Sets `last_action`, and returns whether a head's choice is worse than its best."""
    slot, chance, weights, is_worse = lane.steps[0] & agent.slots - 1, 0, 0, False
    if agent.learns_rows and lane.was_frozen[0]:
        end_traces(agent, lane, -1)
    if agent.learns_rows and lane.voted[0]:
        begin_traces(agent, lane, slot)
        sum_rows(agent, lane)
        chance = _chance(agent, lane)
    else:
        sum_with_credit(agent, lane)
    _average(agent, lane)
    for head in range(agent.heads):
        is_worse |= choose(agent, lane, head, chance)
        place = agent.head_starts[head] + lane.last_action[head]
        weight = lane.sums[1 + place]
        weights += weight + best_weight(agent, lane, head) >> 1 if agent.has_spikes else weight
        if agent.learns_rows and lane.voted[0]:
            lane.taken[slot * agent.heads + head] = place
    if agent.learns_rows and lane.voted[0] and agent.heads == 1 and is_worse:
        end_traces(agent, lane, slot)
    if lane.voted[0]:
        lane.worth[0] = _value(agent, lane, weights)
    lane.was_frozen[0] = not agent.learns_rows
    lane.steps[0] += 1
    return is_worse


@inline
def mean_error(lane: View) -> int:
    if lane.errors_seen[0] == 1 << SIZE_BITS:
        return lane.error_size[0] >> SIZE_BITS
    return lane.error_size[0] // max(lane.errors_seen[0], 1)


@inline
def _take_up(agent: View, lane: View, error: int) -> None:
    if agent.centring:
        lane.hope[0] += rounded_shift(error * agent.centring, RATE_BITS)
        largest = CLIP * mean_error(lane)
        error = max(min(error, largest), -largest)
    latest = lane.steps[0] - 1 & agent.slots - 1
    place = 2 * lane.lengths[latest]
    stretch = 0 if agent.has_spikes and lane.lengths[latest] == 1 else lane.stretch[0]
    for kind in range(2):
        rate = agent.first_rates[place + kind]
        if agent.watched_variables and agent.heads == 1 and not lane.stretch[0]:
            rate = max(agent.first_rates[place], rate) * kind
        if not agent.by_row:
            rate = rate * agent.rates_halve_at // (agent.rates_halve_at + _age(agent, lane))
        change = min(max(rounded_shift(error * rate, RATE_BITS), -LARGEST_CHANGE), LARGEST_CHANGE)
        add_credit(agent, lane, kind * agent.slots, change, latest, stretch)


@inline
def _learn_from(agent: View, lane: View, reward: float, terminated: bool) -> int:
    """Returns the TD target."""
    wanted, limit = in_fixed_point(agent, lane, reward) * agent.voters, agent.largest_value * agent.voters
    if not terminated:
        sum_with_credit(agent, lane)
        _average(agent, lane)
        weights = 0
        for head in range(agent.heads):
            weights += best_weight(agent, lane, head)
        wanted += rounded_shift(_value(agent, lane, weights) * agent.discounts[lane.stretch[0]], SHARE_BITS)
    target = min(max(wanted, -limit), limit)
    error = target - lane.worth[0]
    lane.error_size[0] += abs(error) - (lane.error_size[0] >> SIZE_BITS)
    lane.errors_seen[0] += lane.errors_seen[0] < 1 << SIZE_BITS
    _take_up(agent, lane, error)
    is_cut = is_too_large(agent, lane, reward) or target != wanted
    lane.health_steps[0] += 1
    lane.health_errors[0] += abs(error) >> 4
    lane.health_cut_off[0] += is_cut
    if agent.mends_unit and mend_unit(agent, lane, reward, is_cut):
        end_traces(agent, lane, -1)
        for entry in range(agent.row_count * agent.row_size):
            lane.rows[entry] >>= COARSER_BITS
    return target


@inline
def reinforce(agent: View, lane: View, reward: float, terminated: bool) -> int:
    """Returns the TD target, if it has voted."""
    if not (lane.voted[0] and lane.rewarded[0]):
        measure_reward(agent, lane, reward)
    if agent.seeks:
        lane.rewards_met[0] += reward != 0
        lane.finds[0] += reward > 0 or terminated
    target = _learn_from(agent, lane, reward, terminated) if lane.voted[0] else 0
    if agent.longest_stretch > 1:
        count_gap(agent, lane, reward)
    return target


@inline
def end_episode(agent: View, lane: View) -> None:
    for head in range(agent.heads):
        lane.held[head] = 0
        lane.last_action[head] = 0
    if agent.learns_rows:
        end_traces(agent, lane, -1)
        lane.episodes[0] += lane.rewarded[0] > 0

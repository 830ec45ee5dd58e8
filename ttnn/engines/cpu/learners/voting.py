"""`VotingAgent`.

All the winners of one step take up the same changes. So those are summed as that step's credit, and a row
is paid only when it wins again, when its trace ends, or when the seed leaves.
"""

import numpy as np

from ttnn.engines.cpu.board import GOING_ON, Arrays
from ttnn.engines.cpu.learners import layer
from ttnn.engines.cpu.learners.patterns import Fields
from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.random import random_below
from ttnn.engines.cpu.toolkit.records import Each, View, zeros
from ttnn.engines.cpu.toolkit.simd import (
    BLOCK,
    NEURON_BLOCK,
    bits,
    fill_neurons,
    load,
    lowest_bit,
    prefetch,
    select,
    store,
)
from ttnn.envs.base import End
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.rewards import LARGEST_GIVEN, LARGEST_REWARD, LARGEST_WORTH, UNIT
from ttnn.nn.vote import DRAWS, FADE_BITS, LARGEST_CHANGE, OLDEST, RATE_BITS, SHARE_BITS, TRACE_STEPS

TERMINATED = int(End.TERMINATED)
UNTRACED = TRACE_STEPS  # a slot beyond the ring, with no credit


def most_lanes(agent: Arrays) -> int:
    return 2  # more would push each other's rows out of the processor's cache


def memory(agent: Arrays, lanes: int) -> Fields:
    shared, own = layer.memory(agent, lanes)
    columns, actions = int(agent.numbers["columns"]), int(agent.numbers["actions"])
    # From place TRACE_STEPS - s on, this has the fade of each slot when s is the latest.
    ring = agent.tables["fades"][-np.arange(2 * TRACE_STEPS) % TRACE_STEPS].astype(np.int32)
    shared |= {"ring_fades": ring, "slot_numbers": np.arange(TRACE_STEPS, dtype=np.int16)}
    return shared | {"glances": False, "row_size": 1 + actions}, own | {
        **{
            name: Each(zeros((lanes, 2 * TRACE_STEPS), np.int32))
            for name in ("value_credit", "action_credit")
        },
        "owes": 0,  # whether there is any credit
        "row_starts": Each(zeros((lanes, columns))),  # of the winners
        "last_slots": Each(zeros((lanes, columns))),  # in which each winner is traced
        "slot_counts": Each(zeros((lanes, TRACE_STEPS), np.uint16)),  # of those, for each slot
        "slots_in_use": 0,  # a bit for each count above 0
        "sums": Each(zeros((lanes, 1 + actions))),  # of the winners' rows, without credit
        "worths": Each(zeros((lanes, actions))),
    }


@inline
def _pay_slot(agent: View, lane: View, slot: int) -> None:
    value, weight = lane.value_credit[slot], lane.action_credit[slot]
    if value | weight:
        rows, traced, entry = lane.rows, lane.traced, 1 + lane.taken[slot]
        for column in range(agent.columns):
            neuron = traced[column * TRACE_STEPS + slot]
            if neuron != NO_WINNER:
                start = (column * agent.neurons + neuron) * agent.row_size
                rows[start] += value
                rows[start + entry] += weight
        lane.value_credit[slot] = lane.action_credit[slot] = 0


@inline
def _pay_winners(agent: View, lane: View) -> None:
    rows, starts, slots, taken = lane.rows, lane.row_starts, lane.last_slots, lane.taken
    values, weights = lane.value_credit, lane.action_credit
    for column in range(agent.columns):
        start, slot = starts[column], slots[column]
        value, weight, entry = values[slot], weights[slot], 1 + taken[slot % TRACE_STEPS]
        rows[start] += value
        rows[start + entry] += weight


@inline
def _trace_winners(agent: View, lane: View, slot: int) -> None:
    """They take this slot, and leave any other."""
    traced, winners = lane.traced, lane.winners
    for first in range(0, TRACE_STEPS, NEURON_BLOCK):
        is_slot = load(agent.slot_numbers, first) == slot
        for column in range(agent.columns):
            old, winner = load(traced, column * TRACE_STEPS + first), winners[column]
            store(
                traced,
                column * TRACE_STEPS + first,
                select(is_slot, winner, select(old == winner, NO_WINNER, old)),
            )


@outline
def leave(agent: View, lane: View) -> None:
    for slot in range(TRACE_STEPS * lane.owes):
        _pay_slot(agent, lane, slot)
    lane.owes = 0


@outline
def _end_traces(agent: View, lane: View) -> None:
    leave(agent, lane)
    for place in range(agent.columns * TRACE_STEPS):
        lane.traced[place] = NO_WINNER


@inline
def enter(agent: View, lane: View) -> None:
    layer.enter(agent, lane)


@inline
def glance(agent: View, first: int, tick: int) -> int:
    return 0


@outline
def look(agent: View, lane: View) -> None:
    if lane.seen[0] < agent.calibration_steps:
        return
    layer.find_winners(agent, lane)
    rows, starts, slots, traced, winners = (
        lane.rows,
        lane.row_starts,
        lane.last_slots,
        lane.traced,
        lane.winners,
    )
    low_counts = high_counts = fill_neurons(0)
    for column in range(agent.columns):
        winner, first = winners[column], column * TRACE_STEPS
        low, high = load(traced, first) == winner, load(traced, first + NEURON_BLOCK) == winner
        low_counts = low_counts + select(low, fill_neurons(1), 0)
        high_counts = high_counts + select(high, fill_neurons(1), 0)
        slots[column] = lowest_bit(bits(low) | bits(high) << NEURON_BLOCK | 1 << UNTRACED)
        starts[column] = start = (column * agent.neurons + winner) * agent.row_size
        prefetch(rows, start)
    store(lane.slot_counts, 0, low_counts)
    store(lane.slot_counts, NEURON_BLOCK, high_counts)
    lane.slots_in_use = bits(low_counts > 0) | bits(high_counts > 0) << NEURON_BLOCK
    for entry in range(agent.row_size):
        total = 0
        for column in range(agent.columns):
            total += rows[starts[column] + entry]
        lane.sums[entry] = total


@inline
def _best_worth(agent: View, lane: View) -> int:
    """Fills `lane.worths`."""
    value, worths = lane.sums[0] + lane.hope[0] * agent.columns, lane.worths
    for action in range(agent.actions):
        worths[action] = lane.sums[1 + action]
    slots = lane.slots_in_use
    while slots:
        slot, slots = lowest_bit(slots), slots & (slots - 1)
        count = np.int64(lane.slot_counts[slot])
        value += count * lane.value_credit[slot]
        worths[lane.taken[slot]] += count * lane.action_credit[slot]
    best = worths[0] + value
    for action in range(agent.actions):
        worths[action] += value
        best = max(best, worths[action])
    return best


@inline
def _age(agent: View, lane: View) -> int:
    return min(lane.episodes[0], lane.steps[0] // agent.least_episode, OLDEST)


@inline
def _vote(agent: View, lane: View, lot: int) -> int:
    """Also pays the rows whose traces this step ends."""
    best, halved, age = _best_worth(agent, lane), agent.exploration_halves_at**2, _age(agent, lane)
    # This is lot < exploration × halved // (halved + age²), without the division.
    explores = agent.learns_rows and (lot + 1) * (halved + age * age) <= agent.exploration * halved
    count = 0
    for action in range(agent.actions):
        count += explores or lane.worths[action] == best
    rank, action = random_below(lane.tie_key[0], DRAWS * lane.steps[0] + 1, count), -1
    while rank >= 0:
        action += 1
        rank -= explores or lane.worths[action] == best
    lane.worth[0] = lane.worths[action]
    if lane.worths[action] != best:
        _end_traces(agent, lane)
    elif lane.owes:
        _pay_slot(agent, lane, lane.steps[0] % TRACE_STEPS)
        _pay_winners(agent, lane)
    return action


@outline
def _calibrate(agent: View, lane: View, lot: int) -> int:
    if agent.calibrates:
        layer.measure_early(agent, lane)
        if lane.seen[0] == agent.calibration_steps and not agent.is_table:
            layer.deal(agent, lane)
    for column in range(agent.columns):
        lane.winners[column] = NO_WINNER
    if lot < agent.repeats:
        return int(agent.chosen[lane.index])
    return random_below(lane.tie_key[0], DRAWS * lane.steps[0] + 1, agent.actions)


@inline
def act(agent: View, lane: View) -> int:
    lot = random_below(lane.tie_key[0], DRAWS * lane.steps[0], 1 << SHARE_BITS)
    lane.voted[0] = lane.seen[0] >= agent.calibration_steps
    if lane.voted[0]:
        if agent.calibrates and layer.measure_late(agent, lane):
            look(agent, lane)
        layer.learn_patterns(agent, lane)
        action = _vote(agent, lane, lot)
    else:
        action = _calibrate(agent, lane, lot)
    slot = lane.steps[0] % TRACE_STEPS
    _trace_winners(agent, lane, slot)
    lane.taken[slot] = action
    lane.steps[0] += 1
    return action


@inline
def _in_units(lane: View, reward: float) -> float:
    return reward / lane.reward_size[0] * lane.rewarded[0] if lane.rewarded[0] else 0.0


@outline
def _measure(agent: View, lane: View, reward: float) -> None:
    reward = min(max(reward, -LARGEST_GIVEN), LARGEST_GIVEN)
    lane.rewarded[0] += reward != 0
    lane.reward_size[0] += abs(reward)
    lane.reward_total[0] += reward
    lane.reward_best[0] = max(lane.reward_best[0], reward)
    if not lane.voted[0]:
        lane.measured[0] += 1
        mean = _in_units(lane, max(lane.reward_total[0], 0.0)) / lane.measured[0]
        best = _in_units(lane, lane.reward_best[0]) if lane.rewarded[0] else 1.0
        lane.hope[0] = int(min((mean * agent.hope_of_mean + best * agent.hope_of_best) * UNIT, LARGEST_WORTH))


@inline
def _add_credit(agent: View, lane: View, credit: View, error: int, first_rate: int) -> None:
    rate = first_rate * agent.rates_halve_at // (agent.rates_halve_at + _age(agent, lane))
    change = min(max((error * rate + (1 << RATE_BITS - 1)) >> RATE_BITS, -LARGEST_CHANGE), LARGEST_CHANGE)
    first_fade = TRACE_STEPS - (lane.steps[0] - 1) % TRACE_STEPS
    for slot in range(0, TRACE_STEPS, BLOCK):
        faded = (load(agent.ring_fades, first_fade + slot) * change + (1 << FADE_BITS - 1)) >> FADE_BITS
        store(credit, slot, load(credit, slot) + faded)


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    if agent.learns_rows:
        if not (lane.voted[0] and lane.rewarded[0]):
            _measure(agent, lane, reward)
        if lane.voted[0]:
            units = min(max(_in_units(lane, reward), -LARGEST_REWARD), LARGEST_REWARD)
            target, limit = int(np.rint(units * UNIT)) * agent.columns, LARGEST_WORTH * agent.columns
            if end < TERMINATED:
                target += (_best_worth(agent, lane) * agent.discount + (1 << SHARE_BITS - 1)) >> SHARE_BITS
            error = min(max(target, -limit), limit) - lane.worth[0]
            _add_credit(agent, lane, lane.value_credit, error, agent.value_rate)
            _add_credit(agent, lane, lane.action_credit, error, agent.action_rate)
            lane.owes = 1
    if end != GOING_ON:
        _end_traces(agent, lane)
        lane.episodes[0] += agent.learns_rows and lane.rewarded[0] > 0

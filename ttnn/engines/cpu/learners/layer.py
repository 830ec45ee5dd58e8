"""`ColumnLayer` with its `Calibration` and its wiring, for one lane."""

import numpy as np

from ttnn.engines.cpu.board import LANES, Arrays
from ttnn.engines.cpu.learners.patterns import Fields
from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.random import random_below
from ttnn.engines.cpu.toolkit.records import Each, View, zeros
from ttnn.engines.cpu.toolkit.simd import (
    BLOCK,
    bits,
    fill_halves,
    load,
    load_some,
    lowest_bit,
    minimum,
    smallest,
    store,
)
from ttnn.nn.calibration import LARGEST, LATE_SPREAD, POSITIONS
from ttnn.nn.layer import HOT
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.wiring import (
    DRAWS,
    GAIN_BITS,
    GAIN_ONE,
    INTERVAL_BITS,
    INTERVALS,
    LOTS,
    MOVING_SLOTS,
    NARROW_EVERY,
    SLOTS,
    WIDTHS,
)
from ttnn.spaces import MAX_VARIABLES

CACHE_BITS = 11  # of the number of a column's entries
WINNER_BITS, STAMP_BITS = 14, 19  # of an entry, after its pattern
WINNER_MASK = (1 << WINNER_BITS) - 1
SCRAMBLE = 0x9E3779B1


def memory(agent: Arrays, lanes: int) -> Fields:
    columns, observed = int(agent.numbers["columns"]), int(agent.numbers["observed"])
    shared = {"counting": np.arange(BLOCK, dtype=np.int32), "uses": zeros(observed)}
    return shared, {
        "positions": Each(zeros((lanes, observed))),
        "volleys": Each(zeros((lanes, columns + BLOCK), np.int32)),  # each column's pattern
        "winners": Each(zeros((lanes, columns))),
        "novel": 0,  # whether a winner is a fresh neuron
        # Winners that are sure to stay, by their pattern. An entry counts while it has the lane's stamp.
        "cache": Each(zeros((lanes, columns << CACHE_BITS))),
        "stamp": 0,
        "cached_seed": -1,
    }


@inline
def enter(agent: View, lane: View) -> None:
    if lane.cached_seed != lane.seed:
        lane.cached_seed, lane.stamp = lane.seed, lane.stamp % ((1 << STAMP_BITS) - 1) + 1
        for entry in range(agent.columns << CACHE_BITS if lane.stamp == (1 << STAMP_BITS) - 1 else 0):
            lane.cache[entry] = 0


@inline
def _value(agent: View, lane: View, variable: int) -> float:
    value = agent.observations[variable * LANES + lane.index]
    return min(max(value, -LARGEST), LARGEST) if value == value else 0.0


@outline
def measure_early(agent: View, lane: View) -> None:
    lane.seen[0] += 1
    for variable in range(agent.observed):
        value = _value(agent, lane, variable)
        lane.middle[variable] += (value - lane.middle[variable]) / lane.seen[0]
        distance = abs(value - lane.middle[variable])
        lane.spread[variable] += (distance - lane.spread[variable]) / lane.seen[0]
        if distance > 0:
            lane.idle[variable] = 0


@inline
def measure_late(agent: View, lane: View) -> bool:
    """Returns whether an idle variable's spread has grown."""
    grown = False
    for variable in range(agent.observed):
        if lane.idle[variable]:
            spread = abs(_value(agent, lane, variable) - lane.middle[variable]) * LATE_SPREAD
            if spread > lane.spread[variable]:
                lane.spread[variable], grown = spread, True
    return grown


@outline
def deal(agent: View, lane: View) -> None:
    moving, key = 0, lane.wiring_key[0]
    for variable in range(agent.observed):
        agent.uses[variable], moving = 0, moving + (lane.idle[variable] == 0)
        for wire in range(variable * agent.columns, (variable + 1) * agent.columns):
            lane.gains[wire] = lane.offsets[wire] = lane.places[wire] = 0
    for number in range(agent.columns * SLOTS):
        column, slot, first = number // SLOTS, number % SLOTS, number * DRAWS
        if slot == MOVING_SLOTS - 1 and column % NARROW_EVERY == NARROW_EVERY - 1:
            continue
        chosen, lowest, rank = -1, 2**62, 0
        for variable in range(agent.observed):
            if (lane.idle[variable] != 0) == (slot >= MOVING_SLOTS):
                order = agent.uses[variable] * LOTS + random_below(key, first + rank, LOTS)
                if order < lowest and not lane.places[variable * agent.columns + column]:
                    chosen, lowest = variable, order
                rank += 1
        if chosen >= 0:
            wire, width = chosen * agent.columns + column, random_below(key, first + MAX_VARIABLES, WIDTHS)
            lane.gains[wire] = agent.gain_table[(moving * agent.observed + chosen) * WIDTHS + width]
            lane.offsets[wire] = random_below(key, first + MAX_VARIABLES + 1, GAIN_ONE)
            lane.places[wire] = 1 << INTERVAL_BITS * slot
            agent.uses[chosen] += 1


@inline
def _position(agent: View, lane: View, variable: int) -> int:
    value, spread = _value(agent, lane, variable), lane.spread[variable]
    if agent.is_discrete[variable]:
        return int(min(max(value, 0.0), POSITIONS))
    away = value - lane.middle[variable]
    share = away / (abs(away) + spread * agent.knee) if spread > 0 else 0.0
    return int((share + 1.0) * (POSITIONS / 2))


@outline
def _nearest(agent: View, lane: View, column: int, pattern: int) -> int:
    """Of the neurons that have learned, the first that misses the fewest spikes."""
    filled, best = lane.filled[column], fill_halves(2**30)
    for first in range(0, filled, BLOCK):
        learned = load_some(lane.patterns, column * agent.neurons + first, filled - first)
        missed, numbers = fill_halves(0), load(agent.counting, 0) + first
        for shift in range(0, SLOTS * INTERVAL_BITS, INTERVAL_BITS):
            apart = ((learned >> shift) & (INTERVALS - 1)) - ((pattern >> shift) & (INTERVALS - 1))
            missed = missed + minimum(minimum(apart, 0 - apart), HOT)  # unsigned, so the first is |apart|
        unused = (filled - 1 - numbers) & 2**30
        best = minimum(best, (missed << WINNER_BITS) | numbers | unused)
    return smallest(best) & WINNER_MASK


@inline
def _cache_place(column: int, pattern: int) -> int:
    return (column << CACHE_BITS) + (((pattern * SCRAMBLE) >> (32 - CACHE_BITS)) & ((1 << CACHE_BITS) - 1))


@inline
def _same(agent: View, lane: View, column: int, pattern: int) -> int:
    """The neuron that has learned this very pattern, or NO_WINNER."""
    filled = lane.filled[column]
    for first in range(0, filled, BLOCK):
        found = bits(load_some(lane.patterns, column * agent.neurons + first, filled - first) == pattern)
        if found and first + lowest_bit(found) < filled:
            return first + lowest_bit(found)
    return NO_WINNER


@outline
def _uncached_winner(agent: View, lane: View, column: int, pattern: int) -> int:
    winner, filled = _same(agent, lane, column, pattern), lane.filled[column]
    if winner == NO_WINNER:
        if filled < agent.neurons and (agent.learns_clusters or not filled):
            lane.novel = 1
            return filled
        winner = _nearest(agent, lane, column, pattern)
        if filled < agent.neurons:
            return winner
    lane.cache[_cache_place(column, pattern)] = (pattern << STAMP_BITS | lane.stamp) << WINNER_BITS | winner
    return winner


@inline
def find_winners(agent: View, lane: View) -> None:
    lane.novel = state = 0
    for variable in range(agent.observed):
        lane.positions[variable] = position = _position(agent, lane, variable)
        state = state * agent.counts[variable] + min(position, agent.counts[variable] - 1)
    if agent.is_table:
        lane.winners[0] = state
        return
    for first in range(0, agent.columns, BLOCK):
        patterns, count = fill_halves(0), agent.columns - first
        for variable in range(agent.observed):
            wire = variable * agent.columns + first
            scaled = load_some(lane.gains, wire, count) * lane.positions[variable]
            interval = ((scaled + load_some(lane.offsets, wire, count)) >> GAIN_BITS) & (INTERVALS - 1)
            patterns = patterns + interval * load_some(lane.places, wire, count)
        store(lane.volleys, first, patterns)
    volleys, cache, winners, stamp = lane.volleys, lane.cache, lane.winners, lane.stamp
    for column in range(agent.columns):
        pattern = np.int64(volleys[column])
        entry = cache[_cache_place(column, pattern)]
        winners[column] = entry & WINNER_MASK
        if entry >> WINNER_BITS != pattern << STAMP_BITS | stamp:
            winners[column] = _uncached_winner(agent, lane, column, pattern)


@inline
def learn_patterns(agent: View, lane: View) -> None:
    for column in range(agent.columns if lane.novel and agent.learns_clusters else 0):
        if lane.winners[column] == lane.filled[column]:
            lane.patterns[column * agent.neurons + lane.filled[column]] = lane.volleys[column]
            lane.filled[column] += 1

"""`ColumnLayer`, from `lane.positions` to the rows in `lane.winners`."""

import numpy as np

from ttnn.engines.cpu.toolkit.access import EIGHT, gather, gather_near, load_some
from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.engines.cpu.toolkit.simd import (
    BLOCK,
    bits,
    fill_halves,
    load,
    lowest_bit,
    minimum,
    smallest,
    store,
)
from ttnn.nn.layer import HOT, WORD
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.wiring import GAIN_BITS, INTERVAL_BITS, INTERVALS, SLOTS

CACHE_BITS = 11  # of the number of a column's entries
WINNER_BITS, STAMP_BITS = 14, 19  # of an entry, after its pattern
WINNER_MASK, LAST_STAMP = (1 << WINNER_BITS) - 1, (1 << STAMP_BITS) - 1
SCRAMBLE = 0x9E3779B1


def _plain_volleys(agent: View, lane: View) -> None:
    """Each column's interval numbers, side by side or hashed."""
    for column in range(lane.wired[0]):
        pattern = 0
        for slot in range(SLOTS):
            wire = slot * agent.columns + column
            if lane.gains[wire]:
                scaled = lane.positions[lane.sources[wire]] * lane.gains[wire] + lane.offsets[wire]
                pattern += (scaled >> GAIN_BITS & agent.interval_mask) * agent.places[slot]
        pattern &= WORD
        lane.volleys[column] = pattern
        if agent.hashes:
            lane.winners[column] = column * agent.neurons + ((pattern >> 16) * agent.neurons >> 16)


@instead_of(_plain_volleys)
def find_volleys(agent: View, lane: View) -> None:
    for first in range(0, lane.wired[0], BLOCK):
        patterns, count = fill_halves(0), lane.wired[0] - first
        for slot in range(SLOTS):
            wire = slot * agent.columns + first
            gains = load_some(lane.gains, wire, count)
            if bits(gains > 0):
                sources = load_some(lane.sources, wire, count)
                if bits(sources >= EIGHT):
                    positions = gather(lane.positions, sources)
                else:
                    positions = gather_near(lane.positions, sources)
                scaled = positions * gains + load_some(lane.offsets, wire, count)
                patterns = patterns + (scaled >> GAIN_BITS & agent.interval_mask) * agent.places[slot]
        store(lane.volleys, first, patterns)
        if agent.hashes:
            banks = (load(agent.counting, 0) + first) * agent.neurons
            store(lane.winners, first, banks + ((patterns >> 16 & WORD >> 16) * agent.neurons >> 16))


def _plain_nearest(agent: View, lane: View, column: int, pattern: int) -> int:
    """Of the neurons that have learned, the first that misses the fewest spikes."""
    nearest, fewest = 0, HOT * SLOTS + 1
    for neuron in range(lane.filled[column]):
        learned, missed, shift = lane.patterns[column * agent.neurons + neuron], 0, 0
        while missed < fewest and (learned ^ pattern) >> shift:
            missed += min(abs((learned >> shift & INTERVALS - 1) - (pattern >> shift & INTERVALS - 1)), HOT)
            shift += INTERVAL_BITS
        if missed < fewest:
            nearest, fewest = neuron, missed
    return nearest


@instead_of(_plain_nearest)
def _nearest(agent: View, lane: View, column: int, pattern: int) -> int:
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


def _plain_same(agent: View, lane: View, column: int, pattern: int) -> int:
    """The neuron that has learned this very pattern, or NO_WINNER."""
    for neuron in range(lane.filled[column]):
        if lane.patterns[column * agent.neurons + neuron] == pattern:
            return neuron
    return NO_WINNER


@instead_of(_plain_same)
def _same(agent: View, lane: View, column: int, pattern: int) -> int:
    filled = lane.filled[column]
    for first in range(0, filled, BLOCK):
        found = bits(load_some(lane.patterns, column * agent.neurons + first, filled - first) == pattern)
        if found and first + lowest_bit(found) < filled:
            return first + lowest_bit(found)
    return NO_WINNER


@outline
def _cluster(agent: View, lane: View, column: int, pattern: int) -> int:
    winner, filled = _same(agent, lane, column, pattern), lane.filled[column]
    if winner != NO_WINNER:
        return winner
    if filled < agent.neurons and (agent.learns_clusters or not filled):
        lane.is_novel = 1
        return filled
    return _nearest(agent, lane, column, pattern)


def _plain_clusters(agent: View, lane: View) -> None:
    for column in range(agent.is_table, lane.wired[0]):
        lane.winners[column] = column * agent.neurons + _cluster(agent, lane, column, lane.volleys[column])


@instead_of(_plain_clusters)
def _find_clusters(agent: View, lane: View) -> None:
    """A cache keeps the winners that are sure to stay. An entry counts while it has the lane's stamp."""
    volleys, cache, winners, stamp = lane.volleys, lane.cache, lane.winners, lane.stamp
    for column in range(agent.is_table, lane.wired[0]):
        pattern = np.int64(volleys[column])
        place = (column << CACHE_BITS) + (pattern * SCRAMBLE >> 32 - CACHE_BITS & (1 << CACHE_BITS) - 1)
        tag, winner = pattern << STAMP_BITS | stamp, cache[place] & WINNER_MASK
        if cache[place] >> WINNER_BITS != tag:
            winner, filled = _cluster(agent, lane, column, pattern), lane.filled[column]
            if filled == agent.neurons or (winner < filled and agent.learns_clusters):
                cache[place] = tag << WINNER_BITS | winner
        winners[column] = column * agent.neurons + winner


def _no_cache(agent: View, lane: View) -> None:
    pass


@instead_of(_no_cache)
def empty_cache(agent: View, lane: View) -> None:
    lane.stamp = lane.stamp % LAST_STAMP + 1
    for entry in range(agent.columns << CACHE_BITS if lane.stamp == LAST_STAMP and agent.clusters else 0):
        lane.cache[entry] = 0


@inline
def find_winners(agent: View, lane: View) -> None:
    lane.is_novel = 0
    if agent.columns > agent.is_table and lane.wired[0] > agent.is_table:
        find_volleys(agent, lane)
        if agent.clusters:
            _find_clusters(agent, lane)
    if agent.is_table:
        state = 0
        for variable in range(agent.observed_variables):
            state = state * agent.counts[variable] + min(lane.positions[variable], agent.counts[variable] - 1)
        lane.winners[0] = state
    lane.winner_count = lane.wired[0]


@inline
def learn_patterns(agent: View, lane: View) -> None:
    if agent.learns_clusters and lane.is_novel:
        for column in range(agent.is_table, lane.wired[0]):
            if lane.winners[column] == column * agent.neurons + lane.filled[column]:
                lane.patterns[lane.winners[column]] = lane.volleys[column]
                lane.filled[column] += 1

"""The functions of `traces` that visit all winners or all slots, in vectors.

Several short loops, each with few dependent reads, are faster than one long one. They hand their results
on in the lane's `NOTES`, which have an entry for each winner and are read eight at a time.
"""

from ttnn.engines.cpu.learners.voting import traces
from ttnn.engines.cpu.learners.voting.traces import SLOT_AND_FLAG, add_to_row, release
from ttnn.engines.cpu.toolkit.access import EIGHT, further, load_eight, load_quad, pick_eight
from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.engines.cpu.toolkit.simd import (
    BLOCK,
    QUAD,
    Words,
    as_words,
    fill_halves,
    fill_quad,
    load,
    minimum,
    select,
    store,
    total_of,
)
from ttnn.nn.rule import FADE_BITS
from ttnn.nn.traces import MOST_WINS, TRACED, TRACED_BIT, WINS_SHIFT

NOTES = ("won_marks", "won_wins", "won_slots", "won_rates", "won_entries", "owed_values", "owed_weights")


@inline
def _of_winners(agent: View, lane: View, first: int, eight: Words) -> Words:
    """With 0 past the last winner."""
    return eight & (load_eight(agent.counting, 0) + (first - lane.winner_count) >> 31)


@inline
def _no_sum(agent: View) -> Words:
    return as_words(load_eight(agent.counting, 0)) * 0


def _no_notes(agent: View, lane: View) -> None:
    pass


@instead_of(_no_notes, outline)
def note_winners(agent: View, lane: View) -> None:
    """The notes hold until the winners or their wins change: a trace that ends takes its credit with it."""
    store(lane.winners, lane.winner_count, fill_halves(0))
    for first in range(0, lane.winner_count, EIGHT):
        marks = pick_eight(lane.marks, lane.winners, first)
        store(lane.won_marks, first, _of_winners(agent, lane, first, marks))
        store(lane.won_wins, first, marks >> WINS_SHIFT & MOST_WINS)
        store(lane.won_slots, first, marks & agent.slots - 1)
    for first in range(0, lane.winner_count, EIGHT):
        is_traced = load_eight(lane.won_marks, first) << 31 - TRACED_BIT >> 31
        store(lane.won_rates, first, pick_eight(agent.row_rates, lane.won_wins, first) & is_traced)
        if agent.heads == 1:
            store(lane.won_entries, first, pick_eight(lane.taken, lane.won_slots, first) + 1)


@inline
def _owed(agent: View, credit: Words, rates: Words) -> Words:
    """The rounded product, in two parts so that it fits 32 bits."""
    low = (credit & (1 << agent.owed_bits) - 1) * rates + (1 << agent.owed_bits - 1)
    return (credit >> agent.owed_bits) * rates + (low >> agent.owed_bits)


@outline
def _note_owed(agent: View, lane: View) -> None:
    weights = further(lane.credit, agent.slots)
    for first in range(0, lane.winner_count, EIGHT):
        rates = load_eight(lane.won_rates, first)
        store(lane.owed_values, first, _owed(agent, pick_eight(lane.credit, lane.won_slots, first), rates))
        store(lane.owed_weights, first, _owed(agent, pick_eight(weights, lane.won_slots, first), rates))


@instead_of(traces.sum_rows)
def sum_rows(agent: View, lane: View) -> None:
    for first in range(0, agent.row_size, QUAD):
        total, left = fill_quad(0), agent.row_size - first
        for place in range(lane.winner_count):
            total = total + as_words(load_quad(lane.rows, lane.winners[place] * agent.row_size + first, left))
        store(lane.sums, first, total)


@instead_of(traces.sum_with_credit, outline)
def sum_with_credit(agent: View, lane: View) -> None:
    sum_rows(agent, lane)
    _note_owed(agent, lane)
    total = _no_sum(agent)
    for first in range(0, lane.winner_count, EIGHT):
        total = total + as_words(load_eight(lane.owed_values, first))
    lane.sums[0] += total_of(total)
    if agent.heads == 1 and agent.row_size <= EIGHT:
        for entry in range(1, agent.row_size):
            total = _no_sum(agent)
            for first in range(0, lane.winner_count, EIGHT):
                is_taken = load_eight(lane.won_entries, first) == entry
                total = total + as_words(select(is_taken, load_eight(lane.owed_weights, first), 0))
            lane.sums[entry] += total_of(total)
        return
    for place in range(lane.winner_count):
        for head in range(agent.heads):
            lane.sums[1 + lane.taken[lane.won_slots[place] * agent.heads + head]] += lane.owed_weights[place]


@inline
def _pay_winner(agent: View, lane: View, place: int, row: int) -> None:
    start, weight = row * agent.row_size, lane.owed_weights[place]
    add_to_row(agent, lane, start, lane.owed_values[place])
    for head in range(agent.heads):
        taken = lane.won_slots[place] * agent.heads + head
        entry = lane.won_entries[place] if agent.heads == 1 else 1 + lane.taken[taken]
        add_to_row(agent, lane, start + entry, weight)
    lane.marks[row] = lane.won_marks[place]


@instead_of(traces.begin_traces, outline)
def begin_traces(agent: View, lane: View, slot: int) -> None:
    release(agent, lane, slot)
    _note_owed(agent, lane)
    for first in range(0, lane.winner_count, EIGHT):
        wins = minimum(load_eight(lane.won_wins, first) + 1, agent.most_wins)
        store(lane.won_wins, first, wins)
        store(lane.won_marks, first, (wins << WINS_SHIFT) + TRACED + slot)
    ring = further(lane.ring, slot * agent.most_winners)
    # Only spikes can name a row twice.
    length = min(lane.wired[0], lane.winner_count)
    for place in range(length):
        ring[place] = row = lane.winners[place]
        _pay_winner(agent, lane, place, row)
    for place in range(length, lane.winner_count):
        row = lane.winners[place]
        if lane.marks[row] & SLOT_AND_FLAG != TRACED + slot:
            _pay_winner(agent, lane, place, row)
            ring[length] = row
            length += 1
    lane.lengths[slot] = length


@instead_of(traces.sum_novelties)
def sum_novelties(agent: View, lane: View) -> int:
    total = _no_sum(agent)
    for first in range(0, lane.winner_count, EIGHT):
        novelties = pick_eight(agent.novelties, lane.won_wins, first)
        total = total + as_words(_of_winners(agent, lane, first, novelties))
    return total_of(total)


@instead_of(traces.add_credit)
def add_credit(agent: View, lane: View, first: int, change: int, latest: int, stretch: int) -> None:
    fades = (2 * stretch + 1) * agent.slots - latest
    for slot in range(0, agent.slots, BLOCK):
        faded = (load(agent.ring_fades, fades + slot) * change + (1 << FADE_BITS - 1)) >> FADE_BITS
        store(lane.credit, first + slot, load(lane.credit, first + slot) + faded)

"""`Traces`: a row is owed the credit of the slot of its latest win, times its own rate."""

from ttnn.engines.cpu.toolkit.access import load_quad
from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.engines.cpu.toolkit.simd import BLOCK, QUAD, as_words, fill_quad, load, store
from ttnn.nn.integers import LARGEST_ROW
from ttnn.nn.rule import FADE_BITS
from ttnn.nn.traces import MOST_WINS, TRACED, TRACED_BIT, WINS_SHIFT

SLOT_AND_FLAG = (1 << WINS_SHIFT) - 1


@inline
def rounded_shift(value: int, places: int) -> int:
    return (value + (1 << places - 1)) >> places


@inline
def wins_of(mark: int) -> int:
    return mark >> WINS_SHIFT & MOST_WINS


@inline
def _rate_of(agent: View, mark: int) -> int:
    """0 unless it is traced."""
    return agent.row_rates[wins_of(mark)] * (mark >> TRACED_BIT & 1)


@inline
def _add(agent: View, lane: View, entry: int, amount: int) -> None:
    total = lane.rows[entry] + amount
    lane.rows[entry] = min(max(total, -LARGEST_ROW), LARGEST_ROW) if agent.integers else total


@inline
def _pay(agent: View, lane: View, row: int, mark: int) -> None:
    rate, slot, start = _rate_of(agent, mark), mark & agent.slots - 1, row * agent.row_size
    _add(agent, lane, start, rounded_shift(lane.credit[slot] * rate, agent.owed_bits))
    weight = rounded_shift(lane.credit[agent.slots + slot] * rate, agent.owed_bits)
    for head in range(agent.heads):
        _add(agent, lane, start + 1 + lane.taken[slot * agent.heads + head], weight)


def _plain_sums(agent: View, lane: View) -> None:
    """Of the winners, as they stand."""
    for entry in range(agent.row_size):
        total = 0
        for place in range(lane.winner_count):
            total += lane.rows[lane.winners[place] * agent.row_size + entry]
        lane.sums[entry] = total


@instead_of(_plain_sums)
def sum_rows(agent: View, lane: View) -> None:
    for first in range(0, agent.row_size, QUAD):
        total, left = fill_quad(0), agent.row_size - first
        for place in range(lane.winner_count):
            total = total + as_words(load_quad(lane.rows, lane.winners[place] * agent.row_size + first, left))
        store(lane.sums, first, total)


@outline
def sum_with_credit(agent: View, lane: View) -> None:
    """The same, with all that they are owed."""
    sum_rows(agent, lane)
    value = 0
    for place in range(lane.winner_count):
        mark = lane.marks[lane.winners[place]]
        rate, slot = _rate_of(agent, mark), mark & agent.slots - 1
        value += rounded_shift(lane.credit[slot] * rate, agent.owed_bits)
        weight = rounded_shift(lane.credit[agent.slots + slot] * rate, agent.owed_bits)
        for head in range(agent.heads):
            lane.sums[1 + lane.taken[slot * agent.heads + head]] += weight
    lane.sums[0] += value


def _plain_payments(agent: View, lane: View, slot: int) -> None:
    """To the rows that have not won again since this slot's step."""
    for place in range(slot * agent.most_winners, slot * agent.most_winners + lane.lengths[slot]):
        row = lane.ring[place]
        mark = lane.marks[row]
        if mark & SLOT_AND_FLAG == TRACED + slot:
            _pay(agent, lane, row, mark)
            lane.marks[row] = mark & ~SLOT_AND_FLAG


@instead_of(_plain_payments)
def _pay_slot(agent: View, lane: View, slot: int) -> None:
    """Lists them first, since the processor cannot predict which they are."""
    count = 0
    for place in range(slot * agent.most_winners, slot * agent.most_winners + lane.lengths[slot]):
        lane.due[count] = row = lane.ring[place]
        count += lane.marks[row] & SLOT_AND_FLAG == TRACED + slot
    for place in range(count):
        row = lane.due[place]
        mark = lane.marks[row]
        _pay(agent, lane, row, mark)
        lane.marks[row] = mark & ~SLOT_AND_FLAG


@inline
def _release(agent: View, lane: View, slot: int) -> None:
    _pay_slot(agent, lane, slot)
    lane.lengths[slot] = 0
    lane.credit[slot] = 0
    lane.credit[agent.slots + slot] = 0


@outline
def end_traces(agent: View, lane: View, but: int) -> None:
    """Of all slots but one, which may be -1."""
    for slot in range(agent.slots):
        if slot != but:
            _release(agent, lane, slot)


@outline
def begin_traces(agent: View, lane: View, slot: int) -> None:
    """The winners take this slot, and leave any other."""
    _release(agent, lane, slot)
    end = slot * agent.most_winners
    for place in range(lane.winner_count):
        row = lane.winners[place]
        mark = lane.marks[row]
        if mark & SLOT_AND_FLAG != TRACED + slot:
            _pay(agent, lane, row, mark)
            lane.marks[row] = (min(wins_of(mark) + 1, agent.most_wins) << WINS_SHIFT) + TRACED + slot
            lane.ring[end] = row
            end += 1
    lane.lengths[slot] = end - slot * agent.most_winners


def _plain_credit(agent: View, lane: View, first: int, change: int, latest: int, stretch: int) -> None:
    for age in range(agent.slots):
        fade = agent.fades[stretch * agent.slots + age]
        if not fade:
            break
        lane.credit[first + (latest - age & agent.slots - 1)] += rounded_shift(change * fade, FADE_BITS)


@instead_of(_plain_credit)
def add_credit(agent: View, lane: View, first: int, change: int, latest: int, stretch: int) -> None:
    fades = (2 * stretch + 1) * agent.slots - latest
    for slot in range(0, agent.slots, BLOCK):
        faded = (load(agent.ring_fades, fades + slot) * change + (1 << FADE_BITS - 1)) >> FADE_BITS
        store(lane.credit, first + slot, load(lane.credit, first + slot) + faded)


@outline
def forget_banks(agent: View, lane: View, first: int, count: int) -> None:
    for row in range(first * agent.neurons, (first + count) * agent.neurons):
        lane.marks[row] = 0
        for entry in range(row * agent.row_size, (row + 1) * agent.row_size):
            lane.rows[entry] = 0

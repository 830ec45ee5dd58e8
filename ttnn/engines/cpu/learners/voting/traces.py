"""`Traces`: a row is owed the credit of the slot of its latest win, times its own rate.

Exports take the undecorated functions here, and the engine their twins in `vector_traces`.
"""

from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.records import View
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
def add_to_row(agent: View, lane: View, entry: int, amount: int) -> None:
    total = lane.rows[entry] + amount
    lane.rows[entry] = min(max(total, -LARGEST_ROW), LARGEST_ROW) if agent.integers else total


@inline
def _pay(agent: View, lane: View, row: int, mark: int) -> None:
    rate, slot, start = _rate_of(agent, mark), mark & agent.slots - 1, row * agent.row_size
    add_to_row(agent, lane, start, rounded_shift(lane.credit[slot] * rate, agent.owed_bits))
    weight = rounded_shift(lane.credit[agent.slots + slot] * rate, agent.owed_bits)
    for head in range(agent.heads):
        add_to_row(agent, lane, start + 1 + lane.taken[slot * agent.heads + head], weight)


def sum_rows(agent: View, lane: View) -> None:
    """Of the winners, as they stand."""
    for entry in range(agent.row_size):
        total = 0
        for place in range(lane.winner_count):
            total += lane.rows[lane.winners[place] * agent.row_size + entry]
        lane.sums[entry] = total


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


def sum_novelties(agent: View, lane: View) -> int:
    """Of the winners, once their traces have begun."""
    novelty = 0
    for place in range(lane.winner_count):
        novelty += agent.novelties[wins_of(lane.marks[lane.winners[place]])]
    return novelty


@inline
def _end_trace(agent: View, lane: View, row: int) -> None:
    mark = lane.marks[row]
    _pay(agent, lane, row, mark)
    lane.marks[row] = mark & ~SLOT_AND_FLAG


def _plain_payments(agent: View, lane: View, slot: int) -> None:
    """To the rows that have not won again since this slot's step."""
    for place in range(slot * agent.most_winners, slot * agent.most_winners + lane.lengths[slot]):
        if lane.marks[lane.ring[place]] & SLOT_AND_FLAG == TRACED + slot:
            _end_trace(agent, lane, lane.ring[place])


@instead_of(_plain_payments, outline)
def _pay_slot(agent: View, lane: View, slot: int) -> None:
    """Lists them first, since the processor cannot predict which they are."""
    count = 0
    for place in range(slot * agent.most_winners, slot * agent.most_winners + lane.lengths[slot]):
        lane.due[count] = row = lane.ring[place]
        count += lane.marks[row] & SLOT_AND_FLAG == TRACED + slot
    for place in range(count):
        _end_trace(agent, lane, lane.due[place])


@inline
def release(agent: View, lane: View, slot: int) -> None:
    if lane.lengths[slot]:
        _pay_slot(agent, lane, slot)
    lane.lengths[slot] = 0
    lane.credit[slot] = 0
    lane.credit[agent.slots + slot] = 0


@outline
def end_traces(agent: View, lane: View, but: int) -> None:
    """Of all slots but one, which may be -1."""
    for slot in range(agent.slots):
        if slot != but:
            release(agent, lane, slot)


def begin_traces(agent: View, lane: View, slot: int) -> None:
    """The winners take this slot, and leave any other."""
    release(agent, lane, slot)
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


def add_credit(agent: View, lane: View, first: int, change: int, latest: int, stretch: int) -> None:
    for age in range(agent.slots):
        fade = agent.fades[stretch * agent.slots + age]
        if not fade:
            break
        lane.credit[first + (latest - age & agent.slots - 1)] += rounded_shift(change * fade, FADE_BITS)


@outline
def forget_banks(agent: View, lane: View, first: int, count: int) -> None:
    for row in range(first * agent.neurons, (first + count) * agent.neurons):
        lane.marks[row] = 0
        for entry in range(row * agent.row_size, (row + 1) * agent.row_size):
            lane.rows[entry] = 0

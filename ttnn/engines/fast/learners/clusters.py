"""`ClusteringColumn`, for one lane, on binarized volleys.

While a pattern lasts, its winner only gets stronger, so the STDP of that whole run is applied at its end.
A lane works on a copy of its weights, as [blocks, lines, NEURON_BLOCK].
"""

from typing import Any

import numpy as np

from ttnn.backends.memory import zeros
from ttnn.engines.fast.board import Arrays
from ttnn.engines.fast.learners.patterns import FOR_EVER, Fields, interval
from ttnn.engines.fast.toolkit.compiling import inline, outline
from ttnn.engines.fast.toolkit.records import Each, Record, View
from ttnn.engines.fast.toolkit.simd import (
    NEURON_BLOCK,
    bits,
    fill_neurons,
    largest,
    load,
    lowest_bit,
    minimum,
    minus_to_zero,
    select,
    store,
)
from ttnn.nn.fixed import WEIGHT_BITS, WEIGHT_ONE
from ttnn.nn.neurons import NO_WINNER

MAX_SLOTS = 1024
NO_RUN = UNSETTLED = NO_PATTERN = -1


def memory(agent: Arrays, lanes: int) -> Fields:
    numbers: Any = agent.numbers
    blocks = -(-numbers["rows"] // NEURON_BLOCK)
    slots = min(1 << (numbers["patterns"] - 1).bit_length(), MAX_SLOTS)
    # What is known of a pattern. Its `row` is the winner while `epoch` is the lane's,
    # and then STDP does nothing while `settled_at` equals that row's `changes`.
    slot = {"pattern": NO_PATTERN, "row": 0, "action": 0, "epoch": 0, "settled_at": 0}
    # `patterns` has the bits of `coastable` that rest on this neuron or its row. The first is NO_WINNER's.
    neuron = {"changes": 0, "patterns": 0}
    shared = {
        "blocks": blocks,
        "slot_mask": slots - 1,
        "neuron_numbers": np.arange(blocks * NEURON_BLOCK, dtype=np.uint16),
        "first_time": (numbers["threshold"] - 1) // numbers["spikes"],  # no neuron can spike sooner
    }
    return shared, {
        "weights": Each(zeros((lanes, blocks, numbers["lines"], NEURON_BLOCK), np.uint16)),
        "slots": Each(Record(slot, lanes * slots)),
        "spiking": Each(zeros((lanes, slots, numbers["spikes"] + 1), np.int32)),  # each slot's lines
        "neurons": Each(Record(neuron, lanes * (numbers["rows"] + 1))),
        "epoch": 0,  # counts the changes of weights that could give some pattern another winner
        "run_start": NO_RUN,  # the tick since which STDP is owed
        "run_slot": 0,
    }


@outline
def copy_weights(agent: View, lane: View, back: bool) -> None:
    own, padded = lane.cluster_weights, lane.weights
    for block in range(agent.blocks):
        first = block * NEURON_BLOCK
        for line in range(agent.lines):
            here, there = (block * agent.lines + line) * NEURON_BLOCK, line * agent.rows + first
            for neuron in range(min(NEURON_BLOCK, agent.rows - first)):
                if back:
                    own[there + neuron] = padded[here + neuron]
                else:
                    padded[here + neuron] = own[there + neuron]


@outline
def note_lines(agent: View, lane: View, slot_number: int) -> None:
    """`Encoder.volley` of the lane's observation, as the places in a block of the lines that spike."""
    spike, first_edge = slot_number * (agent.spikes + 1), 0
    for variable in range(agent.variables):
        first = (
            agent.first_lines[variable]
            + interval(agent, lane, variable, first_edge) * agent.strides[variable]
        )
        for line in range(first, first + agent.hot):
            lane.spiking[spike] = line * NEURON_BLOCK
            spike += 1
        first_edge += agent.sizes[variable] - 1
    lane.spiking[spike] = -1


@outline
def winner(agent: View, lane: View, slot_number: int, boost: int, except_for: int) -> int:
    """The cluster id, if the weights of all neurons but one were higher by `boost`."""
    first_spike = slot_number * (agent.spikes + 1)
    for time in range(agent.first_time, agent.time_units):
        best, potential_to_beat = NO_WINNER, agent.threshold - 1
        for block in range(agent.blocks):
            numbers = load(agent.neuron_numbers, block * NEURON_BLOCK)
            lift = select(numbers == except_for, 0, select(numbers < agent.rows, fill_neurons(boost), 0))
            start, potential = block * agent.lines * NEURON_BLOCK, fill_neurons(0)
            for spike in range(first_spike, first_spike + agent.spikes):
                stored = minimum(load(lane.weights, start + lane.spiking[spike]) + lift, agent.cluster_max)
                whole = (stored + (WEIGHT_ONE - 1)) >> WEIGHT_BITS
                potential = potential + minimum(
                    whole, select(whole > agent.slow_up_to, fill_neurons(time + 1), time)
                )
            top = largest(potential)
            if top > potential_to_beat:
                best, potential_to_beat = block * NEURON_BLOCK + lowest_bit(bits(potential == top)), top
        if best != NO_WINNER:
            return best
    return NO_WINNER


@inline
def winner_and_horizon(agent: View, lane: View, slot_number: int, guess: int) -> tuple[int, int]:
    """The cluster id, and for how many steps of this pattern it is sure to stay the same."""
    if not (agent.has_deadlines and agent.coasts):
        return winner(agent, lane, slot_number, np.int64(0), np.int64(NO_WINNER)), FOR_EVER
    # Search lifts the losers. Whoever beats them as they will be at the horizon wins until then.
    horizon = 64
    while True:
        found = winner(agent, lane, slot_number, min(agent.search * (horizon - 1), agent.cluster_max), guess)
        if found == guess or horizon == 1:
            return found, horizon
        horizon >>= 3


@inline
def _settle_all(agent: View, lane: View, row: int, capture: int, backoff: int, search: int) -> int:
    """STDP with search, a block of neurons at a time. Returns whether a weight changed."""
    first_spike, changed = lane.run_slot * (agent.spikes + 1), 0
    for block in range(agent.blocks):
        numbers = load(agent.neuron_numbers, block * NEURON_BLOCK)
        rise = select(numbers == row, capture, select(numbers < agent.rows, fill_neurons(search), 0))
        fall = select(numbers == row, fill_neurons(backoff), 0)
        start, moved, above_zero = block * agent.lines * NEURON_BLOCK, fill_neurons(0), fill_neurons(0)
        # The spiking lines get the fall in advance, so that the second loop needs no test.
        for spike in range(first_spike, first_spike + agent.spikes):
            old = load(lane.weights, start + lane.spiking[spike])
            new = minimum(old + rise, agent.cluster_max)
            moved = moved | (old ^ new)
            store(lane.weights, start + lane.spiking[spike], new + fall)
        for place in range(start, start + agent.lines * NEURON_BLOCK, NEURON_BLOCK):
            old = load(lane.weights, place)
            above_zero = minimum(above_zero + minimum(old, 1), 0x8000)
            store(lane.weights, place, minus_to_zero(old, fall))
        changed |= bits((moved > 0) | ((fall > 0) & (above_zero > agent.spikes)))
    return changed


@inline
def _settle_winner(agent: View, lane: View, row: int, capture: int, backoff: int) -> tuple[int, int]:
    """STDP without search. Returns whether a weight changed, and whether a ramp response may have."""
    spike, start = lane.run_slot * (agent.spikes + 1), row // NEURON_BLOCK * agent.lines * NEURON_BLOCK
    mine = load(agent.neuron_numbers, 0) == row % NEURON_BLOCK
    moved = fill_neurons(0)
    reshaped = fill_neurons(0)
    rise, fall = select(mine, fill_neurons(capture), 0), select(mine, fill_neurons(backoff), 0)
    # Within a step, all whole weights from here up respond alike.
    alike = min(max(agent.time_units, agent.slow_up_to + 1) << WEIGHT_BITS, agent.cluster_max)
    for place in range(0, agent.lines * NEURON_BLOCK, NEURON_BLOCK):
        spikes = lane.spiking[spike] == place
        spike += spikes
        old, on = load(lane.weights, start + place), fill_neurons(-spikes)
        new = minimum(minus_to_zero(old + (rise & on), fall & (on ^ 0xFFFF)), agent.cluster_max)
        store(lane.weights, start + place, new)
        moved = moved | (old ^ new)
        reshaped = reshaped | (
            (minimum(old, alike) + (WEIGHT_ONE - 1)) ^ (minimum(new, alike) + (WEIGHT_ONE - 1))
        )
    return bits(moved > 0), bits(reshaped >= WEIGHT_ONE)


@outline
def settle(agent: View, lane: View) -> None:
    """Apply the STDP that is owed for the run that ends now."""
    steps, slot = lane.now - lane.run_start, lane.slots[lane.run_slot]
    neuron, lane.run_start = lane.neurons[slot.row + 1], NO_RUN
    capture = min(agent.capture * steps, agent.cluster_max)
    backoff = min(agent.backoff * steps, agent.cluster_max)
    changed = reshaped = 0
    if agent.search:
        search = min(agent.search * steps, agent.cluster_max)
        changed = reshaped = _settle_all(agent, lane, slot.row, capture, backoff, search)
    elif slot.row != NO_WINNER:
        changed, reshaped = _settle_winner(agent, lane, slot.row, capture, backoff)
    if reshaped:
        lane.epoch += 1
        lane.still_coastable = 0
    if changed:
        neuron.changes += 1
        lane.still_coastable &= ~neuron.patterns
    else:
        slot.settled_at = neuron.changes

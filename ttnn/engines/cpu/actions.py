"""`ReinforcementColumn`, the critic and the Q-table for one lane.

Traces cost nothing on quiet steps: they are read back from the ring of patterns when they are needed.
"""

import numpy as np

from ttnn import rng
from ttnn.engines.cpu.layout import Record, neuron_of, ring_entry, slot_of
from ttnn.engines.cpu.simd import float64_at, inline, int16_at, int32_at, int64_at, outline
from ttnn.nn.fixed import MAX_SIGNAL, SIGNAL_BITS, SIGNAL_ONE, WEIGHT_BITS, WEIGHT_ONE
from ttnn.nn.reinforcement import NO_ACTION
from ttnn.nn.value import VALUE_LIMIT

GOLDEN, MIX_FIRST, MIX_SECOND = (
    np.uint64(word % 2**64) for word in (rng.GOLDEN, rng.MIX_FIRST, rng.MIX_SECOND)
)
SIGNAL_LIMIT = MAX_SIGNAL * SIGNAL_ONE


@inline
def random_top_bits(key: int, counter: int, count: int) -> int:
    """The highest `count` bits of `rng.random_bits`."""
    word = np.uint64(key) + np.uint64(counter + 1) * GOLDEN
    word = (word ^ (word >> np.uint64(30))) * MIX_FIRST
    word = (word ^ (word >> np.uint64(27))) * MIX_SECOND
    return int(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(64 - count)))


@inline
def _whole(stored: int) -> int:
    return (stored + (WEIGHT_ONE - 1)) >> WEIGHT_BITS


@inline
def choose(w: Record, lane: Record, row: int) -> int:
    """The action. Afterwards `lane.held` tells whether the step was undecided."""
    if row >= 0:
        weights = int16_at(w.action_weights + 4 * (lane.seed * w.rows + row))
        left, right = _whole(weights[0]), _whole(weights[1])
        if left != right and max(left, right) >= w.action_threshold:
            lane.held = NO_ACTION
            return int(right > left)
    if lane.held == NO_ACTION:
        draws = int64_at(w.draws)
        lane.held = random_top_bits(int64_at(w.tie_key)[lane.seed], draws[lane.seed], 1)
        draws[lane.seed] += 1
    return lane.held


@inline
def _stamp_latest(w: Record, lane: Record, steps: int) -> None:
    for tick in range(max(lane.stamped, w.tick - steps), w.tick):
        slot = slot_of(w, lane, int16_at(ring_entry(w, tick, lane.index))[0])
        neuron = neuron_of(lane, slot.row)
        neuron.spiked, neuron.taken = tick, slot.action


@inline
def stamp(w: Record, lane: Record) -> None:
    """Bring the rows' traces up to date. Due before any slot changes its meaning."""
    _stamp_latest(w, lane, w.window)
    lane.stamped = w.tick


@inline
def to_signal(reward: float) -> int:
    return int(np.rint(reward * SIGNAL_ONE))


@outline
def broadcast(w: Record, lane: Record, signal: int, error: int) -> None:
    """The three-factor rule for `signal`, and the critic's update for `error`."""
    window = w.reward_window if signal > 0 and not w.criticised else w.window
    _stamp_latest(w, lane, window)
    if window == w.window:
        lane.stamped = w.tick
    oldest, size, rule = max(lane.start, w.tick - window), abs(signal), 0 if signal > 0 else 2
    for row in range(w.rows):
        neuron = neuron_of(lane, row)
        if neuron.spiked < oldest:
            continue
        fading, entry = int64_at(w.fading + 40 * (w.tick - 1 - neuron.spiked)), lane.seed * w.rows + row
        if error:
            value = int32_at(w.predictions)[entry] + ((fading[4] * error) >> SIGNAL_BITS)
            int32_at(w.predictions)[entry] = min(max(value, -VALUE_LIMIT), VALUE_LIMIT)
        weights, rises = int16_at(w.action_weights + 4 * entry), neuron.taken ^ (signal <= 0)
        higher = min(weights[rises] + ((fading[rule] * size) >> SIGNAL_BITS), w.action_max)
        lower = max(weights[1 - rises] - ((fading[rule + 1] * size) >> SIGNAL_BITS), 0)
        if _whole(higher) != _whole(weights[rises]) or _whole(lower) != _whole(weights[1 - rises]):
            lane.calm &= ~neuron.patterns
        weights[rises], weights[1 - rises] = higher, lower


@inline
def _value(w: Record, lane: Record, row: int) -> int:
    return int32_at(w.predictions)[lane.seed * w.rows + row] if row >= 0 else w.initial_value


@inline
def criticise(w: Record, lane: Record, reward: float, following: int, terminated: bool) -> None:
    future = 0 if terminated else (_value(w, lane, following) * w.discount) >> SIGNAL_BITS
    error = to_signal(reward) + future - _value(w, lane, lane.row)
    signal = min(max((error * w.gain) >> WEIGHT_BITS, -SIGNAL_LIMIT), SIGNAL_LIMIT)
    broadcast(w, lane, signal * w.reinforcing, error * w.valuing)


@inline
def table_row(w: Record, lane: Record, pattern: int) -> Record:
    return float64_at(w.table + 16 * (lane.seed * w.patterns + pattern))


@inline
def bellman(w: Record, lane: Record, reward: float, pattern: int, terminated: bool) -> None:
    following, entries = table_row(w, lane, pattern), table_row(w, lane, lane.pattern)
    future = 0.0 if terminated else max(following[0], following[1])
    old = entries[lane.action]
    entries[lane.action] = old + (reward + future * w.gamma - old) * w.alpha

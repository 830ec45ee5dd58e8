"""`ClusteringColumn` for one lane, on binarized volleys.

While a pattern lasts, its winner only gets stronger, so the STDP of the whole run is applied at its end.
"""

from ttnn.engines.cpu.layout import Record, neuron_of, slot_of
from ttnn.engines.cpu.simd import (
    NEURON_BLOCK,
    bits,
    fill_neurons,
    inline,
    int16_at,
    int64_at,
    largest,
    load_neurons,
    lowest_bit,
    minimum,
    minus_to_zero,
    outline,
    select,
    store,
)
from ttnn.nn.fixed import WEIGHT_BITS, WEIGHT_ONE
from ttnn.nn.neurons import NO_WINNER

LINE = NEURON_BLOCK * 2  # bytes of one line's weights in one block
FOR_EVER = 2**40


@outline
def copy_weights(w: Record, lane: Record, back: bool) -> None:
    """Between the module's tensor and the lane's padded blocks."""
    own, padded = int16_at(w.cluster_weights + 2 * lane.seed * w.lines * w.rows), int16_at(lane.weights)
    for block in range(w.blocks):
        first = block * NEURON_BLOCK
        for line in range(w.lines):
            here, there = (block * w.lines + line) * NEURON_BLOCK, line * w.rows + first
            for neuron in range(min(NEURON_BLOCK, w.rows - first)):
                if back:
                    own[there + neuron] = padded[here + neuron]
                else:
                    padded[here + neuron] = own[there + neuron]


@inline
def _spiking(w: Record, lane: Record, pattern: int) -> Record:
    return int64_at(lane.spiking + 8 * (pattern & w.slot_mask) * (w.spikes + 1))


@inline
def note_lines(w: Record, lane: Record, pattern: int) -> None:
    """`Encoder.volley`, as the byte offsets of the lines that spike."""
    layout, spiking = int64_at(w.layout), _spiking(w, lane, pattern)
    for variable in range(w.variables - 1, -1, -1):
        pattern, interval = divmod(pattern, layout[4 * variable + 1])
        first = layout[4 * variable + 3] + interval * layout[4 * variable + 2]
        for spike in range(w.hot):
            spiking[variable * w.hot + spike] = (first + spike) * LINE


@inline
def winner(w: Record, lane: Record, pattern: int, boost: int, except_for: int) -> int:
    """The cluster id, if the weights of all neurons but one were higher by `boost`."""
    spiking = _spiking(w, lane, pattern)
    for time in range(w.first_time, w.time_units):
        best, potential_to_beat = NO_WINNER, w.threshold - 1
        for block in range(w.blocks):
            numbers = load_neurons(w.neuron_numbers + block * LINE)
            lift = select(numbers == except_for, 0, select(numbers < w.rows, fill_neurons(boost), 0))
            weights, potential = lane.weights + block * w.lines * LINE, fill_neurons(0)
            for spike in range(w.spikes):
                stored = minimum(load_neurons(weights + spiking[spike]) + lift, w.cluster_max)
                whole = (stored + (WEIGHT_ONE - 1)) >> WEIGHT_BITS
                potential = potential + minimum(
                    whole, select(whole > w.slow_up_to, fill_neurons(time + 1), time)
                )
            top = largest(potential)
            if top > potential_to_beat:
                best, potential_to_beat = block * NEURON_BLOCK + lowest_bit(bits(potential == top)), top
        if best != NO_WINNER:
            return best
    return NO_WINNER


@inline
def winner_and_horizon(w: Record, lane: Record, pattern: int, guess: int) -> tuple[int, int]:
    """The cluster id, and for how many steps of this pattern it is sure to stay the same."""
    if not (w.search and w.clustering):
        return winner(w, lane, pattern, 0, NO_WINNER), FOR_EVER
    # Search lifts the losers. Whoever beats them as they will be at the horizon wins until then.
    horizon = 64
    while True:
        found = winner(w, lane, pattern, min(w.search * (horizon - 1), w.cluster_max), guess)
        if found == guess or horizon == 1:
            return found, horizon
        horizon >>= 3


@inline
def _settle_all(w: Record, lane: Record, row: int, capture: int, backoff: int, search: int) -> int:
    """STDP with search, a block of neurons at a time. Returns whether a weight changed."""
    spiking, changed = _spiking(w, lane, lane.pattern), 0
    for block in range(w.blocks):
        numbers = load_neurons(w.neuron_numbers + block * LINE)
        rise = select(numbers == row, capture, select(numbers < w.rows, fill_neurons(search), 0))
        fall = select(numbers == row, fill_neurons(backoff), 0)
        weights, moved, above_zero = lane.weights + block * w.lines * LINE, fill_neurons(0), fill_neurons(0)
        # The spiking lines get the fall in advance, so that the second loop needs no test.
        for spike in range(w.spikes):
            old = load_neurons(weights + spiking[spike])
            new = minimum(old + rise, w.cluster_max)
            moved = moved | (old ^ new)
            store(weights + spiking[spike], new + fall)
        for line in range(w.lines):
            old = load_neurons(weights + line * LINE)
            above_zero = above_zero + minimum(old, 1)
            store(weights + line * LINE, minus_to_zero(old, fall))
        changed |= bits((moved > 0) | ((fall > 0) & (above_zero > w.spikes)))
    return changed


@inline
def _settle_winner(w: Record, lane: Record, row: int, capture: int, backoff: int) -> tuple[int, int]:
    """STDP without search. Returns whether a weight changed, and whether a ramp response may have."""
    spiking, spike = _spiking(w, lane, lane.pattern), 0
    block, place = divmod(row, NEURON_BLOCK)
    mine = load_neurons(w.neuron_numbers) == place
    weights, moved, reshaped = lane.weights + block * w.lines * LINE, fill_neurons(0), fill_neurons(0)
    rise, fall = select(mine, fill_neurons(capture), 0), select(mine, fill_neurons(backoff), 0)
    # Within a step, all whole weights from here up respond alike.
    alike = min(max(w.time_units, w.slow_up_to + 1) << WEIGHT_BITS, w.cluster_max)
    for line in range(w.lines):
        spikes = spiking[spike] == line * LINE
        spike += spikes
        old, on = load_neurons(weights + line * LINE), fill_neurons(-spikes)
        new = minimum(minus_to_zero(old + (rise & on), fall & (on ^ 0xFFFF)), w.cluster_max)
        store(weights + line * LINE, new)
        moved = moved | (old ^ new)
        reshaped = reshaped | (
            (minimum(old, alike) + (WEIGHT_ONE - 1)) ^ (minimum(new, alike) + (WEIGHT_ONE - 1))
        )
    return bits(moved > 0), bits(reshaped >= WEIGHT_ONE)


@inline
def settle(w: Record, lane: Record) -> None:
    """Apply the STDP that is owed for the run that ends now."""
    steps, neuron = w.tick - lane.run_start, neuron_of(lane, lane.row)
    capture, backoff = min(w.capture * steps, w.cluster_max), min(w.backoff * steps, w.cluster_max)
    changed = reshaped = 0
    if w.search:
        changed = reshaped = _settle_all(
            w, lane, lane.row, capture, backoff, min(w.search * steps, w.cluster_max)
        )
    elif lane.row != NO_WINNER:
        changed, reshaped = _settle_winner(w, lane, lane.row, capture, backoff)
    if reshaped:
        lane.epoch += 1
        lane.calm = 0
    if changed:
        neuron.changes += 1
        lane.calm &= ~neuron.patterns
    else:
        slot_of(w, lane, lane.pattern).settled = neuron.changes

"""The columns, for a block of seeds and a tile of neurons at a time."""

import triton
import triton.language as tl

from ttnn.engines.gpu.world import random_top_bits
from ttnn.nn import fixed, value

SILENT = tl.constexpr(1 << 62)
WEIGHT_BITS, SIGNAL_BITS = tl.constexpr(fixed.WEIGHT_BITS), tl.constexpr(fixed.SIGNAL_BITS)
WEIGHT_ONE = tl.constexpr(fixed.WEIGHT_ONE)
VALUE_LIMIT = tl.constexpr(value.VALUE_LIMIT)


@triton.jit
def any_of(mask: tl.tensor) -> tl.tensor:
    return tl.max(mask.to(tl.int32), 0) > 0


@triton.jit
def _whole(stored: tl.tensor) -> tl.tensor:
    return (stored.to(tl.int32) + (WEIGHT_ONE - 1)) >> WEIGHT_BITS


@triton.jit
def winner(
    numbers: tl.constexpr,
    layout: tl.constexpr,
    tensors: tl.tuple,
    seed: tl.tensor,
    pattern: tl.tensor,
    mask: tl.tensor,
) -> tl.tensor:
    """`ClusteringColumn.infer` on a binarized volley."""
    best = tl.full(seed.shape, SILENT, tl.int64)
    for first in range(0, numbers.rows, tl.constexpr(numbers.tile)):
        neuron = first + tl.arange(0, tl.constexpr(numbers.tile))[None, :]
        weights = tensors.cluster_weights + seed[:, None] * numbers.lines * numbers.rows + neuron
        real = mask[:, None] & (neuron < numbers.rows)
        for time in range((numbers.threshold - 1) // numbers.spikes, numbers.time_units):
            potential, rest = tl.zeros(real.shape, tl.int32), pattern
            for variable in tl.static_range(tl.constexpr(numbers.variables - 1), -1, -1):
                line = layout[4 * variable + 3] + rest % layout[4 * variable + 1] * layout[4 * variable + 2]
                rest = rest // layout[4 * variable + 1]
                for spike in range(numbers.hot):
                    whole = _whole(
                        tl.load(weights + (line[:, None] + spike).to(tl.int64) * numbers.rows, real, 0)
                    )
                    potential += tl.minimum(whole, (whole > numbers.slow_up_to).to(tl.int32) + time)
            rank = ((((time + 1) << 16) - potential).to(tl.int64) << 16) + neuron
            best = tl.minimum(best, tl.min(tl.where(potential >= numbers.threshold, rank, SILENT), 1))
    return tl.where(best == SILENT, -1, best & 0xFFFF).to(tl.int32)


@triton.jit
def stdp(
    numbers: tl.constexpr,
    layout: tl.constexpr,
    tensors: tl.tuple,
    seed: tl.tensor,
    pattern: tl.tensor,
    row: tl.tensor,
    mask: tl.tensor,
) -> tl.tensor:
    """Returns the seeds in which a weight changed."""
    changed = tl.zeros(seed.shape, tl.int32)
    for first in range(0, numbers.rows, tl.constexpr(numbers.tile)):
        neuron = first + tl.arange(0, tl.constexpr(numbers.tile))[None, :]
        weights = tensors.cluster_weights + seed[:, None] * numbers.lines * numbers.rows + neuron
        won = neuron == row[:, None]
        real = mask[:, None] & (neuron < numbers.rows) & (won | (numbers.search > 0))
        rise, fall = tl.where(won, numbers.capture, numbers.search), tl.where(won, -numbers.backoff, 0)
        moved, rest = tl.zeros(real.shape, tl.int32), pattern
        for variable in tl.static_range(tl.constexpr(numbers.variables - 1), -1, -1):
            spiking = (rest % layout[4 * variable + 1] * layout[4 * variable + 2])[:, None]
            rest = rest // layout[4 * variable + 1]
            at = weights + layout[4 * variable + 3] * numbers.rows
            for place in range((layout[4 * variable + 1] - 1) * layout[4 * variable + 2] + numbers.hot):
                old = tl.load(at, real, 0).to(tl.int32)
                new = old + tl.where((spiking <= place) & (spiking + numbers.hot > place), rise, fall)
                new = tl.minimum(tl.maximum(new, 0), numbers.cluster_max)
                tl.store(at, new.to(tl.int16), real)
                moved |= (real & (new != old)).to(tl.int32)
                at += numbers.rows
        changed |= tl.max(moved, 1)
    return changed > 0


@triton.jit
def choose(
    numbers: tl.constexpr,
    tensors: tl.tuple,
    seed: tl.tensor,
    row: tl.tensor,
    held: tl.tensor,
    key: tl.tensor,
    draws: tl.tensor,
    mask: tl.tensor,
) -> tl.tuple:
    """`ReinforcementColumn.forward`. Returns the action, the held action and the count of draws."""
    weights, spiked = tensors.action_weights + 2 * (seed * numbers.rows + row), mask & (row >= 0)
    left, right = _whole(tl.load(weights, spiked, 0)), _whole(tl.load(weights + 1, spiked, 0))
    undecided = (left == right) | (tl.maximum(left, right) < numbers.action_threshold)
    drawn = tl.where(held < 0, random_top_bits(key, draws, 1).to(tl.int32), held)
    draws += (mask & undecided & (held < 0)).to(tl.int64)
    action = tl.where(undecided, drawn, (right > left).to(tl.int32))
    return action, tl.where(mask & undecided, drawn, -1), draws


@triton.jit
def value_of(
    numbers: tl.constexpr, tensors: tl.tuple, seed: tl.tensor, row: tl.tensor, mask: tl.tensor
) -> tl.tensor:
    return tl.load(
        tensors.predictions + seed * numbers.rows + row, mask & (row >= 0), numbers.initial_value
    ).to(tl.int64)


@triton.jit
def broadcast(
    numbers: tl.constexpr,
    tensors: tl.tuple,
    traces: tl.tensor,
    seed: tl.tensor,
    now: tl.tensor,
    start: tl.tensor,
    signal: tl.tensor,
    error: tl.tensor,
    mask: tl.tensor,
) -> None:
    """The three-factor rule for `signal`, and the critic's update for `error`.

    A row's trace is twice the tick of its last spike, plus the action then taken.
    """
    for first in range(0, numbers.rows, tl.constexpr(numbers.tile)):
        row = first + tl.arange(0, tl.constexpr(numbers.tile))[None, :]
        entry = seed[:, None] * numbers.rows + row
        trace = tl.load(traces + entry, mask[:, None] & (row < numbers.rows), -2)
        age = now - 1 - (trace >> 1)
        recent = ((trace >> 1) >= start[:, None]) & (age < numbers.window)
        fading = tensors.fading + 5 * age
        if numbers.learns_values:
            change = (tl.load(fading + 4, recent, 0) * error[:, None]) >> SIGNAL_BITS
            predicted = tl.load(tensors.predictions + entry, recent, 0) + change
            tl.store(
                tensors.predictions + entry,
                tl.minimum(tl.maximum(predicted, -VALUE_LIMIT), VALUE_LIMIT).to(tl.int32),
                recent,
            )
        if numbers.learns_actions:
            punished, size = (signal <= 0).to(tl.int64)[:, None], tl.abs(signal)[:, None]
            rising = (trace & 1) ^ punished
            up = tensors.action_weights + 2 * entry + rising
            down = tensors.action_weights + 2 * entry + (rising ^ 1)
            rise = (tl.load(fading + 2 * punished, recent, 0) * size) >> SIGNAL_BITS
            fall = (tl.load(fading + 2 * punished + 1, recent, 0) * size) >> SIGNAL_BITS
            tl.store(up, tl.minimum(tl.load(up, recent, 0) + rise, numbers.action_max).to(tl.int16), recent)
            tl.store(down, tl.maximum(tl.load(down, recent, 0) - fall, 0).to(tl.int16), recent)

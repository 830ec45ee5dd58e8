"""The vector loop: `CartPole.step`, the encoder and the look-up of the action, for a block of seeds."""

from typing import Any

from ttnn.engines.cpu import layout as at
from ttnn.engines.cpu.layout import Record
from ttnn.engines.cpu.simd import (
    bits,
    fill_words,
    float64_at,
    inline,
    int64_at,
    load_reals,
    load_words,
    magnitude,
    narrowed,
    select,
    store,
)

BITS_OF_ONE = 0x3FF0000000000000  # the float64 1.0


@inline
def move(w: Record, block: int) -> int:
    """One step, in the order of `CartPole._moved`. Returns a bit for each lane that is within the limits."""
    radians = load_reals(block + at.ANGLE) * w.to_radians
    square = radians * radians
    series = float64_at(w.series)
    sine, cosine = square * series[0], square * series[1]
    for term in range(1, w.terms):
        sine = (sine + series[2 * term]) * square
        cosine = (cosine + series[2 * term + 1]) * square
    sine, cosine = sine * radians + radians, cosine + 1.0

    spin = load_reals(block + at.SPIN)
    push = load_reals(block + at.LAST_PUSH) * w.force + spin * spin * w.moment * sine
    lever = cosine * w.moment
    spin_rate = (sine * w.weight - cosine * push) / (w.inertia - lever * cosine)
    acceleration = (push - lever * spin_rate) * w.per_mass
    velocity = load_reals(block + at.VELOCITY)
    new_velocity, new_spin = velocity + acceleration * w.time_step, spin + spin_rate * w.time_step
    store(block + at.VELOCITY, new_velocity)
    store(block + at.SPIN, new_spin)
    if w.semi_implicit:
        velocity, spin = new_velocity, new_spin
    displacement = load_reals(block + at.DISPLACEMENT) + velocity * w.time_step
    angle = load_reals(block + at.ANGLE) + spin * w.time_step
    store(block + at.DISPLACEMENT, displacement)
    store(block + at.ANGLE, angle)
    return bits((magnitude(angle) <= w.angle_limit) & (magnitude(displacement) <= w.track_limit))


@inline
def encode(w: Record, block: int) -> Any:
    """`Encoder.pattern`."""
    layout, edges = int64_at(w.layout), w.edges
    pattern = fill_words(0)
    for variable in range(w.variables):
        size = layout[4 * variable + 1]
        value = load_reals(block + layout[4 * variable] * at.ROW) * float64_at(edges)[0]
        # The masks let this be a 32-bit multiplication, which every vector unit has.
        pattern = (pattern & 0xFFFFFFFF) * (fill_words(size) & 0xFFFFFFFF)
        for edge in range(1, size):
            pattern = pattern + select(value >= float64_at(edges)[edge], fill_words(1), 0)
        edges += 8 * size
    return pattern


@inline
def look_up(w: Record, block: int, tick: int) -> int:
    """Sets the next push. Returns a bit for each lane where that is all there is to do."""
    pattern = encode(w, block)
    store(block + at.PATTERN, pattern)
    store(at.ring_entry(w, tick, (block - w.board) >> 3), narrowed(pattern))
    # Each condition is worked out in a sign bit, which is cheaper than joining comparisons.
    place = pattern & 63
    store(block + at.LAST_PUSH, ((load_words(block + at.LEFT) << place) & at.SIGN) | BITS_OF_ONE)
    covered = (pattern ^ load_words(block + at.BASE)) - 64
    early = tick - load_words(block + at.DEADLINE)
    return bits(((load_words(block + at.QUIET) << place) & covered & early) < 0)

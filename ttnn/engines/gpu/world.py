"""The cart-pole, the encoder and the random numbers, for a block of seeds."""

import triton
import triton.language as tl

from ttnn import rng

GOLDEN, MIX_FIRST, MIX_SECOND = map(tl.constexpr, (rng.GOLDEN, rng.MIX_FIRST, rng.MIX_SECOND))


@triton.jit
def _shift_right(bits: tl.tensor, places: tl.constexpr) -> tl.tensor:
    return (bits >> places) & ((1 << (64 - places)) - 1)


@triton.jit
def random_top_bits(key: tl.tensor, counter: tl.tensor, count: tl.constexpr) -> tl.tensor:
    bits = key + (counter + 1) * GOLDEN
    bits = (bits ^ _shift_right(bits, 30)) * MIX_FIRST
    bits = (bits ^ _shift_right(bits, 27)) * MIX_SECOND
    return _shift_right(bits ^ _shift_right(bits, 31), 64 - count)


@triton.jit
def started(tensors: tl.tuple, key: tl.tensor, episode: tl.tensor, variable: tl.constexpr) -> tl.tensor:
    draw = random_top_bits(key, episode * 4 + variable, 53).to(tl.float64) * 2.0**-52 - 1.0
    return draw * tl.load(tensors.start_ranges + variable)


@triton.jit
def moved(numbers: tl.constexpr, tensors: tl.tuple, physics: tl.tuple, state: tl.tuple) -> tl.tuple:
    """One step, in the order of `CartPole._moved`. state: the four variables, and the push as -1 or +1."""
    displacement, velocity, angle, spin, direction = state
    radians = angle * tl.load(physics.to_radians)
    square = radians * radians
    sine, cosine = square * tl.load(tensors.series), square * tl.load(tensors.series + 1)
    # Triton 3.7 hands a called function the fields of numbers as plain numbers, which static_range refuses.
    for term in tl.static_range(1, tl.constexpr(numbers.terms)):
        sine = (sine + tl.load(tensors.series + 2 * term)) * square
        cosine = (cosine + tl.load(tensors.series + 2 * term + 1)) * square
    sine, cosine = sine * radians + radians, cosine + 1.0

    moment, time_step = tl.load(physics.moment), tl.load(physics.time_step)
    push = direction * tl.load(physics.force) + spin * spin * moment * sine
    lever = cosine * moment
    spin_rate = (sine * tl.load(physics.weight) - cosine * push) / (tl.load(physics.inertia) - lever * cosine)
    acceleration = (push - lever * spin_rate) * tl.load(physics.per_mass)
    new_velocity, new_spin = velocity + acceleration * time_step, spin + spin_rate * time_step
    if numbers.semi_implicit:
        velocity, spin = new_velocity, new_spin
    return displacement + velocity * time_step, new_velocity, angle + spin * time_step, new_spin


@triton.jit
def encode(numbers: tl.constexpr, layout: tl.constexpr, tensors: tl.tuple, state: tl.tuple) -> tl.tensor:
    """`Encoder.pattern`."""
    pattern, edges = tl.zeros(state[0].shape, tl.int32), tensors.edges
    for variable in tl.static_range(tl.constexpr(numbers.variables)):
        value = state[layout[4 * variable]] * tl.load(edges)
        pattern *= layout[4 * variable + 1]
        for edge in range(1, layout[4 * variable + 1]):
            pattern += (value >= tl.load(edges + edge)).to(tl.int32)
        edges += layout[4 * variable + 1]
    return pattern

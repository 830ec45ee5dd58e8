"""Functions that the built-in kernels share: random numbers, sine and cosine, and fixed-point helpers."""

import math
from operator import attrgetter
from typing import Any, TypeAlias

from ttnn.compiler.arithmetic import wrapping_product, wrapping_sum
from ttnn.compiler.fields import Role, state
from ttnn.rng import GOLDEN, MIX_FIRST, MIX_SECOND, Purpose

Array: TypeAlias = Any
"""It takes one index for each of its axes, and has `len` and `shape`."""

COUNTS = (0, 2**61)  # the limits of a counter that no run can exhaust


def clamp(value: Any, low: Any, high: Any) -> Any:
    return min(max(value, low), high)


def rounded_shift(value: int, places: int) -> int:
    return (value + (1 << places - 1)) >> places


def stream(purpose: Purpose, **more: Any) -> Any:
    """Declares the key of one of the seed's streams."""
    return state(Role.KEY, "of a stream of random numbers", value=purpose, **more)


def random_bits(key: int, counter: int) -> int:
    # The masks make these shifts unsigned.
    bits = wrapping_sum(key, wrapping_product(wrapping_sum(counter, 1), GOLDEN))
    bits = wrapping_product(bits ^ (bits >> 30 & 2**34 - 1), MIX_FIRST)
    bits = wrapping_product(bits ^ (bits >> 27 & 2**37 - 1), MIX_SECOND)
    return bits ^ (bits >> 31 & 2**33 - 1)


def random_below(key: int, counter: int, count: int) -> int:
    """From 0 to count - 1, for a count of at most 2³²."""
    return (random_bits(key, counter) >> 33 & 2**31 - 1) * count >> 31


def random_signed(key: int, counter: int) -> float:
    """In [-1, 1). No operation here rounds."""
    return (random_bits(key, counter) >> 11 & 2**53 - 1) * 2.0**-52 - 1.0


Floats: TypeAlias = Any
"""Floats or float64 tensors. Functions on these serve both."""
Series = tuple[tuple[float, float], ...]


def taylor_series(largest: float) -> Series:
    """Pairs of sine and cosine coefficients, highest power first, without the leading x and 1.

    There are enough that the first term left out is under half an ulp of 1 up to `largest` radians.
    """
    terms = 1
    while largest ** (2 * terms + 2) / math.factorial(2 * terms + 2) > 2.0**-54:
        terms += 1
    return tuple(
        ((-1) ** k / math.factorial(2 * k + 1), (-1) ** k / math.factorial(2 * k))
        for k in range(terms, 0, -1)
    )


def sin_cos(radians: Floats, series: Series) -> tuple[Floats, Floats]:
    square = radians * radians
    sine = square * series[0][0]
    cosine = square * series[0][1]
    for of_sine, of_cosine in series[1:]:
        sine = (sine + of_sine) * square
        cosine = (cosine + of_cosine) * square
    return sine * radians + radians, cosine + 1.0


QUARTER_TURN = taylor_series(math.pi / 2)
PI_HIGH, PI_LOW = 3.1415926534682512, 1.2154201013012384e-10  # a small multiple of the first is exact


def round_half_even(value: Floats) -> Floats:
    """By adding a number so large that the fraction is rounded away."""
    return (value + 1.5 * 2.0**52) - 1.5 * 2.0**52


def sin_cos_anywhere(radians: Floats) -> tuple[Floats, Floats]:
    """The sine and the cosine, for angles of up to thousands of turns."""
    half_turns = round_half_even(radians * (1 / math.pi))
    sine, cosine = sin_cos(radians - half_turns * PI_HIGH - half_turns * PI_LOW, QUARTER_TURN)
    odd = half_turns - round_half_even(half_turns * 0.5) * 2.0
    sign = 1.0 - odd * odd * 2.0
    return sine * sign, cosine * sign


def attribute(part: Any, path: str) -> Any:
    """Returns a field by its path from a part. Compiled code needs that path as a constant."""
    return attrgetter(path)(part)

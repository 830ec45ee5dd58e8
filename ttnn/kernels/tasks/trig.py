"""Sine and cosine as one polynomial, since the libraries of different devices differ in the last bit."""

import math
from typing import Any, TypeAlias

Reals: TypeAlias = Any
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


def sin_cos(radians: Reals, series: Series) -> tuple[Reals, Reals]:
    square = radians * radians
    sine, cosine = square * series[0][0], square * series[0][1]
    for of_sine, of_cosine in series[1:]:
        sine = (sine + of_sine) * square
        cosine = (cosine + of_cosine) * square
    return sine * radians + radians, cosine + 1.0


QUARTER_TURN = taylor_series(math.pi / 2)
PI_HIGH, PI_LOW = 3.1415926534682512, 1.2154201013012384e-10  # a small multiple of the first is exact


def nearest_whole(value: Reals) -> Reals:
    """By adding a number so large that the fraction is rounded away."""
    return (value + 1.5 * 2.0**52) - 1.5 * 2.0**52


def sin_cos_anywhere(radians: Reals) -> tuple[Reals, Reals]:
    """The sine and the cosine, for angles of up to thousands of turns."""
    half_turns = nearest_whole(radians * (1 / math.pi))
    sine, cosine = sin_cos(radians - half_turns * PI_HIGH - half_turns * PI_LOW, QUARTER_TURN)
    odd = half_turns - nearest_whole(half_turns * 0.5) * 2.0
    sign = 1.0 - odd * odd * 2.0
    return sine * sign, cosine * sign

"""Sine and cosine as one polynomial, since the libraries of different devices differ in the last bit."""

import math

from torch import Tensor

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


def sin_cos(radians: Tensor, series: Series) -> tuple[Tensor, Tensor]:
    square = radians * radians
    sine, cosine = square * series[0][0], square * series[0][1]
    for of_sine, of_cosine in series[1:]:
        sine = (sine + of_sine) * square
        cosine = (cosine + of_cosine) * square
    return sine * radians + radians, cosine + 1.0

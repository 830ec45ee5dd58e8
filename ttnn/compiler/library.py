"""The functions that a kernel may call, written in the kernel language.

They have the same bits on every engine and in the exported C. Those of `math` and numpy differ in their last
bits from one platform to the next.
"""

import builtins
import math
from typing import Any

import numpy as np

from ttnn.compiler.arithmetic import differs, float_power, square_root
from ttnn.compiler.primitives import Array, round_half_even, sin_cos_anywhere

_LARGEST_ANGLE = 1e6  # up to which `sin_cos_anywhere` takes whole turns off without an error
_LN_2_HIGH, _LN_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # a small multiple of the first is exact
_LEAST_EXPONENT, _LARGEST_EXPONENT = -746.0, 709.78
# Taylor series, with the highest power first, and without the leading terms that are added more exactly.
_EXP_SERIES = tuple(1 / math.factorial(order) for order in range(13, 1, -1))
_LOG_SERIES = tuple(2 / order for order in range(29, 3, -2))
_ATAN_SERIES = tuple((-1) ** (order // 2) / order for order in range(45, 1, -2))
_HALVINGS = tuple((2**bits, 2.0 ** (2**bits)) for bits in range(9, -1, -1))
# The rounding errors of these constants.
_PI_ERROR = 1.2246467991473532e-16
_TWO_THIRDS_ERROR = 3.700743415417188e-17
_ATAN_HALF_ERROR = 2.2698777452961687e-17
_ATAN_HALF = 0.4636476090008061


def _polynomial(value: float, coefficients: tuple[float, ...]) -> float:
    result = 0.0
    for coefficient in coefficients:
        result = result * value + coefficient
    return result


def _exact_sum(first: float, second: float) -> tuple[float, float]:
    """Returns the rounded sum and its error, by Knuth's method."""
    total = first + second
    part = total - first
    return total, (first - (total - part)) + (second - part)


def _split(value: float) -> tuple[float, float]:
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


def _exact_product(first: float, second: float) -> tuple[float, float]:
    """Returns the rounded product and its error, by Dekker's method."""
    product = first * second
    high, low = _split(first)
    other_high, other_low = _split(second)
    return product, high * other_high - product + high * other_low + low * other_high + low * other_low


def _sin_cos(radians: float) -> tuple[float, float]:
    assert abs(radians) < math.inf, "the angle is infinite or NaN"
    return sin_cos_anywhere(float(radians) if abs(radians) <= _LARGEST_ANGLE else radians % math.tau)


def sin(radians: float) -> float:
    """Returns the sine, within 1e-15 for angles of up to a million."""
    return _sin_cos(radians)[0]


def cos(radians: float) -> float:
    """Returns the cosine, within 1e-15 for angles of up to a million."""
    return _sin_cos(radians)[1]


def _exp(value: float, correction: float) -> float:
    exponent = max(value, _LEAST_EXPONENT)
    doublings = round_half_even(exponent * (1 / _LN_2_HIGH))
    rest = exponent - doublings * _LN_2_HIGH - (doublings * _LN_2_LOW - correction)
    result = (_polynomial(rest, _EXP_SERIES) * rest + 1.0) * rest + 1.0
    half = int(doublings) // 2  # in two steps, since the full power may be beyond a float's range
    return result * float_power(2.0, half) * float_power(2.0, int(doublings) - half)


def exp(value: float) -> float:
    """Returns e to this power, within two units in the last place."""
    assert value <= _LARGEST_EXPONENT, "the argument of exp is NaN, or so large that the result overflows"
    return _exp(value, 0.0)


def _log(value: float) -> tuple[float, float]:
    """Returns the logarithm as the sum of a float and a correction, which together have about 65 bits."""
    mantissa, exponent = (value * 2.0**64, -64) if value < 2.0**-1000 else (value, 0)
    for bits, factor in _HALVINGS:
        if mantissa >= factor:
            mantissa = mantissa / factor
            exponent = exponent + bits
        elif mantissa * factor < 2.0:
            mantissa = mantissa * factor
            exponent = exponent - bits
    if mantissa * mantissa > 2.0:
        mantissa = mantissa / 2
        exponent = exponent + 1
    # log(m) = 2 atanh(s) = 2 s + 2/3 s³ + ..., with s = (m - 1) / (m + 1)
    divisor, divisor_error = _exact_sum(mantissa, 1.0)
    ratio = (mantissa - 1.0) / divisor
    back, back_error = _exact_product(ratio, divisor)
    ratio_error = (mantissa - 1.0 - back - back_error - ratio * divisor_error) / divisor
    square, square_error = _exact_product(ratio, ratio)
    cube, cube_error = _exact_product(square, ratio)
    term, rest = _exact_product(cube, 2 / 3)
    rest += cube * _TWO_THIRDS_ERROR + (cube_error + square_error * ratio) * (2 / 3)
    rest += 2 * ratio_error / (1 - square) + cube * square * _polynomial(square, _LOG_SERIES)
    series, series_error = _exact_sum(2 * ratio, term)
    total, total_error = _exact_sum(exponent * _LN_2_HIGH, series)
    return _exact_sum(total, total_error + series_error + rest + exponent * _LN_2_LOW)


def log(value: float) -> float:
    """Returns the natural logarithm, within one unit in the last place."""
    assert 0 < value < math.inf, "the argument of log must be finite and above 0"
    return _log(float(value))[0]


def power(base: float, exponent: float) -> float:
    """Returns the base to any finite power, within two units in the last place."""
    assert abs(base) < math.inf and abs(exponent) < 1e300, "an argument of power is infinite or NaN"
    assert base >= 0 or exponent % 1 == 0, "power has a negative base and a fractional exponent"
    if base == 0:
        assert exponent >= 0, "power has a base of 0 and a negative exponent"
        return float(exponent == 0)
    logarithm, correction = _log(float(abs(base)))
    product, error = _exact_product(logarithm, float(exponent))
    assert product <= _LARGEST_EXPONENT, "the result of power overflows"
    result = _exp(product, error + correction * exponent) if product > _LEAST_EXPONENT else 0.0
    return -result if base < 0 and exponent % 2 == 1 else result


def tanh(value: float) -> float:
    """Returns the hyperbolic tangent, within two units in the last place."""
    assert value == value, "the argument of tanh is NaN"
    if abs(value) > 0.9:
        size = 1.0 - 2.0 / (_exp(2.0 * min(abs(value), 20.0), 0.0) + 1.0)
        return size if value > 0 else -size
    fraction = 0.0  # Lambert's continued fraction
    for odd in range(21, 1, -2):
        fraction = value * value / (odd + fraction)
    return value * 1.0 if fraction == 0 else value - value * (fraction / (1.0 + fraction))


def _atan(ratio: float) -> float:
    """Takes a ratio from 0 to 1."""
    start = 0.0
    start_error = 0.0
    rest = ratio
    if ratio > 11 / 16:
        start = math.pi / 4
        start_error = _PI_ERROR / 4
        rest = (ratio - 1.0) / (ratio + 1.0)
    elif ratio > 7 / 16:
        start = _ATAN_HALF
        start_error = _ATAN_HALF_ERROR
        rest = (2.0 * ratio - 1.0) / (ratio + 2.0)
    return start + (rest + (rest * rest * rest * _polynomial(rest * rest, _ATAN_SERIES) + start_error))


def atan2(y: float, x: float) -> float:
    """Returns the angle of the point (x, y), from -π to π, within two units in the last place."""
    assert abs(y) < math.inf and abs(x) < math.inf, "an argument of atan2 is infinite or NaN"
    angle = _atan(min(abs(y), abs(x)) / max(abs(y), abs(x))) if y else 0.0
    is_left = differs(x, abs(x))
    if abs(y) > abs(x):
        angle = math.pi / 2 + (_PI_ERROR / 2 + (angle if is_left else -angle))
    elif is_left:
        angle = math.pi + (_PI_ERROR - angle)
    return -angle if differs(y, abs(y)) else angle


def sqrt(value: float) -> float:
    """Returns the same as `math.sqrt`."""
    assert value >= 0, "the argument of sqrt is negative or NaN"
    return square_root(value)


def floor(value: float) -> int:
    """Returns the same as `math.floor`."""
    return int(value) - (int(value) > value)


def ceil(value: float) -> int:
    return int(value) + (int(value) < value)


def sign(value: float) -> float:
    return value if value != value else (value > 0) - (value < 0)


def clip(a: float, a_min: float, a_max: float) -> float:
    return min(max(a, a_min), a_max)


def maximum(first: float, second: float) -> float:
    return second if second > first or second != second else first


def minimum(first: float, second: float) -> float:
    return second if second < first or second != second else first


def where(condition: bool, chosen: float, other: float) -> float:
    return chosen if condition else other


def isnan(value: float) -> bool:
    return value != value


def isfinite(value: float) -> bool:
    return abs(value) < math.inf


def sum(values: Array) -> float:
    """Adds up a flat array or a tuple, from its first entry to its last."""
    total = 0
    for value in values:
        total += value
    return total


def dot(first: Array, second: Array) -> float:
    """Adds up the products of two flat arrays' entries, from the first to the last."""
    total = 0
    for one, other in zip(first, second, strict=True):
        total += one * other
    return total


def _first_extreme(values: Array, is_highest: bool) -> int:
    """As in numpy, a NaN counts as the most extreme."""
    assert len(values), "an empty array has no highest or lowest entry"
    best = 0
    extreme = values[0]
    for index, value in enumerate(values):
        if (value > extreme if is_highest else value < extreme) or (value != value and extreme == extreme):
            best = index
            extreme = value
    return best


def argmax(values: Array) -> int:
    return _first_extreme(values, True)


def argmin(values: Array) -> int:
    return _first_extreme(values, False)


def highest(values: Array) -> float:
    return values[argmax(values)]


def lowest(values: Array) -> float:
    return values[argmin(values)]


def count_nonzero(values: Array) -> int:
    count = 0
    for value in values:
        count += value != 0
    return count


def any_true(values: Array) -> bool:
    return count_nonzero(values) > 0


def all_true(values: Array) -> bool:
    return count_nonzero(values) == len(values)


EQUIVALENTS: dict[Any, Any] = {
    math.floor: floor,
    math.ceil: ceil,
    math.sqrt: sqrt,
    math.isnan: isnan,
    math.isfinite: isfinite,
    np.sqrt: sqrt,
    np.abs: abs,
    np.sign: sign,
    np.clip: clip,
    np.maximum: maximum,
    np.minimum: minimum,
    np.where: where,
    np.isnan: isnan,
    np.isfinite: isfinite,
    np.argmax: argmax,
    np.argmin: argmin,
    np.max: highest,
    np.min: lowest,
    np.count_nonzero: count_nonzero,
    np.any: any_true,
    np.all: all_true,
    any: any_true,
    all: all_true,
    np.sum: builtins.sum,
}
"""The functions of Python and numpy that have the same values everywhere, and what stands in for each."""
ELEMENTWISE = (
    abs,
    sin,
    cos,
    exp,
    log,
    power,
    tanh,
    atan2,
    sqrt,
    sign,
    clip,
    maximum,
    minimum,
    where,
    isnan,
    isfinite,
)

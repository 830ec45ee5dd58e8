"""Mathematics for a kernel of your own, with the same bits on every engine and in the exported C.

The functions of `math` and of numpy differ in their last bits from one platform to the next.
"""

import math

from ttnn.compiler.arithmetic import real_power, square_root
from ttnn.kernels.tasks.trig import nearest_whole, sin_cos_anywhere

__all__ = ["cos", "exp", "floor", "sin", "sqrt"]

_LARGEST_ANGLE = 1e6  # up to which `sin_cos_anywhere` takes whole turns off without an error
_LN_2_HIGH, _LN_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # a small multiple of the first is exact
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_LEAST_EXPONENT, _LARGEST_EXPONENT = -746.0, 709.78


def _sin_cos(radians: float) -> tuple[float, float]:
    assert abs(radians) < math.inf, "the angle is infinite or NaN"
    return sin_cos_anywhere(float(radians) if abs(radians) <= _LARGEST_ANGLE else radians % math.tau)


def sin(radians: float) -> float:
    """Within 1e-15 of the true value, for angles of up to a million."""
    return _sin_cos(radians)[0]


def cos(radians: float) -> float:
    """Within 1e-15 of the true value, for angles of up to a million."""
    return _sin_cos(radians)[1]


def exp(value: float) -> float:
    """Within two units in the last place."""
    assert value <= _LARGEST_EXPONENT, "the argument of exp is NaN, or so large that the result overflows"
    exponent = max(value, _LEAST_EXPONENT)
    doublings = nearest_whole(exponent * (1 / _LN_2_HIGH))
    rest, result = exponent - doublings * _LN_2_HIGH - doublings * _LN_2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        result = result * rest + coefficient
    half = int(doublings) // 2  # in two steps, since the whole power may be beyond a real's range
    return result * real_power(2.0, half) * real_power(2.0, int(doublings) - half)


def sqrt(value: float) -> float:
    """The same as `math.sqrt`."""
    assert value >= 0, "the argument of sqrt is negative or NaN"
    return square_root(value)


def floor(value: float) -> int:
    """The same as `math.floor`."""
    return int(value) - (int(value) > value)

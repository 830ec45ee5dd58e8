"""Arithmetic that processors lack, written in the kernel language so that it has the same bits everywhere."""

import math
import struct

from ttnn.compiler.tree import LOW_64

NO_FRACTION = 2.0**52  # from this size on, a float has no fraction


def wrapping_sum(first: int, second: int) -> int:
    """Modulo 2⁶⁴, as a signed number. Compiled code has one instruction for it."""
    return (first + second - LOW_64) % 2**64 + LOW_64


def wrapping_product(first: int, second: int) -> int:
    """The product, wrapped round to 64 bits."""
    return (first * second - LOW_64) % 2**64 + LOW_64


def square_root(value: float) -> float:
    """IEEE 754 fixes its every bit, so compiled code takes the processor's own."""
    return math.sqrt(value)


def differs(first: float, second: float) -> bool:
    """Whether two floats differ in any bit, as 0.0 and -0.0 do."""
    return struct.pack("d", first) != struct.pack("d", second)


def int_power(base: int, exponent: int) -> int:
    result = 1
    while exponent > 0:
        if exponent & 1:
            result *= base
        exponent >>= 1
        if exponent:
            base *= base
    return result


def float_power(base: float, exponent: int) -> float:
    """By repeated squaring, since the last bit of a library's `pow` depends on the platform."""
    result = 1.0
    left = abs(exponent)
    while left > 0:
        if left & 1:
            result *= base
        left >>= 1
        base *= base
    return 1.0 / result if exponent < 0 else result


def python_power(base: float, exponent: float) -> float:
    """What `**` means in a kernel."""
    if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0:
        return int(base**exponent)
    return float_power(float(base), int(exponent))


def _remainder(value: float, divisor: float) -> float:
    """C's `fmod`, which has the sign of the value. No step of it rounds."""
    rest = abs(value)
    size = abs(divisor)
    if rest == math.inf or size != size:
        return math.nan
    multiple = size
    while multiple * 2.0 <= rest:
        multiple *= 2.0
    while rest >= size:
        if rest >= multiple:
            rest -= multiple
        multiple *= 0.5
    return -rest if value < 0 else rest


def float_modulo(value: float, divisor: float) -> float:
    rest = _remainder(value, divisor)
    if rest == 0:
        return -0.0 if divisor < 0 else 0.0
    return rest + divisor if (rest < 0) != (divisor < 0) else rest


def float_floor_quotient(value: float, divisor: float) -> float:
    rest = _remainder(value, divisor)
    quotient = (value - rest) / divisor
    if rest != 0 and (rest < 0) != (divisor < 0):
        quotient -= 1.0
    if quotient == 0:
        return 0.0 * (value / divisor)
    if not abs(quotient) < NO_FRACTION:
        return quotient
    floor = float(int(quotient) - (int(quotient) > quotient))
    return floor + 1.0 if quotient - floor > 0.5 else floor

"""Makes operations with Python's meaning. It folds what is known, and works out the range of the rest.

Integers take + - * // % << >> & | ^, and floats + - * /, `negative`, `sqrt` and `differs`. Both take
the comparisons, `min`, `max`, `abs` and `if`. `and` and `or` take flags. `float` and `int` convert, and
`round` rounds.
A divisor is never 0 here and a shift is from 0 to 63: checked code has made sure, and our own keeps to that.
Only the signs in WRAPPING may leave 64 bits, and those in FITTING tell whether they would stay within.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from ttnn.compiler.tree import FLAG, FLOAT, HIGH_64, INT, LOW_64, Constant, Expression, Operation, Range

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
MEANINGS: dict[str, Callable[..., Any]] = COMPARISONS | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "min": min,
    "max": max,
    "abs": abs,
    "negative": operator.neg,
    "sqrt": math.sqrt,
    "float": float,
    "int": int,
    "round": lambda value: math.copysign(round(value), value),
}
WRAPPING = {"wrapping +": "+", "wrapping -": "-", "wrapping *": "*"}
FITTING = {"fitting +": "+", "fitting -": "-", "fitting *": "*"}
_NEUTRAL = {"+": 0, "-": 0, "*": 1, "//": 1, "<<": 0, ">>": 0, "|": 0, "^": 0}


def constant(value: Any, name: str = "") -> Constant:
    if isinstance(value, float):
        return Constant(FLOAT, float(value), name)
    return Constant(Range(int(value), int(value)), int(value), name)


def settled(value: Expression) -> Expression:
    """A constant, if its range has one number."""
    is_known = value.range.low == value.range.high and not isinstance(value, Constant)
    return constant(value.range.low) if is_known else value


def to_float(value: Expression) -> Expression:
    return value if value.range.is_float else operation("float", value)


def truth(value: Expression) -> Expression:
    return value if value.range.fits(FLAG) else operation("!=", value, constant(0))


def negation(value: Expression) -> Expression:
    return operation("==", value, constant(0))


def _range_of(sign: str, left: Range, right: Range) -> Range:
    """Exact, so it may be beyond 64 bits."""
    if sign in COMPARISONS:
        low = left.low - right.high
        high = left.high - right.low
        outcomes = [int(COMPARISONS[sign](apart, 0)) for apart in (low, high, min(max(0, low), high))]
        return Range(min(outcomes), max(outcomes))
    if sign == "&" and (highs := [x.high for x in (left, right) if x.low >= 0]):
        return Range(0, min(highs))
    if sign in ("&", "|", "^"):
        top = 1 << max(max(x, ~x).bit_length() for x in (*left[:2], *right[:2]))
        return Range(-top if min(left.low, right.low) < 0 else 0, top - 1)
    if sign == "%":
        return Range(min(right.low + 1, 0), max(right.high - 1, 0))
    others = [right.low, right.high]
    if sign == "//":
        others = [x for x in (*others, -1, 1) if x and right.low <= x <= right.high] or [1]
    elif sign in ("<<", ">>"):
        others = [min(max(x, 0), 63) for x in others]
    found = [MEANINGS[sign](*corner) for corner in itertools.product(left[:2], others)]
    return Range(min(found), max(found))


def _of_ints(sign: str, left: Expression, right: Expression) -> Expression:
    if sign in FITTING:
        fits = _range_of(FITTING[sign], left.range, right.range).fits(INT)
        is_known = fits or (isinstance(left, Constant) and isinstance(right, Constant))
        return constant(fits) if is_known else Operation(FLAG, sign, (left, right))
    plain = WRAPPING.get(sign, sign)
    if isinstance(right, Constant):
        if right.value == _NEUTRAL.get(plain):
            return left
        if plain in ("//", "%") and right.value > 0 and int(right.value).bit_count() == 1:
            if plain == "%":
                return operation("&", left, constant(right.value - 1))
            return operation(">>", left, constant(int(right.value).bit_length() - 1))
    if isinstance(left, Constant) and plain in ("+", "*", "|") and left.value == _NEUTRAL[plain]:
        return right
    if plain in COMPARISONS and left == right:  # which a C compiler would warn of
        return constant(COMPARISONS[plain](0, 0))
    if plain == "!=" and right == constant(0) and left.range.fits(FLAG):
        return left
    if plain in ("min", "max"):
        for lower, higher in ((left, right), (right, left)):
            if lower.range.high <= higher.range.low:
                return lower if plain == "min" else higher
    found = _range_of(plain, left.range, right.range)
    if sign in WRAPPING and not found.fits(INT):
        if isinstance(left, Constant) and isinstance(right, Constant):
            return constant((found.low - LOW_64) % 2**64 + LOW_64)
        return Operation(INT, sign, (left, right))
    low, high = (min(max(x, LOW_64), HIGH_64) for x in found[:2])
    return settled(Operation(Range(low, high), plain, (left, right)))


def _lazy(sign: str, test: Expression, *others: Expression) -> Expression:
    if sign == "if":
        if any(x.range.is_float for x in others):
            others = tuple(map(to_float, others))
        if isinstance(test, Constant):
            return others[0 if test.value else 1]
        return settled(Operation(others[0].range | others[1].range, sign, (test, *others)))
    for one, other in ((test, others[0]), (others[0], test)):
        if isinstance(one, Constant):
            return other if bool(one.value) == (sign == "and") else one
    return Operation(FLAG, sign, (test, *others))


def operation(sign: str, *operands: Expression) -> Expression:
    if sign in ("if", "and", "or"):
        return _lazy(sign, *operands)
    is_float = sign == "/" or any(x.range.is_float for x in operands)
    if is_float:
        operands = tuple(map(to_float, operands))
    known = [x.value for x in operands if isinstance(x, Constant)]
    if len(known) == len(operands) and sign in MEANINGS:
        try:
            found = constant(MEANINGS[sign](*known))
            if found.range.is_float or found.range.fits(INT):
                return found
        except (ArithmeticError, ValueError):
            pass  # a check before it fails, or it is never reached
    if is_float or sign == "float":
        is_flag = sign in COMPARISONS or sign == "differs"
        return Operation(FLAG if is_flag else INT if sign == "int" else FLOAT, sign, operands)
    if sign == "abs":
        low, high, _ = operands[0].range
        return operands[0] if low >= 0 else Operation(Range(0, min(max(-low, high), HIGH_64)), sign, operands)
    return _of_ints(sign, *operands)

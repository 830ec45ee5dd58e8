"""C expressions, each with the range of its values and with Python's meaning of its operators."""

import ast
import itertools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from ttnn.export.filling import number

LOW_32, HIGH_32, LOW_64, HIGH_64 = -(2**31) + 1, 2**31 - 1, -(2**63), 2**63 - 1
STORED_TYPES = {
    "uint8_t": (0, 255),
    "int16_t": (-(2**15), 2**15 - 1),
    "uint16_t": (0, 2**16 - 1),
    "int32_t": (-(2**31), HIGH_32),
    "int64_t": (LOW_64, HIGH_64),
}


class Range(NamedTuple):
    low: int = LOW_64
    high: int = HIGH_64
    is_real: bool = False

    def __or__(self, other: "Range") -> "Range":
        if self.is_real or other.is_real:
            return REAL
        return Range(min(self.low, other.low), max(self.high, other.high))

    def fits(self, low: int = LOW_32 - 1, high: int = HIGH_32) -> bool:
        return not self.is_real and low <= self.low and self.high <= high

    @property
    def stored_type(self) -> str:
        return next((name for name, limits in STORED_TYPES.items() if self.fits(*limits)), "double")

    @property
    def type(self) -> str:
        """To compute in."""
        return "double" if self.is_real else "int32_t" if self.fits() else "int64_t"


REAL, FLAG = Range(is_real=True), Range(0, 1)


class Value(NamedTuple):
    code: str
    range: Range
    type: str  # of the code, which may be wider than its range needs
    is_pure: bool = True
    is_compound: bool = False
    known: Any = None  # the number, if it is a constant

    @property
    def operand(self) -> str:
        return f"({self.code})" if self.is_compound else self.code

    def cast(self, kind: str) -> "Value":
        if kind == self.type:
            return self
        return self._replace(code=f"({kind}){self.operand}", type=kind, is_compound=False)

    def passed_as(self, kind: str) -> str:
        """With a cast only where the compiler would warn."""
        is_safe = self.known is not None and self.type != "double" and abs(self.known) < 2**31
        is_safe |= (self.type, kind) == ("int32_t", "int64_t")
        return self.code if is_safe else self.cast(kind).code


def constant(known: Any, name: str = "") -> Value:
    if isinstance(known, float):
        return Value(name or number(known), REAL, "double", known=known)
    kind = "int32_t" if abs(known := int(known)) <= HIGH_32 else "int64_t"
    return Value(name or number(known), Range(known, known), kind, is_compound=known < 0, known=known)


def made(code: str, found: Range, kind: str, *parts: Value, is_compound: bool = True) -> Value:
    is_pure = all(part.is_pure for part in parts)
    if is_pure and found.low == found.high:
        return constant(found.low)
    return Value(code, found, kind, is_pure, is_compound)


def called(name: str, found: Range, kind: str, *arguments: Value) -> Value:
    """Of a helper in the template, whose parameters and result have this type."""
    listed = ", ".join(argument.passed_as(kind) for argument in arguments)
    return made(f"{name}({listed})", found, kind, *arguments, is_compound=False)


def common_type(*values: Value) -> str:
    return next(kind for kind in ("double", "int64_t", "int32_t") if any(x.type == kind for x in values))


def _reals(*values: Value) -> list[Value]:
    return [constant(float(x.known)) if isinstance(x.known, int) else x.cast("double") for x in values]


OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("/", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("", operator.pow),
    ast.LShift: ("<<", operator.lshift),
    ast.RShift: (">>", operator.rshift),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.BitXor: ("^", operator.xor),
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
}


def _range_of(kind: type, left: Range, right: Range) -> Range:
    """Every divisor in the learner is positive, and every shift from 0 to 63."""
    if kind is ast.BitAnd and (highs := [x.high for x in (left, right) if x.low >= 0]):
        return Range(0, min(highs))
    if kind in (ast.BitAnd, ast.BitOr, ast.BitXor):
        top = 1 << max(abs(x).bit_length() for x in (left.high, right.high, left.low + 1, right.low + 1))
        low, high = -top * (min(left.low, right.low) < 0), top - 1
    elif kind is ast.Mod:
        low, high = 0, max(right.high - 1, 0)
    else:
        limits: dict[type, tuple[int, int]] = {
            ast.FloorDiv: (1, HIGH_64),
            ast.LShift: (0, 63),
            ast.RShift: (0, 63),
        }
        least, most = limits.get(kind, (LOW_64, HIGH_64))
        corners = itertools.product(left[:2], (min(max(x, least), most) for x in right[:2]))
        found = [OPERATORS[kind][1](*corner) for corner in corners]
        low, high = min(found), max(found)
    return Range(max(min(low, HIGH_64), LOW_64), min(max(high, LOW_64), HIGH_64))


def arithmetic(kind: type, left: Value, right: Value, is_index: bool = False) -> Value:
    """is_index: whether the result is known to fit 32 bits."""
    sign, function = OPERATORS[kind]
    if left.known is not None and right.known is not None:
        return constant(function(left.known, right.known))
    if kind is ast.Div or "double" in (left.type, right.type):
        left, right = _reals(left, right)
        if kind is ast.Mult:
            return called("product", REAL, "double", left, right)
        return made(f"{left.operand} {sign} {right.operand}", REAL, "double", left, right)
    neutral = None if kind in (ast.BitAnd, ast.Mod) else int(kind in (ast.Mult, ast.FloorDiv))
    if neutral is not None and right.known == neutral:
        return left
    if kind in (ast.Add, ast.Mult, ast.BitOr) and left.known == neutral:
        return right
    if kind is ast.LShift and left.range.low < 0:  # which C leaves undefined
        return arithmetic(ast.Mult, left, arithmetic(kind, constant(1), right))
    found, is_shift = _range_of(kind, left.range, right.range), kind in (ast.LShift, ast.RShift)
    if kind is ast.FloorDiv and right.known and not right.known & right.known - 1:
        return arithmetic(ast.RShift, left, constant(right.known.bit_length() - 1))
    # A processor of 32 bits is much faster in those, so each operand that fits them is taken so.
    left, right = (x.cast("int32_t") if x.range.fits() or is_index else x for x in (left, right))
    if not (found.fits() or is_index) or (is_shift and right.range.high > 31):
        left = left.cast("int64_t") if is_shift or right.type != "int64_t" else left
    result = left.type if is_shift else common_type(left, right)
    if kind in (ast.FloorDiv, ast.Mod) and left.range.low < 0:
        return called(
            "floor_quotient" if kind is ast.FloorDiv else "floor_rest", found, "int64_t", left, right
        )
    return made(f"{left.operand} {sign} {right.operand}", found, result, left, right)


def comparison(kind: type, left: Value, right: Value) -> Value:
    sign, function = OPERATORS[kind]
    found = FLAG
    if "double" in (left.type, right.type):
        left, right = _reals(left, right)
    else:
        low, high = left.range.low - right.range.high, left.range.high - right.range.low
        outcomes = [int(function(apart, 0)) for apart in (low, high, min(max(0, low), high))]
        found = Range(min(outcomes), max(outcomes))
    return made(f"{left.operand} {sign} {right.operand}", found, "int32_t", left, right)


def truth(value: Value) -> Value:
    return value if value.range.fits(0, 1) else comparison(ast.NotEq, value, constant(0))


def logic(is_and: bool, left: Value, right: Value) -> Value:
    """Of two truths, of which the left one is no constant."""
    if right.known is not None:
        if bool(right.known) == is_and:
            return left
        if left.is_pure:
            return right
    return made(f"{left.operand} {'&&' if is_and else '||'} {right.operand}", FLAG, "int32_t", left, right)


def either(test: Value, chosen: Value, other: Value) -> Value:
    found, kind = chosen.range | other.range, common_type(chosen, other)
    chosen, other = _reals(chosen, other) if kind == "double" else (chosen, other)
    return made(f"{test.operand} ? {chosen.operand} : {other.operand}", found, kind, test, chosen, other)


def extreme(function: Callable[..., int], left: Value, right: Value) -> Value:
    """function: `min` or `max`."""
    kind, name = common_type(left, right), function.__name__
    if kind == "double":
        return called(f"{name}_real", REAL, kind, *_reals(left, right))
    found = Range(function(left.range.low, right.range.low), function(left.range.high, right.range.high))
    for lower, higher in ((left, right), (right, left)):
        if lower.range.high <= higher.range.low and left.is_pure and right.is_pure:
            return lower if function is min else higher
    kind = (left.range | right.range).type
    return called(f"{name}_{kind[3:5]}", found, kind, left, right)


def magnitude(value: Value) -> Value:
    if value.type == "double":
        return called("abs_real", REAL, "double", value)
    found = Range(0, min(max(-value.range.low, value.range.high), HIGH_64))
    return value if value.range.low >= 0 else called(f"abs_{found.type[3:5]}", found, found.type, value)


def whole(value: Value) -> Value:
    return value.cast("int64_t")._replace(range=Range(), known=None) if value.type == "double" else value

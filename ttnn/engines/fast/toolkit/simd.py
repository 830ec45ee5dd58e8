"""Explicit vectors for numba, so that speed does not depend on auto-vectorisation.

Operators work lane by lane, and spread a scalar over the lanes. None of them allows fast-math,
so no multiply and add are ever fused.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ttnn.backends.cpu import processor

BLOCK = 32 if "+avx512f" in processor()[1] else 16
"""Seeds in one vector. Four registers to a value hide the latency of the polynomial."""
NEURON_BLOCK = 16
"""Neurons in one vector."""


Words: TypeAlias = Any
"""A vector of whole numbers."""


class Vector(types.Type):
    def __init__(self, item: Any, count: int) -> None:
        self.item, self.count = item, count
        super().__init__(name=f"Vector({item}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.item).get_value_type(), kind.count))


def spread_over(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(kind), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, kind.item), ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), kind.count)(None))


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Vector)), None)


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            kind = _first_vector(left, right)
            return Vector(types.boolean, kind.count) if kind is not None and compares else kind

        return result

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _first_vector(*signature.args)
        spread = [
            spread_over(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True)
        ]
        return emit(builder, kind.item, *spread)

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(lowering)


def _instruction(whole: str, real: str = "") -> Callable[..., Any]:
    return lambda builder, item, *pair: getattr(builder, real if item == types.float64 else whole)(*pair)


def _comparison(sign: str) -> Callable[..., Any]:
    names = {types.float64: "fcmp_ordered", types.uint16: "icmp_unsigned"}
    return lambda builder, item, *pair: getattr(builder, names.get(item, "icmp_signed"))(sign, *pair)


_define(operator.add, _instruction("add", "fadd"))
_define(operator.sub, _instruction("sub", "fsub"))
_define(operator.mul, _instruction("mul", "fmul"))
_define(operator.truediv, _instruction("", "fdiv"))
_define(operator.and_, _instruction("and_"))
_define(operator.or_, _instruction("or_"))
_define(operator.xor, _instruction("xor"))
_define(operator.lshift, _instruction("shl"))
_define(operator.rshift, lambda builder, item, *pair: (builder.ashr if item.signed else builder.lshr)(*pair))
for _function, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define(_function, _comparison(_sign), compares=True)
_define(operator.eq, _comparison("=="), compares=True)


def _llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    vector = values[0].type
    suffix = f"v{vector.count}{vector.element.intrinsic_name}"
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), values)


def _lane_by_lane(name: str) -> Any:
    @intrinsic
    def function(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = spread_over(context, builder, values[1], signature.args[1], left)
            return _llvm(builder, name, other.type, values[0], other)

        return left(left, right), emit

    return function


minimum = _lane_by_lane("umin")
minus_to_zero = _lane_by_lane("usub.sat")


@intrinsic
def within(typing: Any, vector: Any, limit: Any) -> Any:
    """Words that are negative where |vector| <= limit. Such signs are cheaper to join than masks are."""
    kind = Vector(types.int64, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # The bits of positive floats are in the same order as they are, and those of NaN come last.
        size = builder.bitcast(
            _llvm(builder, "fabs", values[0].type, values[0]), context.get_value_type(kind)
        )
        top = spread_over(context, builder, builder.bitcast(values[1], ir.IntType(64)), types.int64, kind)
        return builder.add(size, builder.not_(top))

    return kind(vector, types.float64), emit


def _across_lanes(name: str) -> Any:
    @intrinsic
    def function(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = _llvm(builder, f"vector.reduce.{name}", values[0].type.element, *values)
            return builder.zext(found, ir.IntType(64))

        return types.int64(vector), emit

    return function


largest = _across_lanes("umax")


@intrinsic
def select(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    kind = _first_vector(chosen, other)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = [
            spread_over(context, builder, values[index], signature.args[index], kind) for index in (1, 2)
        ]
        return builder.select(values[0], *options)

    return kind(mask, chosen, other), emit


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def signs(typing: Any, words: Any) -> Any:
    """`bits(words < 0)`, a register at a time, which spares the processor a slow packing of masks."""
    width = BLOCK // 4

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, found = ir.IntType(64), ir.IntType(64)(0)
        for first in range(0, words.count, width):
            places = ir.VectorType(ir.IntType(32), width)(list(range(first, first + width)))
            part = builder.shuffle_vector(values[0], values[0], places)
            mask = builder.bitcast(builder.icmp_signed("<", part, part.type(None)), ir.IntType(width))
            found = builder.or_(found, builder.shl(builder.zext(mask, word), word(first)))
        return found

    return types.int64(words), emit


def vector_at(pointer: Any) -> Vector:
    return Vector(pointer.dtype, NEURON_BLOCK if pointer.dtype.bitwidth == 16 else BLOCK)


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """The vector from `pointer[index]` on: of NEURON_BLOCK numbers of 16 bits, or else of BLOCK."""
    kind = vector_at(pointer)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(values[0], [values[1]])
        return builder.load(builder.bitcast(address, context.get_value_type(kind).as_pointer()), align=2)

    return kind(pointer, types.int64), emit


@intrinsic
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(values[0], [values[1]])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=2)
        return context.get_dummy_value()

    return (types.none(pointer, types.int64, vector), emit) if vector.item == pointer.dtype else None


def _filler(kind: Vector) -> Any:
    @intrinsic
    def fill(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return spread_over(context, builder, values[0], kind.item, kind)

        return kind(kind.item), emit

    return fill


fill_reals = _filler(Vector(types.float64, BLOCK))
fill_words = _filler(Vector(types.int64, BLOCK))
fill_neurons = _filler(Vector(types.uint16, NEURON_BLOCK))


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), emit

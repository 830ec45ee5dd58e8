"""Reading memory into vectors where a whole one may not be there: in part, or by indices."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ttnn.engines.cpu.toolkit.simd import BLOCK, QUAD, Vector, spread_over

NEAR = 8
"""Numbers that one instruction can permute."""
_INDEX = ir.IntType(32)


def _partial_load(lanes: int) -> Any:
    @intrinsic
    def load(typing: Any, pointer: Any, index: Any, count: Any) -> Any:
        """From `pointer[index]` on. It reads only the first `count` lanes, and the others are 0."""
        kind = Vector(pointer.dtype, lanes)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector, numbers = context.get_value_type(kind), ir.VectorType(_INDEX, lanes)(list(range(lanes)))
            limit = spread_over(context, builder, values[2], types.int64, Vector(types.int32, lanes))
            address = builder.bitcast(builder.gep(values[0], [values[1]]), vector.as_pointer())
            given = [address, _INDEX(1), builder.icmp_signed("<", numbers, limit), vector(None)]
            name = f"llvm.masked.load.v{lanes}{vector.element.intrinsic_name}.p0"
            function = ir.FunctionType(vector, [value.type for value in given])
            return builder.call(cgutils.get_or_insert_function(builder.module, function, name), given)

        return kind(pointer, types.int64, types.int64), emit

    return load


load_some, load_quad = _partial_load(BLOCK), _partial_load(QUAD)


@intrinsic
def quad_of(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = ir.VectorType(_INDEX, QUAD)(None)
        for lane, value in enumerate(values):
            found = builder.insert_element(found, value, _INDEX(lane))
        return found

    return Vector(types.int32, QUAD)(*[types.int32] * QUAD), emit


@intrinsic
def gather(typing: Any, pointer: Any, indices: Any) -> Any:
    """`pointer[index]` for each lane's index."""
    kind = Vector(pointer.dtype, indices.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = context.get_value_type(kind)(None)
        for lane in map(_INDEX, range(kind.count)):
            address = builder.gep(values[0], [builder.extract_element(values[1], lane)])
            found = builder.insert_element(found, builder.load(address), lane)
        return found

    return kind(pointer, indices), emit


@intrinsic
def gather_near(typing: Any, pointer: Any, indices: Any) -> Any:
    """The same for indices below NEAR. So many numbers must be readable."""
    kind = Vector(pointer.dtype, indices.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = context.get_value_type(Vector(kind.item, NEAR))
        table, parts = builder.load(builder.bitcast(values[0], part.as_pointer()), align=2), []
        # LLVM knows this pattern as a permutation, if each part is one register.
        for first in range(0, kind.count, NEAR):
            places = ir.VectorType(_INDEX, NEAR)(list(range(first, first + NEAR)))
            chosen, found = builder.shuffle_vector(values[1], values[1], places), part(None)
            for lane in map(_INDEX, range(NEAR)):
                value = builder.extract_element(table, builder.extract_element(chosen, lane))
                found = builder.insert_element(found, value, lane)
            parts.append(found)
        while len(parts) > 1:
            both = ir.VectorType(_INDEX, count := 2 * parts[0].type.count)(list(range(count)))
            parts = [builder.shuffle_vector(*parts[i : i + 2], both) for i in range(0, len(parts), 2)]
        return parts[0]

    return kind(pointer, indices), emit


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """A hint that `pointer[index]` will be read soon."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.gep(values[0], [values[1]]), *map(ir.IntType(32), (0, 3, 1))]
        given[0] = builder.bitcast(given[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given)
        return context.get_dummy_value()

    return types.none(pointer, types.int64), emit

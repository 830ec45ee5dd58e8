"""Reading memory into vectors where a whole one may not be there: in part, or by indices."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.simd import BLOCK, QUAD, Vector, spread_over

EIGHT = 8
"""Numbers of 32 bits in a register of AVX2. One instruction can permute them."""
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
            # As a sign bit, which is what the instruction looks at.
            is_read = builder.icmp_signed("<", builder.sub(numbers, limit), numbers.type(None))
            given = [address, _INDEX(1), is_read, vector(None)]
            name = f"llvm.masked.load.v{lanes}{vector.element.intrinsic_name}.p0"
            function = ir.FunctionType(vector, [value.type for value in given])
            return builder.call(cgutils.get_or_insert_function(builder.module, function, name), given)

        return kind(pointer, types.int64, types.int64), emit

    return load


load_some, load_quad, _load_eight = map(_partial_load, (BLOCK, QUAD, EIGHT))


@inline
def load_eight(pointer: Any, index: int) -> Any:
    return _load_eight(pointer, index, EIGHT)


@intrinsic
def further(typing: Any, pointer: Any, index: Any) -> Any:
    """The array from `pointer[index]` on."""
    return pointer(pointer, types.int64), lambda context, builder, _, values: builder.gep(
        values[0], values[1:]
    )


@intrinsic
def pick_eight(typing: Any, pointer: Any, indices: Any, first: Any) -> Any:
    """`pointer[index]` as int32, for the indices from `indices[first]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found, start = ir.VectorType(_INDEX, EIGHT)(None), builder.gep(values[1], [values[2]])
        # One by one, since the instruction that gathers is slower on AMD's cores.
        for lane in map(_INDEX, range(EIGHT)):
            value = builder.load(builder.gep(values[0], [builder.load(builder.gep(start, [lane]))]))
            found = builder.insert_element(
                found, context.cast(builder, value, pointer.dtype, types.int32), lane
            )
        return found

    return Vector(types.int32, EIGHT)(pointer, indices, types.int64), emit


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
    """The same for indices below EIGHT. So many numbers must be readable."""
    kind = Vector(pointer.dtype, indices.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = context.get_value_type(Vector(kind.item, EIGHT))
        table, parts = builder.load(builder.bitcast(values[0], part.as_pointer()), align=2), []
        # LLVM knows this pattern as a permutation, if each part is one register.
        for first in range(0, kind.count, EIGHT):
            places = ir.VectorType(_INDEX, EIGHT)(list(range(first, first + EIGHT)))
            chosen, found = builder.shuffle_vector(values[1], values[1], places), part(None)
            for lane in map(_INDEX, range(EIGHT)):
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

"""Records: named numbers and pointers that Python fills in, and that compiled code reads as attributes."""

import functools
import hashlib
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, overload, register_model

from ttnn.backends.memory import zeros

View: TypeAlias = Any
"""A record, as compiled code has it. `view[i]` is the record i places on."""

_WORD = ir.IntType(64)


class RecordType(types.Type):
    """A pointer to 8-byte fields. A constant record does not change while compiled code runs.

    Nor do the pointers of any record, except through `words_of`, which `read_afresh` must follow.
    """

    def __init__(self, fields: Mapping[str, Any], constant: bool) -> None:
        self.fields, self.constant = dict(fields), constant
        listed = ",".join(f"{name}:{kind}" for name, kind in fields.items())
        super().__init__(name=f"{('Constant' if constant else '')}Record({listed})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        # Cached functions of one name are linked as one, so the name must tell all layouts apart.
        return f"Record{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()


class Each(NamedTuple):
    """A field that points each record at its own equal share."""

    whole: "np.ndarray | Record"


class Fixed(NamedTuple):
    """A whole number that is compiled into the code. Each value costs a compilation of its own."""

    value: int


class Record:
    """`count` records in a row. A field is an int, a float, an array, a record, an `Each` or a `Fixed`."""

    def __init__(self, fields: Mapping[str, Any], count: int = 1, constant: bool = False) -> None:
        self._kept = dict(fields)  # the pointers do not keep their memory alive
        self.words = zeros((count, len(fields)))
        self.address = self.words.ctypes.data
        firsts, steps, kinds = zip(*(_laid_out(value, count) for value in fields.values()), strict=True)
        self.words[:] = np.array(firsts) + np.arange(count)[:, None] * np.array(steps)
        self.type: RecordType = _record_type(tuple(fields), kinds, constant)


def _laid_out(value: Any, count: int) -> tuple[int, int, Any]:
    """A field's word in the first record, its rise from one record to the next, and its kind."""
    if type(value) is int:
        return value, 0, types.int64
    target = value.whole if isinstance(value, Each) else value
    if isinstance(target, (Record, np.ndarray)):
        array, kind = (target.words, target.type) if isinstance(target, Record) else (target, target.dtype)
        return array.ctypes.data, array.nbytes // count if isinstance(value, Each) else 0, kind
    if isinstance(value, Fixed):
        return value.value, 0, value
    if isinstance(value, float):
        return int(np.float64(value).view(np.int64)), 0, types.float64
    return int(value), 0, types.int64


@functools.cache  # an explorer's rounds are so short that making these anew would show
def _record_type(names: tuple[str, ...], kinds: tuple[Any, ...], constant: bool) -> RecordType:
    found = [types.CPointer(numba.from_dtype(x)) if isinstance(x, np.dtype) else x for x in kinds]
    return RecordType(dict(zip(names, found, strict=True)), constant)


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        kind = record.fields.get(name)
        return types.int64 if isinstance(kind, Fixed) else kind


def _field(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    place = builder.gep(pointer, [_WORD(list(record.fields).index(name))])
    return builder.bitcast(place, context.get_value_type(record.fields[name]).as_pointer())


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    if isinstance(kind := record.fields[name], Fixed):
        return _WORD(kind.value)
    value = builder.load(_field(context, builder, record, pointer, name))
    if record.constant or isinstance(kind, types.CPointer):
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    record, given = signature.args
    assert not record.constant and not isinstance(record.fields[name], types.CPointer), name
    value = context.cast(builder, values[1], given, record.fields[name])
    builder.store(value, _field(context, builder, record, values[0], name))


@intrinsic
def _further(typing: Any, record: Any, places: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], _WORD(len(record.fields)))])

    return record(record, types.int64), emit


@overload(operator.getitem, jit_options={"forceinline": True, "_nrt": False})
def _indexed(record, places):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (numba compares signatures)
    return (lambda record, places: _further(record, places)) if isinstance(record, RecordType) else None


@intrinsic
def words_of(typing: Any, record: Any) -> Any:
    """The fields by their place, as int64."""
    return types.CPointer(types.int64)(record), lambda context, builder, _, values: values[0]


@intrinsic
def read_afresh(typing: Any, record: Any) -> Any:
    """The same record, but the optimiser cannot tell, and so reuses nothing that it has read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.asm(kind, "", "=r,0,~{memory}", values, side_effect=True)

    return record(record), emit


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Atomically add 1 to `counter[0]`, and return what it was."""
    return types.int64(counter), lambda context, builder, _, values: builder.atomic_rmw(
        "add", values[0], _WORD(1), "monotonic"
    )


@intrinsic
def is_raised(typing: Any, flag: Any) -> Any:
    """Whether another thread has set `flag[0]`."""
    return types.int64(flag), lambda context, builder, _, values: builder.load_atomic(
        values[0], "monotonic", 8
    )

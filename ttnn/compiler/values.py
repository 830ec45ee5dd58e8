"""What an expression of a kernel can stand for while it is being compiled."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ttnn.compiler.tree import Expression, Program
from ttnn.errors import CannotRun

ADVICE = "; under engine=python, print and breakpoint show the values"


class KernelError(CannotRun):
    """What a kernel may not say, or what went wrong while it ran. Each finding has a line of its own."""


class Reported(Exception):
    """This code cannot be checked, because of an error that has been recorded already."""


def fault_of(program: Program, code: int) -> KernelError:
    return KernelError(list(program.faults)[code - 1] + ADVICE)


@dataclasses.dataclass(frozen=True)
class ArrayRef:
    """An array, or a view of one.

    For each axis it has None if it takes all of it, an index, or the start and the length of a slice.
    """

    path: str
    axes: tuple[Any, ...]

    @property
    def free_axes(self) -> list[int]:
        return [axis for axis, taken in enumerate(self.axes) if not isinstance(taken, Expression)]


@dataclasses.dataclass(frozen=True)
class Elementwise:
    """An operator or a function on arrays. Its entries are computed only where they are used."""

    function: Any  # or an operator's sign
    operands: tuple[Any, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Known:
    """A Python object that is the same whenever the code runs, such as a part, a function or a text."""

    thing: Any

    def _key(self) -> Any:
        return self.thing if isinstance(self.thing, str) else id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Known) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


Value = Any
"""An `Expression`, one of the three classes above, or a plain tuple of values."""
ArrayValue = ArrayRef | Elementwise
NOTHING = Known(None)


def mapped(change: Callable[[Any], Any], value: Value) -> Value:
    """Applies the change to each of its numbers."""
    match value:
        case tuple():
            return tuple(mapped(change, part) for part in value)
        case ArrayRef(path, axes):
            return ArrayRef(path, mapped(change, axes))
        case Elementwise(function, operands):
            return Elementwise(function, mapped(change, operands))
    return change(value) if isinstance(value, Expression) else value


def numbers_in(value: Value) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, value)
    return found


def views_in(value: Value) -> list[ArrayRef]:
    if isinstance(value, Elementwise):
        return [view for operand in value.operands for view in views_in(operand)]
    return [value] if isinstance(value, ArrayRef) else []

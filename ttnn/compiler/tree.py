"""A checked kernel as a tree. Its expressions have no effects, and each knows the range of its values.

Every part and every array is resolved to its path, so a function's arguments are only numbers.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

LOW_64 = -(2**63)
HIGH_64 = 2**63 - 1


class Range(NamedTuple):
    low: int = LOW_64
    high: int = HIGH_64
    is_float: bool = False

    def __or__(self, other: "Range") -> "Range":
        if self.is_float or other.is_float:
            return FLOAT
        return Range(min(self.low, other.low), max(self.high, other.high))

    def fits(self, other: "Range") -> bool:
        return not self.is_float and other.low <= self.low and self.high <= other.high

    @staticmethod
    def of_type(dtype: Any) -> "Range":
        dtype = np.dtype(dtype)
        if dtype.kind in "fb":
            return FLOAT if dtype.kind == "f" else FLAG
        return Range(int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))


INT = Range()
FLOAT = Range(is_float=True)
FLAG = Range(0, 1)
INT_16 = Range.of_type(np.int16)
INT_32 = Range.of_type(np.int32)


class Origin(NamedTuple):
    """Where an access to a field was written."""

    place: str = ""  # the user's file and line that leads to it, if there is one
    is_exempt: bool = False  # whether its function is marked with `fields.exempt`


@dataclass(frozen=True, slots=True)
class Constant:
    range: Range
    value: int | float
    name: str = ""  # in the Python source, so that the C can keep it


@dataclass(frozen=True, slots=True)
class Local:
    range: Range
    name: str


@dataclass(frozen=True, slots=True)
class Load:
    range: Range
    path: str
    indices: tuple["Expression", ...] = ()
    origin: Origin = field(default=Origin(), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Size:
    range: Range
    path: str
    axis: int


@dataclass(frozen=True, slots=True)
class Operation:
    """See `operators` for the signs. `and`, `or` and `if` evaluate only the operands that they need."""

    range: Range
    sign: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True, slots=True)
class Call:
    """A call of a function that has one result, and stores nothing."""

    range: Range
    function: str
    arguments: tuple["Expression", ...]


Expression: TypeAlias = Constant | Local | Load | Size | Operation | Call


@dataclass(frozen=True, slots=True)
class Assign:
    name: str
    value: Expression


@dataclass(frozen=True, slots=True)
class Store:
    """An integer wraps round to fit its array's type."""

    path: str
    indices: tuple[Expression, ...]
    value: Expression
    origin: Origin = field(default=Origin(), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Invoke:
    targets: tuple[str, ...]  # a local for each result, or "" for one that is dropped
    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True)
class If:
    test: Expression
    body: tuple["Statement", ...]
    otherwise: tuple["Statement", ...] = ()


@dataclass(frozen=True, slots=True)
class While:
    test: Expression
    body: tuple["Statement", ...]


@dataclass(frozen=True, slots=True)
class For:
    """Nothing else sets the counter, and the body changes neither the stop nor the step."""

    counter: str
    start: Expression
    stop: Expression
    step: Expression
    body: tuple["Statement", ...]


@dataclass(frozen=True, slots=True)
class Jump:
    word: str  # break or continue


@dataclass(frozen=True, slots=True)
class Return:
    values: tuple[Expression, ...] | None = ()  # None after a failed check, when any values will do


Statement: TypeAlias = Assign | Store | Invoke | If | While | For | Jump | Return


@dataclass(frozen=True, slots=True)
class Function:
    parameters: tuple[str, ...]
    locals: dict[str, Range]  # the parameters too
    results: tuple[Range, ...]
    body: tuple[Statement, ...]
    comment: str = field(default="", repr=False)  # no part of a cache's key
    is_cached: bool = field(default=False, repr=False)  # see `fields.cached`


@dataclass
class Program:
    functions: dict[str, Function] = field(default_factory=dict)  # each after those it calls
    entries: dict[str, str] = field(default_factory=dict)  # the function of each method asked for
    faults: dict[str, int] = field(default_factory=dict)  # each check's message, and its value of `FAULT`
    causes: list[str] = field(default_factory=list)  # the meaning of each bit that `tracking` sets
    powers: set[Callable[..., Any]] = field(default_factory=set)  # functions with a power
    users: set[Callable[..., Any]] = field(default_factory=set)  # the functions that a user has written
    constants: set[tuple[str, str]] = field(default_factory=set)  # the named values that those read
    stored: dict[str, bool] = field(default_factory=dict)  # what those write to, and whether floats
    compiled: dict[Any, Any] = field(default_factory=dict)  # what each backend has made of it

    @functools.cached_property
    def digest(self) -> str:
        """Of just the code that is reached, without its comments and line numbers."""
        return hashlib.sha256(repr((self.functions, self.entries)).encode()).hexdigest()

    def nodes(self) -> Iterator[Any]:
        return walk([function.body for function in self.functions.values()])

    def reached_from(self, *roots: str) -> "Program":
        """Returns these functions, and all that they call."""
        names = set(roots)
        for name in reversed(self.functions):
            if name in names:
                body = self.functions[name].body
                names.update(node.function for node in walk(body) if isinstance(node, Call | Invoke))
        return Program({name: function for name, function in self.functions.items() if name in names})

    def written(self) -> set[str]:
        return {node.path for node in self.nodes() if isinstance(node, Store)}

    def used(self) -> set[str]:
        return {node.path for node in self.nodes() if isinstance(node, Store | Load | Size)}


def walk(nodes: Sequence[Any]) -> Iterator[Any]:
    """These nodes, and all below them."""
    waiting = list(nodes)
    while waiting:
        node = waiting.pop()
        if type(node) is tuple:
            waiting += node
        elif hasattr(node, "__dataclass_fields__"):
            yield node
            waiting += (getattr(node, name) for name in node.__slots__)

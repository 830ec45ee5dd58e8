"""The whole translation: it goes over the functions until no range grows, and then until no code dies."""

import ast
import collections
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ttnn.export.translating.values import HIGH_32, HIGH_64, LOW_32, LOW_64, REAL, Range, Value, constant

PATIENCE = 6  # growths of one range, after which it is taken to go on growing
TARGET = re.compile(r"^\s*(agent->)?\w+(?=(\[[^=]*\])? [-+*|>]{0,2}= )", re.MULTILINE)


class Array(NamedTuple):
    """A field of the agent or of its lane. One of a single number is no array in C."""

    size: int
    limits: Range
    values: np.ndarray | None = None  # if it has just these for as long as nothing writes to it
    is_scratch: bool = False  # whether it holds only 0 and what is written to it
    is_idle: bool = False  # whether nothing depends on it


class Function(NamedTuple):
    parameters: list[str]  # as in Python, less those that it does not need
    text: str
    is_pure: bool


def range_of(values: np.ndarray) -> Range:
    if values.dtype.kind == "f":
        return REAL
    return Range(int(values.min()), int(values.max())) if values.size else Range(0, 0)


def words_read(text: str) -> set[str]:
    return set(re.findall(r"(?:agent->)?\w+", TARGET.sub("", text)))


@functools.cache
def parsed(function: Callable[..., Any]) -> ast.FunctionDef:
    tree = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


class Program:
    def __init__(self, numbers: Mapping[str, Value], arrays: Mapping[str, Array]) -> None:
        self.numbers, self.arrays = numbers, arrays
        self.ranges: dict[
            Any, Range
        ] = {}  # of arrays by name, and of locals and results by function and name
        self.growths: collections.Counter[Any] = collections.Counter()
        self.written: set[str] = set()
        self.dead: set[Any] = {name for name, array in arrays.items() if array.is_idle}
        self.defines: dict[str, Any] = {}
        self.functions: dict[str, Function] = {}  # of this pass, each after those that it calls
        self._fixed = {name: range_of(x.values) for name, x in arrays.items() if x.values is not None}

    def widen(self, key: Any, found: Range, limits: Range | None = None) -> None:
        old = self.ranges.get(key)
        if old is not None and (found := old | found) != old and not found.is_real:
            self.growths[key] += 1
            if self.growths[key] > PATIENCE:
                low = old.low if found.low == old.low else LOW_32 if found.low >= LOW_32 else LOW_64
                high = old.high if found.high == old.high else HIGH_32 if found.high <= HIGH_32 else HIGH_64
                found = Range(low, high)
        if limits and not limits.is_real:
            found = Range(max(found.low, limits.low), min(found.high, limits.high))
        self.ranges[key] = found

    def is_table(self, name: str) -> bool:
        return name in self._fixed and name not in self.written

    def range_in(self, name: str) -> Range:
        array = self.arrays[name]
        if self.is_table(name):
            return self._fixed[name]
        return (
            self.ranges.get(name, Range(0, 0)) if array.is_scratch and array.limits != REAL else array.limits
        )

    def named(self, name: str, known: Any) -> Value:
        """A constant of Python's keeps its name."""
        while self.defines.setdefault(name, known) != known:
            name += "_"
        return constant(known, name)._replace(is_compound=False)

    def settle(self, translate: Callable[[], str]) -> str:
        """translate: returns the calls of the entry points. Returns all functions that those need."""
        while True:
            before = dict(self.ranges), set(self.written), set(self.dead)
            self.functions = {}
            calls = translate()
            if (self.ranges, self.written) != before[:2]:
                continue
            text = self._reached(words_read(calls))
            read = words_read(text)
            self.dead |= {
                x for x, array in self.arrays.items() if array.is_scratch and f"agent->{x}" not in read
            }
            for name, function in self.functions.items():
                read = words_read(function.text.partition("\n\n")[2])
                self.dead |= {
                    x
                    for x in self.ranges
                    if isinstance(x, tuple) and x[0] == name and x[1] and x[1] not in read
                }
            if self.dead == before[2]:
                return re.sub(r"\{\n\n", "{\n", text)

    def _reached(self, needed: set[str]) -> str:
        texts: list[str] = []
        for name, function in reversed(self.functions.items()):
            if name in needed:
                needed |= words_read(function.text)
                texts.append(function.text)
        return "\n".join(reversed(texts))

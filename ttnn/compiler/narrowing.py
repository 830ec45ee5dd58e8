"""Puts one configuration's settings into a program, and works out the range of every number in it.

Code that cannot run is then left out, each number can have the narrowest type that holds it, and state that
never changes becomes a table. The functions are read again and again, until no range grows any more.
"""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttnn.compiler import tree
from ttnn.compiler.fields import Kind, Layout
from ttnn.compiler.operators import WRAPPING, constant, operation, settled
from ttnn.compiler.pruning import pruned
from ttnn.compiler.tree import FLOAT, INT, INT_32, Expression, Program, Range, Statement

PATIENCE = 8  # passes in which a range has grown, after which it is taken to grow without end
ZERO_RANGE = Range(0, 0)


class Facts(NamedTuple):
    """What is known of the code around a program. The keys are paths, apart from those of `arguments`."""

    modes: Mapping[str, bool]  # those that never change
    kept: set[str]  # the fields that it reads
    arguments: Mapping[str, Sequence[Range]]  # of each entry
    given: Mapping[str, Range] = {}  # the scratch memory that it writes, and what state may start as
    starts: Mapping[str, np.ndarray] = {}  # state that has these values unless the program changes it
    limits: Mapping[str, Range] = {}  # in place of a field's `within`; a setting among them stays variable


class Narrowed(NamedTuple):
    program: Program
    ranges: dict[str, Range]  # of each field that the program or the code around it still uses
    tables: dict[str, np.ndarray]  # those of them that never change


def range_of(values: np.ndarray) -> Range:
    if values.dtype.kind == "f":
        return FLOAT
    return Range(int(values.min()), int(values.max())) if values.size else ZERO_RANGE


class _Narrower:
    def __init__(self, program: Program, layout: Layout, facts: Facts) -> None:
        self.program = program
        self.fields = layout.fields
        self.facts = facts
        settings = {
            path: x.value for path, x in layout.of_kind(Kind.SETTING).items() if path not in facts.limits
        }
        self.tables = {path: np.asarray(x) for path, x in (settings | dict(facts.starts)).items()}
        self.table_ranges = {path: range_of(x) for path, x in self.tables.items()}
        # By a field's path, or by a function and one of its locals or the place of one of its results.
        self.ranges: dict[Any, Range] = dict(facts.given)
        self.growths: collections.Counter[Any] = collections.Counter()
        self.grown: set[Any] = set()
        self.functions: dict[str, tree.Function] = {}

    def settle(self) -> None:
        while True:
            self.functions = {}
            self.grown = set()
            for method, name in self.program.entries.items():
                self.called(name, [tree.Local(kind, "") for kind in self.facts.arguments[method]])
            if not self.grown:
                return
            self.growths.update(self.grown)

    def widen(self, key: Any, found: Range) -> None:
        if (old := self.ranges.get(key)) is not None:
            if (found := old | found) == old:
                return
            if self.growths[key] > PATIENCE and not found.is_float:
                limits = INT_32 if found.fits(INT_32) else INT
                low, high, _ = (y if x == y else z for x, y, z in zip(found, old, limits, strict=True))
                found = Range(low, high)
        self.ranges[key] = found
        self.grown.add(key)

    def is_inferred(self, path: str) -> bool:
        """Whether its range follows from what the program stores."""
        return self.fields[path].kind is Kind.SCRATCH or path in self.facts.given

    def range_in(self, path: str) -> Range:
        field = self.fields[path]
        if path in self.tables:
            return self.table_ranges[path]
        limits = self.facts.limits.get(
            path, Range(*field.within) if field.within else Range.of_type(field.dtype)
        )
        found = self.ranges.get(path, ZERO_RANGE) | ZERO_RANGE
        return found if self.is_inferred(path) and found.fits(limits) and not limits.is_float else limits

    def loaded(self, path: str, indices: tuple[Expression, ...]) -> Expression:
        field = self.fields[path]
        name = "_".join(path.split(".")[-2:])
        if path in self.facts.modes:
            return constant(self.facts.modes[path])
        if not field.size:
            return constant(field.dtype.type(0).item())
        place = [int(x.value) for x in indices if isinstance(x, tree.Constant)]
        is_known = len(place) == len(indices) and all(
            0 <= x < y for x, y in zip(place, field.shape, strict=True)
        )
        if path in self.tables and is_known:
            return constant(self.tables[path].reshape(field.shape)[*place].item(), "" if indices else name)
        return settled(tree.Load(self.range_in(path), path, indices))

    def stored(self, path: str, indices: tuple[Expression, ...], value: Expression) -> list[Statement]:
        is_same = path in self.tables and isinstance(value, tree.Constant) and not value.range.is_float
        if not self.fields[path].size or (is_same and value.range == self.table_ranges[path]):
            return []
        if self.tables.pop(path, None) is not None:
            self.grown.add(path)
        if self.fields[path].dtype == np.int8 and not value.range.fits(Range.of_type(np.int8)):
            # The C writer keeps this type in a wider one, which would not wrap.
            shifted = operation("&", operation("wrapping +", value, constant(128)), constant(255))
            value = operation("-", shifted, constant(128))
        if self.is_inferred(path):
            self.widen(path, value.range)
        return [tree.Store(path, indices, value)]

    def called(self, name: str, arguments: Sequence[Expression]) -> tuple[Range, ...]:
        """Returns the ranges of its results."""
        source = self.program.functions[name]
        for parameter, argument in zip(source.parameters, arguments, strict=True):
            self.widen((name, parameter), argument.range)
            self.widen((name, parameter, "assigned"), argument.range)
        if name not in self.functions:
            self.functions[name] = _Body(self, name).function()
        return tuple(
            self.ranges.get((name, place), FLOAT if x.is_float else ZERO_RANGE)
            for place, x in enumerate(source.results)
        )


class _Body:
    """One pass over one function.

    A sum in a loop would grow with each pass. So its range is that of the values assigned to it, plus each
    term's range times the most rounds that the loops around that term can make.
    """

    def __init__(self, narrower: _Narrower, name: str) -> None:
        self.narrower = narrower
        self.name = name
        self.source = narrower.program.functions[name]
        self.terms: dict[str, Range] = {}
        self.counters: dict[str, Range] = {}  # with the value at which each loop ends

    def function(self) -> tree.Function:
        body = self.statements(self.source.body, 1)
        for local, terms in self.terms.items():
            low, high, _ = self.narrower.ranges.get((self.name, local, "assigned"), ZERO_RANGE)
            total = Range(low + terms.low, high + terms.high)
            self.narrower.widen((self.name, local), total if total.fits(INT) else INT)
        ranges = {local: self.range_of(local) for local in self.source.locals} | self.counters
        results = [
            self.narrower.ranges.get((self.name, place), x) for place, x in enumerate(self.source.results)
        ]
        return dataclasses.replace(self.source, locals=ranges, results=tuple(results), body=body)

    def range_of(self, local: str) -> Range:
        return (
            FLOAT
            if self.source.locals[local].is_float
            else self.narrower.ranges.get((self.name, local), ZERO_RANGE)
        )

    def values(self, nodes: Sequence[Expression]) -> tuple[Expression, ...]:
        return tuple(map(self.value, nodes))

    def value(self, node: Expression) -> Expression:
        match node:
            case tree.Local(_, name):
                return settled(tree.Local(self.range_of(name), name))
            case tree.Load(_, path, indices):
                return self.narrower.loaded(path, self.values(indices))
            case tree.Size(_, path, axis):
                return constant(self.narrower.fields[path].shape[axis])
            case tree.Operation(_, "if" | "and" | "or" as sign, (first, *others)):
                if not isinstance(test := self.value(first), tree.Constant):
                    return operation(sign, test, *self.values(others))
                if sign == "if":
                    return self.value(others[0 if test.value else 1])
                return self.value(others[0]) if bool(test.value) == (sign == "and") else test
            case tree.Operation(_, sign, operands):
                return operation(sign, *self.values(operands))
            case tree.Call(_, function, arguments):
                given = self.values(arguments)
                return settled(tree.Call(self.narrower.called(function, given)[0], function, given))
        return node

    def _set(self, local: str, found: Range) -> None:
        self.narrower.widen((self.name, local), found)
        self.narrower.widen((self.name, local, "assigned"), found)

    def _assign(self, name: str, source: Expression, rounds: int | None) -> Statement:
        value = self.value(source)
        match source:
            case tree.Operation(kind, sign, (tree.Local(_, summed), term)) if (
                summed == name and not kind.is_float
            ):
                if rounds is not None and (sign := WRAPPING.get(sign, sign)) in ("+", "-"):
                    ends = [x * (rounds if sign == "+" else -rounds) for x in self.value(term).range[:2]]
                    low, high, _ = self.terms.get(name, ZERO_RANGE)
                    self.terms[name] = Range(low + min(0, *ends), high + max(0, *ends))
                    return tree.Assign(name, value)
        self._set(name, value.range)
        return tree.Assign(name, value)

    def statements(self, nodes: Sequence[Statement], rounds: int | None) -> tuple[Statement, ...]:
        """Narrows statements that run at most `rounds` times in one call, if that is known."""
        found: list[Statement] = []
        for node in nodes:
            if not (found and isinstance(found[-1], tree.Return | tree.Jump)):
                found += self._statement(node, rounds)
        return tuple(found)

    def _statement(self, node: Statement, rounds: int | None) -> Sequence[Statement]:
        match node:
            case tree.Assign(name, source):
                return [self._assign(name, source, rounds)]
            case tree.Store(path, indices, source):
                return self.narrower.stored(path, self.values(indices), self.value(source))
            case tree.Invoke(targets, function, arguments):
                given = self.values(arguments)
                for pair in zip(targets, self.narrower.called(function, given), strict=True):
                    self._set(*pair)
                return [tree.Invoke(targets, function, given)]
            case tree.If(source, body, otherwise):
                if isinstance(test := self.value(source), tree.Constant):
                    return self.statements(body if test.value else otherwise, rounds)
                return [tree.If(test, self.statements(body, rounds), self.statements(otherwise, rounds))]
            case tree.While(source, body):
                test = self.value(source)
                return [] if test.range == ZERO_RANGE else [tree.While(test, self.statements(body, None))]
            case tree.For():
                return self._for(node, rounds)
            case tree.Return(results) if results:
                for place, result in enumerate(given := self.values(results)):
                    self.narrower.widen((self.name, place), result.range)
                return [tree.Return(given)]
        return [node]

    def _for(self, node: tree.For, rounds: int | None) -> Sequence[Statement]:
        start, stop, step = self.values((node.start, node.stop, node.step))
        ways = [Range(start.range.low, stop.range.high - 1)] if step.range.high > 0 else []
        ways += [Range(stop.range.low + 1, start.range.high)] if step.range.low < 0 else []
        if not (ways := [way for way in ways if way.low <= way.high]):
            return []
        low, high, _ = counted = ways[0] | ways[-1]
        self._set(node.counter, counted)
        beyond = Range(low + min(step.range.low, 0), high + max(step.range.high, 0))
        self.counters[node.counter] = beyond | start.range | stop.range
        body = self.statements(node.body, None if rounds is None else rounds * (high - low + 1))
        return [tree.For(node.counter, start, stop, step, body)]


def narrowed(program: Program, layout: Layout, facts: Facts) -> Narrowed:
    narrower = _Narrower(program, layout, facts)
    narrower.settle()
    found = pruned(dataclasses.replace(program, functions=narrower.functions), facts.kept)
    used = found.used() | set(facts.given)
    ranges = {path: narrower.range_in(path) for path in layout.fields if path in used}
    return Narrowed(found, ranges, {path: x for path, x in narrower.tables.items() if path in ranges})

"""Leaves out all of a program on which neither its results nor the fields that are kept depend."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ttnn.compiler import tree
from ttnn.compiler.tree import Program, Statement


class _Pruner:
    """It starts by needing next to nothing, and adds what the code that is left still reads."""

    def __init__(self, program: Program, kept: set[str]) -> None:
        self.program = program
        self.name = ""
        # Paths of fields, and pairs of a function and one of its locals or the place of one of its results.
        self.needed: set[Any] = set(kept)
        for name in program.entries.values():
            function = program.functions[name]
            self.needed |= {(name, x) for x in (*function.parameters, *range(len(function.results)))}
        self.storing: set[str] = set()

    def _only_needed(self, function: str, keys: Sequence[Any], things: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(x for key, x in zip(keys, things, strict=True) if (function, key) in self.needed)

    def _arguments(self, function: str, arguments: Sequence[Any]) -> tuple[Any, ...]:
        parameters = self.program.functions[function].parameters
        return self._values(self._only_needed(function, parameters, arguments))

    def _values(self, nodes: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(map(self._value, nodes))

    def _value(self, node: Any) -> Any:
        match node:
            case tree.Load(kind, path, indices):
                return tree.Load(kind, path, self._values(indices))
            case tree.Operation(kind, sign, operands):
                return tree.Operation(kind, sign, self._values(operands))
            case tree.Call(kind, function, arguments):
                return tree.Call(kind, function, self._arguments(function, arguments))
        return node

    def _statements(self, nodes: Sequence[Statement]) -> tuple[Statement, ...]:
        return tuple(filter(None, map(self._statement, nodes)))

    def _statement(self, node: Statement) -> Statement | None:
        match node:
            case tree.Assign(name, value):
                is_needed = (self.name, name) in self.needed and value != tree.Local(value.range, name)
                return tree.Assign(name, self._value(value)) if is_needed else None
            case tree.Store(path, indices, value):
                return (
                    tree.Store(path, self._values(indices), self._value(value))
                    if path in self.needed
                    else None
                )
            case tree.Invoke(targets, function, arguments):
                needed = [x if (self.name, x) in self.needed else "" for x in targets]
                self.needed |= {(function, place) for place, x in enumerate(needed) if x}
                if not any(needed) and function not in self.storing:
                    return None
                kept = self._only_needed(function, range(len(needed)), needed)
                return tree.Invoke(kept, function, self._arguments(function, arguments))
            case tree.If(test, body, otherwise):
                branches = self._statements(body), self._statements(otherwise)
                return tree.If(self._value(test), *branches) if any(branches) else None
            case tree.While() | tree.For():
                body = self._statements(node.body)
                if not any(
                    isinstance(x, tree.Assign | tree.Store | tree.Invoke | tree.Return)
                    for x in tree.walk(body)
                ):
                    return None
                if isinstance(node, tree.While):
                    return tree.While(self._value(node.test), body)
                start, stop, step = self._values((node.start, node.stop, node.step))
                return tree.For(node.counter, start, stop, step, body)
            case tree.Return(values) if values:
                return tree.Return(self._values(self._only_needed(self.name, range(len(values)), values)))
        assert isinstance(node, tree.Return | tree.Jump)
        return node

    def _function(self, name: str) -> tree.Function:
        self.name = name
        source = self.program.functions[name]
        body = self._statements(source.body)
        for node in tree.walk(body):
            if isinstance(node, tree.Store) or (
                isinstance(node, tree.Invoke) and node.function in self.storing
            ):
                self.storing.add(name)
        return tree.Function(
            self._only_needed(name, source.parameters, source.parameters),
            source.locals,
            self._only_needed(name, range(len(source.results)), source.results),
            body[:-1] if body[-1:] == (tree.Return(),) else body,
            source.comment,
        )

    def one_pass(self) -> dict[str, tree.Function]:
        functions = {x: self._function(x) for x in self.program.functions}
        reached = set(self.program.entries.values())
        for name in reversed(functions):
            if name in reached:
                for node in tree.walk(functions[name].body):
                    if isinstance(node, tree.Local | tree.Load):
                        self.needed.add((name, node.name) if isinstance(node, tree.Local) else node.path)
                    elif isinstance(node, tree.Call | tree.Invoke):
                        reached.add(node.function)
                        self.needed |= {(node.function, 0)} if isinstance(node, tree.Call) else set()
        return {name: function for name, function in functions.items() if name in reached}


def pruned(program: Program, kept: set[str]) -> Program:
    pruner = _Pruner(program, kept)
    while True:
        before = len(pruner.needed)
        functions = pruner.one_pass()
        if len(pruner.needed) == before:
            return dataclasses.replace(program, functions=functions)

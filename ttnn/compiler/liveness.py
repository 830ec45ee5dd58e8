"""Finds the fields that a call may read before it has written them. In doubt, a field is among them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ttnn.compiler import tree
from ttnn.compiler.fields import Layout
from ttnn.compiler.operators import constant
from ttnn.compiler.tree import Program, Statement

Written = set[Any]
"""The fields that are surely written in full, and pairs of a field and an index or a loop's counter."""


class _Effects(NamedTuple):
    live: set[str]
    written: Written


def _common(paths: Sequence[Written | None]) -> Written | None:
    """None stands for a path through the code that does not get here."""
    reaching = [written for written in paths if written is not None]
    return set.intersection(*reaching) if reaching else None


class _Function:
    def __init__(self, layout: Layout, callees: dict[str, _Effects]) -> None:
        self.fields = layout.fields
        self.callees = callees
        self.live: set[str] = set()
        self.returns: list[Written] = []
        self.counters: set[str] = set()

    def entry(self, node: tree.Load | tree.Store) -> Any:
        match node.indices:
            case ():
                return node.path
            case (tree.Local(_, name),) if name in self.counters:
                return node.path, name
            case (tree.Constant(_, index),):
                return node.path, index
        return None

    def read(self, nodes: Sequence[Any], written: Written) -> None:
        for node in tree.walk(nodes):
            if isinstance(node, tree.Call | tree.Invoke):
                self.live |= self.callees[node.function].live - written
            elif isinstance(node, tree.Load) and not {node.path, self.entry(node)} & written:
                self.live.add(node.path)

    def statements(self, nodes: Sequence[Statement], before: Written) -> Written | None:
        written: Written | None = before
        for node in nodes:
            if written is not None:
                written = self.statement(node, written)
        return written

    def statement(self, node: Statement, written: Written) -> Written | None:
        match node:
            case tree.If(test, body, otherwise):
                self.read([test], written)
                return _common([self.statements(body, written), self.statements(otherwise, written)])
            case tree.While(test, body):
                self.read([test], written)
                self.statements(body, written)
                return written
            case tree.For():
                return written | self.filled_by(node, written)
        self.read([node], written)
        match node:
            case tree.Store() if self.entry(node):
                written = written | {self.entry(node)}
                is_full = all((node.path, index) in written for index in range(self.fields[node.path].size))
                return written | {node.path} if is_full else written
            case tree.Invoke(_, function):
                return written | self.callees[function].written
            case tree.Return(values) if values is not None:
                self.returns.append(written)
        return None if isinstance(node, tree.Return | tree.Jump) else written

    def filled_by(self, loop: tree.For, written: Written) -> set[str]:
        """Returns the arrays of which this loop writes every entry."""
        self.read([loop.start, loop.stop, loop.step], written)
        self.counters.add(loop.counter)
        each_round = self.statements(loop.body, written) or set()
        self.counters.remove(loop.counter)
        if any(isinstance(node, tree.Jump) for node in tree.walk(loop.body)):
            return set()
        limits = [node.range for node in (loop.start, loop.stop, loop.step)]
        return {
            path
            for path, field in self.fields.items()
            if (path, loop.counter) in each_round
            and limits == [constant(x).range for x in (0, field.size, 1)]
        }


def live_fields(program: Program, layout: Layout) -> set[str]:
    effects: dict[str, _Effects] = {}
    for name, source in program.functions.items():
        function = _Function(layout, effects)
        written = _common([function.statements(source.body, set()), *function.returns]) or set()
        effects[name] = _Effects(function.live, written & layout.fields.keys())
    return set().union(*(effects[name].live for name in program.entries.values()))

"""Makes an agent's code report whether a step could be skipped the next time that its pattern comes.

The code sets a bit of CHANGES wherever it changes its state, reads the raw observation, or touches a trace
outside the methods that are marked `exempt`. A step that sets none has depended only on the pattern and on
state that is still the same. So until the state changes, that pattern would take the same path again.

The bit STALE does the same for the methods marked `cached` alone: it is also set by whatever happens within
them, and by a change elsewhere to state that they read.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from ttnn.compiler import tree
from ttnn.compiler.fields import Kind, Layout
from ttnn.compiler.operators import constant, operation
from ttnn.compiler.tree import FLOAT, INT, Expression, Program, Range, Statement

CHANGES = "agent._changes"
OBSERVATION = "observation"
AGENT = "agent."
EPOCH = "agent._cache.epoch"  # a step of it empties the cache
# The first bits. CHANGED is for state on which a remembered step may rest, and OTHER for all the rest.
# Each further bit stands for a line of the user's.
STALE, CHANGED, OTHER = 1, 2, 4
MOST_CAUSES = 62


def _own_expressions(node: Statement) -> list[Any]:
    """Returns those that a statement evaluates itself, without its nested statements'."""
    return [getattr(node, name) for name in node.__slots__ if name not in ("body", "otherwise")]


class _Tracker:
    def __init__(self, program: Program, layout: Layout) -> None:
        self.fields = layout.fields
        self.causes = ["", "", ""]
        self.roots = [name for name, function in program.functions.items() if function.is_cached]
        self.cached = program.reached_from(*self.roots)
        self.cached_fields = self.cached.used()
        self.is_in_cached = False
        self.reads: dict[str, int] = {}  # the bits of each function's reads, for calls within expressions
        self.locals: dict[str, Range] = {}

    def bit(self, node: tree.Load | tree.Store, verb: str) -> int:
        kind = CHANGED if verb == "changes" and not self.fields[node.path].is_tie else OTHER
        if self.is_in_cached or self.is_read_by_cached(node):
            kind = STALE
        if not node.origin.place:
            return kind
        what = f"{verb} self.{node.path.removeprefix(AGENT)}"
        if node.path == OBSERVATION:
            what = "reads the observation's raw values"
        elif node.path.endswith("_rng.draws"):
            what = "draws a random number"
        if (cause := f"{node.origin.place}it {what}") not in self.causes and len(self.causes) < MOST_CAUSES:
            self.causes.append(cause)
        return kind | (1 << self.causes.index(cause) if cause in self.causes else 0)

    def is_read_by_cached(self, node: tree.Load | tree.Store) -> bool:
        return isinstance(node, tree.Store) and node.path in self.cached_fields

    def shares_scratch(self, program: Program) -> bool:
        """Whether other code uses scratch memory that the cached methods would leave unwritten."""
        hollow = {name: dataclasses.replace(program.functions[name], body=()) for name in self.roots}
        others = Program(program.functions | hollow).reached_from(*program.entries.values())
        shared = [path for path in others.used() & self.cached_fields if path.startswith(AGENT)]
        return any(self.fields[path].kind is Kind.SCRATCH and "._" not in path for path in shared)

    def has_several_inputs(self) -> bool:
        """Whether a cached method has several versions, which may be given different arrays."""
        return len(self.roots) > len({name.split("__")[1] for name in self.roots})

    def is_raw_read(self, node: tree.Load) -> bool:
        return node.path == OBSERVATION and not node.origin.is_exempt

    def is_trace_read(self, node: tree.Load) -> bool:
        return self.fields[node.path].is_trace and not node.origin.is_exempt

    def is_trace_write(self, node: tree.Store) -> bool:
        return self.fields[node.path].is_trace and not node.origin.is_exempt

    def is_state_write(self, node: tree.Store) -> bool:
        field = self.fields[node.path]
        return node.path.startswith(AGENT) and field.kind is Kind.STATE and not field.is_trace

    def bits_of_reads(self, nodes: Sequence[Any]) -> int:
        bits = 0
        for node in tree.walk(nodes):
            if isinstance(node, tree.Call):
                bits |= self.reads[node.function]
            elif isinstance(node, tree.Load) and (self.is_raw_read(node) or self.is_trace_read(node)):
                bits |= self.bit(node, "reads the trace")
        return bits

    def local(self, values: Range) -> tree.Local:
        name = f"_tracked_{len(self.locals)}"
        while name in self.locals:
            name += "_"
        self.locals[name] = FLOAT if values.is_float else INT
        return tree.Local(values, name)

    def report(self, bits: Expression) -> Statement:
        return tree.Store(CHANGES, (), operation("|", tree.Load(INT, CHANGES), bits))

    def compared(self, node: tree.Store) -> Iterator[Statement]:
        """Reads the entry back after the store, since the value may wrap round."""
        indices = tuple(self.local(index.range) for index in node.indices)
        for local, index in zip(indices, node.indices, strict=True):
            yield tree.Assign(local.name, index)
        entry = tree.Load(Range.of_type(self.fields[node.path].dtype), node.path, indices)
        old = self.local(entry.range)
        yield tree.Assign(old.name, entry)
        yield tree.Store(node.path, indices, node.value)
        has_changed = operation("differs" if entry.range.is_float else "!=", entry, old)
        yield self.report(operation("if", has_changed, constant(self.bit(node, "changes")), constant(0)))

    def statements(self, nodes: Sequence[Statement]) -> tuple[Statement, ...]:
        return tuple(found for node in nodes for found in self.statement(node))

    def statement(self, node: Statement) -> Iterator[Statement]:
        bits = self.bits_of_reads(_own_expressions(node))
        if isinstance(node, tree.Store) and self.is_trace_write(node):
            bits |= self.bit(node, "writes the trace")
        if bits:
            yield self.report(constant(bits))
        match node:
            case tree.Store() if self.is_state_write(node):
                yield from self.compared(node)
            case tree.If(test, body, otherwise):
                yield tree.If(test, self.statements(body), self.statements(otherwise))
            case tree.While() | tree.For():
                yield dataclasses.replace(node, body=self.statements(node.body))
            case _:
                yield node


def tracked(program: Program, layout: Layout) -> Program:
    tracker = _Tracker(program, layout)
    functions = dict(program.functions)
    never_caches = tracker.shares_scratch(program) or tracker.has_several_inputs()
    # A function that is called within an expression must store nothing, so its callers report for it.
    called = {node.function for node in program.nodes() if isinstance(node, tree.Call)}
    for name, function in program.functions.items():
        tracker.is_in_cached = name in tracker.cached.functions
        if name in called:
            tracker.reads[name] = tracker.bits_of_reads(function.body)
        else:
            tracker.locals = dict(function.locals)
            body = tracker.statements(function.body)
            if never_caches and function.is_cached:
                body = (tree.Store(EPOCH, (), operation("+", tree.Load(INT, EPOCH), constant(1))), *body)
            functions[name] = dataclasses.replace(function, locals=tracker.locals, body=body)
    return dataclasses.replace(program, functions=functions, causes=tracker.causes)

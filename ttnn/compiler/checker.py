"""Reads a kernel's methods into a `Program`, and refuses with its file and line what the language lacks.

A name holds an integer unless anything assigns it a float. A function is read again for each combination
of parts, arrays, integers and floats that it is called with.
"""

import ast
import collections
import contextlib
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ttnn.compiler import contracts, tree
from ttnn.compiler.arrays import STORE_IT, Arrays
from ttnn.compiler.expressions import ENDLESS, ON_BEHALF, ONE, SIGNS, TOO_LARGE, ZERO
from ttnn.compiler.fields import FAULT, MOST_ROUNDS, ROUNDS, Kind, Layout, Members, Part, is_ours
from ttnn.compiler.operators import constant, negation, operation, to_float, truth
from ttnn.compiler.sources import parsed
from ttnn.compiler.tree import FLOAT, INT, Expression, Program, Range
from ttnn.compiler.values import (
    NOTHING,
    ArrayRef,
    Elementwise,
    KernelError,
    Known,
    Reported,
    Value,
    mapped,
    numbers_in,
    views_in,
)
from ttnn.errors import show

MOST_UNROLLED = 256  # rounds
MOST_DEPTH, MOST_NODES = 100, 20_000  # of one function's syntax tree; the second is about 1,000 lines

INSTEAD: dict[type, str] = {
    ast.Global: "keep the value in an attribute, such as self.count",
    ast.Try: "test for the case with `if`",
    ast.Raise: "use assert",
    ast.Import: "import at the top of the file",
    ast.ImportFrom: "import at the top of the file",
    **dict.fromkeys((ast.Break, ast.Continue), "use `if`, since a loop over a tuple has no jumps"),
}


class Callee(NamedTuple):
    name: str
    result: Value  # with a placeholder for each of its numbers
    stores: bool
    may_fail: bool
    may_give_bool: bool


class Checker:
    """Checks each function that a kernel reaches, and collects all errors.

    is_for_python: whether `print` and `breakpoint` are let through.
    infers: whether a write to a setting is only noted, so that the setting can then be made state.
    """

    def __init__(self, layout: Layout, is_for_python: bool, infers: bool) -> None:
        self.layout = layout
        self.is_for_python = is_for_python
        self.infers = infers
        self.program = Program()
        self.callees: dict[Any, Callee | None] = {}  # None while it is being read
        self.errors: dict[str, None] = {}  # in the order found
        self.failed: set[Any] = set()  # the keys of the callees that have any
        self.versions = collections.Counter[str]()  # of each function's name

    def callee(
        self,
        function: Any,
        given: dict[str, Value],
        is_checked: bool,
        blamed: str = "",
        flags: frozenset[str] = frozenset(),
    ) -> Callee | None:
        """Checks a called function, or returns None if it calls itself.

        is_checked: whether its caller checks indices, divisors and conversions, and takes negative indices.
        A user's own code always does, and so does all that it calls.
        flags: the parameters that may be given a bool.
        """
        first = next(iter(given.values()), None)
        owner = type(first.thing) if isinstance(first, Known) and isinstance(first.thing, Part) else Part
        is_checked = is_checked or not (is_ours(function) and is_ours(owner) and owner.is_trusted)
        key = (function, is_checked, blamed, flags, *map(_form, given.values()))
        if key in self.failed:
            raise Reported
        if key not in self.callees:
            self.callees[key] = None
            known = (set[Any](), set(flags))
            try:
                while (reader := Reader(self, function, *known, is_checked, blamed)).read(given) != known:
                    known = reader.floats, reader.flags & reader.variables
            except (KernelError, Reported):
                self.failed.add(key)
                raise
            self.callees[key] = self._added(function, given, reader)
            if not is_ours(function):
                self.program.users.add(function)
        return self.callees[key]

    def _added(self, function: Any, given: dict[str, Value], reader: "Reader") -> Callee:
        first = next(iter(given.values()), None)
        owner = function.__module__ or "kernel"
        if isinstance(first, Known) and isinstance(first.thing, Part):
            owner = self.layout.path_of(first.thing) or type(first.thing).__name__.lower()
        words = (owner.rpartition(".")[2], function.__name__)
        name = "__".join(re.sub(r"^\d|\W", "x", word.strip("_"), flags=re.ASCII) for word in words)
        self.versions[name] += 1
        if self.versions[name] > 1:
            name += f"__{self.versions[name]}"
        results = tuple(x.range for x in numbers_in(reader.result))
        comment = " ".join((inspect.getdoc(function) or "").replace("`", "").partition("\n\n")[0].split())
        body = tuple(reader.block)
        self.program.functions[name] = tree.Function(
            reader.parameters, reader.locals, results, body, comment, hasattr(function, "is_cached")
        )
        nodes = list(tree.walk(body))
        stores = any(isinstance(node, tree.Store | tree.Invoke) for node in nodes)
        return Callee(name, reader.result, stores, tree.Return(None) in nodes, reader.may_give_bool)


def _is_static(value: Value) -> bool:
    """A tuple of constants is compiled into the function that takes it."""
    return type(value) is tuple and all(isinstance(x, tree.Constant) for x in numbers_in(value))


def _form(value: Value) -> Any:
    """Returns all about an argument that the callee's code depends on."""
    return mapped(repr if _is_static(value) else lambda number: number.range.is_float, value)


def _depth(definition: ast.AST) -> int:
    level = [definition]
    depth = 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


@functools.cache
def _names_set(definition: ast.AST) -> tuple[set[str], set[str]]:
    """Returns the names that are set in one place, and those that live only within their own loops."""
    nodes = list(ast.walk(definition))
    names = [x for x in nodes if isinstance(x, ast.Name)]
    places = collections.Counter(x.id for x in names if isinstance(x.ctx, ast.Store))
    places.update(x.arg for x in nodes if isinstance(x, ast.arg))
    once = {name for name, count in places.items() if count == 1}
    outside = set(names)
    counters = set[str]()
    augmented = {x.target for x in nodes if isinstance(x, ast.AugAssign)}
    for loop in (x for x in nodes if isinstance(x, ast.For)):
        for target in (x for x in ast.walk(loop.target) if isinstance(x, ast.Name)):
            uses = [
                x
                for node in loop.body
                for x in ast.walk(node)
                if isinstance(x, ast.Name) and x.id == target.id
            ]
            if all(isinstance(x.ctx, ast.Load) or x in augmented for x in uses):
                outside -= {target, *uses}
                counters.add(target.id)
    parameters = {x.arg for x in nodes if isinstance(x, ast.arg)}
    return once, counters - parameters - {x.id for x in outside}


class Reader(Arrays):
    """Reads one function once. floats: the locals, and the places of the results, known to hold floats."""

    def __init__(
        self,
        checker: Checker,
        function: Any,
        floats: set[Any],
        flags: set[str],
        is_checked: bool,
        blamed: str,
    ) -> None:
        super().__init__(checker.layout, checker.program, function, is_checked)
        self.checker = checker
        self.floats = set(floats)
        self.blamed = blamed
        self.flags = set(flags)
        self.variables = set(function.__code__.co_varnames)
        self.result: Value = None
        self.is_reached = True
        self.may_give_bool = self.has_failed = False
        self.breaks: list[list[set[str]] | None] = []  # for each loop, what is assigned at each of its breaks
        definition = parsed(function.__code__, function.__code__.co_filename, not is_ours(function))
        if definition is None and function.__name__ != "<lambda>":
            self.refuse(
                f"the source of {function.__name__} cannot be found, or has been edited since its import; "
                "define a kernel in a file or in a notebook, and import it again after a change"
            )
        if definition is None or definition.args.vararg or definition.args.kwarg:
            self.refuse("a kernel calls only functions that a file defines with def, and without * arguments")
        if _depth(definition) > MOST_DEPTH or sum(1 for _ in ast.walk(definition)) > MOST_NODES:
            self.refuse(
                f"{function.__name__} is too long, or nests more than {MOST_DEPTH} branches or terms; "
                "put its numbers into an array, and loop over that"
            )
        self.definition = definition
        self.once, self.counters = _names_set(definition)
        self.augmented = {
            getattr(x.target, "id", "") for x in ast.walk(definition) if isinstance(x, ast.AugAssign)
        }

    def read(self, given: dict[str, Value]) -> tuple[set[Any], set[str]]:
        """Returns `floats` and `flags` as they are now. If they have grown, it must be read again."""
        self.assigned = set(given)
        self.names = {name: x if _is_static(x) else self._declared(name, x) for name, x in given.items()}
        self.parameters = tuple(
            x.name for x in numbers_in(tuple(self.names.values())) if isinstance(x, tree.Local)
        )
        self._statements(self.definition.body)
        if self.has_failed:
            raise Reported
        if self.is_reached:
            self._return(NOTHING)
        self.result = NOTHING if self.result is None else self.result
        return self.floats, self.flags & self.variables

    def call(self, function: Any, *arguments: Value, **keywords: Value) -> Value:
        signature = inspect.signature(function, follow_wrapped=False)
        replaced = None
        if is_ours(self.function) and not is_ours(function) and arguments and isinstance(arguments[0], Known):
            replaced = contracts.overridden(arguments[0].thing, function.__name__)
        try:
            bound = signature.bind(*arguments, **keywords).arguments
        except TypeError as error:
            if replaced is not None:
                raise KernelError(
                    f"{contracts.place_of(function)}this method must be defined as "
                    f"{contracts.usage(replaced)}"
                ) from None
            self.refuse(f"{function.__name__}(): {error}")
        given = {
            x: bound[x] if x in bound else self.of_python(y.default) for x, y in signature.parameters.items()
        }
        # A fault in our own code belongs to the user's line that has led there, or to that of the operator.
        blames = self.blamed or not is_ours(self.function) or function.__module__ in ON_BEHALF
        blamed = self.located("") if self.is_checked and is_ours(function) and blames else ""
        flags = frozenset(x for x in given if any(map(self.may_be_bool, numbers_in(given[x]))))
        if is_ours(function):  # which never applies ~ to a parameter
            flags = frozenset()
        if (callee := self.checker.callee(function, given, self.is_checked, blamed, flags)) is None:
            self.refuse(f"{function.__name__} calls itself, which a kernel may not; write a loop")
        if replaced is not None and (misfit := contracts.misfit(replaced, callee.result)):
            raise KernelError(contracts.place_of(function) + misfit)
        target = self.program.functions[callee.name]
        passed = numbers_in(tuple(x for x in given.values() if not _is_static(x)))
        kinds = (target.locals[name] for name in target.parameters)
        converted = tuple(to_float(x) if kind.is_float else x for x, kind in zip(passed, kinds, strict=True))
        if not callee.stores and isinstance(callee.result, Expression):
            match target.body:
                case (tree.Return((formula,)),):
                    return self._inlined(formula, dict(zip(target.parameters, converted, strict=True)))
            if callee.may_give_bool:
                self.flags.add(callee.name)
            return tree.Call(callee.result.range, callee.name, converted)
        result = mapped(lambda x: self.fresh(x.range, "result"), callee.result)
        if callee.may_give_bool:
            self.flags.update(x.name for x in numbers_in(result))
        self.block.append(tree.Invoke(tuple(x.name for x in numbers_in(result)), callee.name, converted))
        if callee.may_fail:
            self.block.append(tree.If(truth(tree.Load(INT, FAULT)), (tree.Return(None),)))
        return result

    def _inlined(self, formula: Expression, given: dict[str, Expression]) -> Expression:
        """A function of one expression is put in place, where its ranges are those of this call alone."""
        uses = collections.Counter(x.name for x in tree.walk([formula]) if isinstance(x, tree.Local))
        given = {name: self.held(x) if uses[name] > 1 else x for name, x in given.items()}

        def filled(node: Expression) -> Expression:
            match node:
                case tree.Operation(_, sign, operands):
                    return operation(sign, *map(filled, operands))
                case tree.Load(kind, path, indices, origin):
                    return tree.Load(kind, path, tuple(map(filled, indices)), origin)
                case tree.Call(kind, name, arguments):
                    return tree.Call(kind, name, tuple(map(filled, arguments)))
            return given[node.name] if isinstance(node, tree.Local) else node

        return filled(formula)

    def _declared(self, name: str, value: Value) -> Value:
        """The locals that hold such a value."""
        if type(value) is tuple:
            names = [self._unused(f"{name}_{place}") for place in range(len(value))]
            if name in self.flags:
                self.flags.update(names)
            return tuple(map(self._declared, names, value))
        if not isinstance(value, Expression):
            return mapped(lambda x: self._declared(self._unused(f"{name}_part"), x), value)
        if value.range.is_float:
            self.floats.add(name)
        self.locals[name] = FLOAT if name in self.floats else INT
        return tree.Local(self.locals[name], name)

    def _unused(self, name: str) -> str:
        return self.fresh(INT, name).name

    def _set(self, name: str, target: Value, value: Value) -> None:
        if mapped(lambda _: 0, target) != mapped(lambda _: 0, value):
            self.refuse(
                f"{name} must keep one kind of value: a number, one array, one object, or one shape of tuple"
            )
        for local, number in zip(numbers_in(target), numbers_in(value), strict=True):
            if not isinstance(local, tree.Local):
                self.refuse(f"{name} is a constant here; give the new value another name")
            if number.range.is_float:
                self.floats.add(local.name)
            self.assign(local, number)

    def _place(self, target: ast.expr) -> ArrayRef:
        """Returns what an assignment writes to. An attribute that is a number has no axes."""
        if isinstance(target, ast.Subscript) and isinstance(array := self.value(target.value), ArrayRef):
            return self.subscript(array, target.slice)
        if not isinstance(target, ast.Attribute):
            self.refuse(
                f"a kernel cannot assign to `{show(ast.unparse(target))}`; keep what changes in a numpy array"
            )
        if (path := self.path_of(self.value(target.value), self.mangled(target.attr))) is None:
            self.refuse(f"{ast.unparse(target)} must get a number as its first value, in __init__")
        if self.layout.fields[path].kind in (Kind.FIXED, Kind.MODE):
            self.refuse(f"{ast.unparse(target)} cannot be changed")
        return ArrayRef(path, (None,) * len(self.layout.fields[path].shape))

    def _write(self, place: ArrayRef, value: Value) -> None:
        if place.free_axes:
            self.fill(place, value, self._store)
        else:
            self._store(place.path, place.axes, value)

    def _store(self, path: str, indices: tuple[Expression, ...], value: Value) -> None:
        field = self.layout.fields[path]
        number = self.as_number(value)
        if not is_ours(self.function):
            if field.kind is Kind.SCRATCH and "." not in path and is_ours(type(self.layout.kernel)):
                self.refuse(
                    "the observation is only to be read; copy what you need into an array of your own"
                )
            self.program.stored[path] = self.program.stored.get(path, False) or number.range.is_float
            if self.checker.infers and (field.kind is Kind.SETTING or not field.shape):
                return
        if field.kind is Kind.SETTING:
            self.refuse(f"{self.named(path)} is a setting, which all seeds share; declare it as state")
        if number.range.is_float and field.dtype.kind in "iu":
            advice = (
                "use int() or round(), or make it an array of floats"
                if field.shape
                else "start it as 0.0, or use int()"
            )
            self.refuse(f"{self.named(path)} holds integers, and this may be a float; {advice}")
        if field.rejects_nan and number.range.is_float:
            indices, number = self.held((indices, number))
            self.require(operation("==", number, number), f"{self.named(path)} would become NaN")
        converted = {"f": to_float, "b": truth}.get(field.dtype.kind, lambda x: x)(number)
        self.block.append(tree.Store(path, indices, converted, self.origin()))

    def _assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            name = self.mangled(target.id)
            if isinstance(value, Elementwise) or any(
                isinstance(x, Elementwise) for x in (value if type(value) is tuple else ())
            ):
                self.refuse(f"{name} cannot hold a computed array; {STORE_IT}")
            declared = self.names.get(name) or self._declared(name, value)
            self._set(name, declared, value)
            # The body of a loop over a tuple is read for each entry, so its assignments are not single.
            is_single = name in self.once and None not in self.breaks
            if is_single and isinstance(declared, tree.Local) and not declared.range.is_float:
                declared = tree.Local(value.range, declared.name)
            self.names[name] = declared
            self.assigned.add(name)
        elif isinstance(target, ast.Tuple | ast.List):
            if isinstance(value, ArrayRef):
                count = len(target.elts)
                self.require(
                    operation("==", self.shape(value)[0], constant(count)),
                    f"this array must have {count} entries",
                )
                value = mapped(self.copied, tuple(self.entry(value, (constant(x),)) for x in range(count)))
            if type(value) is not tuple or len(value) != len(target.elts):
                self.refuse(f"`{show(ast.unparse(target))}` needs a tuple of {len(target.elts)} values")
            for pair in zip(target.elts, value, strict=True):
                self._assign(*pair)
        else:
            value, place = self.after(value, lambda: self._place(target))
            if place.axes and isinstance(target, ast.Attribute):
                self.refuse(
                    f"{ast.unparse(target)} cannot be replaced; write `{ast.unparse(target)}[:] = ...`"
                )
            self._write(place, value)

    def _assign_all(self, targets: Sequence[ast.expr], value: Value) -> None:
        """The whole value is worked out before any target changes, as a swap needs."""
        if len(targets) > 1 or not isinstance(value, Expression):
            names = [x for target in targets for x in ast.walk(target)]
            set_here = {y.name for x in names if isinstance(x, ast.Name) for y in self._locals_of(x.id)}
            stores = any(isinstance(x, ast.Attribute | ast.Subscript) for x in names)

            def is_at_risk(number: Expression) -> bool:
                return any(
                    x.name in set_here
                    if isinstance(x, tree.Local)
                    else stores and isinstance(x, tree.Load | tree.Call)
                    for x in tree.walk([number])
                )

            value = mapped(lambda x: self.copied(x) if is_at_risk(x) else x, value)
        for target in targets:
            self._assign(target, value)

    def _locals_of(self, name: str) -> list[tree.Local]:
        return [x for x in numbers_in(self.names.get(name)) if isinstance(x, tree.Local)]

    def _augmented(self, target: ast.expr, sign: str, source: ast.expr) -> None:
        if isinstance(target, ast.Name) and not isinstance(self.value(target), ArrayRef):
            self._assign(target, self.arithmetic(sign, *self.in_order([target, source])))
            return
        place = self.value(target) if isinstance(target, ast.Name) else self._place(target)
        if place.free_axes:
            place = self.held(place)
        (place, old), change = self.after((place, self.entry(place, ())), lambda: self.value(source))
        self._write(place, self.arithmetic(sign, old, change))

    def _return(self, value: Value) -> None:
        if isinstance(value, Elementwise):
            self.refuse(f"a kernel cannot return a computed array; {STORE_IT}")
        numbers = numbers_in(value)
        self.may_give_bool |= any(map(self.may_be_bool, numbers))
        self.floats |= {place for place, x in enumerate(numbers) if x.range.is_float}
        if self.result is None:
            places = iter(range(len(numbers)))
            self.result = mapped(
                lambda _: tree.Local(FLOAT if next(places) in self.floats else INT, ""), value
            )
        if mapped(lambda _: 0, value) != mapped(lambda _: 0, self.result):
            self.refuse(f"{self.function.__name__} must return the same kind of value on every path")
        self.block.append(
            tree.Return(tuple(to_float(x) if i in self.floats else x for i, x in enumerate(numbers)))
        )
        self.is_reached = False

    def _statements(self, nodes: Iterable[ast.stmt]) -> None:
        for node in nodes:
            if self.is_reached:
                self.line = node.lineno
                loops = len(self.breaks)
                try:
                    self._statement(node)
                except (KernelError, Reported) as error:
                    del self.breaks[loops:]
                    self._recover(node, error)

    def _recover(self, node: ast.stmt, error: Exception) -> None:
        """Records the error and reads on, so that a user gets all of a kernel's errors at once."""
        self.has_failed = True
        if isinstance(error, KernelError):
            self.checker.errors[str(error)] = None
        bodies = (
            [getattr(node, name, []) for name in ("body", "orelse")]
            if isinstance(node, ast.For | ast.While | ast.If)
            else []
        )
        for name in ast.walk(getattr(node, "target", ast.Pass()) if bodies else node):
            if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store):
                self.names[name.id] = None  # whatever reads it is not checked
                self.assigned.add(name.id)
        self.breaks.append([])
        for body in bodies:
            self._statements(body)
            self.is_reached = True
        self.breaks.pop()
        self.is_reached = not isinstance(node, ast.Return)

    def _fill_call(self, owner: ast.expr, argument: ast.expr) -> None:
        array, value = self.in_order([owner, argument])
        if isinstance(array, ArrayRef):
            self._write(array, self.as_number(value))
        else:
            self.called(self._attribute(array, "fill"), [value], {})

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(ast.Call(ast.Attribute(owner, "fill"), [argument], [])):
                self._fill_call(owner, argument)
            case ast.Pass() | ast.Expr(ast.Constant()) | ast.AnnAssign(value=None):
                pass
            case ast.Expr(ast.Call(ast.Name("print" | "breakpoint" as name))):
                if not self.checker.is_for_python:
                    self.refuse(f"compiled code cannot call {name}; run it with engine=python")
            case ast.Assert(test, None | ast.Constant(str()) as message):
                self._assert(test, str(getattr(message, "value", "an assertion has failed")))
            case ast.Expr(effect):
                self.value(effect)
            case ast.Assign(targets, source):
                self._assign_all(targets, self.value(source))
            case ast.AnnAssign(target, _, ast.expr() as source):
                self._assign_all([target], self.value(source))
            case ast.AugAssign(target, kind, source) if type(kind) in SIGNS:
                self._augmented(target, SIGNS[type(kind)], source)
            case ast.Return(result):
                self._return(self.value(result) if result else NOTHING)
            case ast.If(test, body, otherwise):
                self._if(self.condition(test), body, otherwise)
            case ast.While(test, body, []):
                self._while(test, body)
            case ast.For(target, source, body, []):
                self._for(target, source, body)
            case ast.Break() | ast.Continue() if (breaks := self.breaks[-1]) is not None:
                if isinstance(node, ast.Break):
                    breaks.append(set(self.assigned))
                self.block.append(tree.Jump(ast.unparse(node)))
                self.is_reached = False
            case _:
                first_line = ast.unparse(node).partition("\n")[0]
                advice = INSTEAD.get(
                    type(node), "use assignments, if, assert, return, and loops without else"
                )
                self.refuse(f"a kernel cannot say `{show(first_line)}` here; {advice}")

    def _assert(self, test: ast.expr, message: str) -> None:
        if self.is_checked:
            before = self.blamed
            condition = self.condition(test)
            self.blamed = (is_ours(self.function) and contracts.blamed_for(self.layout, message)) or before
            self.require(condition, message)
            self.blamed = before

    def _count_rounds(self, rounds: Expression) -> None:
        """Compiled code hears no Ctrl-C, so a user's loop must end by itself."""
        if not is_ours(self.function) and ROUNDS in self.layout.fields:
            self.block.append(tree.Store(ROUNDS, (), operation("+", self.load(ROUNDS, ()), rounds)))
            is_within = operation("<", self.load(ROUNDS, ()), constant(MOST_ROUNDS))
            self.require(is_within, ENDLESS)

    def _if(self, test: Expression, *branches: list[ast.stmt]) -> None:
        if isinstance(test, tree.Constant):
            self._statements(branches[0 if test.value else 1])
            return
        before = self.assigned
        blocks = []
        ends = []
        for branch in branches:
            self.assigned = set(before)
            self.is_reached = True
            with self.nested() as block:
                self._statements(branch)
            blocks.append(tuple(block))
            if self.is_reached:
                ends.append(self.assigned)
        self.block.append(tree.If(test, *blocks))
        self._join(ends)

    def _join(self, ends: list[set[str]]) -> None:
        """Merges the paths that lead here, given the names that each has assigned."""
        self.is_reached = bool(ends)
        self.assigned = set.intersection(*ends or [set()])

    def _loop_body(self, body: list[ast.stmt], before: set[str] | None) -> None:
        """Reads a loop's body.

        before: what is assigned if the loop ends by itself, which one on `True` never does.
        """
        breaks: list[set[str]] = []
        self.breaks.append(breaks)
        self._statements(body)
        self.breaks.pop()
        self._join(breaks if before is None else [before])

    def _while(self, node: ast.expr, body: list[ast.stmt]) -> None:
        with self.nested() as block:
            test = self.condition(node)
            before = None if isinstance(test, tree.Constant) and test.value else set(self.assigned)
            if block:
                block.append(tree.If(negation(test), (tree.Jump("break"),)))
                test = ONE
            self._count_rounds(ONE)
            self._loop_body(body, before)
        self.block.append(tree.While(test, tuple(block)))

    def _limits(self, source: ast.expr) -> tuple[Expression, Expression, Expression] | None:
        """The start, the stop and the step of a range."""
        if not (isinstance(source, ast.Call) and isinstance(source.func, ast.Name)) or source.keywords:
            return None
        function = self.value(source.func)
        count = len(source.args)
        if function == Known(reversed) and count == 1 and (limits := self._limits(source.args[0])):
            if limits[2] != ONE:
                self.refuse("reversed takes a range without a step; give range a negative one")
            return self.arithmetic("-", limits[1], ONE), self.arithmetic("-", limits[0], ONE), constant(-1)
        if function != Known(range) or not 1 <= count <= 3:
            return None
        given = [self.as_int(x, "each argument of range") for x in self.in_order(source.args)]
        return (ZERO, given[0], ONE) if count == 1 else (given[0], given[1], [*given, ONE][2])

    def _items(self, source: ast.expr) -> tuple[Expression, Callable[[Expression], Value], bool]:
        """Returns how many items there are, how to get one by its place, and whether a loop is unrolled."""
        is_call = isinstance(source, ast.Call) and isinstance(source.func, ast.Name)
        function = getattr(self.value(source.func), "thing", None) if is_call else None  # type: ignore[attr-defined]
        if limits := self._limits(source):
            start, stop, step = mapped(self.copied, limits)
            if step != ONE:
                self.refuse("this range must have no step; loop over it alone")
            return (
                operation("max", operation("-", stop, start), ZERO),
                functools.partial(operation, "+", start),
                False,
            )
        if not (isinstance(source, ast.Call) and function in (enumerate, zip, reversed) and source.args):
            items = mapped(self.copied, self.value(source))
            if type(items) is tuple:
                return constant(len(items)), lambda place: items[getattr(place, "value", 0)], True
            if not (isinstance(items, ArrayRef) or (views_in(items) and is_ours(self.function))):
                self.refuse(
                    "a kernel loops over a range, a tuple or an array, also by enumerate, zip or reversed"
                )
            return self.shape(items)[0], lambda place: mapped(self.copied, self.entry(items, (place,))), False
        count, item, is_unrolled = self._items(source.args[0])
        options = [*source.args[1:], *(keyword.value for keyword in source.keywords)]
        if function is reversed:
            return count, lambda place: item(operation("-", operation("-", count, ONE), place)), is_unrolled
        if function is enumerate:
            first = self.copied(self.as_int(self.value(options[0]), "the start")) if options else ZERO
            return count, lambda place: (self.arithmetic("+", first, place), item(place)), is_unrolled
        parts = [(count, item, is_unrolled), *map(self._items, source.args[1:])]
        shortest = functools.reduce(functools.partial(operation, "min"), (part[0] for part in parts))
        if source.keywords and self.condition(options[-1]) != ZERO:
            for other, _, _ in parts:
                self.require(operation("==", other, count), "these arrays have different lengths")
        return shortest, lambda place: tuple(part[1](place) for part in parts), any(part[2] for part in parts)

    def _indexes_objects(self, body: list[ast.stmt]) -> bool:
        """Whether it takes an entry of a tuple of objects or arrays, which needs a constant index."""
        owner = getattr(self.names.get("self"), "thing", None)
        indexed = (
            x.value
            for node in body
            for x in ast.walk(node)
            if isinstance(x, ast.Subscript) and not isinstance(x.slice, ast.Constant)
        )
        return any(
            isinstance(getattr(owner, "__dict__", {}).get(getattr(x, "attr", "")), Members) for x in indexed
        )

    def _unrolled(
        self, target: ast.expr, count: Expression, item: Callable[..., Value], body: list[ast.stmt]
    ) -> None:
        self.breaks.append(None)
        for place in map(constant, range(count.range.high)):
            if self.is_reached:
                self.require(operation("<", place, count), "this array is shorter than the tuple beside it")
                self._set_loop_name(target, item(place))
                self._statements(body)
        self.breaks.pop()

    def _for(self, target: ast.expr, source: ast.expr, body: list[ast.stmt]) -> None:
        item: Callable[[Expression], Value] | None = None
        if not (limits := self._limits(source)):
            count, item, is_unrolled = self._items(source)
            if is_unrolled:
                return self._unrolled(target, count, item, body)
            limits = (ZERO, count, ONE)
        elif (
            all(isinstance(x, tree.Constant) for x in limits)
            and limits[2] != ZERO
            and self._indexes_objects(body)
        ):
            values = range(*(x.range.low for x in limits))
            if len(values) <= MOST_UNROLLED:
                return self._unrolled(
                    target, constant(len(values)), lambda x: constant(values[x.value]), body
                )
        name = target.id if isinstance(target, ast.Name) and item is None else "place"
        start, stop, step = limits
        stop = stop if isinstance(stop, tree.Size) else self.copied(stop, f"{name}_stop")
        self.require(operation("!=", step := self.copied(step, f"{name}_step"), ZERO), "a step of zero")
        if not step.range.fits(Range(-1, 1)):
            self.require(operation("fitting +", stop, step), TOO_LARGE)
        counter = self.fresh(
            _counted(start.range, stop.range, step.range), name, name in self.counters - self.augmented
        )
        before = set(self.assigned)
        # Counted beforehand where that is sure to be right, the rounds do not stand in the way of vectors.
        leaves = any(isinstance(x, ast.Break | ast.Return) for node in body for x in ast.walk(node))
        if is_counted := step == ONE and start == ZERO and not leaves:
            self._count_rounds(operation("min", operation("max", stop, ZERO), constant(MOST_ROUNDS)))
        with self.nested() as block:
            if not is_counted:
                self._count_rounds(ONE)
            self._set_loop_name(target, item(counter) if item else counter)
            self._loop_body(body, before)
        self.block.append(tree.For(counter.name, start, stop, step, tuple(block)))

    def _set_loop_name(self, target: ast.expr, item: Value) -> None:
        """A name that only its loop's body can see needs no variable."""
        if isinstance(target, ast.Tuple) and type(item) is tuple and len(item) == len(target.elts):
            for pair in zip(target.elts, item, strict=True):
                self._set_loop_name(*pair)
        elif isinstance(target, ast.Name) and target.id in self.counters:
            if isinstance(item, Expression) and target.id in self.augmented:
                self.names.pop(self.mangled(target.id), None)
                return self._assign(target, item)
            self.names[self.mangled(target.id)] = item
            self.assigned.add(self.mangled(target.id))
        else:
            self._assign(target, item)


def _counted(start: Range, stop: Range, step: Range) -> Range:
    """Returns the range of a loop's counter within its body."""
    if step.low > 0:
        return Range(start.low, max(stop.high - 1, start.low))
    return Range(min(stop.low + 1, start.high), start.high) if step.high < 0 else start | stop


def check(
    layout: Layout,
    entries: Mapping[str, Sequence[Range]],
    is_checked: bool,
    is_for_python: bool = False,
    infers: bool = False,
) -> Program:
    """Reads a kernel into a program, or raises a `KernelError` with all its errors.

    entries: the kernel's methods that will be called, each with the kinds of its arguments.
    """
    checker = Checker(layout, is_for_python, infers)
    for method, kinds in entries.items():
        function = getattr(type(layout.kernel), method)
        arguments = [Known(layout.kernel), *(tree.Local(kind, "") for kind in kinds)]
        with contextlib.suppress(Reported):
            callee = checker.callee(
                function, dict(zip(function.__code__.co_varnames, arguments, strict=False)), is_checked
            )
            assert callee is not None
            checker.program.entries[method] = callee.name
    if checker.errors:
        raise KernelError("\n".join(checker.errors))
    return checker.program

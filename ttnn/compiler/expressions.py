"""Reads a kernel's expressions. Their calls and checks become statements, in Python's order of evaluation."""

import ast
import builtins
import collections
import contextlib
import dataclasses
import difflib
import functools
import numbers
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from ttnn.compiler import arithmetic, library, tree
from ttnn.compiler.fields import (
    FAULT,
    LARGEST_SMALL,
    MOST_ROUNDS,
    Kind,
    Layout,
    Members,
    Part,
    is_ours,
    is_plain_number,
    joined,
)
from ttnn.compiler.operators import COMPARISONS, constant, negation, operation, to_float, truth
from ttnn.compiler.sources import enclosing_class
from ttnn.compiler.tree import FLAG, FLOAT, HIGH_64, INT, LOW_64, Expression, Program, Range, Statement
from ttnn.compiler.values import (
    NOTHING,
    ArrayRef,
    ArrayValue,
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

SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Pow: "**", ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
ZERO: Expression = constant(0)
ONE: Expression = constant(1)
TOO_LARGE = "an integer does not fit 64 bits"
ENDLESS = f"this loop seems never to end: loops have made {MOST_ROUNDS:,} rounds in one step"
LENGTHS = Range(0, 2**48)
ON_BEHALF = (
    arithmetic.__name__,
    library.__name__,
)  # the modules whose functions compute with a user's numbers


class Expressions:
    """The first layer of the reader of one function. `Arrays` and `checker.Reader` add the rest."""

    array_attribute: Callable[[Any, str], Value]
    shape: Callable[[Value], tuple[Expression, ...]]
    subscript: Callable[[Any, ast.expr], Value]
    entry: Callable[[Value, tuple[Expression, ...]], Value]
    called: Callable[[Value, list[Value], dict[str, Value]], Value]

    def __init__(self, layout: Layout, program: Program, function: Any, is_checked: bool) -> None:
        self.layout = layout
        self.program = program
        self.function = function
        self.is_checked = is_checked
        self.block: list[Statement] = []
        self.names: dict[str, Value] = {}
        self.assigned: set[str] = set()  # the names that surely have a value here
        self.locals: dict[str, Range] = {}
        self.flags: set[str] = set()  # the locals that may hold a bool, and the functions that may give one
        self.suffixes = collections.Counter[str]()
        self.line = function.__code__.co_firstlineno
        self.blamed = ""  # the place that messages name, if not this function's own line

    def call(self, function: Any, *arguments: Value, **keywords: Value) -> Value:
        raise NotImplementedError

    def located(self, text: str) -> str:
        return (self.blamed or f"{self.function.__code__.co_filename}, line {self.line}: ") + text

    def origin(self) -> tree.Origin:
        place = self.blamed if is_ours(self.function) else self.located("")
        return tree.Origin(place, hasattr(self.function, "is_exempt"))

    def refuse(self, reason: str) -> NoReturn:
        raise KernelError(self.located(reason))

    def require(self, condition: Expression, fault: str) -> None:
        """Checked code stops here unless the condition holds, where Python would raise an exception."""
        if self.is_checked and condition != ONE:
            code = self.program.faults.setdefault(self.located(fault), 1 + len(self.program.faults))
            note = tree.Store(FAULT, (), constant(code))
            self.block.append(tree.If(negation(condition), (note, tree.Return(None))))

    @contextlib.contextmanager
    def nested(self) -> Iterator[list[Statement]]:
        outer = self.block
        self.block = []
        try:
            yield self.block
        finally:
            self.block = outer

    def fresh(self, kind: Range, name: str = "value", is_own: bool = False) -> tree.Local:
        """A new local. is_own: whether it may take this name though the source has it."""
        stem = name
        while name in self.locals or (name in self.function.__code__.co_varnames and not is_own):
            self.suffixes[stem] += 1
            name = f"{stem}_{self.suffixes[stem]}"
            is_own = False
        self.locals[name] = FLOAT if kind.is_float else INT
        return tree.Local(kind, name)

    def copied(self, value: Expression, name: str = "value") -> Expression:
        if isinstance(value, tree.Constant):
            return value
        local = self.fresh(value.range, name)
        self.assign(local, value)
        return local

    def assign(self, local: tree.Local, value: Expression) -> None:
        if self.may_be_bool(value):
            self.flags.add(local.name)
        self.block.append(tree.Assign(local.name, to_float(value) if local.range.is_float else value))

    def may_be_bool(self, value: Expression) -> bool:
        match value:
            case tree.Local(_, name) | tree.Call(_, name):
                return name in self.flags
            case tree.Load(_, path):
                return self.layout.fields[path].dtype == np.bool_
            case tree.Operation(_, "&" | "|" | "^", operands):
                return all(map(self.may_be_bool, operands))
            case tree.Operation(_, "min" | "max" | "if", (*_, first, second)):
                return self.may_be_bool(first) or self.may_be_bool(second)
            case tree.Operation(_, sign):
                return sign in (*COMPARISONS, "and", "or")
        return False

    def held(self, value: Value) -> Value:
        """Keeps a value as it is now, whatever a later call stores. It may then be used twice at no cost."""
        return mapped(lambda x: x if isinstance(x, tree.Local) else self.copied(x), value)

    def after(self, earlier: Value, read: Callable[[], Value]) -> tuple[Value, Value]:
        """Reads a further value. Returns the earlier one, safe from its effects, and the new one."""
        with self.nested() as effects:
            later = read()
        earlier = self.held(earlier) if effects else earlier
        self.block += effects
        return earlier, later

    def in_order(self, nodes: Sequence[ast.expr]) -> tuple[Value, ...]:
        found: tuple[Value, ...] = ()
        for node in nodes:
            is_starred = isinstance(node, ast.Starred)
            found, last = self.after(
                found, functools.partial(self.value, node.value if isinstance(node, ast.Starred) else node)
            )
            found = (*found, *(self.unpacked(last) if is_starred else [last]))
        return found

    def unpacked(self, value: Value) -> tuple[Value, ...]:
        if type(value) is not tuple:
            self.refuse("only a tuple can be unpacked with *; index an array's entries one by one")
        return value

    def as_number(self, value: Value) -> Expression:
        for view in views_in(value):
            self.refuse(
                f"{self.named(view.path)} is an array, and a single number is needed "
                "here; index it or loop over it"
            )
        if not isinstance(value, Expression):
            found = f"a {type(value.thing if isinstance(value, Known) else value).__name__}"
            found = "None, as from a function with no return" if value == NOTHING else found
            self.refuse(f"a number is needed here, and this is {found}")
        return value

    def as_int(self, value: Value, what: str) -> Expression:
        if (number := self.as_number(value)).range.is_float:
            self.refuse(f"{what} must be an integer, and this may be a float; convert it with int()")
        return number

    def of_python(self, thing: Any, name: str = "") -> Value:
        if isinstance(thing, numbers.Real) and not is_plain_number(thing):
            self.refuse(
                f"{name or thing} is a {type(thing).__name__}, which rounds or wraps in its own way; "
                "convert it with int() or float()"
            )
        if is_plain_number(thing) and not is_ours(self.function):
            self.program.constants.add((name, repr(thing + 0)))
            name = name and f"own_{name}"  # which no macro of C's has
        if isinstance(thing, float):
            return constant(thing, name)
        if is_plain_number(thing):
            if not LOW_64 <= int(thing) <= HIGH_64:
                self.refuse(
                    f"{name.removeprefix('own_') or 'this number'} does not fit the 64 bits of an integer"
                )
            return constant(int(thing), name)
        if isinstance(thing, Part) and not any(thing is part for part in self.layout.parts.values()):
            self.refuse(f"{name} is another kernel than this one; reach it through self")
        if isinstance(thing, Members):
            return tuple(self._attribute(Known(thing), str(place)) for place in range(len(thing)))
        if isinstance(thing, tuple | list | range) and not is_ours(self.function):
            self.program.constants.add((name, repr([x + 0 for x in thing if is_plain_number(x)])))
        if isinstance(thing, tuple | list | range):
            return tuple(self.of_python(part) for part in thing)
        if isinstance(thing, str | None) and name and not is_ours(self.function):
            self.program.constants.add((name, repr(thing)))
        readable = Part | types.ModuleType | types.SimpleNamespace | super | str | dict | None
        if not (isinstance(thing, readable) or callable(thing) or dataclasses.is_dataclass(thing)):
            what = f"{name or show(repr(thing))} is a {getattr(thing, 'dtype', '')} {type(thing).__name__}"
            advice = (
                "a kernel reads numbers, tuples and texts, and the int or float64 arrays and helper "
                "objects that __init__ puts in self"
            )
            self.refuse(f"{' '.join(what.split())}; {advice}")
        return Known(thing)

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(thing):
                return self.of_python(thing)
            case ast.Name(name):
                return self.name_value(self.mangled(name))
            case ast.Tuple(parts) | ast.List(parts):
                return self.in_order(parts)
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), self.mangled(name))
            case ast.Subscript(owner, index):
                return self._item(self.value(owner), index)
            case ast.BinOp(left, ast.Pow(), ast.UnaryOp(ast.USub()) as right):
                base, exponent = self.in_order([left, right])
                return self.arithmetic("**", to_float(self.as_number(base)), exponent)
            case ast.BinOp(_, ast.MatMult()):
                self.refuse("the bits of @ differ between platforms; use kernel.dot, for each row")
            case ast.BinOp(left, kind, right) if type(kind) in SIGNS:
                return self.arithmetic(SIGNS[type(kind)], *self.in_order([left, right]))
            case ast.UnaryOp(ast.Not(), operand):
                return negation(self.condition(operand))
            case ast.UnaryOp(kind, operand):
                return self._unary(kind, self.value(operand))
            case ast.Compare(left, kinds, others):
                return self._compared(self.value(left), kinds, others)
            case ast.BoolOp(kind, operands):
                return self._logic(isinstance(kind, ast.And), operands, self.value)
            case ast.IfExp(test, chosen, other):
                return self._either(
                    self.condition(test), lambda: self.value(chosen), lambda: self.value(other)
                )
            case ast.Call(function, arguments, keywords) if all(x.arg for x in keywords):
                callee, *given = self.in_order([function, *arguments, *(x.value for x in keywords)])
                named = {str(x.arg): part for x, part in zip(keywords[::-1], given[::-1], strict=False)}
                return self.called(callee, given[: len(given) - len(keywords)], named)
        is_container = isinstance(node, ast.ListComp | ast.GeneratorExp | ast.Dict | ast.DictComp | ast.Set)
        advice = (
            "make a numpy array in __init__, and fill it in a loop"
            if is_container
            else "write it with numbers, loops and ifs"
        )
        self.refuse(f"a kernel cannot say `{show(ast.unparse(node))}`; {advice}")

    def condition(self, node: ast.expr) -> Expression:
        if isinstance(node, ast.BoolOp):
            return self._logic(isinstance(node.op, ast.And), node.values, self.condition)
        value = self.value(node)
        if type(value) is tuple or isinstance(value, Known):
            return constant(bool(getattr(value, "thing", value)))
        return truth(self.as_number(value))

    def mangled(self, name: str) -> str:
        """Returns the name that Python gives to `__name` within a class."""
        owner = enclosing_class(self.function.__code__).lstrip("_")
        return f"_{owner}{name}" if owner and name.startswith("__") and not name.endswith("__") else name

    def name_value(self, name: str) -> Value:
        code = self.function.__code__
        if name in (*code.co_varnames, *code.co_cellvars):
            if name not in self.assigned:
                self.refuse(f"{name} may be read before it is set; give it a value before the loop or the if")
            if self.names[name] is None:
                raise Reported
            return self.names[name]
        if name in code.co_freevars:
            return self.of_python(self.function.__closure__[code.co_freevars.index(name)].cell_contents, name)
        for outer in (self.function.__globals__, vars(builtins)):
            if name in outer:
                return self.of_python(outer[name], name)
        self.refuse(f"{name} is not defined")

    def path_of(self, owner: Value, name: str) -> str | None:
        """Returns the path of the field that this attribute is, if it is one."""
        if isinstance(owner, Known) and isinstance(owner.thing, Part):
            path = joined(self.layout.path_of(owner.thing), name)
            if isinstance(first := vars(owner.thing).get(name), np.generic) and not is_ours(self.function):
                self.of_python(first, f"self.{name}")
            return path if path in self.layout.fields else None
        return None

    def _attribute(self, owner: Value, name: str) -> Value:
        if (path := self.path_of(owner, name)) is not None:
            field = self.layout.fields[path]
            if field.kind is Kind.FIXED:
                return constant(field.value, name)
            return ArrayRef(path, (None,) * len(field.shape)) if field.shape else self.load(path, ())
        if isinstance(owner, ArrayValue):
            return self.array_attribute(owner, name)
        if type(owner) is tuple:
            self.refuse(
                f"a kernel's tuples and lists have no .{name}; take an entry by its place, or "
                "keep what changes in a numpy array"
            )
        if not isinstance(owner, Known):
            self.refuse(f"a kernel's numbers have no .{name}")
        instance = owner.thing
        classes = type(owner.thing).__mro__
        if isinstance(instance, super):
            classes = instance.__self_class__.__mro__  # type: ignore[attr-defined]
            classes = classes[classes.index(instance.__thisclass__) + 1 :]  # type: ignore[attr-defined]
            instance = instance.__self__  # type: ignore[attr-defined]
        found = next((vars(base)[name] for base in classes if name in vars(base)), None)
        if isinstance(found, property):
            return self.call(found.fget, Known(instance))
        if isinstance(instance, Part) and name not in vars(instance):
            is_method = isinstance(found, types.FunctionType | staticmethod | classmethod)
            if (hasattr(found, "__get__") and not is_method) or hasattr(instance, "__getattr__"):
                self.refuse(f"self.{name} is computed on access; use a plain attribute or @property")
        if not hasattr(owner.thing, name):
            advice = "; give it its first value in __init__" if isinstance(owner.thing, Part) else ""
            for near in difflib.get_close_matches(name, dir(owner.thing), 1, 0.8):
                advice = f"; did you mean {near}?"
            self.refuse(f"there is no attribute {name}{advice}")
        return self.of_python(getattr(owner.thing, name), name)

    def size(self, path: str, axis: int) -> Expression:
        field = self.layout.fields[path]
        return constant(field.shape[axis]) if field.has_fixed_shape else tree.Size(LENGTHS, path, axis)

    def named(self, path: str) -> str:
        """A field as messages name it: as a user's own method would."""
        if path == "task._observed":  # which `observe` gets
            return "the observation"
        return f"self.{path.rpartition('.')[2]}" if "." in path else path

    def load(self, path: str, indices: tuple[Expression, ...]) -> Expression:
        field = self.layout.fields[path]
        is_small = field.kind is Kind.SETTING and not indices and field.dtype == np.int32
        values = Range(-LARGEST_SMALL, LARGEST_SMALL) if is_small else Range.of_type(field.dtype)
        return tree.Load(values, path, indices, self.origin())

    def within(self, index: Value, length: Expression, owner: str) -> Expression:
        """A negative index counts from the end. Our own kernels have none."""
        index = self.as_int(index, "an index")
        if isinstance(index, tree.Constant) and index.value < 0:
            index = operation("+", length, index)
        elif self.is_checked and not self.layout.is_trusted:
            index = self.held(index)
            index = operation("if", operation("<", index, ZERO), operation("+", index, length), index)
        if self.is_checked:
            index = self.held(index)
            is_within = operation("and", operation(">=", index, ZERO), operation("<", index, length))
            self.require(is_within, f"an index of {owner} is out of range")
        return index

    def _item(self, owner: Value, node: ast.expr) -> Value:
        if (
            isinstance(owner, Elementwise)
            and not isinstance(node, ast.Slice | ast.Tuple)
            and len(shape := self.shape(owner)) == 1
        ):
            return self.entry(owner, (self.within(self.value(node), shape[0], "this array"),))
        if isinstance(owner, ArrayValue):
            return self.entry(self.subscript(owner, node), ())
        if isinstance(owner, Known) and isinstance(owner.thing, dict):
            key = self.value(node)
            if not isinstance(key, Known) or key.thing not in owner.thing:
                self.refuse("a kernel's dict takes only one of its keys, as a constant text; use an array")
            return self.of_python(owner.thing[key.thing], key.thing)
        if type(owner) is not tuple or not owner:
            self.refuse("only an array or a tuple takes an index")
        if isinstance(node, ast.Slice):
            limits: list[Any] = [x and self.value(x) for x in (node.lower, node.upper, node.step)]
            if not all(x is None or (isinstance(x, tree.Constant) and not x.range.is_float) for x in limits):
                self.refuse("a slice of a tuple needs integer constants")
            return owner[slice(*(x and x.value for x in limits))]
        owner, index = self.after(
            owner, lambda: self.within(self.value(node), constant(len(owner)), "a tuple")
        )
        if isinstance(index, tree.Constant) and 0 <= index.value < len(owner):
            return owner[int(index.value)]
        return self.selected(owner, index, 0)

    def selected(self, entries: tuple[Value, ...], index: Expression, first: int) -> Value:
        """Picks an entry by bisection, which keeps the tree shallow."""
        if all(type(entry) is tuple and len(entry) == len(entries[0]) for entry in entries):
            return tuple(self.selected(column, index, first) for column in zip(*entries, strict=True))
        if len(entries) == 1:
            if not isinstance(entries[0], Expression):
                self.refuse("a tuple of objects or arrays needs a constant index; loop over it")
            return entries[0]
        half = len(entries) // 2
        lower = self.selected(entries[:half], index, first)
        upper = self.selected(entries[half:], index, first + half)
        return operation("if", operation("<", index, constant(first + half)), lower, upper)

    def _unary(self, kind: ast.unaryop, value: Value) -> Value:
        if isinstance(value, ArrayValue) and isinstance(kind, ast.USub):
            return Elementwise("*", (value, constant(-1)))
        operand = self.as_number(value)
        if isinstance(kind, ast.Invert):
            if self.may_be_bool(operand):
                self.refuse("~ of a bool differs between Python and numpy; write `not`, or `-1 - int(x)`")
            return self.arithmetic("^", operand, constant(-1))
        if isinstance(kind, ast.UAdd):
            return operand
        return (
            operation("negative", operand) if operand.range.is_float else self.arithmetic("-", ZERO, operand)
        )

    def arithmetic(self, sign: str, first: Value, second: Value) -> Value:
        if isinstance(first, ArrayValue) or isinstance(second, ArrayValue):
            return Elementwise(sign, self.held((first, second)))
        left = self.as_number(first)
        right = self.as_number(second)
        is_float = left.range.is_float or right.range.is_float
        if sign == "**":
            return self._power(left, right)
        if is_float and sign in ("<<", ">>", "&", "|", "^"):
            self.refuse(f"{sign} takes integers, and this may be a float; convert it with int()")
        if self.is_checked and sign in ("/", "//", "%", "<<", ">>"):
            left, right = self.held((left, right))
        if sign in ("/", "//", "%"):
            self.require(operation("!=", right, ZERO), "division by zero")
        if sign in ("//", "%"):
            if is_float:
                function = arithmetic.float_modulo if sign == "%" else arithmetic.float_floor_quotient
                return self.as_number(self.call(function, to_float(left), to_float(right)))
            fits = operation(
                "or", *(operation("!=", x, constant(y)) for x, y in ((left, LOW_64), (right, -1)))
            )
            self.require(fits, TOO_LARGE)
        if not self.is_checked or is_float:
            return operation(sign, left, right)
        if sign in ("<<", ">>"):
            self.require(operation(">=", right, ZERO), "a shift by a negative count")
            if sign == ">>":
                return operation(sign, left, operation("min", right, constant(63)))
            self.require(operation("or", operation("<", right, constant(63)), negation(left)), TOO_LARGE)
            sign, right = "*", operation(sign, ONE, operation("min", right, constant(62)))
        if sign not in ("+", "-", "*"):
            return operation(sign, left, right)
        # Our own kernels overflow only on state that they cannot reach, where a wrong number does no harm.
        if not is_ours(self.function) or self.function.__module__ in ON_BEHALF:
            left, right = self.held((left, right))
            self.require(operation(f"fitting {sign}", left, right), TOO_LARGE)
        return operation(f"wrapping {sign}", left, right)

    def _power(self, base: Expression, exponent: Expression) -> Expression:
        if isinstance(exponent, tree.Constant) and (exponent.range.is_float or exponent.value < 0):
            base = to_float(base)
            exponent = constant(int(exponent.value)) if abs(exponent.value) % 1 == 0 else exponent
        if exponent.range.is_float:
            self.refuse(
                "** takes an integer exponent, since other powers differ between platforms; use kernel.power"
            )
        if isinstance(base, tree.Constant) and isinstance(exponent, tree.Constant) and abs(base.value) == 2:
            with contextlib.suppress(ArithmeticError):  # every platform has such a power exactly
                return self.as_number(self.of_python(base.value ** min(exponent.value, 2000)))
        self.program.powers.add(self.function)
        if base.range.is_float:
            return self.as_number(self.call(arithmetic.float_power, base, exponent))
        base, exponent = self.held((base, exponent))
        self.require(operation(">=", exponent, ZERO), "an integer has a negative power; use float()")
        return self.as_number(self.call(arithmetic.int_power, base, exponent))

    def _compared(self, left: Value, kinds: Sequence[ast.cmpop], others: Sequence[ast.expr]) -> Value:
        left, right = self.after(left, lambda: self.value(others[0]))
        if len(kinds) > 1:
            left, right = self.held((left, right))
        found = self._comparison(kinds[0], left, right)
        if len(kinds) == 1:
            return found
        return self._either(
            self.as_number(found), lambda: self._compared(right, kinds[1:], others[1:]), lambda: ZERO
        )

    def _comparison(self, kind: ast.cmpop, left: Value, right: Value) -> Value:
        if isinstance(kind, ast.In | ast.NotIn):
            if type(right) is not tuple:
                self.refuse("`in` takes a tuple; for an array, write np.any(array == value)")
            left = self.held(left)
            found = ZERO
            for item in right:
                found = self.copied(operation("or", found, self._equal(left, item)))
        elif isinstance(kind, ast.Is | ast.IsNot):
            if not (isinstance(left, Known) or isinstance(right, Known)):
                self.refuse("`is` tests for None or for an object; compare numbers with ==")
            found = constant(left == right)
        elif not any(type(side) is tuple or isinstance(side, Known) for side in (left, right)):
            return self.arithmetic(SIGNS[type(kind)], left, right)
        elif isinstance(kind, ast.Eq | ast.NotEq):
            found = self._equal(left, right)
        else:
            return self._ordered(kind, *self.held((left, right)))
        return negation(found) if isinstance(kind, ast.NotIn | ast.IsNot | ast.NotEq) else found

    def _equal(self, left: Value, right: Value) -> Expression:
        if type(left) is type(right) is tuple and len(left) == len(right):
            return functools.reduce(functools.partial(operation, "and"), map(self._equal, left, right), ONE)
        if isinstance(left, Known) and isinstance(right, Known):
            return constant(left.thing == right.thing)
        if any(isinstance(side, tuple | Known) for side in (left, right)) and not views_in(left) + views_in(
            right
        ):
            return ZERO
        return operation("==", self.as_number(left), self.as_number(right))

    def _ordered(self, kind: ast.cmpop, left: Value, right: Value) -> Expression:
        """Tuples compare by their first entries that differ, or else by their lengths."""
        if not type(left) is type(right) is tuple:
            self.refuse("only two numbers or two tuples have an order")
        found = operation(SIGNS[type(kind)], constant(len(left)), constant(len(right)))
        for pair in reversed(list(zip(left, right, strict=False))):
            found = operation("if", self._equal(*pair), found, self._comparison(kind, *pair))
        return found

    def _logic(self, is_and: bool, operands: Sequence[ast.expr], read: Callable[[Any], Value]) -> Value:
        first = read(operands[0])
        if len(operands) == 1:
            return first
        if isinstance(first, Known):
            return self._logic(is_and, operands[1:], read) if bool(first.thing) == is_and else first
        is_flag = self.as_number(first).range.fits(FLAG)
        first = first if is_flag else self.held(first)
        choices = [
            lambda: self._logic(is_and, operands[1:], read),
            lambda: constant(not is_and) if is_flag else first,
        ]
        return self._either(truth(first), *(choices if is_and else choices[::-1]))

    def _either(self, test: Expression, *choices: Callable[[], Value]) -> Value:
        """Only the chosen one is evaluated."""
        if isinstance(test, tree.Constant):
            return choices[0 if test.value else 1]()
        blocks = []
        values = []
        for choice in choices:
            with self.nested() as block:
                values.append(choice())
            blocks.append(block)
        if mapped(lambda _: 0, values[0]) != mapped(lambda _: 0, values[1]):
            self.refuse("both sides of this choice must be the same kind of value; use an if statement")
        if isinstance(values[0], Expression) and not any(blocks):
            if (values[0].range | values[1].range).fits(FLAG) and (values[1] == ZERO or values[0] == ONE):
                return (
                    operation("and", test, values[0])
                    if values[1] == ZERO
                    else operation("or", test, values[1])
                )
            return operation("if", test, *values)
        others = iter(numbers_in(values[1]))

        def merged(first: Expression) -> Expression:
            second = next(others)
            result = self.fresh(first.range | second.range)
            for block, value in zip(blocks, (first, second), strict=True):
                if self.may_be_bool(value):
                    self.flags.add(result.name)
                block.append(tree.Assign(result.name, to_float(value) if result.range.is_float else value))
            return result

        result = mapped(merged, values[0])
        self.block.append(tree.If(test, *map(tuple, blocks)))
        return result

"""Reads a kernel's expressions. Their calls and checks become statements, in Python's order of evaluation."""

import ast
import builtins
import collections
import contextlib
import difflib
import inspect
import numbers
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ttnn.compiler import arithmetic, tree
from ttnn.compiler.fields import (
    FAULT,
    LARGEST_SMALL,
    MOST_ROUNDS,
    Kind,
    Layout,
    Part,
    is_ours,
    is_plain_number,
    joined,
)
from ttnn.compiler.operators import COMPARISONS, constant, negation, operation, real, truth
from ttnn.compiler.sources import enclosing_class
from ttnn.compiler.tree import FLAG, HIGH_64, LOW_64, REAL, WHOLE, Expression, Program, Range, Statement
from ttnn.errors import CannotRun, show

SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Pow: "**", ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
ZERO, ONE = constant(0), constant(1)
TOO_LARGE = "a whole number does not fit 64 bits"
ENDLESS = f"this loop seems never to end: loops have made {MOST_ROUNDS:,} rounds in one step"
ADVICE = "; under engine=python, print and breakpoint show the values"
LENGTHS = Range(0, 2**48)


class KernelError(CannotRun):
    """What a kernel may not say, or what went wrong while it ran."""


def fault_of(program: Program, code: int) -> KernelError:
    return KernelError(list(program.faults)[code - 1] + ADVICE)


class Array(NamedTuple):
    path: str


class Known(NamedTuple):
    """A Python object that is the same whenever the code runs: a part, a module, or a function."""

    thing: Any


Value = Any
"""An `Expression`, an `Array`, a `Known`, or a plain tuple of values."""


def mapped(change: Callable[[Any], Any], value: Value) -> Value:
    """Applies the change to each of its numbers."""
    if type(value) is tuple:
        return tuple(mapped(change, part) for part in value)
    return change(value) if isinstance(value, Expression) else value


def numbers_in(value: Value) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, value)
    return found


def _instead(function: Any) -> str:
    """What to write in place of a library's mathematics or random numbers."""
    owner = getattr(function, "__self__", None)
    module, name = (
        getattr(function, "__module__", None) or type(owner).__module__,
        getattr(function, "__name__", ""),
    )
    if module.strip("_") == "random" or module.startswith("numpy.random"):
        return "use self.random() or self.random_below(count)"
    if name in ("sin", "cos", "exp", "sqrt", "floor") and (
        isinstance(function, np.ufunc) or module == "math"
    ):
        return f"use kernel.{name}, after `from ttnn import kernel`"
    return ""


class Expressions:
    """Half of the reader of one function. `checker.Reader` adds the statements and the calls."""

    def __init__(self, layout: Layout, program: Program, function: Any, is_checked: bool) -> None:
        self.layout, self.program, self.function, self.is_checked = layout, program, function, is_checked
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
        outer, self.block = self.block, []
        yield self.block
        self.block = outer

    def fresh(self, kind: Range, name: str = "value", is_own: bool = False) -> tree.Local:
        """A new local. is_own: whether it may take this name though the source has it."""
        stem = name
        while name in self.locals or (name in self.function.__code__.co_varnames and not is_own):
            self.suffixes[stem] += 1
            name, is_own = f"{stem}_{self.suffixes[stem]}", False
        self.locals[name] = REAL if kind.is_real else WHOLE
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
        self.block.append(tree.Assign(local.name, real(value) if local.range.is_real else value))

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
            found, last = self.after(found, lambda node=node: self.value(node))  # type: ignore[misc]
            found = (*found, last)
        return found

    def as_number(self, value: Value) -> Expression:
        if isinstance(value, Array):
            self.refuse(
                f"{self.named(value.path)} is an array, and a kernel computes with single numbers; "
                "loop over it"
            )
        if not isinstance(value, Expression):
            found = "None, as from a function with no return" if value == Known(None) else "something else"
            self.refuse(f"a number is needed here, and this is {found}")
        return value

    def as_whole(self, value: Value, what: str) -> Expression:
        if (number := self.as_number(value)).range.is_real:
            self.refuse(f"{what} must be a whole number, and this may be a real; convert it with int()")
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
                    f"{name.removeprefix('own_') or 'this number'} does not fit the 64 bits of a whole number"
                )
            return constant(int(thing), name)
        if isinstance(thing, Part) and not any(thing is part for part in self.layout.parts.values()):
            self.refuse(f"{name} is another kernel than this one; reach it through self")
        if isinstance(thing, tuple):
            if not is_ours(self.function):
                self.program.constants.add((name, repr([x + 0 for x in thing if is_plain_number(x)])))
            return tuple(self.of_python(part) for part in thing)
        if not (isinstance(thing, Part | types.ModuleType | super) or callable(thing) or thing is None):
            what = f"{name or show(repr(thing))} is a {getattr(thing, 'dtype', '')} {type(thing).__name__}"
            advice = "a kernel reads numbers, tuples, and int or float64 arrays that __init__ puts in self"
            self.refuse(f"{' '.join(what.split())}; {advice}")
        return Known(thing)

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(thing):
                return self.of_python(thing)
            case ast.Name(name):
                return self._named(self.mangled(name))
            case ast.Tuple(parts):
                return self.in_order(parts)
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), self.mangled(name))
            case ast.Subscript(owner, index):
                return self._item(self.value(owner), index)
            case ast.BinOp(left, ast.Pow(), ast.UnaryOp(ast.USub()) as right):
                base, exponent = self.in_order([left, right])
                return self.arithmetic("**", real(self.as_number(base)), exponent)
            case ast.BinOp(left, kind, right) if type(kind) in SIGNS:
                return self.arithmetic(SIGNS[type(kind)], *self.in_order([left, right]))
            case ast.UnaryOp(ast.Not(), operand):
                return negation(self.condition(operand))
            case ast.UnaryOp(kind, operand):
                return self._unary(kind, self.as_number(self.value(operand)))
            case ast.Compare(left, kinds, others) if all(type(kind) in SIGNS for kind in kinds):
                return self._compared(self.value(left), kinds, others)
            case ast.BoolOp(kind, operands):
                return self._logic(isinstance(kind, ast.And), operands, self.value)
            case ast.IfExp(test, chosen, other):
                return self._either(
                    self.condition(test), lambda: self.value(chosen), lambda: self.value(other)
                )
            case ast.Call(function, arguments, keywords) if all(x.arg for x in keywords):
                callee, *given = self.in_order([function, *arguments, *(x.value for x in keywords)])
                named = {str(x.arg): part for x, part in zip(keywords, given[len(arguments) :], strict=True)}
                return self._called(callee, given[: len(arguments)], named)
            case ast.Compare(_, [ast.Is() | ast.IsNot()], [ast.Constant(None)]):
                self.refuse("a kernel has no None; test for it in __init__, and keep a flag or a number")
        is_container = isinstance(node, ast.List | ast.ListComp | ast.Dict | ast.DictComp | ast.Set)
        advice = (
            "make a numpy array in __init__, and fill it in a loop"
            if is_container
            else "write it with numbers, loops and ifs"
        )
        self.refuse(f"a kernel cannot say `{show(ast.unparse(node))}`; {advice}")

    def condition(self, node: ast.expr) -> Expression:
        if isinstance(node, ast.BoolOp):
            return self._logic(isinstance(node.op, ast.And), node.values, self.condition)
        return truth(self.as_number(self.value(node)))

    def mangled(self, name: str) -> str:
        """Returns the name that Python gives to `__name` within a class."""
        owner = enclosing_class(self.function.__code__).lstrip("_")
        return f"_{owner}{name}" if owner and name.startswith("__") and not name.endswith("__") else name

    def _named(self, name: str) -> Value:
        code = self.function.__code__
        if name in (*code.co_varnames, *code.co_cellvars):
            if name not in self.assigned:
                self.refuse(f"{name} may be read before it is set; give it a value before the loop or the if")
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
            return Array(path) if field.shape else self.load(path, ())
        if isinstance(owner, Array) and name == "shape":
            axes = range(len(self.layout.fields[owner.path].shape))
            return tuple(self.size(owner.path, axis) for axis in axes)
        if type(owner) is tuple:
            self.refuse(f"a kernel's tuples have no .{name}; take an entry by its place, or unpack them all")
        if not isinstance(owner, Known):
            self.refuse(f"a kernel's numbers and arrays have no .{name}; write a loop")
        instance, classes = owner.thing, type(owner.thing).__mro__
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

    def _within(self, index: Value, length: Expression, owner: str) -> Expression:
        """A negative index counts from the end. Our own kernels have none."""
        index = self.as_whole(index, "an index")
        if isinstance(index, tree.Constant) and index.value < 0:
            index = operation("+", length, index)
        elif self.is_checked:
            index = self.held(index)
            index = operation("if", operation("<", index, ZERO), operation("+", index, length), index)
        if self.is_checked:
            index = self.held(index)
            is_within = operation("and", operation(">=", index, ZERO), operation("<", index, length))
            self.require(is_within, f"an index of {owner} is out of range")
        return index

    def indices(self, array: Array, node: ast.expr) -> tuple[Expression, ...]:
        given, axes = self.value(node), len(self.layout.fields[array.path].shape)
        if len(given := given if type(given) is tuple else (given,)) != axes:
            example = ", ".join("ijklmn"[:axes])
            self.refuse(
                f"{self.named(array.path)} takes {axes} indices in one pair of brackets, as [{example}], "
                f"and has {len(given)}; go over a row in a loop"
            )
        return tuple(
            self._within(index, self.size(array.path, axis), self.named(array.path))
            for axis, index in enumerate(given)
        )

    def _item(self, owner: Value, node: ast.expr) -> Value:
        if isinstance(owner, Array):
            return self.load(owner.path, self.indices(owner, node))
        if type(owner) is not tuple or not owner:
            self.refuse("only an array or a tuple takes an index")
        if isinstance(node, ast.Slice):
            limits: list[Any] = [x and self.value(x) for x in (node.lower, node.upper, node.step)]
            if not all(x is None or (isinstance(x, tree.Constant) and not x.range.is_real) for x in limits):
                self.refuse("a slice of a tuple needs whole constants")
            return owner[slice(*(x and x.value for x in limits))]
        owner, index = self.after(
            owner, lambda: self._within(self.value(node), constant(len(owner)), "a tuple")
        )
        if isinstance(index, tree.Constant) and 0 <= index.value < len(owner):
            return owner[int(index.value)]
        return self._selected(owner, index, 0)

    def _selected(self, entries: tuple[Value, ...], index: Expression, first: int) -> Expression:
        """Picks an entry by bisection, which keeps the tree shallow."""
        if len(entries) == 1:
            return self.as_number(entries[0])
        half = len(entries) // 2
        lower = self._selected(entries[:half], index, first)
        upper = self._selected(entries[half:], index, first + half)
        return operation("if", operation("<", index, constant(first + half)), lower, upper)

    def _unary(self, kind: ast.unaryop, operand: Expression) -> Expression:
        if isinstance(kind, ast.Invert):
            if self.may_be_bool(operand):
                self.refuse("~ of a bool differs between Python and numpy; write `not`, or `-1 - int(x)`")
            return self.arithmetic("^", operand, constant(-1))
        if isinstance(kind, ast.UAdd):
            return operand
        return (
            operation("negative", operand) if operand.range.is_real else self.arithmetic("-", ZERO, operand)
        )

    def arithmetic(self, sign: str, first: Value, second: Value) -> Expression:
        left, right = self.as_number(first), self.as_number(second)
        is_real = left.range.is_real or right.range.is_real
        if sign == "**":
            return self._power(left, right)
        if is_real and sign in ("<<", ">>", "&", "|", "^"):
            self.refuse(f"{sign} takes whole numbers, and this may be a real; convert it with int()")
        if self.is_checked and sign in ("/", "//", "%", "<<", ">>"):
            left, right = self.held((left, right))
        if sign in ("/", "//", "%"):
            self.require(operation("!=", right, ZERO), "division by zero")
        if sign in ("//", "%"):
            if is_real:
                function = arithmetic.real_modulo if sign == "%" else arithmetic.real_floor_quotient
                return self.as_number(self.call(function, real(left), real(right)))
            fits = operation(
                "or", *(operation("!=", x, constant(y)) for x, y in ((left, LOW_64), (right, -1)))
            )
            self.require(fits, TOO_LARGE)
        if not self.is_checked or is_real:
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
        if not is_ours(self.function) or self.function.__module__ == arithmetic.__name__:
            left, right = self.held((left, right))
            self.require(operation(f"fitting {sign}", left, right), TOO_LARGE)
        return operation(f"wrapping {sign}", left, right)

    def _power(self, base: Expression, exponent: Expression) -> Expression:
        if isinstance(exponent, tree.Constant) and (exponent.range.is_real or exponent.value < 0):
            base = real(base)
            exponent = constant(int(exponent.value)) if abs(exponent.value) % 1 == 0 else exponent
        if exponent.range.is_real:
            self.refuse(
                "** takes a whole exponent, since other powers differ between platforms; use kernel.sqrt "
                "or kernel.exp"
            )
        if isinstance(base, tree.Constant) and isinstance(exponent, tree.Constant) and abs(base.value) == 2:
            with contextlib.suppress(ArithmeticError):  # every platform has such a power exactly
                return self.as_number(self.of_python(base.value ** min(exponent.value, 2000)))
        self.program.powers.add(self.function)
        if base.range.is_real:
            return self.as_number(self.call(arithmetic.real_power, base, exponent))
        base, exponent = self.held((base, exponent))
        self.require(operation(">=", exponent, ZERO), "a whole number has a negative power; use float()")
        return self.as_number(self.call(arithmetic.whole_power, base, exponent))

    def _compared(self, left: Value, kinds: Sequence[ast.cmpop], others: Sequence[ast.expr]) -> Expression:
        left, right = self.after(left, lambda: self.value(others[0]))
        if len(kinds) > 1:
            left, right = self.held((left, right))
        found = operation(SIGNS[type(kinds[0])], self.as_number(left), self.as_number(right))
        if len(kinds) == 1:
            return found
        return self._either(found, lambda: self._compared(right, kinds[1:], others[1:]), lambda: ZERO)

    def _logic(self, is_and: bool, operands: Sequence[ast.expr], read: Callable[[Any], Value]) -> Expression:
        first = self.as_number(read(operands[0]))
        if len(operands) == 1:
            return first
        is_flag = first.range.fits(FLAG)
        first = first if is_flag else self.held(first)
        choices = [
            lambda: self._logic(is_and, operands[1:], read),
            lambda: constant(not is_and) if is_flag else first,
        ]
        return self._either(truth(first), *(choices if is_and else choices[::-1]))

    def _either(self, test: Expression, *choices: Callable[[], Value]) -> Expression:
        """Only the chosen one is evaluated."""
        if isinstance(test, tree.Constant):
            return self.as_number(choices[0 if test.value else 1]())
        blocks, found = [], []
        for choice in choices:
            with self.nested() as block:
                found.append(self.as_number(choice()))
            blocks.append(block)
        kind = found[0].range | found[1].range
        if any(blocks):
            result = self.fresh(kind)
            if any(map(self.may_be_bool, found)):
                self.flags.add(result.name)
            for block, value in zip(blocks, found, strict=True):
                block.append(tree.Assign(result.name, real(value) if kind.is_real else value))
            self.block.append(tree.If(test, *map(tuple, blocks)))
            return result
        if kind.fits(FLAG) and (found[1] == ZERO or found[0] == ONE):
            return operation("and", test, found[0]) if found[1] == ZERO else operation("or", test, found[1])
        return operation("if", test, *found)

    def _called(self, callee: Value, given: list[Value], named: dict[str, Value]) -> Value:
        function = callee.thing if isinstance(callee, Known) else None
        if inspect.ismethod(function) and isinstance(function.__self__, Part):
            return self.call(function.__func__, Known(function.__self__), *given, **named)
        if function in (arithmetic.wrapping_sum, arithmetic.wrapping_product):
            sign = "wrapping +" if function is arithmetic.wrapping_sum else "wrapping *"
            return operation(sign, *(self.as_whole(x, "each argument") for x in given))
        if function is arithmetic.differs:
            return operation("differs", *(real(self.as_number(x)) for x in given))
        if function is arithmetic.square_root:
            return operation("sqrt", real(self.as_number(given[0])))
        if advice := _instead(function):
            self.refuse(
                f"a kernel cannot call {getattr(function, '__name__', 'this')}, whose bits may depend on "
                f"more than the seed; {advice}"
            )
        is_a_librarys = str(getattr(function, "__module__", "")).partition(".")[0] in ("numpy", "torch")
        if inspect.isfunction(function) and not is_a_librarys:
            return self.call(function, *given, **named)
        if function is super and not given and "__class__" in self.function.__code__.co_freevars:
            own = self._named(self.function.__code__.co_varnames[0])
            return Known(super(self._named("__class__").thing, own.thing))
        if function in (min, max) and len(given) > 1 and not named:
            found = self.as_number(given[0])
            for other in given[1:]:
                found = operation(function.__name__, found, self.as_number(other))
            return found
        if function in (abs, int, float, bool, round, len) and len(given) == 1 and not named:
            return self._of_one(function, given[0])
        name = getattr(function, "__name__", "this")
        advice = (
            "it can call min, max, abs, int, float, bool, round and len, the sin, cos, exp, sqrt and floor "
            "of ttnn.kernel, and your own plain functions"
        )
        if name == "clip":
            advice = "write min(max(value, low), high)"
        elif is_a_librarys or function in (sum, min, max):
            advice = f"make arrays in __init__, and go over them in loops; {advice}"
        self.refuse(f"a kernel cannot call {name} like this; {advice}")

    def _of_one(self, function: Any, value: Value) -> Expression:
        if function is len:
            if not (isinstance(value, Array) or type(value) is tuple):
                self.refuse("len takes an array or a tuple")
            return self.size(value.path, 0) if isinstance(value, Array) else constant(len(value))
        number = self.as_number(value)
        if function is abs and self.is_checked and not number.range.is_real:
            number = self.held(number)
            self.require(operation("!=", number, constant(LOW_64)), TOO_LARGE)
        if function in (abs, float, bool):
            return (
                operation("abs", number)
                if function is abs
                else real(number)
                if function is float
                else truth(number)
            )
        if not number.range.is_real:
            return number
        number = operation("round", number) if function is round else number
        number = self.held(number) if self.is_checked else number
        fits = operation("<", operation("abs", number), constant(2.0**63))
        self.require(fits, "NaN or a huge real cannot become a whole number")
        return operation("whole", number)

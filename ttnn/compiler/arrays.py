"""Reads a kernel's arrays, their views and elementwise operations, and its calls of built-in functions."""

import ast
import dataclasses
import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ttnn.compiler import arithmetic, library, tree
from ttnn.compiler.expressions import LENGTHS, ONE, TOO_LARGE, ZERO, Expressions
from ttnn.compiler.fields import Part, joined
from ttnn.compiler.operators import WRAPPING, constant, operation, to_float, truth
from ttnn.compiler.primitives import attribute
from ttnn.compiler.tree import LOW_64, Expression
from ttnn.compiler.values import ArrayRef, ArrayValue, Elementwise, Known, Value, views_in

METHODS = {
    name: getattr(np, name)
    for name in ("argmax", "argmin", "max", "min", "any", "all", "sum", "clip", "dot", "mean")
}
INEXACT = {name: name for name in ("sin", "cos", "exp", "log", "tanh", "atan2", "power", "dot", "floor")}
INEXACT |= {"arctan2": "atan2", "pow": "power", "fsum": "sum", "mean": "sum, divided by len", "matmul": "dot"}
"""The library's function for each of those of `math` and numpy whose bits depend on the platform."""

INTRINSICS: dict[Any, str] = {
    arithmetic.wrapping_sum: "wrapping +",
    arithmetic.wrapping_product: "wrapping *",
    arithmetic.differs: "differs",
    arithmetic.square_root: "sqrt",
}
STORE_IT = "make an array in __init__, and write `array[:] = ...`"


def _advice(function: Any) -> str:
    """Says what to write in place of a function that a kernel cannot call."""
    module = getattr(function, "__module__", None) or type(getattr(function, "__self__", None)).__module__
    name = getattr(function, "__name__", "")
    if module.strip("_") == "random" or module.startswith("numpy.random"):
        return "use self.random(), self.random_below(count) or self.normal(), which depend only on the seed"
    if name in INEXACT:
        return f"use kernel.{INEXACT[name]}, after `from ttnn import kernel`"
    if name in ("zeros", "ones", "full", "empty", "array", "zeros_like", "asarray", "concatenate"):
        return "make the array in __init__, and fill it with `array[:] = ...`"
    if name in ("tuple", "list"):
        return "name the entries, as in `row, column = array`"
    return "write it as a loop, or see docs/changing.md for the functions that a kernel has"


class Arrays(Expressions):
    def shape(self, value: Value) -> tuple[Expression, ...]:
        """Operands with fewer axes are broadcast along the first ones, and all other lengths must agree."""
        if isinstance(value, ArrayRef):
            return tuple(
                value.axes[axis][1] if value.axes[axis] else self.size(value.path, axis)
                for axis in value.free_axes
            )
        if type(value) is tuple:
            return (constant(len(value)),)
        if not isinstance(value, Elementwise):
            return ()
        longest, *others = sorted(map(self.shape, value.operands), key=len, reverse=True)
        for other in others:
            for pair in zip(longest[::-1], other[::-1], strict=False):
                self.require(operation("==", *pair), "these arrays have different lengths")
        return longest

    def array_attribute(self, array: Value, name: str) -> Value:
        if name == "shape":
            return self.shape(array)
        if name == "size":
            return functools.reduce(functools.partial(operation, "*"), self.shape(array))
        if name not in METHODS:
            self.refuse(f"a kernel's arrays have no .{name}; write a loop, or copy one with `array[:] = ...`")
        return Known(METHODS[name]), array  # `called` takes this pair as a bound method

    def subscript(self, array: Value, node: ast.expr) -> ArrayRef:
        """Returns a view, which may be of a single entry."""
        if not isinstance(array, ArrayRef):
            self.refuse("index the arrays first, and compute with their entries")
        if isinstance(node, ast.Constant) and node.value is ...:
            return array
        axes = array.axes
        free = array.free_axes
        for part in node.elts if isinstance(node, ast.Tuple) else [node]:
            is_slice = isinstance(part, ast.Slice)
            if isinstance(part, ast.Slice) and part.step:
                self.refuse("a slice of an array takes no step; loop over a range")
            axes, given = self.after(
                axes, functools.partial(self._limits_of if is_slice else self.value, part)
            )
            for index in given if type(given) is tuple and not is_slice else [given]:
                if isinstance(index, ArrayValue):
                    self.refuse("an array is no index here; write `a[:] = np.where(mask, x, a)`, or a loop")
                if not free:
                    self.refuse(
                        f"{self.named(array.path)} has {len(array.free_axes)} axes, and gets more indices"
                    )
                axis = free.pop(0)
                start, length = axes[axis] or (ZERO, self.size(array.path, axis))
                if not is_slice:
                    taken: Any = operation("+", start, self.within(index, length, self.named(array.path)))
                else:
                    taken = axes[axis] if index == (None, None) else self._sliced(start, length, *index)
                axes = (*axes[:axis], taken, *axes[axis + 1 :])
        return ArrayRef(array.path, axes)

    def _limits_of(self, node: Any) -> tuple[Any, ...]:
        limits = iter(self.in_order([x for x in (node.lower, node.upper) if x]))
        return tuple(x and self.as_int(next(limits), "a slice's limit") for x in (node.lower, node.upper))

    def _sliced(
        self, start: Expression, length: Expression, lower: Any, upper: Any
    ) -> tuple[Expression, ...]:
        """A negative limit counts from the end, and one beyond an end stops there."""

        def clamped(limit: Expression) -> Expression:
            limit = self.held(limit)
            limit = operation("if", operation("<", limit, ZERO), operation("+", limit, length), limit)
            return self.copied(operation("min", operation("max", limit, ZERO), length))

        first = clamped(lower or ZERO)
        last = clamped(upper) if upper else length
        return self.held((operation("+", start, first), operation("max", operation("-", last, first), ZERO)))

    def entry(self, value: Value, indices: tuple[Expression, ...]) -> Value:
        """Indexes its first axes without a check. A view of a single entry gives that number."""
        if isinstance(value, ArrayRef):
            view = self.indexed(value, indices)
            return view if view.free_axes else self.load(view.path, view.axes)
        if type(value) is tuple and indices:
            return self.selected(value, indices[0], 0)
        if not isinstance(value, Elementwise):
            return value
        rank = len(self.shape(value))
        operands: Any = ()
        for operand in value.operands:
            trailing = indices[rank - len(self.shape(operand)) :]
            operands, last = self.after(operands, functools.partial(self.entry, operand, trailing))
            operands += (last,)
        if isinstance(value.function, str):
            return self.arithmetic(value.function, *operands)
        return self.called(Known(value.function), list(operands), {})

    def indexed(self, view: ArrayRef, indices: tuple[Expression, ...]) -> ArrayRef:
        axes = list(view.axes)
        for axis, index in zip(view.free_axes, indices, strict=False):
            axes[axis] = operation("+", axes[axis][0], index) if axes[axis] else index
        return ArrayRef(view.path, tuple(axes))

    def fill(self, target: ArrayRef, value: Value, store: Callable[..., None]) -> None:
        """Assigns to every entry, with numpy's result also where the value reads the target's array."""
        others = [view for view in views_in(value) if view.path == target.path and view != target]
        target, value = self.held((target, value))
        shape = self.shape(Elementwise("=", (target, value)))
        if len(shape) > len(target.free_axes):
            self.refuse(f"this value has more axes than that part of {self.named(target.path)}")
        counters = tuple(self.fresh(LENGTHS, "entry") for _ in shape)
        indices: tuple[Expression, ...] = counters
        for view in others:
            if not self._is_aligned(view, target):
                if len(view.axes) > 1 or indices is not counters:
                    self.refuse(
                        f"this reads other entries of {self.named(target.path)} than it "
                        "writes; use a second array"
                    )
                # A shift to higher indices must start at the end.
                is_upward = self.copied(operation(">", *((x.axes[0] or [ZERO])[0] for x in (target, view))))
                backwards = operation("-", operation("-", shape[0], ONE), counters[0])
                indices = (operation("if", is_upward, backwards, counters[0]),)
        with self.nested() as block:
            store(
                target.path,
                self.indexed(target, indices).axes,
                self.entry(value, indices[len(shape) - len(self.shape(value)) :]),
            )
        for counter, length in zip(counters[::-1], shape[::-1], strict=True):
            block = [tree.For(counter.name, ZERO, length, ONE, tuple(block))]
        self.block += block

    def _is_aligned(self, view: ArrayRef, other: ArrayRef) -> bool:
        """Whether two views of an array have either the same entries in the same order, or none in common."""
        is_sliced = any(type(axis) is tuple for axis in view.axes + other.axes)
        return view.free_axes == other.free_axes and not is_sliced

    def called(self, callee: Value, given: list[Value], named: dict[str, Value]) -> Value:
        if type(callee) is tuple and len(callee) == 2:
            callee, given = callee[0], [callee[1], *given]
        original = callee.thing if isinstance(callee, Known) else None
        function = library.EQUIVALENTS.get(original, original) if isinstance(original, Hashable) else original
        has_arrays = any(isinstance(x, ArrayValue) for x in given)
        if function in (min, max) and len(given) == 1 and type(given[0]) is tuple:
            given = list(given[0]) * 2
        elif function in (min, max) and len(given) == 1:
            function = library.highest if function is max else library.lowest
        if function in library.ELEMENTWISE and has_arrays and not named:
            return Elementwise(function, self.held(tuple(given)))
        if function is sum or getattr(function, "__module__", "") == library.__name__:
            return self._library_call(function, given, named)
        if isinstance(function, Part):
            function = getattr(function, "__call__", None)  # noqa: B004
        if inspect.ismethod(function) and (
            isinstance(function.__self__, Part) or dataclasses.is_dataclass(function.__self__)
        ):
            return self.call(function.__func__, Known(function.__self__), *given, **named)
        if function is attribute:
            owner, _, name = joined(self.layout.path_of(given[0].thing), given[1].thing).rpartition(".")
            return self._attribute(Known(self.layout.parts[owner]), name)
        module = str(getattr(function, "__module__", "")).partition(".")[0]
        if inspect.isfunction(function) and function in INTRINSICS:
            sign = INTRINSICS[function]
            return operation(
                sign, *(x if sign in WRAPPING else to_float(x) for x in map(self.as_number, given))
            )
        if inspect.isfunction(function) and module not in ("numpy", "torch", "random"):
            if any(isinstance(x, Elementwise) for x in (*given, *named.values())):
                self.refuse(f"{function.__name__} cannot take a computed array; {STORE_IT}")
            return self.call(function, *given, **named)
        if function is super and not given and "__class__" in self.function.__code__.co_freevars:
            instance = self.name_value(self.function.__code__.co_varnames[0])
            return Known(super(self.name_value("__class__").thing, instance.thing))
        if function in (min, max) and len(given) > 1 and not named:
            return functools.reduce(
                functools.partial(operation, function.__name__), map(self.as_number, given)
            )
        if function in (abs, int, float, bool, round, len) and len(given) == 1 and not named:
            return self._of_one(function, given[0])
        self.refuse(
            f"a kernel cannot call {getattr(original, '__name__', 'this')} like this; {_advice(original)}"
        )

    def _library_call(self, function: Any, given: list[Value], named: dict[str, Value]) -> Value:
        if named.keys() & {"axis", "out"} or any(len(self.shape(x)) > 1 for x in given):
            self.refuse(f"a kernel's {function.__name__} takes a flat array; loop over the rows")
        result = self.call(library.sum if function is sum else function, *given, **named)
        if function is sum and result.range.is_float:
            self.refuse("this sum of floats differs in its last bit between platforms; use kernel.sum")
        return result

    def _of_one(self, function: Any, value: Value) -> Expression:
        if function is len:
            if not (shape := self.shape(value)):
                self.refuse("len takes an array or a tuple")
            return shape[0]
        if function is float and value in map(Known, ("inf", "-inf", "nan")):
            return constant(float(value.thing))
        number = self.as_number(value)
        if function is abs and self.is_checked and not number.range.is_float:
            number = self.held(number)
            self.require(operation("!=", number, constant(LOW_64)), TOO_LARGE)
        if function is abs:
            return operation("abs", number)
        if function in (float, bool):
            return to_float(number) if function is float else truth(number)
        if not number.range.is_float:
            return number
        number = operation("round", number) if function is round else number
        number = self.held(number) if self.is_checked else number
        fits = operation("<", operation("abs", number), constant(2.0**63))
        self.require(fits, "NaN or a huge float cannot become an integer")
        return operation("int", number)

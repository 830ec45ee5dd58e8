"""Runs a kernel's own methods in CPython, where a debugger and `print` work."""

import ast
import contextlib
import copy
import functools
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ttnn.backends.programs import program_of
from ttnn.errors import one_line, users_line
from ttnn.language import hooks
from ttnn.language.arithmetic import power
from ttnn.language.expressions import TOO_LARGE, KernelError
from ttnn.language.fields import FAULT, Kind, Layout, Part
from ttnn.language.sources import parsed


def _wrapped(value: int, dtype: np.dtype) -> int:
    limits = np.iinfo(dtype)
    return (value - limits.min) % 2**limits.bits + limits.min


class WholeArray:
    """Gives Python's own ints, which numpy would not. Like compiled code, it wraps what is stored."""

    def __init__(self, array: np.ndarray) -> None:
        self._memory: Any = array.data
        self.shape, self.dtype = array.shape, array.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        return self._memory[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        try:
            self._memory[index] = value
        except ValueError:
            if self.dtype == np.int64:
                raise OverflowError(TOO_LARGE) from None
            self._memory[index] = _wrapped(value, self.dtype)

    def __repr__(self) -> str:
        return repr(np.asarray(self._memory))


class RealArray(WholeArray):
    """An array of reals in a user's kernel. It prints its values, and refuses a NaN as compiled code does."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if value != value:
            raise ValueError("an array's entry would become NaN")
        self._memory[index] = float(value)


def _view(array: np.ndarray, refuses_nan: bool = False) -> Any:
    if refuses_nan and array.dtype.kind == "f":
        return RealArray(array)
    return WholeArray(array) if array.dtype.kind in "iu" else array.data


class _Powers(ast.NodeTransformer):
    """Turns each `**` into a call of the constant that stands in for `power`."""

    STAND_IN = "the kernel language's power"

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow):
            return node
        function = ast.Attribute(ast.Constant(self.STAND_IN), "__call__", ast.Load())
        return ast.copy_location(ast.Call(function, [node.left, node.right], []), node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        if isinstance(node.op, ast.Pow):
            old = ast.copy_location(ast.parse(ast.unparse(node.target), mode="eval").body, node)
            value = ast.copy_location(ast.BinOp(old, node.op, node.value), node)
            return self.visit(ast.copy_location(ast.Assign([node.target], value), node))
        self.generic_visit(node)
        return node


@functools.cache
def _with_our_powers(code: types.CodeType, filename: str) -> types.CodeType:
    """CPython takes a real's power from the platform's maths library, whose last bit compiled code lacks."""
    outer: Any = ast.parse(f"def outer({', '.join(code.co_freevars)}): pass")
    outer.body[0].body = [_Powers().visit(copy.deepcopy(parsed(code, filename)))]
    found = compile(ast.fix_missing_locations(outer), filename, "exec")
    for _ in range(2):
        found = next(x for x in found.co_consts if isinstance(x, types.CodeType))
    return found.replace(co_consts=tuple(power if x == _Powers.STAND_IN else x for x in found.co_consts))


class Runner:
    """arrays: the state, each [seeds, ...]."""

    def __init__(
        self,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        is_checked: bool = False,
    ) -> None:
        self._powers = program_of(layout, is_checked, is_for_python=True).powers
        copies = {id(part): copy.copy(part) for part in layout.parts.values()}
        for part in copies.values():
            vars(part).update({name: copies[id(x)] for name, x in vars(part).items() if isinstance(x, Part)})
        self._kernel: Any = copies[id(layout.kernel)]
        self._state: list[tuple[Part, str, np.ndarray, bool]] = []
        self._layout, self._has_users = layout, any(hasattr(x, "_stamp") for x in layout.parts.values())
        for path, field in layout.fields.items():
            prefix, _, name = path.rpartition(".")
            part, value = copies[id(layout.parts[prefix])], modes.get(path, field.value)
            if field.kind is Kind.STATE:
                self._state.append((part, name, arrays[path], field.refuses_nan))
            elif path != FAULT:
                value = np.zeros(field.shape, field.dtype) if field.kind is Kind.SCRATCH else value
                is_observed = self._has_users and path == "observation"
                setattr(
                    part,
                    name,
                    _view(np.asarray(value), is_observed) if field.shape else np.asarray(value).item(),
                )

    @contextlib.contextmanager
    def _exact_powers(self) -> Iterator[None]:
        own = {function: function.__code__ for function in self._powers}
        try:
            for function, code in own.items():
                function.__code__ = _with_our_powers(code, code.co_filename)
            yield
        finally:
            for function, code in own.items():
                function.__code__ = code

    @contextlib.contextmanager
    def _in_one_line(self) -> Iterator[None]:
        try:
            yield
        except (ArithmeticError, AssertionError, IndexError, TypeError, ValueError) as error:
            if not self._has_users:
                raise
            self._refuse_nan()  # which is the cause of what has followed
            place = hooks.blamed_for(self._layout, str(error)) if isinstance(error, AssertionError) else ""
            raise KernelError(f"{place}{error}" if place else one_line(error) + users_line(error)) from error

    def _refuse_nan(self) -> None:
        for part, name, array, refuses_nan in self._state:
            if refuses_nan and array.ndim == 1 and getattr(part, name) != getattr(part, name):
                owner = type(part).__name__
                raise KernelError(f"self.{name} of {owner} has become NaN; engine=numba names the line")

    def run(self, first: int, last: int, argument: int) -> int:
        """Returns the sum of these seeds' results."""
        total = 0
        for seed in range(first, last):
            for part, name, array, refuses_nan in self._state:
                setattr(part, name, _view(array[seed], refuses_nan) if array.ndim > 1 else array[seed].item())
            with self._exact_powers(), self._in_one_line():
                total += self._kernel.run(argument)
            self._refuse_nan()
            for part, name, array, _ in self._state:
                if array.ndim == 1:
                    _view(array)[seed] = getattr(part, name)
        return total

    quick_run = run

    def of_seed(self, row: int) -> Callable[[int], int]:
        return functools.partial(self.run, row, row + 1)

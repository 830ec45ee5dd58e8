"""Runs a kernel's own methods in CPython, where a debugger and `print` work."""

import ast
import contextlib
import copy
import functools
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ttnn.compiler import hooks
from ttnn.compiler.arithmetic import power
from ttnn.compiler.expressions import ENDLESS, TOO_LARGE, KernelError
from ttnn.compiler.fields import FAULT, MOST_ROUNDS, ROUNDS, Kind, Layout, Part
from ttnn.compiler.programs import program_of
from ttnn.compiler.sources import enclosing_class, parsed
from ttnn.errors import one_line, users_line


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


class _Exponent:
    """Stands to the right of `**`, since the last bit of CPython's power depends on the platform."""

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def __rpow__(self, base: float) -> float:
        return power(base, self.exponent)


class _Rewriter(ast.NodeTransformer):
    """Gives a function our power, and counts the rounds of its loops. Texts stand in for what it calls."""

    EXPONENT, ROUND = "ttnn: an exponent", "ttnn: a round"

    def call(self, stand_in: str, node: Any, *arguments: ast.expr) -> Any:
        function = ast.Attribute(ast.Constant(stand_in), "__call__", ast.Load())
        return ast.copy_location(ast.Call(function, list(arguments), []), node)

    def generic_visit(self, node: Any) -> Any:
        super().generic_visit(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            node.right = self.call(self.EXPONENT, node, node.right)
        elif isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Pow):
            node.value = self.call(self.EXPONENT, node, node.value)
        elif isinstance(node, ast.For | ast.While):
            node.body.insert(0, ast.copy_location(ast.Expr(self.call(self.ROUND, node)), node))
        return node


@functools.cache
def _rewritten(code: types.CodeType, filename: str) -> types.CodeType:
    """The function is compiled within its class's name and its closure's, so that it means the same."""
    definition = _Rewriter().visit(copy.deepcopy(parsed(code, filename, False)))
    definition.decorator_list = []
    owner = enclosing_class(code) or "_"
    outer: Any = ast.parse(f"def outer({', '.join(code.co_freevars)}):\n class {owner}: pass")
    outer.body[0].body[0].body = [definition]
    found = compile(ast.fix_missing_locations(outer), filename, "exec")
    for _ in range(3):
        found = [x for x in found.co_consts if isinstance(x, types.CodeType)][-1]
    return found


class Runner:
    """arrays: the state, each [seeds, ...]."""

    def __init__(
        self,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        is_checked: bool = False,
    ) -> None:
        program, self._layout = program_of(layout, is_checked, is_for_python=True), layout
        self._has_users = any(hasattr(part, "_stamp") for part in layout.parts.values())
        self._codes = {function: self._code_for(function) for function in program.powers | program.users}
        self._attributes = {prefix: dict(vars(part)) for prefix, part in layout.parts.items()}
        self._state: list[tuple[str, str, np.ndarray, bool]] = []
        for path, field in layout.fields.items():
            (prefix, _, name), value = path.rpartition("."), modes.get(path, field.value)
            if field.kind is Kind.STATE:
                self._state.append((prefix, name, arrays[path], field.refuses_nan))
            elif path != FAULT:
                value = (
                    np.zeros(field.shape, field.dtype) if field.kind is Kind.SCRATCH else np.asarray(value)
                )
                is_observed = self._has_users and path == "observation"
                self._attributes[prefix][name] = _view(value, is_observed) if field.shape else value.item()

    def _count_round(self) -> None:
        driver = self._attributes[""]
        if ROUNDS in driver:
            driver[ROUNDS] += 1
            assert driver[ROUNDS] < MOST_ROUNDS, ENDLESS

    def _code_for(self, function: Any) -> types.CodeType:
        code = _rewritten(function.__code__, function.__code__.co_filename)
        stand_ins = {_Rewriter.EXPONENT: _Exponent, _Rewriter.ROUND: self._count_round}
        return code.replace(co_consts=tuple(stand_ins.get(x, x) for x in code.co_consts))

    @contextlib.contextmanager
    def _in_place(self) -> Iterator[None]:
        """The kernel's own objects play, with values for their fields, so that references to them hold."""
        parts = self._layout.parts
        codes, attributes = {x: x.__code__ for x in self._codes}, {x: vars(parts[x]) for x in parts}
        try:
            _install(parts, self._attributes, self._codes)
            yield
        finally:
            _install(parts, attributes, codes)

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
        for prefix, name, array, refuses_nan in self._state:
            if refuses_nan and array.ndim == 1 and (value := self._attributes[prefix][name]) != value:
                owner = type(self._layout.parts[prefix]).__name__
                raise KernelError(f"self.{name} of {owner} has become NaN; engine=cpu names the line")

    def run(self, first: int, last: int, argument: int) -> int:
        """Returns the sum of these seeds' results."""
        total = 0
        for seed in range(first, last):
            for prefix, name, array, refuses_nan in self._state:
                value = _view(array[seed], refuses_nan) if array.ndim > 1 else array[seed].item()
                self._attributes[prefix][name] = value
            with self._in_place(), self._in_one_line():
                total += self._layout.kernel.run(argument)  # type: ignore[attr-defined]
            self._refuse_nan()
            for prefix, name, array, _ in self._state:
                if array.ndim == 1:
                    _view(array)[seed] = self._attributes[prefix][name]
        return total

    def of_seed(self, row: int) -> Callable[[int], int]:
        return functools.partial(self.run, row, row + 1)


def _install(
    parts: Mapping[str, Part], attributes: Mapping[str, Any], codes: Mapping[Any, types.CodeType]
) -> None:
    for prefix, part in parts.items():
        object.__setattr__(part, "__dict__", attributes[prefix])
    for function, code in codes.items():
        function.__code__ = code

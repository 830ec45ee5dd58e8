"""Runs a kernel's own methods in CPython, where a debugger and `print` work."""

import ast
import contextlib
import copy
import functools
import types
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ttnn.compiler import library
from ttnn.compiler.arithmetic import python_power
from ttnn.compiler.arrays import METHODS
from ttnn.compiler.contracts import blamed_for
from ttnn.compiler.expressions import ENDLESS, TOO_LARGE
from ttnn.compiler.fields import FAULT, MOST_ROUNDS, ROUNDS, Kind, Layout, Part
from ttnn.compiler.programs import program_of
from ttnn.compiler.sources import enclosing_class, parsed
from ttnn.compiler.tree import HIGH_64, LOW_64
from ttnn.compiler.values import KernelError
from ttnn.errors import one_line, users_line


class ArrayView(np.lib.mixins.NDArrayOperatorsMixin):
    """An array whose entries are Python's own numbers.

    Like compiled code, it wraps an integer that it stores.
    """

    def __init__(self, array: np.ndarray, rejects_nan: bool = False) -> None:
        self._array = array
        self._rejects_nan = rejects_nan
        self._memory: Any = array.data
        self.shape = array.shape
        self.size = array.size

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        try:
            entry = self._memory[index]
        except (NotImplementedError, TypeError):  # it is no single entry
            entry = self._memory
        return ArrayView(self._array[index], self._rejects_nan) if type(entry) is memoryview else entry

    def __setitem__(self, index: Any, value: Any) -> None:
        if type(view := self[index]) is ArrayView:
            values = np.broadcast_to(np.array(value, object), view.shape)
            for place in np.ndindex(view.shape):
                view[place] = values[place]
        elif self._rejects_nan and value != value:
            raise ValueError("an array's entry would become NaN")
        elif self._array.dtype.kind in "iu":
            if not LOW_64 <= value <= HIGH_64:
                raise OverflowError(TOO_LARGE)
            self._array[index] = (
                np.int64(value).astype(self._array.dtype) if abs(value) > 127 or value < 0 else value
            )
        else:
            self._array[index] = value

    def fill(self, value: Any) -> None:
        self[:] = value

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self._array.astype(object)

    def __array_ufunc__(self, function: Any, _: str, *operands: Any, out: Any = None) -> Any:
        result = function(*(np.array(x, object) for x in operands), dtype=object)
        if out is None:
            return result
        out[0][:] = result
        return out[0]

    def __getattr__(self, name: str) -> Any:
        if name not in METHODS:
            raise AttributeError(name)
        return functools.partial(_equivalent(METHODS[name]), self)

    def __repr__(self) -> str:
        return repr(self._array)


def _equivalent(function: Any) -> Any:
    """Returns the function that compiled code calls in place of this one."""
    found = library.EQUIVALENTS.get(function, function) if isinstance(function, Hashable) else function
    if found not in library.ELEMENTWISE:
        return found

    def elementwise(*operands: Any, **keywords: Any) -> Any:
        if not any(isinstance(x, ArrayView | np.ndarray) for x in operands):
            return found(*operands, **keywords)
        return np.frompyfunc(found, len(operands), 1)(*(np.array(x, object) for x in operands))

    return elementwise


class _Exponent:
    """Stands to the right of `**`, since the last bit of CPython's power depends on the platform."""

    __array_ufunc__ = None  # so that an array leaves the operation to this class

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent

    def __rpow__(self, base: Any) -> Any:
        return np.frompyfunc(python_power, 2, 1)(np.array(base, object), np.array(self.exponent, object))


class _Rewriter(ast.NodeTransformer):
    """Gives a function our power and library, and counts its loops' rounds.

    Texts stand in for what it calls.
    """

    EXPONENT = "ttnn: an exponent"
    ROUND = "ttnn: a round"
    EQUIVALENT = "ttnn: an equivalent"

    def call(self, stand_in: str, node: Any, *arguments: ast.expr) -> Any:
        function = ast.Attribute(ast.Constant(stand_in), "__call__", ast.Load())
        return ast.copy_location(ast.Call(function, list(arguments), []), node)

    def generic_visit(self, node: Any) -> Any:
        super().generic_visit(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            node.right = self.call(self.EXPONENT, node, node.right)
        elif isinstance(node, ast.AugAssign) and isinstance(node.op, ast.Pow):
            node.value = self.call(self.EXPONENT, node, node.value)
        elif isinstance(node, ast.Call):
            node.func = self.call(self.EQUIVALENT, node, node.func)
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
    """Calls a kernel's method `run` for one seed after another.

    arrays: the state, each [seeds, ...].
    """

    def __init__(
        self,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        is_checked: bool = False,
    ) -> None:
        program = program_of(layout, is_checked, is_for_python=True)
        self._layout = layout
        self._has_users = any(hasattr(part, "_stamp") for part in layout.parts.values())
        self._codes = {function: self._code_for(function) for function in program.powers | program.users}
        self._attributes = {prefix: dict(vars(part)) for prefix, part in layout.parts.items()}
        self._state: list[tuple[str, str, np.ndarray, bool]] = []
        for path, field in layout.fields.items():
            prefix, _, name = path.rpartition(".")
            value = modes.get(path, field.value)
            if field.kind is Kind.STATE:
                self._state.append((prefix, name, arrays[path], field.rejects_nan))
            elif path != FAULT:
                value = (
                    np.zeros(field.shape, field.dtype) if field.kind is Kind.SCRATCH else np.asarray(value)
                )
                is_observed = self._has_users and path == "observation"
                self._attributes[prefix][name] = (
                    ArrayView(value, is_observed) if field.shape else value.item()
                )

    def _count_round(self) -> None:
        driver = self._attributes[""]
        if ROUNDS in driver:
            driver[ROUNDS] += 1
            assert driver[ROUNDS] < MOST_ROUNDS, ENDLESS

    def _code_for(self, function: Any) -> types.CodeType:
        code = _rewritten(function.__code__, function.__code__.co_filename)
        stand_ins = {
            _Rewriter.EXPONENT: _Exponent,
            _Rewriter.ROUND: self._count_round,
            _Rewriter.EQUIVALENT: _equivalent,
        }
        return code.replace(co_consts=tuple(stand_ins.get(x, x) for x in code.co_consts))

    @contextlib.contextmanager
    def _in_place(self) -> Iterator[None]:
        """The kernel's own objects play, with values for their fields, so that references to them hold."""
        parts = self._layout.parts
        codes = {x: x.__code__ for x in self._codes}
        attributes = {x: vars(parts[x]) for x in parts}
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
            self._check_nan()  # which is the cause of what has followed
            place = blamed_for(self._layout, str(error)) if isinstance(error, AssertionError) else ""
            raise KernelError(f"{place}{error}" if place else one_line(error) + users_line(error)) from error

    def _check_nan(self) -> None:
        for prefix, name, array, rejects_nan in self._state:
            if rejects_nan and array.ndim == 1 and (value := self._attributes[prefix][name]) != value:
                owner = type(self._layout.parts[prefix]).__name__
                raise KernelError(f"self.{name} of {owner} has become NaN; engine=cpu names the line")

    def run(self, first: int, last: int, argument: int) -> int:
        """Returns the sum of these seeds' results."""
        total = 0
        for seed in range(first, last):
            for prefix, name, array, rejects_nan in self._state:
                value = ArrayView(array[seed], rejects_nan) if array.ndim > 1 else array[seed].item()
                self._attributes[prefix][name] = value
            with self._in_place(), self._in_one_line():
                total += self._layout.kernel.run(argument)  # type: ignore[attr-defined]
            self._check_nan()
            for prefix, name, array, _ in self._state:
                if array.ndim == 1:
                    ArrayView(array)[seed] = self._attributes[prefix][name]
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

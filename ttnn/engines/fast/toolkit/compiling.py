"""Compiling entry points, calling them, and their cache on disk."""

import ast
import ctypes
import functools
import inspect
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import ccallback, compiler, lowering, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic, overload, register_jitable

from ttnn.backends.cache import cached
from ttnn.engines.fast.toolkit.records import RecordType
from ttnn.errors import CannotRun, one_line, show
from ttnn.kernels import random
from ttnn.language import arithmetic
from ttnn.language.checker import parsed


class _Lower(lowering.Lower):
    """Our loops are short, and explicit where they are vectors. LLVM's unrolling would only slow them."""

    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")
        if "alwaysinline" not in self.function.attributes:
            self.function.attributes.add("noinline")


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name, lowering_class = "ttnn_lowering", _Lower


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [(_Lowering if kind is NativeLowering else kind, x) for kind, x in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


# No reference counts and no exceptions: compiled code only touches memory that its caller owns.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Compiler, **OPTIONS}
inline = numba.njit(forceinline=True, **_INNER)
# Left unsaid, `forceinline` is inherited. Apart, a function compiles once, and has all the registers.
outline = numba.njit(forceinline=False, **_INNER)


def share(*functions: Callable[..., Any]) -> None:
    """Lets compiled code call plain functions of arithmetic, the very ones that torch runs."""
    for function in functions:
        register_jitable(forceinline=True, **OPTIONS)(function)


def _wrapping(instruction: str) -> Any:
    """Numba's own operators tell LLVM that a signed number never overflows."""

    @intrinsic
    def wrapping(typing: Any, first: Any, second: Any) -> Any:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda context, builder, _, values: getattr(builder, instruction)(*values)

    return lambda first, second: lambda first, second: wrapping(first, second)


overload(arithmetic.wrapping_sum, jit_options={"forceinline": True, **OPTIONS})(_wrapping("add"))
overload(arithmetic.wrapping_product, jit_options={"forceinline": True, **OPTIONS})(_wrapping("mul"))
share(random.random_bits, random.random_below, random.random_signed)


def _facts(thing: Any, seen: set[int]) -> Iterator[Any]:
    """All that compiled code takes from this: a function's code and whatever it names, or a constant."""
    thing = getattr(thing, "py_func", getattr(thing, "_defn", thing))
    if isinstance(thing, FunctionType) and thing.__module__.startswith("ttnn.") and id(thing) not in seen:
        seen.add(id(thing))
        yield without_comments(tree := parsed(thing.__code__, thing.__code__.co_filename))
        named = {**thing.__globals__, **inspect.getclosurevars(thing).nonlocals}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                yield from _facts(named.get(node.id), seen)
            elif isinstance(node, ast.Attribute) and isinstance(
                owner := named.get(ast.unparse(node.value)), ModuleType
            ):
                yield from _facts(getattr(owner, node.attr, None), seen)
    elif isinstance(thing, int | float | tuple | np.number):
        yield thing


def without_comments(tree: ast.AST) -> str:
    return re.sub(r"Expr\(value=Constant\(value=(['\"]).*?(?<!\\)\1\)\),? ?", "", ast.dump(tree))


@functools.cache
def _toolkit() -> list[str]:
    """It tells numba what operators and attributes mean, so no function names it."""
    return [
        without_comments(ast.parse(path.read_bytes())) for path in sorted(Path(__file__).parent.glob("*.py"))
    ]


@global_compiler_lock
def _loaded(name: str, function: Callable[..., int], record: RecordType) -> Any:
    """Numba's own cache keeps an index apart from the code, and misses edits in other files."""
    signature = types.int64(record, *[types.int64] * (function.__code__.co_argcount - 1))

    def build() -> bytes:
        code = ccallback.CFunc(function, (signature.args, signature.return_type), {}, OPTIONS, _Compiler)
        return serialize.dumps(code._compile_uncached()._reduce())

    context = cpu_target.target_context
    machine = (context.codegen().magic_tuple(), numba.__version__, sys.version)
    key = (name, str(record), machine, _toolkit(), [*_facts(function, set())])
    stored = pickle.loads(cached(f"{name} for this processor", key, build))
    rtsys.initialize(context)
    return compiler.CompileResult._rebuild(context, *stored)


class Entry(NamedTuple):
    """A compiled function of a record's address and whole numbers."""

    address: int
    call: Callable[..., int]  # releases the GIL
    code: Any


_entries: dict[tuple[str, RecordType], Entry] = {}


def compiled(name: str, function: Callable[..., int], record: RecordType) -> Entry:
    """`name` must tell this function from all others with such a record."""
    if (name, record) not in _entries:
        if numba.config.DISABLE_JIT:
            raise CannotRun("NUMBA_DISABLE_JIT is set")
        try:
            code = _loaded(name, function, record)
            address = code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name)
        except Exception as error:  # another version of numba may fail in any way
            raise CannotRun(
                f"numba {numba.__version__} fails to compile {name}: {show(one_line(error))}"
            ) from error
        words = [ctypes.c_int64] * (function.__code__.co_argcount + 1)
        _entries[name, record] = Entry(address, ctypes.CFUNCTYPE(*words)(address), code)
    return _entries[name, record]


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Calls another `Entry` by its address, with a tuple of whole numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        given = [
            context.cast(builder, builder.extract_value(values[1], i), kind, types.int64)
            for i, kind in enumerate(arguments)
        ]
        return builder.call(
            builder.inttoptr(values[0], ir.FunctionType(word, [word] * len(given)).as_pointer()), given
        )

    return types.int64(types.int64, arguments), emit

"""Compiling entry points, calling them, and their cache on disk."""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import caching, ccallback, compiler, lowering, serialize, types
from numba.core.compiler_machinery import register_pass
from numba.core.runtime import rtsys
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic, register_jitable

from ttnn.engines.cpu.toolkit.records import RecordType
from ttnn.errors import CannotRun, one_line, show

log = logging.getLogger(__name__)
PACKAGE = Path(__file__).parents[3]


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


def instead_of(plain: Callable[..., Any], how: Any = inline) -> Callable[[Callable[..., Any]], Any]:
    """Compiles a function that does what `plain` does, with vectors or a cache. Exports take `plain`."""

    def compile_it(function: Callable[..., Any]) -> Any:
        function.plain = plain  # type: ignore[attr-defined]
        return how(function)

    return compile_it


def share(*functions: Callable[..., Any]) -> None:
    """Lets compiled code call plain functions of arithmetic, the very ones that torch runs."""
    for function in functions:
        register_jitable(forceinline=True, **OPTIONS)(function)


@functools.cache
def source_digest() -> str:
    """Of all the code that compiled functions may call or take a constant from. Numba checks one file."""
    files = [
        path
        for part in ("*.py", "nn/**/*.py", "envs/*.py", "agents/*.py", "spaces/*.py", "engines/cpu/**/*.py")
        for path in PACKAGE.glob(part)
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


class _Cache(caching.FunctionCache):
    """Numba's own keeps an index apart from the code, and a full disk can leave it pointing at old code.

    Here an entry is one file, which is read only if its checksum covers this source and this processor.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        super().__init__(function)
        self._cache_file, self._entry = self, name

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        target = repr((str(signature), codegen.magic_tuple(), numba.__version__, self._impl.filename_base))
        path = Path(self._cache_path, f"{self._entry}-{hashlib.sha256(target.encode()).hexdigest()[:16]}.nbc")
        return path, (target + self._entry + source_digest()).encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own would first import all that its compiler knows, and SciPy: most of a second.
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def load(self, key: tuple[Path, bytes]) -> Any:
        with contextlib.suppress(OSError):
            stored = key[0].read_bytes()
            if stored[:32] == hashlib.sha256(key[1] + stored[32:]).digest():
                return pickle.loads(stored[32:])
        log.info(
            "Compiling %s for this processor. This takes some seconds, once.", self._entry.replace("-", " ")
        )
        return None

    def save(self, key: tuple[Path, bytes], content: Any) -> None:
        data, partial = serialize.dumps(content), key[0].with_suffix(f".{os.urandom(6).hex()}")
        try:
            partial.write_bytes(hashlib.sha256(key[1] + data).digest() + data)
            partial.replace(key[0])
        finally:
            partial.unlink(missing_ok=True)

    def save_overload(self, signature: Any, content: Any) -> None:
        try:
            super().save_overload(signature, content)
        except OSError as error:
            log.warning(
                "Cannot keep it in %s (%s), so the next run compiles again.", self._cache_path, error.strerror
            )


class Entry(NamedTuple):
    """A compiled function of a record's address and whole numbers."""

    address: int
    call: Callable[..., int]  # releases the GIL
    quick_call: Callable[..., int]  # keeps it
    code: Any


_entries: dict[tuple[str, RecordType], Entry] = {}


def compiled(name: str, function: Callable[..., int], record: RecordType) -> Entry:
    """`name` must tell this function from all others: the cache goes by it, and by the record's layout."""
    if (name, record) not in _entries:
        numbers = function.__code__.co_argcount - 1
        if numba.config.DISABLE_JIT:
            raise CannotRun("NUMBA_DISABLE_JIT is set")
        try:
            code = ccallback.CFunc(
                function, ((record, *[types.int64] * numbers), types.int64), {}, OPTIONS, _Compiler
            )
            with contextlib.suppress(RuntimeError):  # no folder can be written
                code._cache = _Cache(function, name)
            code.compile()
        except Exception as error:  # another version of numba may fail in any way
            cause = f"numba {numba.__version__} fails to compile {name.replace('-', ' ')}"
            raise CannotRun(f"{cause}: {show(one_line(error))}") from error
        words = [ctypes.c_int64] * (numbers + 2)
        calls = (kind(*words)(code.address) for kind in (ctypes.CFUNCTYPE, ctypes.PYFUNCTYPE))
        _entries[name, record] = Entry(code.address, *calls, code)  # type: ignore[call-arg]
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

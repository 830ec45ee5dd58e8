"""Compiles a kernel for this processor with LLVM, through numba's bindings, and runs it."""

import ctypes
import functools
import hashlib
import os
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding

from ttnn.backends.cache import cached
from ttnn.backends.memory import zeros
from ttnn.backends.programs import program_of, title_of
from ttnn.errors import CannotRun, one_line, show
from ttnn.language import llvm
from ttnn.language.expressions import ADVICE, KernelError
from ttnn.language.fields import FAULT, Kind, Layout
from ttnn.language.tree import Program

SPEED_LEVEL = 2


def processor() -> tuple[str, str]:
    """Its name and its features: this one's, or those that numba's environment variables ask for."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    (name, features), target = processor(), binding.Target.from_triple(binding.get_process_triple())
    relocation = (
        "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    )
    return target.create_target_machine(name, features, SPEED_LEVEL, relocation, "jitdefault", jit=True)


def optimised(program: Program, layout: Layout) -> Any:
    """No operation has a fast-math flag, so LLVM neither reorders reals nor fuses a multiply and an add."""
    machine, module = _machine(), binding.parse_assembly(llvm.written(program, layout))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(SPEED_LEVEL)
    tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_interleaving = True, True, False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


class Code(NamedTuple):
    slots: list[llvm.Slot]
    call: Callable[..., int]  # releases the GIL
    quick_call: Callable[..., int]  # keeps it
    engine: Any  # holds the code in memory


_loaded: dict[str, Code] = {}


def _compiled(program: Program, layout: Layout) -> Code:
    """Each program has an engine of its own, so no two of them share a symbol."""
    slots = llvm.slots(program, layout)
    sources = [Path(name).read_bytes() for name in (__file__, llvm.__file__)]
    types = [((x := layout.fields[path]).dtype.str, x.has_fixed_shape and x.shape) for path, _ in slots]
    key = repr((program.digest, slots, types, sources, processor(), llvmlite.__version__))
    if (key := hashlib.sha256(key.encode()).hexdigest()) not in _loaded:
        title = f"{title_of(layout)} for this processor"
        try:
            code = cached(title, key, lambda: _machine().emit_object(optimised(program, layout)))
            engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            address, words = engine.get_function_address("run"), [ctypes.c_int64] * 5
        except Exception as error:  # another version of llvmlite may fail in any way
            cause = f"llvmlite {llvmlite.__version__} fails to compile {title}"
            raise CannotRun(f"{cause}: {show(one_line(error))}") from error
        _loaded[key] = Code(
            slots, ctypes.CFUNCTYPE(*words)(address), ctypes.PYFUNCTYPE(*words)(address), engine
        )
    return _loaded[key]


def _word(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return struct.unpack("q", struct.pack("d", value))[0] if isinstance(value, float) else int(value)


class Runner:
    """Runs a compiled kernel for one thread.

    arrays: the state, each [seeds, ...]; a seed's part of each must be contiguous.
    """

    def __init__(
        self,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        is_checked: bool = False,
    ) -> None:
        program = program_of(layout, is_checked)
        if (code := program.compiled.get(__name__)) is None:
            code = program.compiled[__name__] = _compiled(program, layout)
        self._kept: list[Any] = []  # the frame's addresses do not keep their memory alive
        for path, entry in code.slots:
            field = layout.fields[path]
            if entry in ("first", "stride"):
                self._kept.append(arrays[path] if entry == "first" else arrays[path].strides[0])
            elif entry != "value":
                self._kept.append(field.shape[entry])
            elif field.kind in (Kind.STATE, Kind.SCRATCH):
                self._kept.append(
                    zeros(field.shape, field.dtype) if field.shape and path not in arrays else 0
                )
            else:
                self._kept.append(modes.get(path, field.value))
        self._frame = frame = zeros(len(code.slots))
        frame[:] = list(map(_word, self._kept))
        self._code, self._address, self._faults = code, ctypes.c_int64(frame.ctypes.data), program.faults
        self._fault: Any = frame[code.slots.index((FAULT, "value")) :].data

    def set_modes(self, modes: Mapping[str, bool]) -> None:
        for place, (path, _) in enumerate(self._code.slots):
            if path in modes:
                self._frame[place] = modes[path]

    def _raise_fault(self) -> None:
        fault, self._fault[0] = self._fault[0], 0
        raise KernelError(self._faults[fault - 1] + ADVICE)

    def run(self, first: int, last: int, argument: int) -> int:
        """Returns the sum of these seeds' results. Other threads run meanwhile."""
        total = self._code.call(self._address, first, last, argument)
        if self._fault[0]:
            self._raise_fault()
        return total

    def quick_run(self, first: int, last: int, argument: int) -> int:
        """Runs work that is so short that it keeps the GIL."""
        total = self._code.quick_call(self._address, first, last, argument)
        if self._fault[0]:
            self._raise_fault()
        return total

    def of_seed(self, row: int) -> Callable[[int], int]:
        """`quick_run` of one seed, with the least overhead."""
        if self._faults:
            return functools.partial(self.quick_run, row, row + 1)
        return functools.partial(self._code.quick_call, self._address, *map(ctypes.c_int64, (row, row + 1)))

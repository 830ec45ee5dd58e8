"""Compiles a kernel for this processor, and runs it."""

import ctypes
import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import llvmlite
import numpy as np

from ttnn.compiler import jit, lanes, llvm
from ttnn.compiler.cache import cached
from ttnn.compiler.fields import CLOCK, FAULT, Kind, Layout, Role
from ttnn.compiler.frame import LANES, Area, Frame, planned, zeros
from ttnn.compiler.narrowing import Facts, narrowed, range_of
from ttnn.compiler.programs import program_of, title_of
from ttnn.compiler.tree import FLOAT, INT, INT_16, INT_32, Program, Range
from ttnn.compiler.values import fault_of
from ttnn.errors import CannotRun, one_line, show

SMALL = Range(0, 2**13)  # the sum or difference of a few such numbers fits 16 bits
RANGES = (SMALL, Range(-1, SMALL.high), Range(0, INT_16.high), Range(0, 2**30), INT_32, INT)
"""Specialised code knows only the first of these that holds a setting, so a sweep seldom compiles again."""


class Code(NamedTuple):
    frame: Frame
    address: int  # of `run`


@functools.cache
def _compiler_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _rounded(values: Range) -> Range:
    return next((limits for limits in RANGES if values.fits(limits)), FLOAT)


def facts_of(layout: Layout, arrays: Mapping[str, np.ndarray], modes: Mapping[str, bool]) -> Facts:
    """Sizes and modes become constants, and all other settings stay variable."""
    structural = layout.structural()
    limits = {}
    given = {CLOCK: Range(0, 2**46)}
    for path, field in layout.fields.items():
        if field.within:
            limits[path] = _rounded(Range(*field.within))
        elif field.kind is Kind.SETTING and path not in structural:
            limits[path] = _rounded(range_of(np.asarray(field.value)))
        elif field.usually and path in arrays and range_of(arrays[path]).fits(Range(*field.usually)):
            given[path] = _rounded(Range(*field.usually))
    return Facts(modes, {*arrays, FAULT}, dict.fromkeys(lanes.ENTRIES, ()), given, limits=limits)


def written(program: Program, layout: Layout, facts: Facts | None) -> tuple[Frame, str]:
    """Returns the frame and the LLVM IR. Without facts, sizes and modes are variable too."""
    if facts is None:
        writer = llvm.Writer(program, layout, planned(program, layout), {})
    else:
        program, ranges, tables = narrowed(program, layout, facts)
        frame = planned(program, layout, ranges, lanes.fields_in_lanes(program, layout))
        writer = llvm.Writer(program, layout, frame, tables)
    text = llvm.seed_by_seed(writer) if "run" in program.entries else lanes.side_by_side(writer, layout)
    return writer.frame, text


def _compiled(program: Program, layout: Layout, facts: Facts | None = None) -> Code:
    structural = layout.structural() if facts else ()
    fields = [
        (
            path,
            field.kind.name,
            field.dtype.str,
            field.shape
            if field.has_fixed_shape or (facts and field.role is not Role.EXCHANGE)
            else len(field.shape),
            np.asarray(field.value).tobytes() if path in structural else None,
        )
        for path, field in layout.fields.items()
    ]
    key = (__name__, *fields, facts and repr((facts.modes, facts.given, facts.limits)))

    def build() -> bytes:
        frame, text = written(program, layout, facts)
        return json.dumps(frame).encode() + b"\0" + jit.object_code(text)

    if key not in program.compiled:
        title = title_of(layout)
        try:
            stored = cached(title, (program.digest, key, _compiler_digest(), jit.target()), build)
            head, _, code = stored.partition(b"\0")
            address = jit.loaded(code).get_function_address("run")
        except Exception as error:  # another version of llvmlite may fail in any way
            cause = f"llvmlite {llvmlite.__version__} fails to compile {title}"
            raise CannotRun(f"{cause}: {show(one_line(error))}") from error
        slots, inline, sizes = json.loads(head)
        frame = Frame({name: (Area(area), place) for name, (area, place) in slots.items()}, inline, sizes)
        program.compiled[key] = Code(frame, address)
    return program.compiled[key]


@functools.lru_cache(1024)
def _word(number: int) -> Any:
    """Returns an int64 in the form in which ctypes passes it on."""
    return ctypes.c_int64.from_param(number)


class _Memory:
    """A frame's areas for one thread. arrays: the state, each [seeds, ...], with contiguous rows."""

    def __init__(
        self,
        frame: Frame,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        count: int,
    ) -> None:
        self.shared = zeros(frame.sizes[Area.SHARED])
        self.owns = zeros((count, frame.sizes[Area.OWN]))
        self.lanes = zeros((frame.sizes[Area.LANE], LANES))
        self._kept: list[Any] = [arrays, layout]  # addresses do not keep their memory alive
        for slot, (area, place) in frame.slots.items():
            path, _, entry = slot.partition(":")
            if (field := layout.fields.get(path)) is None:
                continue
            if entry in ("first", "stride"):
                self.shared[place] = arrays[path].ctypes.data if entry == "first" else arrays[path].strides[0]
            elif entry:
                self.shared[place] = field.shape[int(entry)]
            elif area is Area.SHARED and field.shape and path not in frame.inline:
                self.shared[place] = field.value.ctypes.data
            elif area is Area.SHARED:
                dtype = field.dtype if field.shape or field.dtype.kind == "f" else np.int64
                self.shared[place:].view(dtype)[: field.size] = np.ravel(modes.get(path, field.value))
            elif area is Area.OWN and field.kind is Kind.SCRATCH and field.shape and path not in frame.inline:
                self._kept.append(memory := [zeros(field.shape, field.dtype) for _ in range(count)])
                self.owns[:, place] = [array.ctypes.data for array in memory]


class Runner:
    """Calls a kernel's method `run` for one seed after another, on one thread."""

    def __init__(
        self,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        is_checked: bool = False,
    ) -> None:
        self._program = program_of(layout, is_checked)
        self._frame, address = _compiled(self._program, layout)
        self._memory = memory = _Memory(self._frame, layout, arrays, modes, 1)
        areas = [_word(area.ctypes.data) for area in (memory.shared, memory.owns, memory.lanes)]
        # A call is too short to be worth releasing the GIL, or converting its arguments each time.
        function: Any = ctypes.PYFUNCTYPE(ctypes.c_int64)(address)
        function.argtypes = None
        self._call = functools.partial(function, *areas)
        self._fault: Any = memory.owns[0, self._frame.slots[FAULT][1] :].data

    def set_modes(self, modes: Mapping[str, bool]) -> None:
        for path in modes.keys() & self._frame.slots.keys():
            self._memory.shared[self._frame.slots[path][1]] = modes[path]

    def _raise_fault(self) -> NoReturn:
        fault = self._fault[0]
        self._fault[0] = 0
        raise fault_of(self._program, fault)

    def prepared(self, first: int, last: int, argument: int) -> Callable[[], int]:
        """Returns a call of `run` with the least overhead, which raises no fault."""
        call = functools.partial(self._call, _word(first), _word(last), _word(argument))
        vars(call)["memory"] = self._memory  # which its addresses do not keep alive
        return call

    def run(self, first: int, last: int, argument: int) -> int:
        """Returns the sum of these seeds' results."""
        total = self._call(_word(first), _word(last), _word(argument))
        return self._raise_fault() if self._fault[0] else total

    def of_seed(self, row: int) -> Callable[[int], int]:
        """Returns a quicker `run` for one seed."""
        prepared = functools.cache(functools.partial(self.prepared, row, row + 1))
        fault = self._fault

        def run(argument: int) -> int:
            result = prepared(argument)()
            return self._raise_fault() if fault[0] else result

        return run


class LaneRunner:
    """Plays a `Player`'s seeds to their end. Several threads may call `play` at once.

    is_specialised: whether the sizes are compiled in, which lanes need to be of any use.
    """

    def __init__(
        self,
        layout: Layout,
        arrays: Mapping[str, np.ndarray],
        modes: Mapping[str, bool],
        is_specialised: bool,
    ) -> None:
        self._layout = layout
        self._modes = modes
        self.program = program_of(layout, False, entries=lanes.ENTRIES)
        self._frame, address = _compiled(
            self.program, layout, facts_of(layout, arrays, modes) if is_specialised else None
        )
        self._call = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 9)(address)

    def play(
        self,
        arrays: Mapping[str, np.ndarray],
        count: int,
        queue: np.ndarray,
        ticket: np.ndarray,
        stop: np.ndarray,
    ) -> None:
        """Plays in so many lanes. The last three arguments are int64 arrays, as `lanes` describes them."""
        memory = _Memory(self._frame, self._layout, arrays, self._modes, count)
        areas = [area.ctypes.data for area in (memory.shared, memory.owns, memory.lanes)]
        if fault := self._call(
            *areas, count, queue.ctypes.data, len(queue), ticket.ctypes.data, stop.ctypes.data
        ):
            stop[0] = 1
            raise fault_of(self.program, fault)

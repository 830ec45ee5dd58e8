"""A kernel as CUDA C, with a thread for each seed. A host's C++ compiler builds the same text."""

import enum
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ttnn.compiler import c
from ttnn.compiler.fields import FAULT, Kind, Layout, Role
from ttnn.compiler.narrowing import Facts, Narrowed, narrowed
from ttnn.compiler.programs import program_of
from ttnn.compiler.tree import Program, Range

LOCAL_BYTES = 2048  # of a thread's own arrays. The GPU reserves them for every thread that could be resident.
COALESCED_BYTES = 16_384  # of a seed's array. In a larger one, neighbours seldom read the same entry.
PLAYER_ENTRIES = ("begin", "skip_steps", "full_step", "leave")
NO_UNROLLING = "#pragma unroll 1"
TEMPLATE = Path(__file__).with_name("kernel.cu")


class Place(enum.Enum):
    LOCAL = "the thread's own, in registers or local memory; state is copied there for the whole launch"
    COALESCED = "in a tensor of [entries, threads], so that a warp reads neighbouring addresses"
    STRIDED = "in the module's own tensor of [seeds, entries]"


class Source(NamedTuple):
    """The kernel's one parameter is a struct of 64-bit words: the threads, the argument, and the addresses of
    each thread's seed, result and fault. Then each path of `tensors` has an address and a stride.
    """

    text: str
    tensors: dict[str, tuple[Place, str]]  # each with the type of its entries
    written: set[str]
    program: Program


def _places(layout: Layout, found: Narrowed, is_brief: bool) -> dict[str, Place]:
    fields = {path: layout.fields[path] for path in found.ranges if path not in found.tables}
    places = {}
    room = LOCAL_BYTES
    for path, field in sorted(fields.items(), key=lambda pair: pair[1].nbytes):
        is_state = field.kind is Kind.STATE
        if not field.shape:
            places[path] = Place.LOCAL
        elif is_state and (is_brief or field.role is Role.EXCHANGE or field.nbytes > COALESCED_BYTES):
            places[path] = Place.STRIDED
        elif field.nbytes <= room:
            places[path] = Place.LOCAL
            room = room - field.nbytes
        else:
            places[path] = Place.COALESCED
    return {path: places[path] for path in fields}


class _Generator:
    def __init__(self, layout: Layout, program: Program, modes: Mapping[str, bool], is_brief: bool) -> None:
        self.layout = layout
        self.program = program
        self.state = layout.of_kind(Kind.STATE)
        facts = Facts(
            modes, {*self.state, FAULT}, {x: [Range(0, 2**31 - 1)] * (x == "run") for x in program.entries}
        )
        self.found = narrowed(self.program, layout, facts)
        self.places = _places(layout, self.found, is_brief)
        self.written = self.found.program.written()

    def name(self, path: str) -> str:
        return c.identifier(path.replace(".", "__")) + "_"

    def stored_type(self, path: str) -> str:
        """Returns the C type of the field's tensor."""
        if path in self.state:
            return c.type_of(self.state[path].dtype)
        return c.stored_type(self.found.ranges[path])

    def place(self, path: str, index: str) -> tuple[str, str]:
        name = self.name(path)
        place = self.places[path]
        if not index:
            return f"agent->{name}", c.computed_type(self.found.ranges[path])
        if place is Place.LOCAL:
            return f"agent->local->{name}[{index}]", self.stored_type(path)
        if place is Place.COALESCED:
            index = f"({index}) * agent->tensors->threads + agent->thread"
        else:
            index = f"agent->seed * agent->tensors->{name}stride + ({index})"
        return f"agent->tensors->{name}[{index}]", self.stored_type(path)

    def copies(self, is_back: bool) -> list[str]:
        """Copies a thread's own state from its tensors, or back to them. Scratch memory starts as zeros."""
        lines = []
        for path in (x for x, place in self.places.items() if place is Place.LOCAL):
            name = self.name(path)
            field = self.layout.fields[path]
            local = self.place(path, "entry" if field.shape else "")
            far = f"tensors->{name}[seed * tensors->{name}stride{' + entry' if field.shape else ''}]"
            pair = [(far if path in self.state else "0", self.stored_type(path)), local]
            if (path in self.state and path in self.written) or not is_back:
                (target, kind), (source, _) = pair if is_back else pair[::-1]
                copy = f"{target} = ({kind}){source};"
                # Unrolled, these loops would take all the registers.
                loop = [
                    NO_UNROLLING,
                    f"for (int entry = 0; entry < {field.size}; entry++) {{",
                    f"    {copy}",
                    "}",
                ]
                lines += loop if field.shape else [copy]
        return lines

    def entries(self, writer: c.Writer) -> list[str]:
        """Defines the macros by which the template calls the kernel."""
        macros = {"FAULT": self.place(FAULT, "")[0] if FAULT in self.places else "0"}
        if "run" in self.program.entries:
            macros |= {"PLAYS": "0", "RESULT": writer.entry("run", "(int32_t)tensors->argument")}
        else:
            macros |= {name.upper(): writer.entry(name) for name in PLAYER_ENTRIES}
            macros |= {"PLAYS": "1", "RESULT": "!FAULT && LEAVE"}
        return [f"#define {name} ({text})" for name, text in macros.items()]

    def source(self) -> Source:
        # Unrolled, the voting agent takes five times as long to compile, and all the registers.
        writer = c.Writer(self.found, self.layout, "Seed", self.place, before_loops=NO_UNROLLING)
        tensors = {
            x: (y, self.stored_type(x))
            for x, y in self.places.items()
            if x in self.state or y is Place.COALESCED
        }
        local = {
            path: self.layout.fields[path] for path, place in self.places.items() if place is Place.LOCAL
        }
        parts = {
            "TENSORS": [
                f"{kind} *{self.name(x)}; int64_t {self.name(x)}stride;" for x, (_, kind) in tensors.items()
            ],
            "ARRAYS": [
                f"{self.stored_type(x)} {self.name(x)}[{y.size}];" for x, y in local.items() if y.shape
            ],
            "NUMBERS": [f"{self.place(x, '')[1]} {self.name(x)};" for x, y in local.items() if not y.shape],
            "FETCH": self.copies(False),
            "PUT_BACK": self.copies(True),
            "ENTRIES": self.entries(writer),
            "FUNCTIONS": [writer.text],
        }
        text = re.sub(
            r"( *)/\* ([A-Z_]+) \*/\n",
            lambda found: "".join(f"{found[1]}{line}\n" for line in parts[found[2]]),
            TEMPLATE.read_text("utf-8"),
        )
        return Source(text, tensors, self.written, self.program)


def generated(layout: Layout, modes: Mapping[str, bool], is_checked: bool, is_brief: bool) -> Source:
    """All settings are constants in it. is_brief: whether a launch is too short for copying state to pay."""
    plays = hasattr(layout.kernel, PLAYER_ENTRIES[0])
    program = program_of(layout, is_checked, entries=PLAYER_ENTRIES if plays else ("run",))
    # A driver's own arrays stay in their tensors, so their lengths are no part of the text.
    fields = [x for x in layout.fields.values() if x.role is not Role.EXCHANGE]
    facts = [(x.shape, x.within, np.asarray(x.value).tobytes()) for x in fields]
    if (key := (__name__, is_brief, *modes.values(), *facts)) not in program.compiled:
        program.compiled[key] = _Generator(layout, program, modes, is_brief).source()
    return program.compiled[key]

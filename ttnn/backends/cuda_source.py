"""A kernel as CUDA C, with a thread for each seed. A host's C++ compiler builds the same text."""

import enum
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ttnn.backends.programs import program_of
from ttnn.language import c
from ttnn.language.fields import FAULT, Kind, Layout, Role
from ttnn.language.narrowing import Facts, Narrowed, narrowed
from ttnn.language.tree import Program, Range

NEAR_BYTES = 2048  # of a thread's own arrays. The GPU reserves them for every thread that could be resident.
WOVEN_BYTES = (
    16_384  # of one array of a seed. In a larger one, neighbouring seeds seldom read the same entry.
)
TEMPLATE = Path(__file__).with_name("kernel.cu")


class Place(enum.Enum):
    NEAR = "the thread's own, in registers or local memory; state is copied there for the whole launch"
    WOVEN = "in a tensor of [entries, seeds], so that a warp reads neighbouring addresses"
    APART = "in the module's own tensor of [seeds, entries]"


class Source(NamedTuple):
    """The kernel's one parameter is a struct of 64-bit words: the seeds, the argument, the addresses of the
    results and of the faults, and then for each path of `tensors` an address and the entries between seeds.
    """

    text: str
    tensors: dict[str, tuple[Place, str]]  # each with the type of its entries
    written: set[str]
    faults: list[str]


def _places(layout: Layout, found: Narrowed, is_brief: bool) -> dict[str, Place]:
    fields = {path: layout.fields[path] for path in found.ranges if path not in found.tables}
    places, room = {}, NEAR_BYTES
    for path, field in sorted(fields.items(), key=lambda pair: pair[1].nbytes):
        is_state = field.kind is Kind.STATE
        if not field.shape:
            places[path] = Place.NEAR
        elif is_state and (is_brief or field.role is Role.EXCHANGE or field.nbytes > WOVEN_BYTES):
            places[path] = Place.APART
        elif field.nbytes <= room:
            places[path], room = Place.NEAR, room - field.nbytes
        else:
            places[path] = Place.WOVEN
    return {path: places[path] for path in fields}


class _Generator:
    def __init__(self, layout: Layout, program: Program, modes: Mapping[str, bool], is_brief: bool) -> None:
        self.layout, self.program = layout, program
        self.state = layout.of_kind(Kind.STATE)
        facts = Facts(modes, {*self.state, FAULT}, {"run": [Range(0, 2**31 - 1)]})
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
        name, place = self.name(path), self.places[path]
        if not index:
            return f"agent->{name}", c.computed_type(self.found.ranges[path])
        if place is Place.NEAR:
            return f"agent->near->{name}[{index}]", self.stored_type(path)
        if place is Place.WOVEN:
            index = f"({index}) * agent->tensors->seeds + agent->seed"
        else:
            index = f"agent->seed * agent->tensors->{name}stride + {index}"
        return f"agent->tensors->{name}[{index}]", self.stored_type(path)

    def copies(self, is_back: bool) -> list[str]:
        """Copies a thread's own state from its tensors, or back to them."""
        lines = []
        for path in (x for x, place in self.places.items() if place is Place.NEAR and x in self.state):
            if path in self.written or not is_back:
                name, field = self.name(path), self.state[path]
                near = self.place(path, "entry" if field.shape else "")
                far = f"tensors->{name}[seed * tensors->{name}stride{' + entry' if field.shape else ''}]"
                pair = [(far, self.stored_type(path)), near]
                (target, kind), (source, _) = pair if is_back else pair[::-1]
                loop = f"for (int entry = 0; entry < {field.size}; entry++) " if field.shape else ""
                lines.append(f"{loop}{target} = ({kind}){source};")
        return lines

    def source(self) -> Source:
        # Unrolled, the voting agent takes five times as long to compile, and all the registers.
        writer = c.Writer(self.found, self.layout, "Seed", self.place, before_loops="#pragma unroll 1")
        tensors = {
            x: (y, self.stored_type(x)) for x, y in self.places.items() if x in self.state or y is Place.WOVEN
        }
        near = {path: self.layout.fields[path] for path, place in self.places.items() if place is Place.NEAR}
        parts = {
            "TENSORS": [
                f"{kind} *{self.name(x)}; int64_t {self.name(x)}stride;" for x, (_, kind) in tensors.items()
            ],
            "ARRAYS": [
                f"{self.stored_type(x)} {self.name(x)}[{y.size}];" for x, y in near.items() if y.shape
            ],
            "NUMBERS": [f"{self.place(x, '')[1]} {self.name(x)};" for x, y in near.items() if not y.shape],
            "FETCH": self.copies(False),
            "RUN": [f"tensors->results[seed] = {writer.entry('run', '(int32_t)tensors->argument')};"],
            "PUT_BACK": self.copies(True),
            "FAULT": [f"tensors->faults[seed] = {self.place(FAULT, '')[0]};"] if FAULT in near else [],
        }
        text = TEMPLATE.read_text("utf-8")
        for name, lines in parts.items():
            text = text.replace(f"    /* {name} */\n", "".join(f"    {line}\n" for line in lines))
        faults = self.program.faults if FAULT in near else []
        return Source(text.replace("/* FUNCTIONS */\n", writer.text), tensors, self.written, faults)


def generated(layout: Layout, modes: Mapping[str, bool], is_checked: bool, is_brief: bool) -> Source:
    """All settings are constants in it. is_brief: whether a launch is too short for copying state to pay."""
    program = program_of(layout, is_checked)
    # A driver's own arrays stay in their tensors, so their lengths are no part of the text.
    fields = [x for x in layout.fields.values() if x.role is not Role.EXCHANGE]
    facts = [(x.shape, x.within, np.asarray(x.value).tobytes()) for x in fields]
    if (key := (__name__, is_brief, *modes.values(), *facts)) not in program.compiled:
        program.compiled[key] = _Generator(layout, program, modes, is_brief).source()
    return program.compiled[key]

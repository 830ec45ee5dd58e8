"""Writes the loop in which one thread plays many seeds side by side, each in a lane.

The kernel has the entries of `Player`. Each tick calls `advance` for all lanes, and where that returns true,
`skip` or else `full_step`. `advance` also gets a second version with no loops and no memory, so that
LLVM can vectorise it across the lanes. A lane for which that version fails a check, or needs more rounds of
a loop than were unrolled, keeps its state and takes the ordinary version.
"""

import copy
import functools
from typing import Any

from llvmlite import ir

from ttnn.compiler import jit, tree
from ttnn.compiler.fields import CLOCK, FAULT, RARE, Kind, Layout, Role
from ttnn.compiler.frame import LANES, Area
from ttnn.compiler.liveness import live_fields
from ttnn.compiler.llvm import BIT, POINTER, WORD, Writer
from ttnn.compiler.tree import Program

ENTRIES = ("begin", "advance", "skip", "full_step", "leave")
# The lanes of a vector step. The wide one fills several registers, whose chains of latency then overlap.
WIDE, NARROW = 32, 8
LEAST_LANES = 3  # for which a vector step pays
MOST_NODES, MOST_ENTRIES = 20_000, 64  # of the unrolled code, and of an array in lanes
OPEN_ROUNDS, MOST_ROUNDS = 3, 256  # that are unrolled, of a loop without and with a known bound


def _bound(loop: tree.For | tree.While) -> int | None:
    """Returns the most rounds that a loop can make, if those are few enough to unroll."""
    if isinstance(loop, tree.While):
        return None
    start = loop.start.range
    stop = loop.stop.range
    step = loop.step.range
    span = stop.high - start.low if step.low > 0 else start.high - stop.low if step.high < 0 else None
    is_constant = start.low == start.high and stop.low == stop.high
    return span if span is not None and span <= (MOST_ROUNDS if is_constant else WIDE) else None


def _rounds(loop: tree.For | tree.While) -> int:
    return _bound(loop) or OPEN_ROUNDS


def _unrolled_size(nodes: Any, sizes: dict[str, int]) -> int:
    size = 0
    for node in tree.walk(nodes):
        size += 1 + (sizes[node.function] if isinstance(node, tree.Call | tree.Invoke) else 0)
        if isinstance(node, tree.For | tree.While):
            size += (_rounds(node) - 1) * _unrolled_size(node.body, sizes)
    return size


def fields_in_lanes(program: Program, layout: Layout) -> set[str]:
    """Returns those that `advance` uses, or none if it is too large for vectors."""
    advance = program.reached_from(program.entries["advance"])
    sizes = dict[str, int]()
    for name, function in advance.functions.items():
        sizes[name] = _unrolled_size(function.body, sizes)
    per_seed = {
        x: layout.fields[x] for x in advance.used() if layout.fields[x].kind in (Kind.STATE, Kind.SCRATCH)
    }
    are_small = all(
        x.size <= MOST_ENTRIES and not (x.shape and x.role is Role.EXCHANGE) for x in per_seed.values()
    )
    return {*per_seed, FAULT} if are_small and max(sizes.values()) <= MOST_NODES else set()


class _LaneWriter(Writer):
    """Its area LANE is a copy of one lane on the stack, which becomes registers once all is inlined."""

    lane_stride = 1
    narrowed = ("//", "%")  # all lanes hold 64 bits, so other conversions would cost more than they save

    def begin(self, name: str, *others: Any, **options: Any) -> Any:
        parameters = super().begin(f"{name}.lane", *others, **options)
        self.functions[name] = self.builder.function
        return parameters

    def function(self, name: str, source: tree.Function) -> None:
        super().function(name, source)
        self.builder.function.attributes.discard("noinline")
        self.builder.function.attributes.add("alwaysinline")

    def source_loop(self, node: tree.For | tree.While, test: Any, advance: Any) -> None:
        after = self.builder.append_basic_block()
        for _ in range(_rounds(node)):
            self.one_round(test, lambda: self.statements(node.body), advance, after)
        with self.builder.if_then(test()):
            self.write(FAULT, WORD(1))
        self.builder.branch(after)
        self.builder.position_at_end(after)


def _lane_writer(scalar: Writer, advance: Program) -> Writer:
    writer: Any = copy.copy(scalar)
    writer.__class__ = _LaneWriter
    writer.functions = {}
    for name, function in advance.functions.items():
        writer.function(name, function)
    return writer


def _vector_step(scalar: Writer, writer: Writer, advance: Program, kept: set[str], width: int) -> None:
    """Writes `advance_WIDTH(alias)`, which returns a bit for each of its lanes whose status is not 0.

    alias: a second pointer to the area LANE, through which a lane that fails reloads its old state.
    This keeps LLVM from spilling that state and from using masked stores, which are slow on AMD's AVX2.
    Marking it `noalias` cannot reorder anything, since each store depends on the load of the same word.
    """
    frame = scalar.frame
    (alias,) = scalar.begin(f"advance_{width}", WORD, [POINTER])
    alias.add_attribute("noalias")
    scalar.builder.function.attributes.add("noinline")
    scalar.builder.function.attributes.alignstack = 64  # so that no spilled vector spans two cache lines
    build = writer.builder = scalar.builder
    lanes = scalar.areas[Area.LANE]
    for pointer in (lanes, alias):
        pointer.attributes.align = 8
        pointer.attributes.dereferenceable = 8 * ((frame.sizes[Area.LANE] - 1) * LANES + width)
    writer.areas = [*scalar.areas[: Area.LANE], build.alloca(WORD, frame.sizes[Area.LANE])]
    used = sorted(x for x in advance.used() - {FAULT} if x in frame.slots and frame.slots[x][0] is Area.LANE)
    entries = [(path, WORD(flat)) for path in used for flat in range(writer.fields[path].size)]
    changed = advance.written() & kept
    outputs = [entry for entry in entries if entry[0] in changed]
    old_lanes = lanes if jit.has_avx512() else alias  # AVX-512 has more registers, and fast masked stores

    def one_lane(lane: Any) -> None:
        scalar.areas[Area.LANE] = here = build.gep(lanes, [lane], inbounds=True)
        for entry in entries:
            writer.store(*entry, scalar.load(*entry))
        writer.write(FAULT, WORD(0))
        is_due = writer.entry("advance")
        has_failed = build.or_(writer.has_failed(), writer.compare("==", is_due, WORD(RARE)))
        for entry in outputs:
            scalar.areas[Area.LANE] = build.gep(old_lanes, [lane], inbounds=True)
            old = scalar.load(*entry)
            scalar.areas[Area.LANE] = here
            scalar.store(*entry, build.select(has_failed, old, writer.load(*entry)))
        scalar.write(":status", build.select(has_failed, WORD(RARE), is_due))

    loop = scalar.count(WORD(0), WORD(width), one_lane)
    doubles = 8 if jit.has_avx512() else 4  # per vector; LLVM splits it for 128-bit registers
    scalar.hint(loop, unroll_disable=None, vectorize_width=doubles, interleave_count=width // NARROW)
    scalar.areas[Area.LANE] = lanes
    row = ir.VectorType(WORD, width)
    is_set = build.icmp_signed("!=", build.load(scalar.slot(":status", row), align=8), row(None))
    build.ret(build.zext(build.bitcast(is_set, ir.IntType(width)), WORD))


class _Scheduler:
    """Writes `run(shared, owns, lanes, most, queue, length, ticket, stop)`, which returns a fault's code.

    owns: each lane's area OWN. most: the lanes to use. queue, length: the seeds to play.
    ticket, stop: the queue's next place and a flag, which all threads share.
    The lanes in use are always the first ones, so that their vectors stay full.
    """

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        self.has_vectors = f"advance_{WIDE}" in writer.functions
        parameters = writer.begin("run", WORD, [WORD, POINTER, WORD, POINTER, POINTER], is_public=True)
        self.most, self.queue, self.length, self.ticket, self.stop = parameters
        _, self.owns, self.lanes = writer.areas
        self.sizes = writer.frame.sizes
        self.build = writer.builder
        self.live = writer.variable(WORD(0))

    def enter(self, lane: Any) -> None:
        area = self.build.gep(self.owns, [self.build.mul(lane, WORD(self.sizes[Area.OWN]))], inbounds=True)
        self.writer.areas[1:] = area, self.build.gep(self.lanes, [lane], inbounds=True)

    def return_if_failed(self) -> None:
        with self.build.if_then(self.writer.has_failed(), likely=False):
            self.writer.call("put_back")
            self.build.ret(self.writer.read(FAULT))

    def checked(self, method: str) -> Any:
        result = self.writer.entry(method)
        self.return_if_failed()
        return result

    def take_seed(self) -> None:
        build = self.build
        live = self.build.load(self.live)
        place = build.atomic_rmw("add", self.ticket, WORD(1), "monotonic")
        with build.if_then(self.writer.compare(">=", place, self.length)):
            build.store(WORD(0), self.wanted)
            build.branch(self.writer.loops[-1]["break"])
        self.enter(live)
        self.writer.call("fetch", build.load(build.gep(self.queue, [place])))
        self.checked("begin")
        with build.if_else(self.writer.compare("!=", self.checked("full_step"), WORD(0))) as (plays, is_over):
            with plays:
                build.store(build.add(live, WORD(1)), self.live)
            with is_over:
                self.writer.call("put_back")

    def vector_step(self, is_scalar: Any) -> Any:
        """Returns a bit for each lane that needs more."""
        build = self.build
        writer = self.writer
        live = self.build.load(self.live)
        in_use = build.lshr(WORD(-1), build.sub(WORD(LANES), live))
        if not self.has_vectors:
            return in_use
        due = writer.variable(build.sext(is_scalar, WORD))
        count = build.select(is_scalar, WORD(0), live)

        def block(width: int, first: Any) -> None:
            self.enter(first)
            bits = writer.call(f"advance_{width}", writer.areas[Area.LANE])
            build.store(build.or_(build.load(due), build.shl(bits, first)), due)

        # A wide step costs about as much as two narrow ones.
        wide = build.and_(build.add(count, WORD(WIDE - 1 - 2 * NARROW)), WORD(-WIDE))
        writer.count(WORD(0), wide, functools.partial(block, WIDE), WIDE)
        writer.count(wide, count, functools.partial(block, NARROW), NARROW)
        return build.and_(build.load(due), in_use)

    def tick(self) -> Any:
        """Takes a step in every lane. Returns a bit for each whose seed has finished or failed."""
        build = self.build
        writer = self.writer
        is_scalar = writer.compare(
            "<", build.load(self.live), WORD(LEAST_LANES if self.has_vectors else LANES + 1)
        )
        due = writer.variable(self.vector_step(is_scalar))
        finished = writer.variable(WORD(0))

        def one_lane() -> None:
            lanes = build.load(due)
            build.store(build.and_(lanes, build.sub(lanes, WORD(1))), due)
            self.enter(lane := build.cttz(lanes, BIT(1)))
            is_left = build.or_(is_scalar, writer.compare("==", writer.read(":status"), WORD(RARE)))
            with build.if_then(is_left, likely=False), build.if_then(self.is_zero(self.checked("advance"))):
                build.branch(writer.loops[-1]["continue"])
            with build.if_then(self.is_zero(writer.entry("skip"))):
                is_over = build.zext(self.is_zero(writer.entry("full_step")), WORD)
                build.store(build.or_(build.load(finished), build.shl(is_over, lane)), finished)

        writer.loop(lambda: build.not_(self.is_zero(build.load(due))), one_lane)
        return build.load(finished)

    def is_zero(self, word: Any) -> Any:
        return self.writer.compare("==", word, WORD(0))

    def retire(self, finished: Any, lane: Any) -> None:
        """Swaps a lane whose seed has finished with the last one in use."""
        build = self.build
        writer = self.writer

        def swap(area: Area, word: Any) -> None:
            places = [build.gep(areas[area], [word]) for areas in (here, writer.areas)]
            for value, place in zip([build.load(x) for x in places], places[::-1], strict=True):
                build.store(value, place)

        with build.if_then(build.trunc(build.lshr(finished, lane), BIT)):
            self.enter(lane)
            self.return_if_failed()
            writer.call("put_back")
            here = list(writer.areas)
            build.store(last := build.sub(build.load(self.live), WORD(1)), self.live)
            self.enter(last)
            for area, stride in ((Area.OWN, 1), (Area.LANE, LANES)):
                writer.count(WORD(0), WORD(self.sizes[area] * stride), functools.partial(swap, area), stride)

    def leave(self, lane: Any) -> None:
        self.enter(lane)
        self.checked("leave")
        self.writer.call("put_back")

    def write(self) -> None:
        build = self.build
        writer = self.writer
        self.wanted = writer.variable(self.most)

        def goes_on() -> Any:
            writer.loop(
                lambda: writer.compare("<", build.load(self.live), build.load(self.wanted)), self.take_seed
            )
            is_wanted = writer.compare("==", build.load_atomic(self.stop, "monotonic", 8), WORD(0))
            return build.and_(is_wanted, writer.compare(">", build.load(self.live), WORD(0)))

        def tick() -> None:
            if CLOCK in writer.frame.slots:
                writer.write(CLOCK, build.add(writer.read(CLOCK), WORD(1)))
            with build.if_then(writer.compare("!=", finished := self.tick(), WORD(0)), likely=False):
                last = build.sub(build.load(self.live), WORD(1))
                writer.count(last, WORD(-1), functools.partial(self.retire, finished), -1)

        writer.loop(goes_on, tick)
        writer.count(WORD(0), build.load(self.live), self.leave)
        build.ret(WORD(0))


def side_by_side(writer: Writer, layout: Layout) -> str:
    writer.all_functions()
    writer.functions[writer.program.entries["skip"]].attributes.add("alwaysinline")
    for name in ("fetch", "put_back", writer.program.entries["full_step"]):
        writer.functions[name].attributes.add("noinline")  # which leaves the registers to the inner loop
    if writer.frame.slots[FAULT][0] is Area.LANE:
        advance = writer.program.reached_from(writer.program.entries["advance"])
        kept = live_fields(writer.program, layout) | layout.of_kind(Kind.STATE).keys()
        lane_writer = _lane_writer(writer, advance)
        for width in (WIDE, NARROW):
            _vector_step(writer, lane_writer, advance, kept, width)
    _Scheduler(writer).write()
    return str(writer.module)

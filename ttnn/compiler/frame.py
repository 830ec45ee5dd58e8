"""Where code for the CPU keeps each field of a kernel."""

import enum
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ttnn.compiler import c
from ttnn.compiler.fields import CLOCK, FAULT, Kind, Layout, Role
from ttnn.compiler.tracking import CHANGES
from ttnn.compiler.tree import Program, Range

LANES = 64  # the most seeds that a thread plays side by side
CACHE_LINE = 64  # bytes
LINE_WORDS = CACHE_LINE // 8
MOST_INLINE_BYTES = 2**14


class Area(enum.IntEnum):
    """Each is an array of 64-bit words, and every function takes a pointer to each."""

    SHARED = 0  # the settings, and where the state's tensors lie
    OWN = 1  # one for each lane
    LANE = 2  # a row of LANES words for each number, so that vectors can load it


class Frame(NamedTuple):
    """A slot's name is a field's path, for its value or its array's address.

    `PATH:0` is the length of its first axis. For state, `PATH:first` is the address of its tensor, and
    `PATH:stride` the bytes from seed to seed.
    """

    slots: dict[str, tuple[Area, int]]  # with the word or the row at which each starts
    inline: dict[str, str]  # the types of the arrays that lie in the frame itself, in place of an address
    sizes: list[int]  # of each area

    def add(self, slot: str, area: Area, words: int = 1) -> None:
        if words >= LINE_WORDS and area is not Area.LANE:
            self.sizes[area] += -self.sizes[area] % LINE_WORDS
        self.slots[slot] = (area, self.sizes[area])
        self.sizes[area] += words


def planned(
    program: Program,
    layout: Layout,
    ranges: Mapping[str, Range] | None = None,
    in_lanes: Collection[str] = (),
) -> Frame:
    """Gives each field that the program uses its slots.

    ranges: of a narrowed program, in which all sizes are constants. in_lanes: what vector code uses.
    """
    frame = Frame({}, {}, [0] * len(Area))
    frame.add(":seed", Area.OWN)
    frame.add(":status", Area.LANE)
    for path in sorted(program.used() | {FAULT}, key=lambda x: (bool(layout.fields[x].shape), x)):
        field = layout.fields[path]
        area = Area.OWN if field.kind in (Kind.STATE, Kind.SCRATCH) and path != CLOCK else Area.SHARED
        is_small = field.nbytes <= MOST_INLINE_BYTES and field.role is not Role.EXCHANGE
        if area is Area.OWN and path in in_lanes:
            frame.add(path, Area.LANE, field.size)
        elif ranges is not None and is_small and (field.shape or path == CHANGES):
            dtype: Any = field.dtype
            if field.kind is Kind.SCRATCH:
                dtype = np.dtype(c.stored_type(ranges[path]).removesuffix("_t"))
            frame.inline[path] = dtype.str
            frame.add(path, area, -(-field.size * dtype.itemsize // 8))
        else:
            frame.add(path, area)
        if ranges is None:
            for axis in range(len(field.shape)):
                frame.add(f"{path}:{axis}", Area.SHARED)
        if field.kind is Kind.STATE:
            frame.add(f"{path}:first", Area.SHARED)
            frame.add(f"{path}:stride", Area.SHARED)
    frame.sizes[Area.OWN] += -frame.sizes[Area.OWN] % LINE_WORDS
    return frame


def zeros(shape: int | tuple[int, ...], kind: Any = np.int64) -> np.ndarray:
    """On cache lines of its own, so that threads do not slow each other."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + 3 * CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE
    return memory[skip : skip + size].view(kind).reshape(shape)

"""`VotingAgent`, with a module for each of its parts under the same name.

The C export is translated from this very code (see `export/translating`), so it keeps to a plain subset of
Python. A function that uses vectors or a cache names the plain one that it stands for, with `instead_of`.
"""

import numpy as np

from ttnn.engines.cpu.board import Arrays
from ttnn.engines.cpu.learners.patterns import Fields
from ttnn.engines.cpu.learners.voting import fields, layer
from ttnn.engines.cpu.learners.voting.step import act, learn, look
from ttnn.engines.cpu.learners.voting.vector_traces import NOTES
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import Each, View, zeros
from ttnn.engines.cpu.toolkit.simd import BLOCK

__all__ = ["act", "learn", "look"]
READS_STRIDE = True
COUNTERS = ("value_count", "winner_count", "is_novel")  # like `scratch`, but single numbers


def most_lanes(agent: Arrays) -> int:
    return 2  # more would push each other's rows out of the processor's cache


def fixed(agent: Arrays) -> list[str]:
    return ["integers", "owed_bits", *["heads"] * (agent.numbers["heads"] == 1)]


def scratch(agent: Arrays) -> dict[str, tuple[int, type]]:
    """The size and type of each array that a lane needs only within one step."""
    size = {name: int(value) for name, value in agent.numbers.items()}
    return fields.scratch(size) | {
        "values": (size["variables"], np.float64),
        "positions": (size["variables"], np.int32),
        "volleys": (size["columns"], np.int32),  # each column's pattern
        "winners": (size["most_winners"], np.int32),  # their rows
        "sums": (size["row_size"], np.int64),  # of those
        "due": (size["most_winners"], np.int32),  # rows to be paid
        "wide_bins": (size["variables"], np.int32),
        "sorted": (size["kept_samples"], np.float64),
        "present": (size["variables"], np.int32),  # those that may be wired
        "uses": (size["observed_variables"], np.int32),
        "taken_over": (size["observed"], np.uint8),
    }


def memory(agent: Arrays, lanes: int) -> Fields:
    slots, cached = int(agent.numbers["slots"]), int(agent.numbers["columns"] * agent.numbers["clusters"])
    # From place `slots - s` on, this has the fade of each slot when s is the latest.
    ring = np.ascontiguousarray(agent.tables["fades"][:, -np.arange(2 * slots) % slots])
    arrays = scratch(agent) | dict.fromkeys(NOTES, (int(agent.numbers["most_winners"]), np.int32))
    own = {name: Each(zeros((lanes, size + BLOCK), kind)) for name, (size, kind) in arrays.items()}
    counters = dict.fromkeys((*COUNTERS, "stamp"), 0)
    cache = {"cache": Each(zeros((lanes, cached << layer.CACHE_BITS))), "cached_seed": -1}
    shared = {"ring_fades": ring, "counting": np.arange(BLOCK, dtype=np.int32)}
    shared["padded_counts"] = np.pad(agent.tables["counts"], (0, BLOCK)).astype(np.int32)
    return shared, own | counters | cache


@inline
def enter(agent: View, lane: View) -> None:
    if lane.cached_seed != lane.seed:
        lane.cached_seed = lane.seed
        layer.empty_cache(agent, lane)

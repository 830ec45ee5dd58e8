"""The kernel's memory. A field named after an array holds that array's address."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numba
import numpy as np

from ttnn.engines.cpu.simd import inline, view
from ttnn.engines.plan import DIRECTION, Numbers, Reals, Tensors
from ttnn.envs.cartpole import Constants

Record: TypeAlias = Any

LANES = 64  # as many as a mask has bits
ROW = LANES * 8
"""Bytes in a row of the board, which has one 8-byte entry for each lane."""

# The board's rows, as byte offsets. The first five are the state variables.
DISPLACEMENT, VELOCITY, ANGLE, SPIN, LAST_PUSH = (ROW * index for index in range(DIRECTION + 1))
# Bit i from the top of QUIET is set if pattern BASE + i needs no event; that of LEFT is then its action.
BASE, QUIET, LEFT = 5 * ROW, 6 * ROW, 7 * ROW
DEADLINE = 8 * ROW  # the tick at which an event is due anyway
PATTERN = 9 * ROW
# From here on, the patterns of the latest ticks. Their low 16 bits find the slot, and spare the cache.
RING, RING_ROW = 10 * ROW, LANES * 2
SIGN = -(2**63)


def _record(words: Iterable[str], reals: Iterable[str] = ()) -> np.dtype:
    return np.dtype([(name, np.int64) for name in words] + [(name, np.float64) for name in reals], align=True)


WORKER = _record(
    [
        *Numbers._fields,
        *Tensors._fields,
        *("steps", "returns", "ends", "episodes"),  # the results, and how many for each seed
        *("queue", "tickets"),  # the seeds in the order of play, and the next place in it, for all threads
        *("board", "lanes", "lane_count", "ring_mask", "slot_mask"),
        *("blocks", "neuron_numbers"),  # blocks of neurons, and 0, 1, 2... for them
        "first_time",  # the first time unit in which a neuron can spike
        "every_step",  # whether each step is an event, as for a learning critic
        "tick",  # steps that this thread's lanes have taken
    ],
    [*Constants._fields, *Reals._fields],
)

LANE = _record(
    [
        *("index", "column", "seed", "finished"),  # column: the lane's address in the board's first row
        *("start", "next_reward"),  # ticks
        "weights",  # the seed's clustering weights, as [blocks, lines, NEURON_BLOCK]
        *("slots", "spiking"),  # what is known of recent patterns, and their lines
        "epoch",  # counts the changes of weights that could give some pattern another winner
        "run_start",  # the tick since which STDP is owed for `pattern`
        *("calm", "held", "watching"),  # calm: QUIET outside runs and undecided steps
        *("neurons", "stamped"),  # their traces are known up to tick `stamped`
        *("pattern", "row", "action"),  # of the last event
    ],
    ["returns"],
)

# What is known of a pattern. Its `row` is the winner while `known` equals the lane's epoch,
# and then STDP does nothing while `settled` equals that row's `changes`.
SLOT = _record(["pattern", "row", "action", "known", "settled"])
# A neuron and its row of action weights. `patterns` has the bits of QUIET that rest on either.
NEURON = _record(["spiked", "taken", "changes", "patterns"])
LANE_BYTES, SLOT_BYTES, NEURON_BYTES = LANE.itemsize, SLOT.itemsize, NEURON.itemsize

worker_at, lane_at, slot_at, _neuron_at = (
    view(numba.from_dtype(kind)) for kind in (WORKER, LANE, SLOT, NEURON)
)


@inline
def ring_entry(worker: Record, tick: int, lane_index: int) -> int:
    return worker.board + RING + (tick & worker.ring_mask) * RING_ROW + 2 * lane_index


@inline
def slot_of(worker: Record, lane: Record, pattern: int) -> Record:
    return slot_at(lane.slots + (pattern & worker.slot_mask) * SLOT_BYTES)


@inline
def neuron_of(lane: Record, row: int) -> Record:
    """NO_WINNER has a spare record."""
    return _neuron_at(lane.neurons + (row + 1) * NEURON_BYTES)

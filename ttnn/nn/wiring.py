"""Which variables each column of a layer sees, and on which intervals. The seed decides all of it.

A column has six slots. Four take variables that moved during calibration, and every fourth column leaves
one of them empty. Two take idle variables, which change nothing until they move. For each variable,

    interval = (position × gain + offset) >> 16
"""

import functools

import torch
from torch import Tensor

from ttnn import rng
from ttnn.nn.calibration import KNEE, POSITIONS
from ttnn.spaces import MAX_VARIABLES

SLOTS, MOVING_SLOTS = 6, 4
NARROW_EVERY = 4
INTERVAL_BITS, GAIN_BITS = 5, 16
INTERVALS, GAIN_ONE = 1 << INTERVAL_BITS, 1 << GAIN_BITS
WIDTHS = 16  # to draw from
WIDEST = 1.85  # times the typical width; the narrowest is as many times smaller
DRAWS = MAX_VARIABLES + 2  # for each slot: a lot for every variable, a width and an offset
LOTS = 1 << 16


@functools.cache
def gain_table(counts: tuple[int, ...], width: float) -> Tensor:
    """Returns int64 [variables + 1, variables, WIDTHS], by the number of variables that moved.

    With more of them, intervals are wider, so that a column still meets each pattern often.
    """
    # Ratios stand in for powers, whose last bit would depend on the platform.
    pivot = (WIDEST + 1) / (WIDEST - 1)
    factors = [(pivot + t) / (pivot - t) for t in (2 * level / (WIDTHS - 1) - 1 for level in range(WIDTHS))]

    def gain(moving: int, count: int, factor: float) -> int:
        intervals = 2 * KNEE / (width * factor * 2.4 * (moving + 3) / (moving + 13))
        if count:  # an interval has at least one value
            return min(GAIN_ONE, int(min(intervals, INTERVALS - 1) * GAIN_ONE / count))
        return int(min(intervals, INTERVALS - 1) * GAIN_ONE / POSITIONS)

    numbers = range(len(counts) + 1)
    return torch.tensor([[[gain(n, count, x) for x in factors] for count in counts] for n in numbers])


def deal(key: Tensor, idle: Tensor, gains: Tensor, columns: int) -> Tensor:
    """Returns int64 [3, seeds, variables, columns]: the gains, the offsets, and the places in a pattern.

    key: [seeds]. idle: bool [seeds, variables]. Each slot takes a variable that has been dealt least often.
    Lots go by a variable's rank within its kind, so an idle one leaves the others' wiring as it is.
    """
    wires = torch.zeros(3, *idle.shape, columns, dtype=torch.int64, device=key.device)
    uses, moving = torch.zeros_like(wires[0, ..., 0]), (~idle).sum(1)
    rank = torch.where(idle, idle.cumsum(1), (~idle).cumsum(1)) - 1
    for column in range(columns):
        for slot in range(SLOTS):
            first = (column * SLOTS + slot) * DRAWS
            free = (idle == (slot >= MOVING_SLOTS)) & (wires[2, ..., column] == 0)
            if slot == MOVING_SLOTS - 1 and column % NARROW_EVERY == NARROW_EVERY - 1:
                continue
            order = (uses * LOTS + rng.random_below(key[:, None], first + rank, LOTS)) * MAX_VARIABLES + rank
            rows = free.any(1).nonzero()[:, 0]
            variable = order.masked_fill(~free, 2**62).argmin(1)[rows]
            width = rng.random_below(key[rows], first + MAX_VARIABLES, WIDTHS)
            wires[0, rows, variable, column] = gains[moving[rows], variable, width]
            wires[1, rows, variable, column] = rng.random_below(
                key[rows], first + MAX_VARIABLES + 1, GAIN_ONE
            )
            wires[2, rows, variable, column] = INTERVALS**slot
            uses[rows, variable] += 1
    return wires

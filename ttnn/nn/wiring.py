"""Which variables each column of a layer sees, and on which intervals. The seed decides all of it.

A column has six slots. Four take variables that moved during calibration, and every fourth column leaves
one of them empty. Two take idle variables, which change nothing until they move. For each slot,

    interval = (position × gain + offset) >> 16
"""

import torch
from torch import Tensor

from ttnn import rng
from ttnn.nn.calibration import KNEE, POSITIONS
from ttnn.nn.part import Part, Role

SLOTS, MOVING_SLOTS = 6, 4
NARROW_EVERY = 4
INTERVAL_BITS, GAIN_BITS = 5, 16
INTERVALS, GAIN_ONE = 1 << INTERVAL_BITS, 1 << GAIN_BITS
WIDTHS = 16  # to draw from
LOTS = 1 << 16
GROUP = 64
"""The most variables that one column chooses from. Every stored seed's random stream rests on it."""
DRAWS = GROUP + 2  # for each slot: one for every variable, a width and an offset


def reaches(width: float, widest: float) -> list[list[int]]:
    """[GROUP + 1, WIDTHS], by the number of variables that moved: the intervals of a variable, in 65,536ths.

    With more of them, intervals are wider, so that a column still meets each pattern often.
    """
    # Ratios stand in for powers, whose last bit would depend on the platform.
    pivot = (widest + 1) / (widest - 1)
    factors = [(pivot + t) / (pivot - t) for t in (2 * level / (WIDTHS - 1) - 1 for level in range(WIDTHS))]

    def reach(moving: int, factor: float) -> int:
        intervals = 2 * KNEE / (width * factor * 2.4 * (moving + 3) / (moving + 13))
        return int(min(intervals, INTERVALS - 1) * GAIN_ONE)

    return [[reach(moving, factor) for factor in factors] for moving in range(GROUP + 1)]


class Wiring(Part):
    """An empty slot has a gain of 0. Only the first `wired` columns take part.

    categories: whether every other column gives each value of a discrete variable an interval of its own.
    """

    sources: Tensor
    gains: Tensor
    offsets: Tensor
    dealt: Tensor
    wired: Tensor
    key: Tensor
    reaches: Tensor

    def __init__(
        self, seeds: Tensor, columns: int, variables: int, width: float, widest: float, categories: bool
    ) -> None:
        super().__init__(len(seeds))
        self.columns, self.categories = columns, categories
        shape, last = (SLOTS, columns), max(variables - 1, 0)
        self.declare(
            "sources", Role.WEIGHT, "each slot's variable", *shape, dtype=torch.int32, within=(0, last)
        )
        self.declare(
            "gains", Role.WEIGHT, "interval = (position * gain + offset) >> 16", *shape, dtype=torch.int32
        )
        self.declare("offsets", Role.WEIGHT, "see gains", *shape, dtype=torch.int32)
        self.declare("dealt", Role.WEIGHT, "columns wired by calibration", within=(0, columns))
        self.declare("wired", Role.WEIGHT, "and with those grown since", within=(0, columns))
        self.declare_key("key", rng.stream_keys(seeds, rng.Purpose.WIRING), "wiring_key")
        self.constant("reaches", reaches(width, widest))

    def numbers(self) -> dict[str, int | float]:
        return {"columns": self.columns, "keeps_categories": self.categories}

    def forward(self, positions: Tensor) -> Tensor:
        """positions: int64 [seeds, variables]. Returns int64 [seeds, SLOTS, columns]: the intervals."""
        chosen = positions.gather(1, self.sources.flatten(1).long()).view_as(self.sources)
        return (chosen * self.gains + self.offsets) >> GAIN_BITS

    def drawn(
        self, counter: Tensor | int, count: Tensor, moving: Tensor, is_exact: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The gain and the offset of a wire to a variable with `count` values. It takes two draws."""
        width = rng.random_below(self.key, counter, WIDTHS)
        reach = self.reaches.flatten().gather(0, moving.clamp(max=GROUP) * WIDTHS + width)
        gain = (reach // torch.where(count > 0, count, POSITIONS)).clamp(max=GAIN_ONE)
        is_category = (count > 0) & is_exact if self.categories else torch.zeros_like(is_exact)
        return gain.masked_fill(is_category, GAIN_ONE), rng.random_below(self.key, counter + 1, GAIN_ONE)

    def deal(self, counts: Tensor, idle: Tensor, present: Tensor, columns: Tensor, most: int) -> None:
        """Each slot takes a variable that has been dealt least often.

        idle, present: bool [seeds, variables]. columns: [seeds], how many to wire, and at most `most`.
        Of many variables, a column sees only every so-manyth, so that the work grows with their number.
        Draws go by a variable's rank within its kind, so an idle one leaves the others' wiring as it is.
        """
        order, total = (~present).long().sort(dim=1, stable=True).indices, present.sum(1, keepdim=True)
        groups, moving = (-(-total // GROUP)).clamp(min=1), (present & ~idle).sum(1)
        members, uses = torch.arange(min(GROUP, len(counts)), device=idle.device), torch.zeros_like(order)
        for column in range(most if len(counts) else 0):
            places = column % groups + members * groups
            group, free = (
                order.gather(1, places.clamp(max=len(counts) - 1)),
                (places < total) & (columns > column)[:, None],
            )
            is_idle = idle.gather(1, group)
            rank = torch.where(is_idle, is_idle.cumsum(1), (~is_idle).cumsum(1)) - 1
            for slot in range(SLOTS):
                if slot == MOVING_SLOTS - 1 and column % NARROW_EVERY == NARROW_EVERY - 1:
                    continue
                first, fits = (column * SLOTS + slot) * DRAWS, free & (is_idle == (slot >= MOVING_SLOTS))
                lots = uses.gather(1, group) * LOTS + rng.random_below(self.key[:, None], first + rank, LOTS)
                member = (lots * GROUP + members).masked_fill(~fits, 2**62).argmin(1, keepdim=True)
                variable, found = group.gather(1, member)[:, 0], fits.any(1)
                wire = self.drawn(
                    first + GROUP, counts.gather(0, variable), moving, found & (column % 2 == 0)
                )
                for state, value in zip(
                    (self.sources, self.gains, self.offsets), (variable, *wire), strict=True
                ):
                    state[:, slot, column] = torch.where(found, value, state[:, slot, column])
                uses.scatter_add_(1, variable[:, None], found.long()[:, None])
                free = free & ((members != member) | ~found[:, None])

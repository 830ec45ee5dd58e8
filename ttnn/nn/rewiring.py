"""Tallies show which variables matter. Columns leave those that do not, and grow on a memory that does."""

import torch
from torch import Tensor

from ttnn import rng
from ttnn.nn.calibration import POSITIONS
from ttnn.nn.layer import ColumnLayer
from ttnn.nn.part import Part, Role, anyone
from ttnn.nn.timescale import CLASSES
from ttnn.nn.wiring import MOVING_SLOTS, NARROW_EVERY

BINS, TALLIES = 8, 4
TYPICAL, LARGEST = 16, 127  # sizes of an error or a target in the tallies
LEVEL_BITS = 10  # the target's mean and spread are over about 1,024 steps, and in 1,024ths
TARGET_VARIANCE = 400
HALVING_STEPS = 8192
SURE = 40  # the surprise that a memory must have beyond one and a half times that of any observed variable
USELESS, LEAST_TOP = (
    64,
    1024,
)  # a variable is useless if the top need is so many times its own, and that large
KEPT_EVERY = 4  # such a column keeps its wiring, as some variables matter only together
SETTLED_WINS = 300  # before which a table's errors say more of its own row than of any memory
FIRST_DRAW, DRAWS = 1 << 40, 16  # apart from those of the first wiring


class Rewiring(Part):
    """Each variable has 32 cells: eight bins of its position, for each of four classes of the action.

    A variable's surprise is the sum over its cells of the squared t-score of their mean TD error, beyond what
    chance gives. Its need is that, or the like for the TD target if that is higher. At each review:

    - With `grows`, the most surprising memory may lead a spare column, with one to three useful partners.
      Once all are taken, it replaces the one whose leader has under half of its own need.
    - With `deals`, one column that sees a useless variable is dealt again from the useful observed ones.
    """

    tallies: Tensor
    bins: Tensor
    levels: Tensor
    needs: Tensor

    def __init__(self, seeds: int, variables: int, deals: bool, grows: bool) -> None:
        super().__init__(seeds, deals or grows)
        self.deals, self.grows = deals, grows
        meaning = "for each cell its steps, errors, squared errors and targets"
        self.declare("tallies", Role.WEIGHT, meaning, variables, CLASSES, BINS, TALLIES, dtype=torch.int32)
        self.declare(
            "bins",
            Role.EPISODE,
            "each variable's, at the last action",
            variables,
            dtype=torch.uint8,
            within=(0, BINS - 1),
        )
        self.declare("levels", Role.WEIGHT, "the target's mean, and its mean absolute deviation", 2)
        self.declare("needs", Role.WEIGHT, "as of the last review", variables)

    def numbers(self) -> dict[str, int | float]:
        return {"rewires": self.is_on, "deals_again": self.deals, "grows": self.grows}

    def note(self, positions: Tensor, counts: Tensor, active: Tensor) -> None:
        if self.is_on:
            middle = (BINS // 2 + ((positions - POSITIONS // 2) * 3 >> 9)).clamp(0, BINS - 1)
            self.put("bins", active, torch.where(counts > 0, positions % BINS, middle).to(torch.uint8))

    def tally(
        self, choice: Tensor, target: Tensor, error: Tensor, error_size: Tensor, active: Tensor
    ) -> None:
        """All are [seeds]. choice: the first head's."""
        away = target - (self.levels[:, 0] >> LEVEL_BITS)
        self.levels += (
            torch.stack([away, away.abs() - (self.levels[:, 1] >> LEVEL_BITS)], 1) * active[:, None]
        )
        error, away = (
            (value * TYPICAL).div(size.clamp(min=0) + 1, rounding_mode="trunc").clamp(-LARGEST, LARGEST)
            for value, size in ((error, error_size), (away, self.levels[:, 1] >> LEVEL_BITS))
        )
        amounts = torch.stack([torch.ones_like(error), error, error * error, away], 1) * active[:, None]
        cells = ((choice % CLASSES * BINS)[:, None] + self.bins)[..., None, None].expand(-1, -1, 1, TALLIES)
        self.tallies.flatten(2, 3).scatter_add_(2, cells, amounts[:, None, None].expand_as(cells).int())

    def _scores(self) -> tuple[Tensor, Tensor]:
        """Each variable's surprise and need."""
        steps, errors, squares, targets = self.tallies.long().unbind(-1)
        total, is_used = steps.sum(3, keepdim=True).clamp(min=1), steps > 0
        errors, targets = (
            x - (steps * x.sum(3, keepdim=True)).div(total, rounding_mode="trunc") for x in (errors, targets)
        )
        noise = squares.clamp(min=0) + 4 * steps + TYPICAL**2
        surprise = ((TYPICAL * errors * errors // noise - TYPICAL) * is_used).sum((2, 3)) >> 4
        spread = ((targets * targets // steps.clamp(min=1) - TARGET_VARIANCE) * is_used).sum((2, 3))
        return surprise, torch.maximum(surprise, spread.clamp(min=0) // TARGET_VARIANCE)

    def review(self, layer: ColumnLayer, steps: Tensor, due: Tensor) -> Tensor:
        """Returns bool [seeds, columns]: those that are new."""
        wiring, observed, base = layer.wiring, layer.plan.observed, layer.plan.columns
        columns = torch.arange(layer.columns, device=due.device)
        is_new = torch.zeros_like(wiring.gains[:, 0], dtype=torch.bool)
        if not anyone(due):
            return is_new
        surprise, needs = self._scores()
        self.put("needs", due, needs)
        first = FIRST_DRAW + 2 * DRAWS * steps
        is_observed, top = (
            torch.arange(needs.shape[1], device=due.device) < observed,
            needs[:, :observed].amax(1),
        )
        is_useful = (needs * USELESS >= top[:, None]) | (top < LEAST_TOP)[:, None]
        useful = (is_useful & is_observed).sum(1)
        if self.grows:
            highest, leader = surprise[:, observed:].max(1)
            leader = leader + observed
            is_sure = due & (2 * highest > 2 * SURE + 3 * surprise[:, :observed].amax(1).clamp(min=0))
            lowest, weakest = needs.gather(1, wiring.sources[:, 0, base:].long()).min(1)
            is_full = wiring.wired == layer.columns
            is_sure &= ~is_full | (2 * lowest < needs.gather(1, leader[:, None])[:, 0])
            column = torch.where(is_full, base + weakest, wiring.wired)
            partners = torch.where(is_observed, is_useful, is_useful & (needs > SURE))
            size = 2 + rng.random_below(wiring.key, first + DRAWS - 1, MOVING_SLOTS - 1)
            is_grown = (columns == column[:, None]) & is_sure[:, None]
            _wire(layer, is_grown, leader, partners, size, useful + 1, first)
            wiring.wired += is_sure & ~is_full
            # Its evidence is spent, so that other memories get their turn.
            is_leader = (torch.arange(needs.shape[1], device=due.device) == leader[:, None]) & is_sure[
                :, None
            ]
            self.tallies[..., 1] -= (self.tallies[..., 1] >> 2) * is_leader[..., None, None]
            is_new |= is_grown
        if self.deals:
            sources = wiring.sources[:, :MOVING_SLOTS]
            is_wasted = ~is_useful.gather(1, sources.flatten(1).long()).view_as(sources) & (
                wiring.gains[:, :MOVING_SLOTS] > 0
            )
            is_poor = is_wasted.any(1) & (columns % KEPT_EVERY != 0) & (columns < base) & due[:, None]
            is_dealt, column = is_poor & (is_poor.cumsum(1) == 1), is_poor.long().argmax(1)
            size = MOVING_SLOTS - (column % NARROW_EVERY == NARROW_EVERY - 1).long()
            _wire(layer, is_dealt, None, is_useful & is_observed, size, useful, first + DRAWS)
            is_new |= is_dealt
        if anyone(is_halved := due & (steps % HALVING_STEPS == 0)):
            self.put("tallies", is_halved, self.tallies >> 1)
        layer.forget(is_new)
        return is_new


def _wire(
    layer: ColumnLayer,
    is_column: Tensor,
    leader: Tensor | None,
    free: Tensor,
    size: Tensor,
    moving: Tensor,
    first: Tensor,
) -> None:
    """Fills up to `size` slots: the leader, if there is one, and then random ones of the free variables."""
    wiring, variables = layer.wiring, torch.arange(free.shape[1], device=free.device)
    is_exact = (is_column.long().argmax(1) % 2 == 0) | (leader is not None)
    for slot in range(MOVING_SLOTS):
        rank = rng.random_below(wiring.key, first + 3 * slot, free.sum(1))
        variable, found = (free.cumsum(1) <= rank[:, None]).sum(1), free.any(1) & (slot < size)
        if slot == 0 and leader is not None:
            variable, found = leader, torch.ones_like(found)
        variable = variable * found
        wire = wiring.drawn(first + 3 * slot + 1, layer.calibration.counts[variable], moving, is_exact)
        for state, value in zip(
            (wiring.sources, wiring.gains, wiring.offsets), (variable, *wire), strict=True
        ):
            state[:, slot] = torch.where(is_column, (value * found)[:, None], state[:, slot])
        free = free & (variables != variable[:, None])

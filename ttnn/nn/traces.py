"""Eligibility traces, kept as credit for each recent step and not as a number for each row."""

from typing import NamedTuple

import torch
from torch import Tensor

from ttnn.nn.integers import LARGEST_ROW
from ttnn.nn.part import Part, Role, anyone, rounded_shift
from ttnn.nn.rule import FADE_BITS

# A row's mark holds its count of wins, whether it is traced, and if so in which slot of the ring.
TRACED_BIT, WINS_SHIFT = 7, 8
TRACED, MOST_WINS = 1 << TRACED_BIT, 4095
ROW_RATE_BITS = 8
NARROW_WINS, NARROW_CREDIT_BITS = 127, 6  # with 16-bit rows: the most wins, and the credit's further bits


class Winners(NamedTuple):
    """Each [seeds, places]. A row is numbered across all columns, and may be there more than once."""

    rows: Tensor
    spiked: Tensor


class Traces(Part):
    """All the winners of one step take up the same changes. So a ring has a slot for each recent step, with
    its winners, its action and its credit. A row is owed the credit of its latest win times its own rate.
    It is paid when it wins again, when its slot is needed, or when the traces end.

    `weights` is always [seeds, rows, 1 + actions]: int32 that wraps, or int16 that saturates.
    """

    marks: Tensor
    ring: Tensor
    lengths: Tensor
    taken: Tensor
    credit: Tensor
    row_rates: Tensor

    def __init__(
        self,
        seeds: int,
        rows: int,
        places: int,
        heads: tuple[int, ...],
        slots: int,
        rates: list[int],
        narrow: bool,
    ) -> None:
        super().__init__(seeds)
        self.slots, self.places, last = slots, places, sum(heads) - 1
        self.most_wins, self.narrow = len(rates) - 1, narrow
        self.owed_bits = ROW_RATE_BITS + NARROW_CREDIT_BITS * narrow
        self.declare(
            "marks",
            Role.WEIGHT,
            "each row's wins << 8 | is traced << 7 | slot",
            rows,
            dtype=torch.int16 if narrow else torch.int32,
            within=(0, 2**15 - 1) if narrow else None,
        )
        self.declare(
            "ring", Role.EPISODE, "each slot's rows", slots, places, dtype=torch.int32, within=(0, rows - 1)
        )
        self.declare(
            "lengths", Role.EPISODE, "how many those are", slots, dtype=torch.int32, within=(0, places)
        )
        self.declare(
            "taken",
            Role.EPISODE,
            "its action, among all heads' values",
            slots,
            len(heads),
            dtype=torch.int32,
            within=(0, last),
        )
        self.declare(
            "credit",
            Role.EPISODE,
            "for its rows' values, and for that action's weights",
            2,
            slots,
            dtype=torch.int32,
        )
        self.constant("row_rates", rates, torch.int32)  # by the count of wins

    def numbers(self) -> dict[str, int | float]:
        return {
            "slots": self.slots,
            "most_winners": self.places,
            "most_wins": self.most_wins,
            "owed_bits": self.owed_bits,
        }

    def wins(self, rows: Tensor) -> Tensor:
        return (self.marks.gather(1, rows).long() >> WINS_SHIFT) & MOST_WINS

    def _owed(self, winners: Winners) -> tuple[Tensor, Tensor]:
        """Each [seeds, places, 1 + heads]: the entries of a row, and what it is owed there."""
        marks = self.marks.gather(1, winners.rows).long()
        slot, heads = marks & self.slots - 1, self.taken.shape[2]
        rate = self.row_rates[self.wins(winners.rows)] * ((marks & TRACED != 0) & winners.spiked)
        value, weight = (
            rounded_shift(x.gather(1, slot).long() * rate, self.owed_bits) for x in self.credit.unbind(1)
        )
        entries = 1 + self.taken.gather(1, slot[..., None].expand(-1, -1, heads)).long()
        amounts = torch.cat([value[..., None], weight[..., None].expand_as(entries)], 2)
        return torch.cat([torch.zeros_like(entries[..., :1]), entries], 2), amounts

    def sums(self, weights: Tensor, winners: Winners) -> Tensor:
        """int64 [seeds, 1 + actions]: of the winners' rows, with all that they are owed."""
        rows = weights.gather(1, winners.rows[..., None].expand(-1, -1, weights.shape[2]))
        entries, amounts = self._owed(winners)
        return (
            (rows * winners.spiked[..., None]).sum(1).scatter_add_(1, entries.flatten(1), amounts.flatten(1))
        )

    def _pay(self, weights: Tensor, winners: Winners) -> None:
        """And ends their traces. No row may be there twice."""
        entries, amounts = self._owed(winners)
        entries, amounts = (
            (winners.rows[..., None] * weights.shape[2] + entries).flatten(1),
            amounts.flatten(1),
        )
        if self.narrow:
            before = weights.flatten(1).gather(1, entries)
            amounts = (before + amounts).clamp(-LARGEST_ROW, LARGEST_ROW) - before
        weights.flatten(1).scatter_add_(1, entries, amounts.to(weights.dtype))
        self.marks.scatter_add_(1, winners.rows, -(self.marks.gather(1, winners.rows) & 255) * winners.spiked)

    def _release(self, weights: Tensor, slots: Tensor, due: Tensor) -> None:
        """slots, due: [seeds, any number]. Pays the rows that are still traced in them."""
        rows = self.ring.gather(1, slots[..., None].expand(-1, -1, self.places)).long()
        is_listed = (
            torch.arange(self.places, device=due.device) < (self.lengths.gather(1, slots) * due)[..., None]
        )
        is_traced = self.marks.gather(1, rows.flatten(1)).view_as(rows) & 255 == TRACED + slots[..., None]
        self._pay(weights, Winners(rows.flatten(1), (is_listed & is_traced).flatten(1)))
        is_freed = torch.zeros_like(self.lengths, dtype=torch.bool).scatter_(1, slots, due)
        self.lengths.masked_fill_(is_freed, 0)
        self.credit.masked_fill_(is_freed[:, None], 0)

    def end(self, weights: Tensor, where: Tensor, but: Tensor | None = None) -> None:
        """Ends all traces of some seeds, or all but those of one slot."""
        if anyone(where):
            slots = torch.arange(self.slots, device=where.device).expand(len(where), -1)
            self._release(weights, slots, where[:, None] & (slots != (-1 if but is None else but[:, None])))

    def begin(self, weights: Tensor, winners: Winners, slot: Tensor, active: Tensor) -> None:
        """The winners take this slot, and leave any other."""
        self._release(weights, slot[:, None], active[:, None])
        rows, order = winners.rows.masked_fill(~winners.spiked, -1).sort(dim=1, stable=True)
        is_first = torch.cat([torch.ones_like(active[:, None]), rows[:, 1:] != rows[:, :-1]], 1)
        is_new = torch.zeros_like(is_first).scatter_(1, order, is_first) & winners.spiked & active[:, None]
        self._pay(weights, Winners(winners.rows, is_new))
        more = ((self.wins(winners.rows) < self.most_wins).long() << WINS_SHIFT) + TRACED + slot[:, None]
        self.marks.scatter_add_(1, winners.rows, (more * is_new).to(self.marks.dtype))

        count, place = is_new.sum(1, keepdim=True), slot[:, None, None].expand(-1, 1, self.places)
        listed = winners.rows.gather(1, (~is_new).long().sort(dim=1, stable=True).indices).int()
        is_listed = torch.arange(self.places, device=slot.device) < count
        self.ring.scatter_(
            1, place, torch.where(is_listed, listed, self.ring.gather(1, place)[:, 0])[:, None]
        )
        self.lengths.scatter_add_(1, slot[:, None], count.int())

    def note_action(self, action: Tensor, slot: Tensor, active: Tensor) -> None:
        """action: [seeds, heads], among all heads' values."""
        is_slot = torch.arange(self.slots, device=slot.device) == slot[:, None]
        self.put("taken", is_slot & active[:, None], action[:, None].int())

    def add_credit(self, changes: Tensor, fades: Tensor, latest: Tensor) -> None:
        """changes: [seeds, 2]. fades: [seeds, slots], by age. latest: the slot of age 0."""
        ages = (latest[:, None] - torch.arange(self.slots, device=latest.device)) % self.slots
        faded = rounded_shift(changes[..., None] * fades.gather(1, ages)[:, None], FADE_BITS)
        self.credit += faded.int()

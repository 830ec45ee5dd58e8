"""The rows of weights, and their eligibility traces, which are kept as credit for each recent step."""

from collections.abc import Sequence

import numpy as np

from ttnn.agents.voting.layer import Winners
from ttnn.agents.voting.params import FADE_BITS, SHARE_ONE
from ttnn.agents.voting.recipe import Recipe
from ttnn.agents.voting.timescale import TimeScale
from ttnn.compiler.fields import Part, Role, fixed, scratch, state
from ttnn.compiler.primitives import clamp, rounded_shift
from ttnn.nn.fixed import to_fixed

# A row's mark holds its count of wins, whether it is traced, and if so in which slot of the ring.
TRACED_BIT, WINS_SHIFT = 7, 8
TRACED = 1 << TRACED_BIT
MOST_WINS = 4095
SLOT_AND_FLAG = (1 << WINS_SHIFT) - 1
ROW_RATE_BITS = 8
LEVELLING_BITS = 8  # levelling takes a 256th of the difference from the mean
# With 16-bit rows: the largest weight, the most wins, and the further fraction bits of the credit.
LARGEST_ROW, NARROW_WINS, NARROW_CREDIT_BITS = 2**15 - 1, 127, 6
LARGEST_CHANGE = 2**23 - 1  # times a fade, it fits 32 bits
VALUES, WEIGHTS = 0, 1  # the two kinds of credit


def wins_of(mark: int) -> int:
    return mark >> WINS_SHIFT & MOST_WINS


class Traces(Part):
    """A row has a state value, and then a weight for each choice of each head.

    All the winners of one step take up the same changes. So a ring has a slot for each recent step, with
    its winners, its action and its credit. A row's update is the credit of its latest win times its own rate.
    It is applied lazily: when the row wins again, when its slot is needed, or when the traces end.
    """

    stored_as = "."

    def __init__(
        self, recipe: Recipe, won: Winners, heads: Sequence[int], slots: int, is_narrow: bool
    ) -> None:
        rule = recipe.rule
        neurons = recipe.plan.neurons
        most = won.most_winners
        rows = recipe.banks * neurons
        size = 1 + sum(heads)
        self.won = won
        self.neurons = neurons
        self.slots = slots
        self.saturates = fixed(is_narrow)
        self.heads = fixed(1) if len(heads) == 1 else len(heads)
        self.row_size = size
        self.most_wins = NARROW_WINS if is_narrow else MOST_WINS
        self.pending_bits = fixed(ROW_RATE_BITS + (NARROW_CREDIT_BITS if is_narrow else 0))
        # By a row's count of wins: its rate, and the chance of a random action that it asks for.
        wins = range(self.most_wins + 1)
        least = rule.least_rate if recipe.ages_by_row else 1.0
        shares = (least + (1 - least) * rule.rates_halve_at / (rule.rates_halve_at + x) for x in wins)
        self.row_rates = np.array([to_fixed(share, 1 << ROW_RATE_BITS) for share in shares], np.int32)
        halved = rule.exploration_halves_at
        chances = (rule.exploration * halved / (halved + max(x - 1, 0)) for x in wins)
        self.novelties = np.array([to_fixed(chance, SHARE_ONE) for chance in chances], np.int32)

        def declared(name: str, role: Role, meaning: str, *shape: int, **more: object) -> np.ndarray:
            return state(role, meaning, *shape, **{"dtype": np.int32, "stored": f"traces.{name}", **more})

        word, marks = (np.int16, (0, 2**15 - 1)) if is_narrow else (np.int32, None)
        banked = (recipe.banks, neurons, size)
        meaning = "a state value, and a weight for each action"
        self.rows = state(Role.WEIGHT, meaning, rows, size, dtype=word, stored_shape=banked)
        self.marks = declared(
            "marks", Role.WEIGHT, "wins << 8 | is traced << 7 | slot", rows, dtype=word, within=marks
        )
        self.ring = declared("ring", Role.EPISODE, "each slot's rows", slots, most, within=(0, rows - 1))
        self.lengths = declared("lengths", Role.EPISODE, "how many those are", slots, within=(0, most))
        self.taken = declared(
            "taken", Role.EPISODE, "its choices, among all heads'", slots, len(heads), within=(0, size - 2)
        )
        self.credit = declared(
            "credit", Role.EPISODE, "for its rows' values, and for those choices' weights", 2, slots
        )
        self.sums = scratch(size, within=(-most * 2**32, most * 2**32))  # of the winners' rows
        self.due = scratch(most, dtype=np.int32)

    def _pending_update(self, mark: int) -> tuple[int, int]:
        """To a row's state value, and to its weights for the choices of its slot."""
        rate = self.row_rates[wins_of(mark)] * (mark >> TRACED_BIT & 1)
        slot = mark & self.slots - 1
        return (
            rounded_shift(self.credit[VALUES, slot] * rate, self.pending_bits),
            rounded_shift(self.credit[WEIGHTS, slot] * rate, self.pending_bits),
        )

    def _add(self, row: int, entry: int, amount: int) -> None:
        total = self.rows[row, entry] + amount
        self.rows[row, entry] = clamp(total, -LARGEST_ROW, LARGEST_ROW) if self.saturates else total

    def _apply_pending(self, row: int, mark: int) -> None:
        value, weight = self._pending_update(mark)
        self._add(row, 0, value)
        for head in range(self.heads):
            self._add(row, 1 + self.taken[mark & self.slots - 1, head], weight)

    def sum_rows(self) -> None:
        """Sums the winners' rows as they stand."""
        for entry in range(self.row_size):
            total = 0
            for place in range(self.won.count):
                total += self.rows[self.won.winners[place], entry]
            self.sums[entry] = total

    def sum_rows_with_pending(self) -> None:
        """Sums the winners' rows with their pending updates."""
        self.sum_rows()
        values = 0
        for place in range(self.won.count):
            mark = self.marks[self.won.winners[place]]
            value, weight = self._pending_update(mark)
            values += value
            for head in range(self.heads):
                self.sums[1 + self.taken[mark & self.slots - 1, head]] += weight
        self.sums[0] += values

    def level(self) -> None:
        """Moves each winner's row a little toward the winners' mean, which leaves their sum as it is.

        The TD error sees only that sum. So without this, rows can grow for ever in ways that cancel.
        """
        self.sum_rows()
        if self.won.count > 1:
            for entry in range(self.row_size):
                mean = self.sums[entry] // max(self.won.count, 1)
                for place in range(self.won.count):
                    row = self.won.winners[place]
                    self._add(row, entry, rounded_shift(mean - self.rows[row, entry], LEVELLING_BITS))

    def begin(self, slot: int) -> int:
        """Updates the winners' rows, and gives them this slot. Returns the sum of their novelties."""
        self._release(slot)
        length, novelty = 0, 0
        for place in range(self.won.count):
            row = self.won.winners[place]
            mark = self.marks[row]
            wins = wins_of(mark)
            if mark & SLOT_AND_FLAG != TRACED + slot:  # two spikes may name one row
                self._apply_pending(row, mark)
                wins = min(wins + 1, self.most_wins)
                self.marks[row] = (wins << WINS_SHIFT) + TRACED + slot
                self.ring[slot, length] = row
                length += 1
            novelty += self.novelties[wins]
        self.lengths[slot] = length
        return novelty

    def _release(self, slot: int) -> None:
        """Updates the rows that have not won again since this slot's step, and ends their traces."""
        # They are listed first, since a processor cannot predict which they are.
        due = 0
        for place in range(self.lengths[slot]):
            self.due[due] = row = self.ring[slot, place]
            due += self.marks[row] & SLOT_AND_FLAG == TRACED + slot
        for place in range(due):
            row = self.due[place]
            self._apply_pending(row, self.marks[row])
            self.marks[row] &= ~SLOT_AND_FLAG
        self.lengths[slot] = 0
        self.credit[VALUES, slot] = 0
        self.credit[WEIGHTS, slot] = 0

    def end(self, kept: int = -1) -> None:
        """Ends the traces of all slots but one, which may be none."""
        for slot in range(self.slots):
            if slot != kept:
                self._release(slot)

    def add_credit(self, to_values: int, to_weights: int, latest: int, time: TimeScale, stretch: int) -> None:
        """Each slot gets the two changes times the fade of its age. latest: the slot of age 0."""
        value = clamp(to_values, -LARGEST_CHANGE, LARGEST_CHANGE)
        weight = clamp(to_weights, -LARGEST_CHANGE, LARGEST_CHANGE)
        oldest = latest + 1 - time.lifetimes[stretch]
        for lap in range(2):  # the slots from the oldest to the latest may wrap round the ring's end
            shift = lap * self.slots
            for slot in range(max(oldest + shift, 0), min(latest + 1 + shift, self.slots)):
                fade = min(time.fades[stretch, self.slots - 1 - (latest + shift - slot)], 1 << FADE_BITS)
                self.credit[VALUES, slot] += rounded_shift(value * fade, FADE_BITS)
                self.credit[WEIGHTS, slot] += rounded_shift(weight * fade, FADE_BITS)

    def forget(self, first_bank: int, banks: int) -> None:
        """Clears the rows of these banks, with their pending updates."""
        for row in range(first_bank * self.neurons, (first_bank + banks) * self.neurons):
            self.marks[row] = 0
            for entry in range(self.row_size):
                self.rows[row, entry] = 0

    def shrink(self, places: int) -> None:
        """Divides all weights by a power of two."""
        self.end()
        for row in range(len(self.marks)):
            for entry in range(self.row_size):
                self.rows[row, entry] >>= places

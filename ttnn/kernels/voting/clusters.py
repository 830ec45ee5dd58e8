"""Columns that store their volleys, for a layer without hashing."""

import numpy as np

from ttnn.compiler.fields import Part, Role, fixed, scratch, state
from ttnn.kernels.voting.wiring import INTERVAL_BITS, INTERVALS, SLOTS

HOT = 3
NEURON_BITS = 14  # of a neuron's number
NEURON_MASK = (1 << NEURON_BITS) - 1
CACHE_BITS, STAMP_BITS = 11, 19  # of the number of a column's entries, and of the stamp in each
LAST_STAMP = (1 << STAMP_BITS) - 1
SCRAMBLE = 0x9E3779B1


class Clusters(Part):
    """A column is the paper's C-TNN on a 3-hot volley, with STDP so strong that one step saturates a neuron.

    That neuron then stops learning. Its weights are a copy of the volley, so `patterns` keeps just its
    six interval numbers. A new volley takes the next fresh neuron. With none left, or while the layer is
    frozen, the neuron that shares most spikes with it wins.
    """

    stored_as = "."

    def __init__(self, columns: int, neurons: int, is_on: bool) -> None:
        self.is_on, self.neurons = is_on, neurons
        stored = {"dtype": np.int32, "is_cached": True}
        shape, patterns = (columns, neurons if is_on else 1), (0, INTERVALS**SLOTS - 1)
        self.patterns = state(
            Role.WEIGHT, "the volley that each neuron has learned", *shape, within=patterns, **stored
        )
        self.filled = state(
            Role.WEIGHT, "the neurons that have learned one", columns, within=(0, neurons), **stored
        )
        self.caches = fixed(True)  # false where memory is scarce
        # An entry is a volley, a stamp and a winner, side by side. It counts while it has the current stamp.
        self.cache, self.stamp = scratch(columns if is_on else 0, 1 << CACHE_BITS), scratch()

    def winner(self, column: int, volley: int, may_learn: bool) -> int:
        """It is `filled[column]` if a fresh neuron wins."""
        if not self.caches:
            return self._search(column, volley, may_learn)
        entry, tag = (
            volley * SCRAMBLE >> 32 - CACHE_BITS & (1 << CACHE_BITS) - 1,
            volley << STAMP_BITS | self.stamp,
        )
        if self.cache[column, entry] >> NEURON_BITS == tag:
            return self.cache[column, entry] & NEURON_MASK
        winner, filled = self._search(column, volley, may_learn), self.filled[column]
        if filled == self.neurons or (winner < filled and may_learn):  # so it is sure to stay the winner
            self.cache[column, entry] = tag << NEURON_BITS | winner
        return winner

    def _search(self, column: int, volley: int, may_learn: bool) -> int:
        filled = self.filled[column]
        same = filled
        for neuron in range(filled):
            same = min(same, neuron if self.patterns[column, neuron] == volley else filled)
        if same < filled or (filled < self.neurons and (may_learn or not filled)):
            return same
        nearest = HOT * SLOTS + 1 << NEURON_BITS
        for neuron in range(filled):
            learned, missed = self.patterns[column, neuron], 0
            for shift in range(0, SLOTS * INTERVAL_BITS, INTERVAL_BITS):
                missed += min(
                    abs((learned >> shift & INTERVALS - 1) - (volley >> shift & INTERVALS - 1)), HOT
                )
            nearest = min(nearest, missed << NEURON_BITS | neuron)
        return nearest & NEURON_MASK

    def learn(self, column: int, winner: int, volley: int) -> None:
        if winner == self.filled[column]:
            self.patterns[column, winner] = volley
            self.filled[column] += 1

    def forget(self, column: int) -> None:
        self.filled[column] = 0
        self.empty_cache()

    def empty_cache(self) -> None:
        if self.caches:
            self.stamp = self.stamp % LAST_STAMP + 1
            for column in range(len(self.cache) if self.stamp == LAST_STAMP else 0):
                for entry in range(1 << CACHE_BITS):
                    self.cache[column, entry] = 0

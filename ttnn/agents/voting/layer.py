"""The voting agent's layer: each column's winner, by a hash or among the volleys that it has stored."""

from collections.abc import Sequence

import numpy as np

from ttnn.agents.voting.calibration import Calibration, IntegerCalibration, Recalibration
from ttnn.agents.voting.params import LayerParams
from ttnn.agents.voting.recipe import Plan
from ttnn.agents.voting.wiring import (
    GAIN_BITS,
    INTERVAL_BITS,
    INTERVALS,
    MOVING_SLOTS,
    SLOTS,
    Wiring,
    reaches,
)
from ttnn.compiler.fields import Part, Role, fixed, mode, scratch, state
from ttnn.compiler.primitives import Array
from ttnn.nn.neurons import NO_WINNER
from ttnn.spaces.interface import MAX_VALUES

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
        self.is_on = is_on
        self.neurons = neurons
        stored = {"dtype": np.int32, "is_cached": True}
        shape = (columns, neurons if is_on else 1)
        patterns = (0, INTERVALS**SLOTS - 1)
        self.patterns = state(
            Role.WEIGHT, "the volley that each neuron has learned", *shape, within=patterns, **stored
        )
        self.filled = state(
            Role.WEIGHT, "the neurons that have learned one", columns, within=(0, neurons), **stored
        )
        self.caches = fixed(True)  # false where memory is scarce
        # An entry is a volley, a stamp and a winner, side by side. It counts while it has the current stamp.
        self.cache = scratch(columns if is_on else 0, 1 << CACHE_BITS)
        self.stamp = scratch()

    def winner(self, column: int, volley: int, may_learn: bool) -> int:
        """It is `filled[column]` if a fresh neuron wins."""
        if not self.caches:
            return self._search(column, volley, may_learn)
        entry = volley * SCRAMBLE >> 32 - CACHE_BITS & (1 << CACHE_BITS) - 1
        tag = volley << STAMP_BITS | self.stamp
        if self.cache[column, entry] >> NEURON_BITS == tag:
            return self.cache[column, entry] & NEURON_MASK
        winner = self._search(column, volley, may_learn)
        filled = self.filled[column]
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
            learned = self.patterns[column, neuron]
            missed = 0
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
            if self.stamp == LAST_STAMP:
                for column in range(len(self.cache)):
                    for entry in range(1 << CACHE_BITS):
                        self.cache[column, entry] = 0


TABLE_CALIBRATION = 100  # steps, in which a table's agent has only the rewards to measure
# The hash is the top of a weighted sum, modulo 2³². These weights came from a search for a lattice in which
# near volleys seldom share a neuron, in any number of the first slots. A random hash does much worse.
HASH_PLACES = (2654538035, 1202829003, 2288362701, 965290299, 2787876407, 1287642461)


class Winners(Part):
    """The rows that have won at this step: one for each wired column, and then one for each spike."""

    def __init__(self, most: int, rows: int) -> None:
        self.most_winners = most
        self.winners = scratch(most, dtype=np.int32, within=(0, max(rows - 1, 0)))
        self.count = scratch(within=(0, most))

    def add(self, row: int) -> None:
        self.winners[self.count] = row
        self.count += 1


class VotingLayer(Part):
    """Scales the variables, wires them to columns, and finds each column's winner.

    counts: for each variable its number of discrete values, or 0. input_scale: if it takes integers.
    calibration: one in integers, in place of its own.
    Column c's neuron n has the row c × neurons + n.
    """

    def __init__(
        self,
        counts: Sequence[int],
        params: LayerParams,
        plan: Plan,
        won: Winners,
        input_scale: float = 0.0,
        calibration: Calibration | None = None,
    ) -> None:
        self.won = won
        self.plan = plan
        self.training = mode()
        self.base_columns = plan.columns
        self.columns = plan.columns + plan.spare
        self.neurons = plan.neurons
        self.is_table = plan.is_table
        self.hashes = params.hashing
        self.integers = fixed(input_scale > 0 or calibration is not None)
        steps = min(params.calibration_steps, TABLE_CALIBRATION if plan.is_table and plan.is_brief else 2**62)
        self.calibration = calibration or (
            IntegerCalibration(counts, steps, input_scale) if input_scale else Calibration(counts, steps)
        )
        self.recalibration = Recalibration(self.calibration, params.recalibration)
        reach = reaches(plan.width, plan.widest)
        self.wiring = Wiring(
            self.calibration, plan.observed, self.columns, reach, params.categories, plan.slots
        )
        has_clusters = not params.hashing and self.columns > plan.is_table
        self.clusters = Clusters(0 if params.hashing else self.columns, self.neurons, has_clusters)
        self.places = np.array(HASH_PLACES if params.hashing else INTERVALS ** np.arange(SLOTS), np.uint32)
        self.interval_mask = MAX_VALUES - 1 if params.hashing else INTERVALS - 1
        # Each column's intervals, side by side or hashed.
        self.volleys = scratch(self.columns, dtype=np.uint32)

    def look(self) -> None:
        """Finds the columns' winners for the calibration's values. There are none while it calibrates."""
        self.calibration.locate()
        self.won.count = 0
        if self.calibration.is_done():
            self.find_winners()

    def interval(self, slot: int, column: int) -> int:
        wiring = self.wiring
        scaled = self.calibration.positions[wiring.sources[slot, column]] * wiring.gains[slot, column]
        return scaled + wiring.offsets[slot, column] >> GAIN_BITS & MAX_VALUES - 1

    def _share(self, slot: int, column: int) -> int:
        """One slot's share of the column's volley."""
        return (self.interval(slot, column) & self.interval_mask) * self.places[slot]

    def _note(self, column: int, volley: int) -> None:
        self.volleys[column] = volley
        self.won.winners[column] = column * self.neurons + ((volley >> 16 & 0xFFFF) * self.neurons >> 16)

    def find_winners(self) -> None:
        won = self.won
        wired = self.wiring.wired
        gains = self.wiring.gains
        for column in range(self.is_table, wired):
            volley = 0
            for slot in range(MOVING_SLOTS):
                volley += self._share(slot, column)
            self._note(column, volley)
        if not self.integers:  # which are never idle
            for column in range(self.is_table, wired):
                if gains[MOVING_SLOTS, column] | gains[MOVING_SLOTS + 1, column]:
                    idle = self._share(MOVING_SLOTS, column) + self._share(MOVING_SLOTS + 1, column)
                    self._note(column, self.volleys[column] + idle)
        if self.clusters.is_on:
            for column in range(self.is_table, wired):
                neuron = self.clusters.winner(column, self.volleys[column], self.training)
                won.winners[column] = column * self.neurons + neuron
        if self.is_table:
            won.winners[0] = self._state()
        won.count = wired

    def _state(self) -> int:
        """The number of a wholly discrete observation."""
        number = 0
        for variable in range(self.wiring.observed_variables):
            count = self.calibration.counts[variable]
            number = number * count + min(self.calibration.positions[variable], count - 1)
        return number

    def widen(self) -> bool:
        """Lets an idle variable's move set its scale. Returns whether the layer must look again."""
        return self.calibration.training and self.calibration.is_done() and self.calibration.widen()

    def learn(self) -> None:
        """From what it has looked at: the calibration at first, and the columns' neurons after that."""
        was_done = self.calibration.is_done()
        if self.calibration.training and not was_done:
            self.calibration.measure()
            if self.calibration.is_done() and not self.integers:
                self.assign()
        if self.training and self.clusters.is_on and was_done:
            for column in range(self.is_table, self.wiring.wired):
                self.clusters.learn(
                    column, self.won.winners[column] - column * self.neurons, self.volleys[column]
                )
        if self.recalibration.is_on and self.recalibration.training:
            self.recalibration.watch(was_done)

    def assign(self) -> None:
        self.wiring.assign(self.base_columns, self.is_table)

    def has_learned(self, column: int) -> bool:
        """Whether its winner has stored this very volley, and is not just the nearest."""
        neuron = self.won.winners[column] - column * self.neurons
        return column < self.is_table or self.clusters.patterns[column, neuron] == self.volleys[column]

    def enter(self) -> None:
        self.clusters.empty_cache()

    def forget(self, column: int) -> None:
        if self.clusters.is_on:
            self.clusters.forget(column)

    def copy_winners(self, out: Array) -> None:
        for column in range(self.columns):
            has_won = column < min(self.won.count, self.wiring.wired)
            out[column] = self.won.winners[column] - column * self.neurons if has_won else NO_WINNER

    def step_alone(self, values: Array, learns: Array, winners: Array) -> None:
        """Takes one step as `ColumnLayer`."""
        self.enter()
        for variable, value in enumerate(values):
            self.calibration.read(variable, value)
        if learns[0]:
            self.widen()
        self.look()
        self.copy_winners(winners)
        if learns[0]:
            self.learn()

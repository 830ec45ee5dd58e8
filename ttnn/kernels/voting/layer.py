"""A layer of clustering columns, each of which sees a few of the variables on intervals of its own."""

from collections.abc import Sequence

import numpy as np

from ttnn.compiler.fields import Part, fixed, mode, scratch
from ttnn.kernels.voting.calibration import Calibration, IntegerCalibration
from ttnn.kernels.voting.clusters import Clusters
from ttnn.kernels.voting.params import LayerParams
from ttnn.kernels.voting.recalibration import Recalibration
from ttnn.kernels.voting.recipe import Plan
from ttnn.kernels.voting.wiring import GAIN_BITS, INTERVALS, MOVING_SLOTS, SLOTS, Wiring, reaches
from ttnn.spaces.interface import MAX_VALUES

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


class Layer(Part):
    """counts: for each variable its number of discrete values, or 0. input_scale: if it takes whole numbers.

    calibration: one in whole numbers, in place of its own.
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
        self.won, self.plan, self.training = won, plan, mode()
        self.base_columns, self.columns, self.neurons = plan.columns, plan.columns + plan.spare, plan.neurons
        self.is_table, self.hashes, self.integers = (
            plan.is_table,
            params.hashing,
            fixed(input_scale > 0 or calibration is not None),
        )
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
        self.volleys = scratch(
            self.columns, dtype=np.uint32
        )  # each column's intervals, side by side or hashed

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
        won, wired, gains = self.won, self.wiring.wired, self.wiring.gains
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
        for column in range(self.is_table, wired if self.clusters.is_on else 0):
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
                self.deal()
        if self.training and self.clusters.is_on and was_done:
            for column in range(self.is_table, self.wiring.wired):
                self.clusters.learn(
                    column, self.won.winners[column] - column * self.neurons, self.volleys[column]
                )
        if self.recalibration.is_on and self.recalibration.training:
            self.recalibration.watch(was_done)

    def deal(self) -> None:
        self.wiring.deal(self.base_columns, self.is_table)

    def has_learned(self, column: int) -> bool:
        """Whether its winner has stored this very volley, and is not just the nearest."""
        neuron = self.won.winners[column] - column * self.neurons
        return column < self.is_table or self.clusters.patterns[column, neuron] == self.volleys[column]

"""Encodes each column's variables as spikes, and lets its neurons race and learn."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ttnn.agents.columns import Columns
from ttnn.agents.voting.calibration import POSITIONS
from ttnn.agents.voting.kernel import VotingKernel
from ttnn.agents.voting.layer import HOT, VotingLayer, Winners
from ttnn.agents.voting.params import LayerParams, VotingParams
from ttnn.agents.voting.recipe import Plan, Reading, Recipe
from ttnn.agents.voting.wiring import GAIN_BITS, GAIN_ONE, SLOTS
from ttnn.compiler.fields import fixed, is_ours, scratch
from ttnn.compiler.primitives import Array
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.spaces.interface import Interface

CATEGORY_LINES = 32  # for each of a category's spikes, at most


class WiredColumns(Columns):
    """Columns whose volleys are given spike by spike. A user's rule is mixed into this class."""

    stored_as = "columns"
    _export_prefix = "columns_"

    def _set_up_wired(self, params: ClusteringParams, columns: int, lines: int) -> None:
        self._set_up_columns(params, columns, lines, HOT * SLOTS)
        self._sources = scratch(HOT * SLOTS, dtype=np.int32)
        self._spikes = scratch()
        self.winners = scratch(columns, dtype=np.int16)
        self.times = scratch(columns, dtype=np.int16)
        # A user's rule may move the spikes, and may have any potentials.
        self._is_ours = fixed(is_ours(type(self)))
        if self._is_ours.value:
            self.neurons = fixed(params.neurons)
            self._best = scratch(2, dtype=np.int16)
            self.potentials = dataclasses.replace(
                self.potentials, dtype=np.dtype(np.int16), has_fixed_shape=True
            )

    def _silence(self, column: int) -> None:
        self.column = column
        if self._is_ours:
            for spike in range(self._spikes):
                self.volley[self._sources[spike]] = NO_SPIKE
        else:
            self.volley[:] = NO_SPIKE
        self._spikes = 0

    def _add_spike(self, line: int, time: int) -> None:
        self.volley[line] = time
        self._sources[self._spikes] = line
        self._spikes += 1

    def _list_spikes(self, time: int) -> int:
        if not self._is_ours:
            return super()._list_spikes(time)
        spikes = 0
        for spike in range(self._spikes):
            self._spiking[spikes] = line = self._sources[spike]
            spikes += self.volley[line] <= time
        return spikes


def category_lines(count: int) -> int:
    return HOT * min(count, CATEGORY_LINES)


def interval_lines(count: int, gain: int) -> int:
    """Returns the lines of a variable that is cut into intervals. count: of its discrete values, or 0."""
    return ((count or POSITIONS) * gain >> GAIN_BITS) + 1 + HOT


class SpikingLayer(VotingLayer):
    """A column has a row of the vote for each neuron, and a last one for a step at which none fires."""

    def __init__(
        self,
        counts: Sequence[int],
        params: Any,
        plan: Plan,
        won: Winners,
        clustering: ClusteringParams,
        make: Callable[..., Any],
    ) -> None:
        super().__init__(
            counts,
            LayerParams(
                hashing=True,
                calibration_steps=params.calibration_steps,
                categories=params.categories,
                recalibration=params.recalibration,
            ),
            plan,
            won,
        )
        self.graded = fixed(params.graded)
        self.states = math.prod(counts[: plan.observed]) if plan.is_table else 0
        widest = (int(self.wiring.reaches[min(len(counts), 1) :].max()) >> GAIN_BITS) + 1 + HOT
        widths = sorted(
            max(category_lines(count), min(widest, count + 1 + HOT) if count else widest) for count in counts
        )
        lines = max(sum(widths[-SLOTS:]), category_lines(self.states), 1)
        self.spiking = make(clustering.updated({"neurons": plan.neurons - 1}), self.columns, lines)
        self.spiking.lines = scratch(within=(0, lines))  # those of the column whose turn it is

    def enter(self) -> None:
        self.spiking.volley[:] = NO_SPIKE

    def _encode_category(self, first: int, value: int, count: int) -> int:
        """Two values share no spike, or among many values at most a few. Returns the next free line."""
        width = min(count, CATEGORY_LINES)
        for spike in range(HOT):
            digit = value + spike * (value // width) + spike // 2 * (value // (width * width))
            self.spiking._add_spike(first + spike * width + digit % width, 0)
        return first + category_lines(count)

    def _encode(self, column: int) -> None:
        wiring = self.wiring
        first = 0
        self.spiking._silence(column)
        if self.is_table and column == 0:
            first = self._encode_category(0, self._state(), self.states)
        for slot in range(SLOTS):
            variable = wiring.sources[slot, column]
            gain = wiring.gains[slot, column]
            if not gain:
                continue
            count = self.calibration.counts[variable]
            position = self.calibration.positions[variable]
            if count and gain == GAIN_ONE:
                first = self._encode_category(first, position, count)
                continue
            scaled = min(position, count or POSITIONS) * gain + wiring.offsets[slot, column]
            # The line that is furthest from the value spikes one time unit later.
            late = 0 if scaled & GAIN_ONE // 2 else HOT - 1
            for spike in range(HOT):
                self.spiking._add_spike(first + (scaled >> GAIN_BITS) + spike, self.graded and spike == late)
            first += interval_lines(count, gain)
        self.spiking.lines = first

    def find_winners(self) -> None:
        for column in range(self.wiring.wired):
            self._encode(column)
            neuron = self.spiking._compete()
            self.won.winners[column] = column * self.neurons + (
                self.neurons - 1 if neuron == NO_WINNER else neuron
            )
        self.won.count = self.wiring.wired

    def learn(self) -> None:
        spiking = self.spiking
        if spiking.learns_clusters and self.calibration.is_done():
            for column in range(self.wiring.wired):
                spiking.column = column
                winner = spiking.winners[column]
                if (
                    spiking.search
                    or not spiking._is_ours
                    or (winner != NO_WINNER and spiking._is_due(winner))
                ):
                    self._encode(column)
                spiking.stdp(winner, spiking.times[column])
        super().learn()

    def forget(self, column: int) -> None:
        spiking = self.spiking
        spiking.weights[column] = spiking._first_weight
        if spiking._counts_wins:
            spiking._wins[column * spiking.neurons : (column + 1) * spiking.neurons] = 0


class NetworkKernel(VotingKernel):
    """The voting agent's kernel, with spiking columns in place of its look-up.

    make: gives the columns for their parameters, their number and their lines.
    """

    layer: SpikingLayer

    def __init__(
        self,
        interface: Interface,
        heads: Sequence[int],
        params: VotingParams,
        clustering: ClusteringParams,
        make: Callable[..., Any],
    ) -> None:
        self._columns = clustering, make
        super().__init__(interface, heads, params)
        del self._columns

    def _recipe_for(self, reading: Reading, heads: Sequence[int]) -> Recipe:
        recipe = Recipe.of(reading, heads)
        states = math.prod(reading.counts[x] for x in reading.observed) if recipe.plan.is_table else 0
        recipe.plan = recipe.plan._replace(neurons=max(self._columns[0].neurons, states) + 1)
        return recipe

    def _layer_for(self, *arguments: Any) -> VotingLayer:
        counts, params, plan, won, _ = arguments
        return SpikingLayer(counts, params, plan, won, *self._columns)

    def look(self, observation: Array) -> None:
        """Drivers differ in how often they call this, so a custom rule, which may draw, races later."""
        if self.layer.spiking._is_ours:
            self._see(observation)

    def act(self, observation: Array) -> int:
        if not self.layer.spiking._is_ours:
            self._see(observation)
        return super().act(observation)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if not self.layer.spiking._is_ours:
            self._see(observation)
        super().learn(observation, reward, terminated, truncated)

"""The clustering column (the paper's section 3.4) as a kernel, alone and in layers."""

from typing import Any

import numpy as np

from ttnn.compiler.fields import Layout, Part, Role, fixed, mode, scratch, state
from ttnn.compiler.library import count_nonzero
from ttnn.compiler.primitives import Array, clamp
from ttnn.errors import SettingError
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.fixed import MAX_WEIGHT, WEIGHT_BITS, WEIGHT_ONE, to_fixed
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER

INPUT_SPIKES, NEURON_SPIKES, OPERATIONS = range(3)  # the entries of a layer's `_counts`
HIGHEST, FIRST = range(2)


def int_weight(weight: int) -> int:
    """Returns the integer weight that inference uses. Weights are stored in 256ths."""
    return (weight + WEIGHT_ONE - 1) >> WEIGHT_BITS


class Column(Part):
    """Spiking neurons with winner-take-all inhibition and STDP.

    Its methods see one column: its `volley`, its `cluster_weights` of [lines, neurons], and its `potentials`.
    """

    column = 0  # in a layer, the one whose turn it is
    columns = 1
    cluster_weights: Array
    _wins: Array

    def _set_up(self, params: ClusteringParams, lines: int, most_spikes: int) -> None:
        self._params = params
        self.lines = lines
        self.neurons = params.neurons
        self.threshold = params.threshold
        self.time_units = params.time_units
        self.slow_up_to = params.slow_up_to
        self.cluster_max = to_fixed(params.max_weight)
        self.capture = to_fixed(params.capture)
        self.backoff = to_fixed(params.backoff)
        self.search = to_fixed(params.search)
        self._has_step = fixed(params.ramp == "step")
        self._counts_wins = fixed(params.counts_wins)
        self._first_rate = to_fixed(params.first_rate)
        self._stdp_every = params.stdp_every
        self.volley = scratch(lines, dtype=np.int16)  # each line's spike time
        self.potentials = scratch(params.neurons, dtype=np.int32, within=(0, most_spikes * params.max_weight))
        self._best = scratch(2, dtype=np.int32)
        self._spiking = scratch(lines, dtype=np.int32)  # the lines that have spiked so far

    def _neuron_number(self, neuron: int) -> int:
        return neuron

    def response(self, weight: int, elapsed: int) -> int:
        """An integer weight's share of the body potential, so many time units after its spike (Figure 9).

        Unless it is a step, it is a ramp up to that weight, and small weights start one time unit later.
        """
        if self._has_step:
            return weight
        return min(weight, elapsed + (weight > self.slow_up_to))

    def _int_weight(self, weight: int) -> int:
        return int_weight(weight)

    def _list_spikes(self, time: int) -> int:
        """Puts the lines that have spiked by this time into `_spiking`, and returns how many they are."""
        spikes = 0
        for line in range(self.lines):  # without a branch, which a processor would often mispredict
            self._spiking[spikes] = line
            spikes += self.volley[line] <= time
        return spikes

    def integrate(self, time: int) -> None:
        """A body potential is the sum of the responses to the spikes so far (Figure 8)."""
        for neuron in range(self.neurons):
            self.potentials[neuron] = 0
        for spike in range(self._list_spikes(time)):
            line = self._spiking[spike]
            elapsed = clamp(time - self.volley[line], 0, NO_SPIKE)
            weights = self.cluster_weights[line]  # whose indices are then checked only once
            for neuron in range(self.neurons):
                self.potentials[neuron] += self.response(self._int_weight(weights[neuron]), elapsed)

    def earliest_time(self) -> int:
        """Returns the time before which no neuron can fire on this volley."""
        return 0

    def winner(self) -> tuple[int, int]:
        """The earliest spike wins, then the higher potential, then the lower index. Returns its time too."""
        for time in range(self.earliest_time(), self.time_units):
            self.integrate(time)
            first = self._first_over_threshold()
            if first != NO_WINNER:
                return first, time
        return NO_WINNER, NO_SPIKE

    def _first_over_threshold(self) -> int:
        """Returns the first neuron with the highest potential, if that reaches the threshold."""
        # In an array these keep a narrow type, so that more neurons fit into a vector.
        best = self._best
        best[HIGHEST] = 0
        best[FIRST] = self.neurons
        for neuron in range(self.neurons):
            best[HIGHEST] = max(best[HIGHEST], self.potentials[neuron])
        if best[HIGHEST] >= self.threshold:
            for neuron in range(self.neurons):
                best[FIRST] = min(
                    best[FIRST], neuron if self.potentials[neuron] == best[HIGHEST] else self.neurons
                )
        return best[FIRST] if best[FIRST] < self.neurons else NO_WINNER

    def change_synapse(self, line: int, neuron: int, change: int) -> None:
        self.cluster_weights[line, neuron] = clamp(
            self.cluster_weights[line, neuron] + change, 0, self.cluster_max
        )

    def stdp(self, winner: int, time: int) -> None:
        """Table 2, with the outputs after inhibition: only the winner has spiked."""
        capture = self.capture
        backoff = self.backoff
        if self._counts_wins and winner != NO_WINNER:
            number = self._neuron_number(winner)
            is_due = self._is_due(winner)
            if self._first_rate and self._wins[number] == 0:
                capture = backoff = self._first_rate
            self._wins[number] = 1 if is_due else self._wins[number] + 1
            if not is_due:
                capture = backoff = 0
                if not self.search:
                    return
        self._stdp(winner, time, capture, backoff, self.search)

    def _is_due(self, winner: int) -> bool:
        """Whether this win lets the neuron capture and back off."""
        if not self._counts_wins:
            return True
        wins = self._wins[self._neuron_number(winner)]
        return wins == 0 or wins >= self._stdp_every

    def _stdp(self, winner: int, time: int, capture: int, backoff: int, search: int) -> None:
        if winner == NO_WINNER and not search:
            return
        for line in range(self.lines):
            if winner != NO_WINNER or not search:  # which is a constant without search
                self.change_synapse(line, winner, capture if self.volley[line] <= time else -backoff)
            if search and self.volley[line] != NO_SPIKE:
                for neuron in range(self.neurons):
                    self.change_synapse(line, neuron, 0 if neuron == winner else search)


def wins_field(params: ClusteringParams, columns: int, stored: str) -> Any:
    meaning = "each neuron's wins since its last STDP, or 0 before its first"
    size = columns * params.neurons
    limits = (0, 30_000)
    return (
        state(Role.WEIGHT, meaning, size, dtype=np.int16, within=limits, stored=stored)
        if params.counts_wins
        else None
    )


class Columns(Column):
    """Several columns of one size, which take turns. Their sizes are compiled in."""

    _is_monitored = False
    winners: Array
    times: Array

    def _set_up_columns(self, params: ClusteringParams, columns: int, lines: int, most_spikes: int) -> None:
        self._set_up(params, lines, most_spikes)
        self.columns = columns
        self.column = scratch(within=(0, columns - 1))
        self.learns_clusters = mode()
        self._first_weight = to_fixed(params.initial_weight)
        shape = (columns, lines, params.neurons)
        limits = (0, self.cluster_max)
        self.weights = state(
            Role.WEIGHT,
            "in 256ths",
            *shape,
            dtype=np.int16,
            value=self._first_weight,
            within=limits,
            has_fixed_shape=True,
        )
        self._wins = wins_field(params, columns, "wins")
        # These serve `ttnn inspect`, which turns the switch on.
        self._is_monitored = fixed(False)
        self._counts = scratch(3)
        self._first_volley = scratch(lines, dtype=np.int16)

    @property
    def cluster_weights(self) -> Array:
        return self.weights[self.column]

    def _neuron_number(self, neuron: int) -> int:
        return self.column * self.neurons + neuron

    def _int_weight(self, weight: int) -> int:
        """The limit, which no weight exceeds, lets the sum stay in 16-bit vectors."""
        return int_weight(min(weight, MAX_WEIGHT * WEIGHT_ONE))

    def _compete(self) -> int:
        """Finds the winner of the column whose turn it is."""
        winner, time = self.winner()
        assert -1 <= winner < self.neurons, "winner must return a neuron's number, or NO_WINNER"
        self.winners[self.column] = winner
        self.times[self.column] = time
        if self._is_monitored:
            self._count_activity(winner)
        return winner

    def _count_activity(self, winner: int) -> None:
        self._counts[NEURON_SPIKES] += winner != NO_WINNER
        for line in range(self.lines):
            if self.volley[line] != NO_SPIKE:
                self._counts[INPUT_SPIKES] += 1
                self._counts[OPERATIONS] += count_nonzero(self.cluster_weights[line])
        if self.column == 0:
            self._first_volley[:] = self.volley


def checked_fields(fields: Any) -> list[np.ndarray]:
    refusal = SettingError(
        "fields", fields, "must list each column's input lines, as in [range(0, 8), range(8, 16)]"
    )
    try:
        found = [np.array(field) for field in fields]
    except (TypeError, ValueError):
        raise refusal from None
    if not found or not all(
        x.ndim == 1 and x.size and x.dtype.kind in "iu" and 0 <= x.min() <= x.max() < 2**31 for x in found
    ):
        raise refusal
    return found


class LayerKernel(Columns):
    """Columns that each see some of the lines of one volley."""

    def _set_up_layer(self, fields: Any, params: ClusteringParams) -> None:
        self._fields = fields = [field.tolist() for field in checked_fields(fields)]
        lines = max(map(len, fields))
        self._set_up_columns(params, len(fields), lines, lines)
        # A column with fewer lines than the largest has silent ones after them, which are marked with -1.
        self._sources = np.array([[*field, *[-1] * (lines - len(field))] for field in fields], np.int32)
        self.winners = state(
            Role.EPISODE,
            "each column's, or NO_WINNER",
            len(fields),
            dtype=np.int16,
            value=NO_WINNER,
            within=(NO_WINNER, params.neurons - 1),
        )
        self.times = state(
            Role.EPISODE, "of the winners' spikes", len(fields), dtype=np.int16, value=NO_SPIKE
        )
        self._needed = int(self._sources.max()) + 1
        self.output = state(
            Role.EPISODE,
            "a line for each neuron",
            len(fields) * params.neurons,
            dtype=np.int16,
            value=NO_SPIKE,
        )

    def step(self, volley: Array) -> None:
        """Lets every column race on its lines of this volley, and learn unless the agent is frozen."""
        self._take_turns(volley, self.learns_clusters)

    def infer(self, volley: Array) -> None:
        """Does the same as `step`, but never learns."""
        self._take_turns(volley, False)

    def _take_turns(self, volley: Array, learns: bool) -> None:
        assert len(volley) >= self._needed, "this volley has fewer lines than the layer's fields name"
        for column in range(self.columns):
            self.column = column
            for line in range(self.lines):
                source = self._sources[column, line]
                self.volley[line] = clamp(volley[source], -NO_SPIKE, NO_SPIKE) if source >= 0 else NO_SPIKE
            self.output[self._neuron_number(max(self.winners[column], 0))] = NO_SPIKE
            winner = self._compete()
            if winner != NO_WINNER:
                self.output[self._neuron_number(winner)] = self.times[column]
            if learns:
                self.stdp(winner, self.times[column])


def layers_of(kernel: Part) -> dict[str, Any]:
    """Returns the layers within a kernel, by their paths."""
    return {path: part for path, part in Layout(kernel).parts.items() if "_first_volley" in vars(part)}

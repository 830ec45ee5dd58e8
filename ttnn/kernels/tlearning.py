"""T-learning: a clustering column (the paper's section 3.4) feeds a reinforcement column."""

import numpy as np

from ttnn.compiler.fields import Part, Role, cached, fixed, mode, scratch, state
from ttnn.compiler.tracking import STALE
from ttnn.kernels.base import Array, clamp
from ttnn.kernels.reinforcement import ReinforcementKernel, whole
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.encoder import Encoder
from ttnn.nn.fixed import to_fixed
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.nn.reinforcement import ReinforcementParams

MOST_PATTERNS = 2**14  # that are cached or skipped
STAYS = (64, 8)  # the lengths that are tried with search
ENDLESS_STAY = 2**40


class ClusterCache(Part):
    """The winner of each pattern on which STDP changes nothing. It needs code that tracks its changes."""

    def __init__(self, patterns: int) -> None:
        self.is_tracked, self.caches = fixed(False), fixed(True)
        self.epoch, self.epochs = scratch(), scratch(patterns)  # a winner holds while the two are equal
        self.winners = scratch(patterns, dtype=np.int16)
        self.is_hit = scratch(dtype=np.bool_)


class TLearningKernel(ReinforcementKernel):
    kind = "tlearning"

    def __init__(
        self, encoder: Encoder, actions: int, clustering: ClusteringParams, reinforcement: ReinforcementParams
    ) -> None:
        super().__init__(encoder, clustering.neurons, actions, reinforcement)
        self.lines, self.neurons = encoder.lines, clustering.neurons
        self.learns_clusters = mode("clustering")
        self.threshold, self.time_units = clustering.threshold, clustering.time_units
        self.slow_up_to, self.cluster_max = clustering.slow_up_to, to_fixed(clustering.max_weight)
        self.capture, self.backoff = to_fixed(clustering.capture), to_fixed(clustering.backoff)
        self.search = to_fixed(clustering.search)
        # A spike adds at most 1 to a potential in each time unit, so no neuron can fire before this time.
        self.first_time = (self.threshold - 1) // encoder.spikes + min(encoder.times)
        self.cluster_weights = state(
            Role.WEIGHT,
            "in 256ths",
            encoder.lines,
            clustering.neurons,
            dtype=np.int16,
            within=(0, self.cluster_max),
            stored="clustering.weights",
        )
        self.volley = scratch(encoder.lines, dtype=np.int16)  # each line's spike time
        limits = (0, encoder.spikes * clustering.max_weight)
        self.potentials = scratch(clustering.neurons, dtype=np.int32, within=limits)
        self._spiking = scratch(encoder.lines, dtype=np.int32)  # the lines that have spiked so far
        self._cache = ClusterCache(min(encoder.patterns, MOST_PATTERNS))
        self._time = scratch()  # of the latest winner's spike
        # A winner only gains from its own STDP if all spikes are in time, and the rules are these.
        self._has_stays = fixed(type(self) is TLearningKernel and not any(encoder.times))
        self._searches = fixed(self.search != 0)
        self._structural = (
            *ReinforcementKernel._structural,
            "lines",
            "neurons",
            *([] if self.search else ["search"]),
        )

    def encode(self, observation: Array) -> None:
        """The volley: each variable spikes on a few adjacent lines, at its own time (Figure 7)."""
        encoder = self.encoder
        for line in range(self.lines):
            self.volley[line] = NO_SPIKE
        for variable in range(encoder.variables):
            interval = encoder.interval(observation, variable, self._previous_action())
            first = encoder.first_lines[variable] + interval * encoder.strides[variable]
            for spike in range(encoder.hot):
                self.volley[first + spike] = encoder.times[variable]

    def response(self, weight: int, elapsed: int) -> int:
        """A whole weight's share of the body potential, so many time units after its spike (Figure 9).

        It is a ramp up to that weight, and small weights start one time unit later.
        """
        return min(weight, elapsed + (weight > self.slow_up_to))

    def integrate(self, time: int) -> None:
        """A body potential is the sum of the responses to the spikes so far (Figure 8)."""
        for neuron in range(self.neurons):
            self.potentials[neuron] = 0
        spikes = 0
        for line in range(self.lines):  # without a branch, which a processor would often mispredict
            self._spiking[spikes] = line
            spikes += self.volley[line] <= time
        for spike in range(spikes):
            line = self._spiking[spike]
            elapsed = clamp(time - self.volley[line], 0, NO_SPIKE)
            for neuron in range(self.neurons):
                self.potentials[neuron] += self.response(whole(self.cluster_weights[line, neuron]), elapsed)

    def earliest_time(self) -> int:
        return self.first_time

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
        highest, first = 0, self.neurons
        for neuron in range(self.neurons):
            highest = max(highest, self.potentials[neuron])
        if highest >= self.threshold:
            for neuron in range(self.neurons):
                first = min(first, neuron if self.potentials[neuron] == highest else self.neurons)
        return first if first < self.neurons else NO_WINNER

    def change_synapse(self, line: int, neuron: int, change: int) -> None:
        self.cluster_weights[line, neuron] = clamp(
            self.cluster_weights[line, neuron] + change, 0, self.cluster_max
        )

    def stdp(self, winner: int, time: int) -> None:
        """Table 2, with the outputs after inhibition: only the winner has spiked."""
        self._stdp(winner, time, self.capture, self.backoff, self.search)

    def _stdp(self, winner: int, time: int, capture: int, backoff: int, search: int) -> None:
        if winner == NO_WINNER and not search:
            return
        for line in range(self.lines):
            if winner != NO_WINNER or not search:  # which is a constant without search
                self.change_synapse(line, winner, capture if self.volley[line] <= time else -backoff)
            if search and self.volley[line] != NO_SPIKE:
                for neuron in range(self.neurons):
                    self.change_synapse(line, neuron, 0 if neuron == winner else search)

    def _has_cache(self) -> bool:
        return self._cache.is_tracked and self._cache.caches

    def _forget_clusters(self) -> None:
        self._cache.epoch += 1

    @cached
    def _race(self, observation: Array) -> tuple[int, int]:
        """Returns the winner and its spike time."""
        if self._has_cache():
            cache = self._cache
            cache.is_hit = cache.epochs[self._pattern] == cache.epoch and not self._changes & STALE
            if cache.is_hit:
                return cache.winners[self._pattern], 0
        self.encode(observation)
        winner, self._time = self.winner()
        assert -1 <= winner < self.neurons, "winner must return a neuron's number, or NO_WINNER"
        return winner, self._time

    @cached
    def _adapt(self, winner: int, time: int) -> None:
        """Lets the clustering column learn from the latest race."""
        if self._has_cache() and self._cache.is_hit:
            return
        if self.learns_clusters:
            self.stdp(winner, time)
        if self._has_cache() and not self._changes & STALE:
            self._cache.epochs[self._pattern] = self._cache.epoch
            self._cache.winners[self._pattern] = winner

    def _stay(self) -> int:
        if not self._has_stays:
            return 0
        if not self._searches:
            return ENDLESS_STAY
        for steps in STAYS:
            if self._keeps_winning(self._marked_row, min((steps - 1) * self.search, self.cluster_max)):
                return steps
        return 0

    @cached
    def _keeps_winning(self, winner: int, lift: int) -> bool:
        """Whether the same neuron, or none, would win if search had raised the losers' weights by `lift`."""
        for time in range(self.first_time, min(self._time + 1, self.time_units)):
            for neuron in range(self.neurons):
                self.potentials[neuron] = 0
            for spike in range(self.encoder.spikes):
                for neuron in range(self.neurons):
                    weight = self.cluster_weights[self._spiking[spike], neuron] + (
                        0 if neuron == winner else lift
                    )
                    self.potentials[neuron] += self.response(whole(min(weight, self.cluster_max)), time)
            first = self._first_over_threshold()
            if first != NO_WINNER:
                return first == winner
        return winner == NO_WINNER

    @cached
    def _finish_stay(self, steps: int) -> None:
        if self._has_stays:
            top = self.cluster_max
            capture, backoff = clamp(steps * self.capture, 0, top), clamp(steps * self.backoff, 0, top)
            self._stdp(self._marked_row, self._time, capture, backoff, clamp(steps * self.search, 0, top))

    def act(self, observation: Array) -> int:
        winner, time = self._race(observation)
        self._adapt(winner, time)
        return self.respond(winner)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if reward != 0:
            self.reinforce(self.signal(reward))

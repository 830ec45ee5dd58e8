"""T-learning: a clustering column (the paper's section 3.4) feeds a reinforcement column."""

import numpy as np

from ttnn.kernels.base import Array, clamp
from ttnn.kernels.reinforcement import ReinforcementKernel, whole
from ttnn.language.fields import Role, mode, scratch, state
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.encoder import Encoder
from ttnn.nn.fixed import to_fixed
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.nn.reinforcement import ReinforcementParams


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
        self.highest = scratch(dtype=np.int32, within=limits)  # of those

    def encode(self, observation: Array) -> None:
        """The volley: each variable spikes on a few adjacent lines, at its own time (Figure 7)."""
        encoder = self.encoder
        for line in range(self.lines):
            self.volley[line] = NO_SPIKE
        for variable in range(encoder.variables):
            interval = encoder.interval(observation, variable, self.last_action[0])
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
        for line in range(self.lines):
            elapsed = time - self.volley[line]
            if elapsed >= 0:
                for neuron in range(self.neurons):
                    # With all numbers visibly small, the compiler handles many neurons at once.
                    weight = whole(self.cluster_weights[line, neuron])
                    self.potentials[neuron] += self.response(weight, clamp(elapsed, 0, NO_SPIKE))

    def earliest_time(self) -> int:
        return self.first_time

    def winner(self) -> tuple[int, int]:
        """The earliest spike wins, then the higher potential, then the lower index. Returns its time too."""
        for time in range(self.earliest_time(), self.time_units):
            self.integrate(time)
            self.highest = 0
            for neuron in range(self.neurons):
                self.highest = max(self.highest, self.potentials[neuron])
            for neuron in range(self.neurons if self.highest >= self.threshold else 0):
                if self.potentials[neuron] == self.highest:
                    return neuron, time
        return NO_WINNER, NO_SPIKE

    def change_synapse(self, line: int, neuron: int, change: int) -> None:
        self.cluster_weights[line, neuron] = clamp(
            self.cluster_weights[line, neuron] + change, 0, self.cluster_max
        )

    def stdp(self, winner: int, time: int) -> None:
        """Table 2, with the outputs after inhibition: only the winner has spiked."""
        for line in range(self.lines):
            if winner != NO_WINNER:
                self.change_synapse(
                    line, winner, self.capture if self.volley[line] <= time else -self.backoff
                )
            if self.search and self.volley[line] != NO_SPIKE:
                for neuron in range(self.neurons):
                    self.change_synapse(line, neuron, 0 if neuron == winner else self.search)

    def learn_and_respond(self, winner: int, time: int) -> int:
        if self.learns_clusters:
            self.stdp(winner, time)
        return self.respond(winner)

    def act(self, observation: Array) -> int:
        self.encode(observation)
        winner, time = self.winner()
        return self.learn_and_respond(winner, time)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if reward != 0:
            self.reinforce(self.signal(reward))

"""T-learning, its critic and the Q-learning baseline, as kernels."""

import dataclasses
from typing import Any

import numpy as np

from ttnn.agents.columns import Column, int_weight, wins_field
from ttnn.agents.paper.reinforcement import LARGEST_SIGNAL, ReinforcementKernel
from ttnn.compiler.fields import Part, Role, cached, exempt, fixed, mode, scratch, state
from ttnn.compiler.primitives import Array, clamp
from ttnn.compiler.tracking import STALE
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.encoder import Encoder
from ttnn.nn.fixed import SIGNAL_BITS, SIGNAL_ONE, WEIGHT_BITS, to_fixed
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.nn.reinforcement import ReinforcementParams
from ttnn.nn.value import CriticParams
from ttnn.params import Params, setting

MOST_PATTERNS = 2**14  # that are cached or skipped
STAYS = (64, 8)  # the lengths that are tried with search
ENDLESS_STAY = 2**40


class ClusterCache(Part):
    """The winner of each pattern on which STDP changes nothing. It needs code that tracks its changes."""

    def __init__(self, patterns: int) -> None:
        self.is_tracked = fixed(False)
        self.caches = fixed(True)
        self.epoch = scratch()
        self.epochs = scratch(patterns)  # a winner holds while its entry equals `epoch`
        self.winners = scratch(patterns, dtype=np.int16)
        self.is_hit = scratch(dtype=np.bool_)


class TLearningKernel(ReinforcementKernel, Column):
    kind = "tlearning"

    def __init__(
        self, encoder: Encoder, actions: int, clustering: ClusteringParams, reinforcement: ReinforcementParams
    ) -> None:
        super().__init__(encoder, clustering.neurons, actions, reinforcement)
        self._set_up(clustering, encoder.lines, encoder.spikes)
        self.learns_clusters = mode("clustering")
        # On a ramp, a spike adds at most 1 to a potential in each time unit.
        self.first_time = min(encoder.times) + (clustering.ramp != "step") * (
            (self.threshold - 1) // encoder.spikes
        )
        self._wins = wins_field(clustering, 1, "clustering.wins")
        self.cluster_weights = state(
            Role.WEIGHT,
            "in 256ths",
            encoder.lines,
            clustering.neurons,
            dtype=np.int16,
            within=(0, self.cluster_max),
            stored="clustering.weights",
        )
        self._cache = ClusterCache(min(encoder.patterns, MOST_PATTERNS))
        self._time = scratch()  # of the latest winner's spike
        # A winner only gains from its own STDP if all spikes are in time, and the rules are these.
        self._has_stays = fixed(
            type(self) is TLearningKernel and not any(encoder.times) and not clustering.counts_wins
        )
        self._is_binarized = fixed(not any(encoder.times))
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
                if self._has_listed_spikes():
                    self._spiking[variable * encoder.hot + spike] = first + spike

    def _has_listed_spikes(self) -> bool:
        """Whether all spikes come at time 0, and no user's rule can have moved them."""
        return self.is_trusted and self._is_binarized

    def _list_spikes(self, time: int) -> int:
        return self.encoder.spikes if self._has_listed_spikes() else super()._list_spikes(time)

    def earliest_time(self) -> int:
        return self.first_time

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
                    self.potentials[neuron] += self.response(int_weight(min(weight, self.cluster_max)), time)
            first = self._first_over_threshold()
            if first != NO_WINNER:
                return first == winner
        return winner == NO_WINNER

    @cached
    def _finish_stay(self, steps: int) -> None:
        if self._has_stays:
            top = self.cluster_max
            capture = clamp(steps * self.capture, 0, top)
            backoff = clamp(steps * self.backoff, 0, top)
            self._stdp(self._marked_row, self._time, capture, backoff, clamp(steps * self.search, 0, top))

    def act(self, observation: Array) -> int:
        winner, time = self._race(observation)
        self._adapt(winner, time)
        return self.respond(winner)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if reward != 0:
            self.reinforce(self.signal(reward))


class CriticKernel(TLearningKernel):
    kind = "critic"

    def __init__(self, *columns: Any, params: CriticParams) -> None:
        super().__init__(*columns)
        self.training = mode("reinforcement", "critic")
        self.learns_values = mode("critic")
        self.discount = to_fixed(params.discount, SIGNAL_ONE)
        self.gain = to_fixed(params.gain)
        self.value_rate = to_fixed(params.value_rate, SIGNAL_ONE)
        self.value_window = params.value_window
        self.initial_value = np.int64(to_fixed(params.initial_value, SIGNAL_ONE))
        self.predictions = state(
            Role.WEIGHT,
            "of future reward, in 65,536ths",
            self.rows,
            dtype=np.int32,
            within=(-LARGEST_SIGNAL, LARGEST_SIGNAL),
            stored="critic.values",
        )
        self.cluster = state(
            Role.EPISODE, "the latest winner", within=(NO_WINNER, self.rows - 1), is_trace=True
        )
        self.seen_winner = scratch()  # of the observation that it has looked at
        self.seen_time = scratch()

    def _may_skip(self) -> bool:
        return not self.training

    @exempt
    def _catch_up(self, row: int) -> None:
        self.cluster = row

    def prediction(self, row: int) -> int:
        return int(self.initial_value if row == NO_WINNER else self.predictions[row])

    def look(self, observation: Array) -> None:
        """Drivers differ in how often they call this, so a custom rule, which may draw, races later."""
        if self.is_trusted:
            self._see(observation)

    def _see(self, observation: Array) -> None:
        self.seen_winner, self.seen_time = self._race(observation)

    @exempt
    def act(self, observation: Array) -> int:
        if not self.is_trusted:
            self._see(observation)
        self.cluster = self.seen_winner
        self._adapt(self.seen_winner, self.seen_time)
        return self.respond(self.seen_winner)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if not self.is_trusted:
            self._see(observation)
        error = self.signal(reward) - self.prediction(self.cluster)
        if not terminated:
            error += self.prediction(self.seen_winner) * self.discount >> SIGNAL_BITS
        if self.learns_values:
            for row in range(self.rows):
                if self.age[row] < self.value_window:
                    change = (
                        self.fade(self.value_rate, self.age[row], self.value_window) * error >> SIGNAL_BITS
                    )
                    self.predictions[row] = clamp(
                        self.predictions[row] + change, -LARGEST_SIGNAL, LARGEST_SIGNAL
                    )
        self.reinforce(clamp(error * self.gain >> WEIGHT_BITS, -LARGEST_SIGNAL, LARGEST_SIGNAL))

    def end_episode(self) -> None:
        super().end_episode()
        self.cluster = NO_WINNER


@dataclasses.dataclass(frozen=True, kw_only=True)
class QLearningParams(Params):
    """The defaults are the paper's."""

    alpha: float = setting(0.9, "Learning rate.", 0, 1)
    gamma: float = setting(0.95, "Discount.", 0, 1)
    track_failure_reward: float | None = setting(
        0.0, "The table's own reward for leaving the track; null takes the environment's.", -32_767, 32_767
    )


class QLearningKernel(TLearningKernel):
    kind = "qlearning"

    def __init__(self, *columns: Any, params: QLearningParams, warmup: int) -> None:
        super().__init__(*columns)
        self.training = mode("", "reinforcement")
        self.learns_table = mode()
        self.warmup = np.int64(warmup)
        self.alpha = float(params.alpha)
        self.gamma = float(params.gamma)
        self.has_track_reward = params.track_failure_reward is not None
        self.track_reward = float(params.track_failure_reward or 0)
        patterns = int(self.encoder.patterns)
        self.table = state(Role.WEIGHT, "Q(pattern, action)", patterns, self.actions, dtype=np.float64)
        self.table_pattern = state(Role.EPISODE, "the latest", within=(0, patterns - 1), stored="pattern")
        self.table_episodes = state(Role.WEIGHT, "those that it has learned from", stored="episodes")

    def _may_skip(self) -> bool:
        return False

    def is_watching(self) -> bool:
        return self.learns_table and self.table_episodes < self.warmup

    def greedy(self, pattern: int) -> int:
        """The lowest action on a tie."""
        best = 0
        for action in range(1, self.actions):
            if self.table[pattern, action] > self.table[pattern, best]:
                best = action
        return best

    def _pattern_of(self, observation: Array) -> int:
        if self._has_cache() and self.is_trusted:  # the player has found it, in its lanes
            return self._pattern
        return self.encoder.pattern(observation, self.last_action[0])

    def act(self, observation: Array) -> int:
        self.table_pattern = self._pattern_of(observation)
        return super().act(observation) if self.is_watching() else self.greedy(self.table_pattern)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if self.is_watching():
            super().learn(observation, reward, terminated, truncated)
        if self.learns_table:
            action = self.last_action[0]
            earned = self.track_reward if self.off_track and self.has_track_reward else reward
            following = self._pattern_of(observation)
            future = 0.0 if terminated else self.table[following, self.greedy(following)]
            td_error = earned + future * self.gamma - self.table[self.table_pattern, action]
            self.table[self.table_pattern, action] += td_error * self.alpha
            self.table_episodes += terminated or truncated

    def end_episode(self) -> None:
        super().end_episode()
        self.table_pattern = 0

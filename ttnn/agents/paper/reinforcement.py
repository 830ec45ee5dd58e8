"""The encoder and the reinforcement column (the paper's sections 3.3 and 3.5), as kernels."""

import itertools
import math

import numpy as np

from ttnn.agents.columns import int_weight
from ttnn.agents.kernel import AgentKernel
from ttnn.compiler.fields import Part, Role, exempt, fixed, mode, scratch, state
from ttnn.compiler.primitives import COUNTS, Array, clamp, random_below, stream
from ttnn.errors import CannotRun
from ttnn.nn.encoder import PREVIOUS_ACTION, Encoder
from ttnn.nn.fixed import MAX_SIGNAL, SIGNAL_BITS, SIGNAL_ONE, to_fixed
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.reinforcement import MAX_WINDOW, NO_ACTION, ReinforcementParams
from ttnn.rng import Purpose


class Encoding(Part):
    """A variable spikes on `hot` adjacent lines, from its first line plus its interval times its stride."""

    _structural = (
        "variables",
        "hot",
        "spikes",
        "columns",
        "strides",
        "sizes",
        "times",
        "first_lines",
        "first_edges",
        "edge_columns",
    )

    def __init__(self, encoder: Encoder, actions: int) -> None:
        columns, edges, strides = (
            encoder.get_buffer(f"_{x}").cpu().numpy() for x in ("columns", "edges", "strides")
        )
        if not PREVIOUS_ACTION <= columns.min() <= columns.max() < encoder.needed:
            raise CannotRun("it needs the encoder's columns counted from 0")
        self.observed = encoder.needed
        self.variables = len(columns)
        self.hot = encoder.hot
        self.lines = encoder.lines
        self.spikes = encoder.spikes
        self.patterns = np.int64(min(encoder.patterns, 2**62))
        self.columns = columns.copy()
        self.strides = strides.copy()
        self.sizes = np.array(encoder.sizes)
        self.times = np.array(encoder.times, np.int16)
        self.first_lines = np.array([0, *itertools.accumulate(encoder.widths[:-1])])
        self.first_edges = np.array([0, *itertools.accumulate(self.sizes[:-1] - 1)])
        self.edges = np.concatenate([row[: size - 1] for row, size in zip(edges, self.sizes, strict=True)])
        fed_back = edges[columns == PREVIOUS_ACTION].ravel()
        self.action_intervals = (np.arange(actions)[:, None] >= fed_back).sum(1)
        # What each edge, and each previous action, adds to the number of a pattern.
        weights = np.array([min(math.prod(encoder.sizes[x + 1 :]), 2**62) for x in range(len(columns))])
        is_observed = columns != PREVIOUS_ACTION
        self.edge_columns = np.repeat(columns * is_observed, self.sizes - 1)
        self.edge_weights = np.repeat(weights * is_observed, self.sizes - 1)
        self.action_terms = self.action_intervals * weights[~is_observed].sum()
        self.feeds_back = fixed(encoder.feeds_back)
        self.integer_inputs = fixed(False)  # true on a device, whose observation is the intervals' numbers

    @exempt
    def interval(self, observation: Array, variable: int, previous_action: int) -> int:
        """An interval includes its lower edge. NaN falls into the first."""
        column = self.columns[variable]
        last = self.sizes[variable] - 1
        if column == PREVIOUS_ACTION:
            return self.action_intervals[previous_action]
        if self.integer_inputs:
            return min(observation[variable], last)
        interval = 0
        for edge in range(last):
            interval += observation[column] >= self.edges[self.first_edges[variable] + edge]
        return interval

    @exempt
    def pattern(self, observation: Array, previous_action: int) -> int:
        """The number of the combination of intervals. The last variable counts fastest."""
        pattern = 0
        if self.integer_inputs:
            for variable in range(self.variables):
                pattern = pattern * self.sizes[variable] + self.interval(
                    observation, variable, previous_action
                )
            return pattern
        for edge in range(len(self.edges)):  # one flat loop, which suits vectors
            weight = self.edge_weights[edge]
            pattern += weight if observation[self.edge_columns[edge]] >= self.edges[edge] else 0
        return pattern + self.action_terms[previous_action] if self.feeds_back else pattern


LARGEST_SIGNAL = MAX_SIGNAL * SIGNAL_ONE


class ReinforcementKernel(AgentKernel):
    """It has a row of weights for each cluster id, with one weight for each action."""

    _structural: tuple[str, ...] = ("actions", "rows")

    def __init__(self, encoder: Encoder, rows: int, actions: int, params: ReinforcementParams) -> None:
        super().__init__([actions])
        self.encoder = Encoding(encoder, actions)
        self.rows = rows
        self.training = mode("reinforcement")
        self.learns_actions = mode("reinforcement")
        self.action_threshold = params.threshold
        self.action_max = to_fixed(params.max_weight)
        self.reward_potentiation = to_fixed(params.reward.potentiation)
        self.reward_depression = to_fixed(params.reward.depression)
        self.reward_window = params.reward.window
        self.punishment_potentiation = to_fixed(params.punishment.potentiation)
        self.punishment_depression = to_fixed(params.punishment.depression)
        self.punishment_window = params.punishment.window
        self.integer_inputs = fixed(False)  # true on a device, whose rewards come in 65,536ths

        def declared(name: str, role: Role, meaning: str, *shape: int, **more: object) -> Array:
            return state(role, meaning, *shape, stored=f"reinforcement.{name}", **more)

        weights = (0, self.action_max)
        ages = (0, MAX_WINDOW)
        choices = (NO_ACTION, actions - 1)
        self.action_weights = declared(
            "weights", Role.WEIGHT, "in 256ths", rows, actions, dtype=np.int16, within=weights
        )
        self.tie_key = stream(Purpose.TIES, stored="reinforcement.key")
        self.draws = declared(
            "draws", Role.COUNTER, "taken from that stream so far", within=COUNTS, is_trace=True
        )
        self.held = declared(
            "held", Role.EPISODE, "the drawn action, while steps stay undecided", within=choices, is_tie=True
        )
        trace = {"dtype": np.int16, "is_trace": True}
        self.age = declared("age", Role.EPISODE, "steps since the row spiked", rows, within=ages, **trace)
        self.taken = declared("taken", Role.EPISODE, "the action of that step", rows, within=choices, **trace)
        self.used = declared(
            "used", Role.HEALTH, "whether the row has spiked, for explorers", rows, dtype=np.bool_
        )
        self._pattern = scratch(within=(0, min(encoder.patterns, 2**62) - 1))  # which a `Player` sets
        self._changes = scratch()  # see `compiler.tracking`
        # For `Skipping`: the calls of `_mark` since it last looked, and the arguments of the latest.
        self._marks = scratch()
        self._marked_row = scratch()
        self._marked_action = scratch()

    def _may_skip(self) -> bool:
        """Whether a step has any chance of changing nothing."""
        return True

    def _catch_up(self, row: int) -> None:
        """Is called after skipped steps with the latest one's cluster id, for further traces."""

    def _forget_clusters(self) -> None:
        """Is called when the state that the clustering reads may have changed."""

    def _stay(self) -> int:
        """For how many more steps of this pattern the cluster id is sure to hold, though STDP goes on."""
        return 0

    def _finish_stay(self, steps: int) -> None:
        """Applies the STDP of so many skipped steps of a stay."""

    @exempt
    def _previous_action(self) -> int:
        return self.last_action[0] if self.encoder.feeds_back else 0

    def _note_pattern(self, observation: Array) -> None:
        self._pattern = self.encoder.pattern(observation, self._previous_action())

    def strength(self, row: int, action: int) -> int:
        return 0 if row == NO_WINNER else int_weight(self.action_weights[row, action])

    def choose(self, row: int) -> int:
        """The highest integer weight acts.

        Otherwise an action is drawn, and kept while steps are undecided.
        """
        best = -1
        tied = 0
        action = 0
        for other in range(self.actions):
            strength = self.strength(row, other)
            if strength > best:
                best = strength
                tied = 0
                action = other
            tied += strength == best
        if best < self.action_threshold:
            best = 0
            tied = self.actions
        if tied == 1:
            self.held = NO_ACTION
            return action
        if self.held == NO_ACTION or self.strength(row, self.held) < best:
            rank = random_below(self.tie_key, self.draws, tied)
            self.draws += 1
            for candidate in range(self.actions):
                if rank >= 0 and self.strength(row, candidate) >= best:
                    self.held = candidate
                    rank -= 1
        return self.held

    def respond(self, row: int) -> int:
        """Chooses the action for this cluster id, and notes both for the three-factor rule."""
        action = self.choose(row)
        self._mark(row, action)
        return action

    @exempt
    def _mark(self, row: int, action: int) -> None:
        for other in range(self.rows):
            self.age[other] = min(self.age[other], MAX_WINDOW - 1) + 1
        if row != NO_WINNER:
            self.age[row] = 0
            self.taken[row] = action
            self.used[row] = True
        self._marks += 1
        self._marked_row = row
        self._marked_action = action

    def signal(self, reward: float) -> int:
        """A reward as the third factor, in 65,536ths."""
        if self.integer_inputs:
            return clamp(reward, -LARGEST_SIGNAL, LARGEST_SIGNAL)
        return round(clamp(reward, -MAX_SIGNAL, MAX_SIGNAL) * SIGNAL_ONE)

    def fade(self, rate: int, age: int, window: int) -> int:
        """A rate, in 256ths, for a row that spiked `age` steps ago. It falls linearly over the window."""
        return max(window - age, 0) * rate // window

    def reinforce(self, signal: int) -> None:
        """The three-factor rule. A reward favours the actions taken, and a punishment the others."""
        is_reward = signal > 0
        potentiation = self.reward_potentiation if is_reward else self.punishment_potentiation
        depression = self.reward_depression if is_reward else self.punishment_depression
        window = self.reward_window if is_reward else self.punishment_window
        if signal and self.learns_actions:
            for row in range(self.rows):
                if self.age[row] < window:
                    rise = self.fade(potentiation, self.age[row], window) * abs(signal) >> SIGNAL_BITS
                    fall = self.fade(depression, self.age[row], window) * abs(signal) >> SIGNAL_BITS
                    for action in range(self.actions):
                        change = rise if (action == self.taken[row]) == is_reward else -fall
                        weight = self.action_weights[row, action] + change
                        self.action_weights[row, action] = clamp(weight, 0, self.action_max)

    def end_episode(self) -> None:
        """No credit crosses episodes."""
        self.held = NO_ACTION
        for row in range(self.rows):
            self.age[row] = MAX_WINDOW
            self.taken[row] = NO_ACTION


class HandSetKernel(ReinforcementKernel):
    """It has a row for each combination of intervals, and never learns."""

    kind = "handset"

    def act(self, observation: Array) -> int:
        return self.respond(self.encoder.pattern(observation, self._previous_action()))

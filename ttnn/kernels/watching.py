"""Kernels that stand between a driver and an agent, change nothing, and count and record what it does."""

from typing import Any

import numpy as np

from ttnn.compiler.fields import Kind, Layout, Part, Role, fixed, scratch, state
from ttnn.compiler.programs import program_of
from ttnn.kernels.base import GOING_ON, AgentKernel, Array
from ttnn.kernels.control.agent import ACTIONS
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER

STEPS, INPUT_SPIKES, NEURON_SPIKES, OPERATIONS, CLUSTER_WRITES, ACTION_WRITES = range(6)  # of `counts`
WEIGHT_VALUES = 2**15


def _record(meaning: str, *shape: int, dtype: Any = np.int64) -> Array:
    return state(Role.HEALTH, meaning, *shape, dtype=dtype)


class Watcher(AgentKernel):
    """Watches any agent. traced: the latest steps that it keeps while `is_tracing`, in a ring."""

    kind = "own"
    plays_in_lanes = False

    def __init__(self, watched: Any, heads: tuple[int, ...], variables: int, traced: int) -> None:
        super().__init__(heads)
        self.watched, self.allowed = watched, scratch(watched.allowed.size, dtype=np.bool_)
        self.counts = _record("what it has counted", ACTION_WRITES + 1)
        self.is_tracing, self.traced = (
            _record("whether it keeps the steps", dtype=np.bool_),
            _record("steps so far"),
        )
        self.observations = _record("before each step", traced, variables, dtype=np.float64)
        self.choices, self.rewards = (
            _record("each head's", traced, len(heads)),
            _record("after it", traced, dtype=np.float64),
        )

    def enter(self) -> None:
        self.watched.enter()

    def look(self, observation: Array) -> None:
        self.watched.look(observation)

    def _pass_mask(self) -> None:
        self.watched.is_masked = self.is_masked
        for action in range(len(self.allowed) if self.is_masked else 0):
            self.watched.allowed[action] = self.allowed[action]

    def _slot(self) -> int:
        return self.traced % max(len(self.rewards), 1)

    def take_action(self, observation: Array) -> int:
        self._pass_mask()
        action = self.watched.take_action(observation)
        for head in range(len(self.last_action)):
            self.last_action[head] = self.watched.last_action[head]
        self.counts[STEPS] += 1
        if self.is_tracing:
            for variable in range(self.observations.shape[1]):
                self.observations[self._slot(), variable] = observation[variable]
            for head in range(len(self.last_action)):
                self.choices[self._slot(), head] = self.last_action[head]
        self.after_action(observation)
        return action

    def take_outcome(self, observation: Array, reward: float, end: int) -> None:
        self._pass_mask()
        self.watched.take_outcome(observation, reward, end)
        self.after_outcome(reward, end)
        if self.is_tracing:
            self.rewards[self._slot()] = reward
            self.traced += 1

    def after_action(self, observation: Array) -> None:
        """A subclass counts here what an action has used."""

    def after_outcome(self, reward: float, end: int) -> None:
        """A subclass counts here what learning has changed."""


class RowWatcher(Watcher):
    """Watches the voting or the control agent, whose winners each read one row."""

    def __init__(self, watched: Any, *more: Any) -> None:
        super().__init__(watched, *more)
        self.is_voting = fixed(watched.kind == "voting")

    def _count(self, rows: Array, first_weight: int) -> None:
        won = self.watched.won
        self.counts[NEURON_SPIKES] += won.count
        for place in range(won.count):
            for entry in range(first_weight, rows.shape[1]):
                self.counts[OPERATIONS] += rows[won.winners[place], entry] != 0

    def after_action(self, observation: Array) -> None:
        if self.is_voting:
            self._count(self.watched.vote.traces.rows, 0)
        else:
            self._count(self.watched.rows, ACTIONS)


class Integration(Part):
    def __init__(self, agent: Any) -> None:
        self.agent, self.rounds = agent, scratch()

    def run(self, time: int) -> int:
        self.agent.integrate(time)
        return 0


def _can_integrate_again(agent: Any) -> bool:
    """Whether `integrate` changes no state but the count of draws, which is put back."""
    layout = Layout(Integration(agent))
    written = program_of(layout, False).written() - {"agent._dice.draws"}
    return all(layout.fields[path].kind is not Kind.STATE for path in written)


class ColumnWatcher(Watcher):
    """Watches the paper's two columns.

    events: the most rewards whose changes it keeps, or 0 only to count.
    """

    def __init__(
        self, watched: Any, heads: tuple[int, ...], variables: int, traced: int, events: int
    ) -> None:
        super().__init__(watched, heads, variables, traced)
        lines, neurons = watched.cluster_weights.shape
        self.has_dice, self.learns = fixed(hasattr(watched, "_dice")), fixed(events > 0)
        self.has_potentials = fixed(events > 0 and _can_integrate_again(watched))
        rows = (neurons, heads[0]) if events else (0, 0)
        self.old_clusters = _record(
            "before this step", *((lines, neurons) if events else (0, 0)), dtype=np.int16
        )
        self.old_actions = _record("before this step", *rows, dtype=np.int16)
        self.values_seen = _record("in each column", 2, WEIGHT_VALUES if events else 0, dtype=np.bool_)
        self.wins = _record("of each neuron", rows[0])
        self.sums = _record("of the observations that it has won", rows[0], variables, dtype=np.float64)
        self.changes = _record("summed: by punishments, with no reward, and by rewards", 3, *rows)
        self.events = _record("rewards and punishments so far")
        self.event_steps, self.event_rewards = (
            _record("from 1", events),
            _record("each event's reward", events, dtype=np.float64),
        )
        self.episodes, self.event_episodes = _record("that have ended"), _record("from 1", events)
        self.event_changes = _record("of the action weights", events, *rows, dtype=np.int16)
        self.volleys, self.winners = (
            _record("of each step", traced, lines, dtype=np.int16),
            _record("or NO_WINNER", traced),
        )
        self.potentials = _record("at each time", traced, watched.time_units, neurons, dtype=np.int32)

    def enter(self) -> None:
        """An explorer may have changed the weights meanwhile, which is no write of a rule."""
        self.watched.enter()
        if self.learns:
            self._cluster_writes()
            self._action_writes(-1, -1)

    def _winner(self) -> int:
        for row in range(len(self.watched.age)):
            if self.watched.age[row] == 0:
                return row
        return NO_WINNER

    def _cluster_weight(self, line: int, neuron: int) -> int:
        """The weight that this step has used, from before its STDP."""
        if self.learns:
            return self.old_clusters[line, neuron]
        return self.watched.cluster_weights[line, neuron]

    def after_action(self, observation: Array) -> None:
        agent, winner = self.watched, self._winner()
        for line in range(len(agent.volley)):
            if agent.volley[line] != NO_SPIKE:
                self.counts[INPUT_SPIKES] += 1
                for neuron in range(len(agent.age)):
                    self.counts[OPERATIONS] += self._cluster_weight(line, neuron) != 0
        self.counts[NEURON_SPIKES] += 1 + (winner != NO_WINNER)  # with that of the action
        for action in range(agent.actions if winner != NO_WINNER else 0):
            self.counts[OPERATIONS] += agent.action_weights[winner, action] != 0
        if self.learns:
            if self.is_tracing:
                self._trace(winner)
            self.counts[CLUSTER_WRITES] += self._cluster_writes()
            if winner != NO_WINNER:
                self.wins[winner] += 1
                for variable in range(self.sums.shape[1]):
                    self.sums[winner, variable] += observation[variable]

    def _swap_clusters(self) -> None:
        old, new = self.old_clusters, self.watched.cluster_weights
        for line in range(old.shape[0]):
            for neuron in range(old.shape[1]):
                old[line, neuron], new[line, neuron] = new[line, neuron], old[line, neuron]

    def _trace(self, winner: int) -> None:
        agent, slot = self.watched, self._slot()
        self.winners[slot] = winner
        for line in range(len(agent.volley)):
            self.volleys[slot, line] = agent.volley[line]
        if self.has_potentials:
            self._trace_potentials(slot)

    def _trace_potentials(self, slot: int) -> None:
        """They come from the agent's own `integrate`, with the weights from before its STDP."""
        agent, draws = self.watched, 0
        if self.has_dice:
            draws = agent._dice.draws
        self._swap_clusters()
        for time in range(self.potentials.shape[1]):
            agent.integrate(time)
            for neuron in range(self.potentials.shape[2]):
                self.potentials[slot, time, neuron] = agent.potentials[neuron]
        self._swap_clusters()
        if self.has_dice:
            agent._dice.draws = draws

    def _cluster_writes(self) -> int:
        writes = 0
        for line in range(self.old_clusters.shape[0]):
            for neuron in range(self.old_clusters.shape[1]):
                weight = self.watched.cluster_weights[line, neuron]
                self.values_seen[0, max(weight, 0)] = True
                writes += weight != self.old_clusters[line, neuron]
                self.old_clusters[line, neuron] = weight
        return writes

    def _action_writes(self, kind: int, event: int) -> int:
        """kind, event: the places in `changes` and in `event_changes`, or -1."""
        writes = 0
        for row in range(self.old_actions.shape[0]):
            for action in range(self.old_actions.shape[1]):
                weight = self.watched.action_weights[row, action]
                change, self.old_actions[row, action] = weight - self.old_actions[row, action], weight
                self.values_seen[1, max(weight, 0)], writes = True, writes + (change != 0)
                if kind >= 0:
                    self.changes[kind, row, action] += change
                if event >= 0:
                    self.event_changes[event, row, action] = change
        return writes

    def after_outcome(self, reward: float, end: int) -> None:
        if self.learns:
            event = self.events if reward != 0 and self.events < len(self.event_steps) else -1
            if event >= 0:
                self.event_episodes[event] = self.episodes + 1
                self.event_steps[event], self.event_rewards[event] = self.counts[STEPS], reward
            self.events, self.episodes = self.events + (reward != 0), self.episodes + (end != GOING_ON)
            self.counts[ACTION_WRITES] += self._action_writes(1 + (reward > 0) - (reward < 0), event)

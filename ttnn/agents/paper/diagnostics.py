"""What the paper's agents say about themselves, and the monitor of their two columns."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.columns import INPUT_SPIKES, NEURON_SPIKES, OPERATIONS
from ttnn.agents.diagnostics import SCANNED_SEEDS, ClusterMap, Diagnostics, Preferences, Sample
from ttnn.agents.monitor import ACTION_WRITES, CLUSTER_WRITES, STEPS, Monitor, record
from ttnn.compiler.fields import Invocation, Kind, Layout, fixed
from ttnn.compiler.primitives import Array
from ttnn.compiler.programs import program_of
from ttnn.envs.kernel import NOT_DONE
from ttnn.nn.clustering import ClusteringColumn
from ttnn.nn.encoder import PREVIOUS_ACTION
from ttnn.nn.fixed import WEIGHT_ONE, to_fixed
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.nn.reinforcement import ReinforcementColumn

MOST_DRAWN_PATTERNS = 4096

WEIGHT_VALUES = 2**15


def _integrate(agent: Any) -> None:
    agent.integrate(agent._time)


def _can_integrate_again(agent: Any) -> bool:
    """Whether `integrate` changes no state but the count of draws, which is put back."""
    layout = Layout(Invocation(agent, _integrate))
    written = program_of(layout, False).written() - {"agent._rng.draws"}
    return all(layout.fields[path].kind is not Kind.STATE for path in written)


class ColumnMonitor(Monitor):
    """Watches the paper's two columns.

    events: the most rewards whose changes it keeps, or 0 only to count.
    """

    def __init__(
        self, watched: Any, heads: tuple[int, ...], variables: int, traced: int, events: int
    ) -> None:
        super().__init__(watched, heads, variables, traced, events)
        lines, neurons = watched.cluster_weights.shape
        self.has_rng = fixed(hasattr(watched, "_rng"))
        self.learns = fixed(events > 0)
        self.has_potentials = fixed(events > 0 and _can_integrate_again(watched))
        rows = (neurons, heads[0]) if events else (0, 0)
        self.old_clusters = record(
            "before this step", *((lines, neurons) if events else (0, 0)), dtype=np.int16
        )
        self.old_actions = record("before this step", *rows, dtype=np.int16)
        self.values_seen = record("in each column", 2, WEIGHT_VALUES if events else 0, dtype=np.bool_)
        self.wins = record("of each neuron", rows[0])
        self.sums = record("of the observations that it has won", rows[0], variables, dtype=np.float64)
        self.changes = record("summed: by punishments, with no reward, and by rewards", 3, *rows)
        self.events = record("rewards and punishments so far")
        self.event_steps = record("from 1", events)
        self.event_rewards = record("each event's reward", events, dtype=np.float64)
        self.episodes = record("that have ended")
        self.event_episodes = record("from 1", events)
        self.event_changes = record("of the action weights", events, *rows, dtype=np.int16)
        self.volleys = record("of each step", traced, lines, dtype=np.int16)
        self.winners = record("or NO_WINNER", traced)
        self.times = record("of the winner's spike", traced, dtype=np.int16)
        self.potentials = record("at each time", traced, watched.time_units, neurons, dtype=np.int32)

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
        agent = self.watched
        winner = self._winner()
        for line in range(len(agent.volley)):
            if agent.volley[line] != NO_SPIKE:
                self.counts[INPUT_SPIKES] += 1
                for neuron in range(len(agent.age)):
                    self.counts[OPERATIONS] += self._cluster_weight(line, neuron) != 0
        self.counts[NEURON_SPIKES] += 1 + (winner != NO_WINNER)  # with that of the action
        if winner != NO_WINNER:
            for action in range(agent.actions):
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
        old = self.old_clusters
        new = self.watched.cluster_weights
        for line in range(old.shape[0]):
            for neuron in range(old.shape[1]):
                old[line, neuron], new[line, neuron] = new[line, neuron], old[line, neuron]

    def _trace(self, winner: int) -> None:
        agent = self.watched
        slot = self._slot()
        self.winners[slot] = winner
        self.times[slot] = agent._time
        for line in range(len(agent.volley)):
            self.volleys[slot, line] = agent.volley[line]
        if self.has_potentials:
            self._trace_potentials(slot)

    def _trace_potentials(self, slot: int) -> None:
        """They come from the agent's own `integrate`, with the weights from before its STDP."""
        agent = self.watched
        draws = 0
        if self.has_rng:
            draws = agent._rng.draws
        self._swap_clusters()
        for time in range(self.potentials.shape[1]):
            agent.integrate(time)
            for neuron in range(self.potentials.shape[2]):
                self.potentials[slot, time, neuron] = agent.potentials[neuron]
        self._swap_clusters()
        if self.has_rng:
            agent._rng.draws = draws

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
        """Records how the action weights have changed, and returns how many have.

        kind, event: the places in `changes` and in `event_changes`, or -1.
        """
        writes = 0
        for row in range(self.old_actions.shape[0]):
            for action in range(self.old_actions.shape[1]):
                weight = self.watched.action_weights[row, action]
                change = weight - self.old_actions[row, action]
                self.old_actions[row, action] = weight
                self.values_seen[1, max(weight, 0)] = True
                writes = writes + (change != 0)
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
                self.event_steps[event] = self.counts[STEPS]
                self.event_rewards[event] = reward
            self.events = self.events + (reward != 0)
            self.episodes = self.episodes + (end != NOT_DONE)
            self.counts[ACTION_WRITES] += self._action_writes(1 + (reward > 0) - (reward < 0), event)


class TableDiagnostics(Diagnostics):
    health_text = "The paper's rules drive most weights to one of their limits, so a high share is usual."

    def health(self, new: dict[str, float]) -> Sample:
        flags = [
            torch.isin(
                x.weights[:SCANNED_SEEDS].cpu(), torch.tensor([0, x.params.max_weight * WEIGHT_ONE])
            ).flatten()
            for x in self.agent.modules()
            if isinstance(x, ClusteringColumn | ReinforcementColumn)
        ]
        return {"saturated_weights": float(torch.cat(flags).double().mean())}

    def preferences(self, rows: slice) -> Preferences | None:
        if self.agent.encoder.patterns > MOST_DRAWN_PATTERNS:
            return None
        strengths = self.agent.action_strengths(rows).cpu().numpy()
        return Preferences(dict(self.agent.encoder.variables), strengths) if len(strengths) else None

    def cluster_maps(self) -> list[ClusterMap]:
        if not (column := getattr(self.agent, "clustering", None)):
            return []
        shares = (column.weights[0].T / to_fixed(column.params.max_weight)).cpu().numpy()
        inputs = ["last action" if x == PREVIOUS_ACTION else x for x in self.agent.encoder.variables]
        return [ClusterMap(shares, self.agent.encoder.widths, inputs), *super().cluster_maps()]


class QLearningDiagnostics(TableDiagnostics):
    discount_key = "agent.gamma"


class ColumnDiagnostics(TableDiagnostics):
    monitor = ColumnMonitor
    has_columns = True
    cost_text = "The writes count only the paper's two columns."

    def connections(self) -> list[Tensor]:
        return [self.agent.clustering.weights, self.agent.reinforcement.weights]


class CriticDiagnostics(ColumnDiagnostics):
    discount_key = "agent.discount"

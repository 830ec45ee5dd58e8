"""Kernels that stand between a driver and an agent, change nothing, and count and record what it does."""

from typing import Any

import numpy as np

from ttnn.agents.columns import NEURON_SPIKES, OPERATIONS, layers_of
from ttnn.agents.kernel import AgentKernel
from ttnn.compiler.fields import Field, Layout, Members, Part, Role, fixed, joined, scratch, state
from ttnn.compiler.library import count_nonzero
from ttnn.compiler.primitives import Array, attribute

STEPS, CLUSTER_WRITES, ACTION_WRITES = range(3, 6)  # the entries of `counts` after those that a layer has


def record(meaning: str, *shape: int, dtype: Any = np.int64) -> Array:
    return state(Role.HEALTH, meaning, *shape, dtype=dtype)


def watched_paths(kernel: Part) -> dict[str, str]:
    """Returns the path of each attribute that a user's kernel names in `watch`."""
    return {
        name: joined(path, name)
        for path, part in Layout(kernel).parts.items()
        for name in vars(part).get("_watched", ())
    }


def layer_name(path: str) -> str:
    return path.removeprefix("own.").removeprefix("layer.")


def traced_fields(kernel: Any) -> dict[str, str]:
    """Returns the paths of the fields that are recorded at each step, by their names in probe.npz."""
    found = {f"watch_{name}": path for name, path in watched_paths(kernel).items()}
    for path in layers_of(kernel):
        for name, field in (("winners", "winners"), ("times", "times"), ("volley", "_first_volley")):
            found[f"layer_{layer_name(path)}_{name}"] = f"{path}.{field}"
    return found


class Trace(Part):
    """Keeps the latest values of one field of a kernel."""

    def __init__(self, name: str, path: str, field: Field, traced: int) -> None:
        self.name = name
        self.is_spike = fixed(not name.startswith("watch_"))
        self.path = path
        self.values = record("at each step", traced, *field.shape, dtype=field.dtype)


class Monitor(AgentKernel):
    """Watches any agent. traced: the latest steps that it keeps while `is_tracing`, in a ring."""

    kind = "own"
    plays_in_lanes = False

    def __init__(
        self, watched: Any, heads: tuple[int, ...], variables: int, traced: int, events: int
    ) -> None:
        super().__init__(heads)
        layout = Layout(watched)
        layers = list(layers_of(watched))
        paths = traced_fields(watched) if traced else {}
        self.switches = {"_is_monitored": True}
        self.layer_counts = tuple(f"{path}._counts" for path in layers)
        self.traces = Members(Trace(name, path, layout.fields[path], traced) for name, path in paths.items())
        self.watched = watched
        self.allowed = scratch(watched.allowed.size, dtype=np.bool_)
        self.counts = record("what it has counted", ACTION_WRITES + 1)
        self.is_tracing = record("whether it keeps the steps", dtype=np.bool_)
        self.traced = record("steps so far")
        self.observations = record("before each step", traced, variables, dtype=np.float64)
        self.choices = record("each head's", traced, len(heads))
        self.rewards = record("after it", traced, dtype=np.float64)

    def enter(self) -> None:
        self.watched.enter()

    def _collect_counts(self) -> None:
        for path in self.layer_counts:
            self.counts[:STEPS] += attribute(self.watched, path)
            attribute(self.watched, path)[:] = 0

    def look(self, observation: Array) -> None:
        self.watched.look(observation)
        self._collect_counts()

    def _pass_mask(self) -> None:
        self.watched.is_masked = self.is_masked
        if self.is_masked:
            for action in range(len(self.allowed)):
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
            self._note(True)
        self._collect_counts()
        self.after_action(observation)
        return action

    def _note(self, has_acted: bool) -> None:
        """A layer's spikes are those that have led to the action, and all else is kept after learning."""
        for trace in self.traces:
            if trace.is_spike == has_acted:
                trace.values[self._slot()] = attribute(self.watched, trace.path)

    def take_outcome(self, observation: Array, reward: float, end: int) -> None:
        self._pass_mask()
        self.watched.take_outcome(observation, reward, end)
        self._collect_counts()
        self.after_outcome(reward, end)
        if self.is_tracing:
            self._note(False)
            self.rewards[self._slot()] = reward
            self.traced += 1

    def after_action(self, observation: Array) -> None:
        """A subclass counts here what an action has used."""

    def after_outcome(self, reward: float, end: int) -> None:
        """A subclass counts here what learning has changed."""


class RowMonitor(Monitor):
    """Monitors an agent whose winners each read one row of weights."""

    def __init__(self, watched: Any, *more: Any) -> None:
        super().__init__(watched, *more)
        self.rows, self.first_weight = watched.weight_rows
        self.has_layers = bool(self.layer_counts)  # which count their own spikes

    def after_action(self, observation: Array) -> None:
        won = self.watched.won
        rows = attribute(self.watched, self.rows)
        self.counts[NEURON_SPIKES] += 0 if self.has_layers else won.count
        for place in range(won.count):
            self.counts[OPERATIONS] += count_nonzero(rows[won.winners[place], self.first_weight :])

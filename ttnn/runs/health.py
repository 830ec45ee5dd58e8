"""Diagnostics of a run: how it reads its task, and how the learner fares."""

from typing import Any

import numpy as np

from ttnn.agents.base import Agent, diagnostics_of
from ttnn.agents.diagnostics import Sample
from ttnn.agents.voting.diagnostics import BRANCHES
from ttnn.errors import show
from ttnn.spaces.description import action_lines, listed, observation_lines

MEASURES = {
    "td_error": "mean TD error, in units of reward",
    "neurons_in_use": "share of neurons in use",
    "unmatched_volleys": "share of volleys with no exact match",
    "saturated_weights": "share of weights at their limit",
    "random_actions": "share of random actions",
    "actions_at_bounds": "share of actions aimed at a bound",
}
MOST_SAMPLES = 400


class HealthLog:
    """Sampled between rounds, whose lengths depend on the clock. So it is no part of a run's bits."""

    def __init__(self, agent: Agent, samples: Any = ()) -> None:
        self.samples: list[Sample] = [
            {str(name): float(x) for name, x in sample.items()} for sample in samples
        ]
        if not all("at" in sample for sample in self.samples):
            raise KeyError("at")
        self._diagnostics = diagnostics_of(agent)
        self._since = self._diagnostics.totals()

    def sample(self, at: int) -> None:
        before = self._since
        self._since = self._diagnostics.totals()
        found = self._diagnostics.health({name: total - before[name] for name, total in self._since.items()})
        if found:
            self.samples = [*self.samples[:: 1 + (len(self.samples) >= MOST_SAMPLES)], found | {"at": at}]


LONG_EPISODE = 100_000  # steps


def _of_encoder(run: Any) -> list[str]:
    used = [
        f"{x.name} in {len(x.edges) + 1} {'categories' if x.categorical else 'intervals'}"
        for x in run.task.inputs
    ]
    unused = [name for name in run.env.variables if name not in {x.name for x in run.task.inputs}]
    return [listed(used) + (f"; not {listed(unused)}" if unused else "")]


def _masks(run: Any) -> list[str]:
    if not (places := run.env.mask_places()):
        return []
    if not run.agent.reads_masks:
        return [f"any action, whatever the mask in {' and '.join(places)} says"]
    return [
        f"only what {'all the masks' if places[1:] else 'the mask'} in {' and '.join(places)} "
        f"allow{'' if places[1:] else 's'}"
    ]


def reading_of(run: Any) -> dict[str, Any]:
    """Returns the run's `reading`, as summary.json holds it."""
    diagnostics = diagnostics_of(run.agent)
    interface = run.env.interface
    plain = _of_encoder(run) if run.task.inputs else observation_lines(interface, False, False)
    actions = [*action_lines(interface.actions), *_masks(run)]
    return {
        "actions": actions,
        "recipe": diagnostics.recipe(),
        "observation": diagnostics.observation_lines() or plain,
    }


def in_words(reading: dict[str, Any]) -> list[str]:
    lines = [f"Reads {line}." for line in reading.get("observation", ())]
    lines += [f"Actions: {line}." for line in reading.get("actions", ())]
    if recipe := reading.get("recipe"):
        keys = " ".join(
            f"{key}={show(x if isinstance(x, int) else f'{x:g}')}" for key, x in recipe.items() if "." in key
        )
        branches = ", ".join(text for key, text in BRANCHES.items() if recipe.get(key))
        lines.append(
            f"The recipe {branches or 'keeps its traces'}, in {recipe['bytes'] / 1e6:,.1f} MB a seed: {keys}"
        )
    return lines


def startup_warnings(run: Any) -> list[str]:
    """Warnings before any step."""
    agent = run.agent
    places = run.env.mask_places()
    found = run.env.doubts() if agent.reads_masks else []
    if places and not agent.takes_masks:
        found.append(
            f"The task has an action mask in {places[0]}, which this agent ignores. experiment=general "
            "heeds it."
        )
    limit = getattr(run.env, "time_limit", run.config.env.params.max_steps or 0)
    total = run.config.total_steps
    if limit > max(min(total or LONG_EPISODE, LONG_EPISODE), LONG_EPISODE // 10):
        found.append(
            f"An episode may last {limit:,} steps, and total_steps, checkpoints and Ctrl-C all wait for its "
            "end. For a task that never ends, use env.endless=true with a small env.max_steps."
        )
    if run.custom.teacher is not None and total and total <= run.config.teacher_steps:
        found.append(
            f"The teacher plays all {total:,} steps, so the agent gets no score. Set "
            "total_steps above agent.teacher_steps, or score the agent with ttnn evaluate."
        )
    return found + diagnostics_of(agent).startup_warnings(getattr(run.config.env.params, "read_as", ()))


def checked_reading(reading: Any) -> dict[str, Any]:
    """A stored one. It raises what putting it into words would raise."""
    in_words(reading)
    return dict(reading)


def final_notes(run: Any, first: np.ndarray, last: np.ndarray, is_solved: bool) -> list[str]:
    """Returns the warnings at the end of training.

    first, last: each seed's mean score at its start and its end.
    """
    diagnostics = diagnostics_of(run.agent)
    gains = last - first
    if found := diagnostics.calibration_note():
        return found
    has_gained = gains.mean() > max(2 * gains.std() / len(gains) ** 0.5, 0.1 * abs(first.mean()))
    advice = (
        ""
        if is_solved or has_gained
        else diagnostics.advice(run.health.samples[-1] if run.health.samples else {})
    )
    text = (
        f"The mean score went from {first.mean():.4g} to {last.mean():.4g}, which is no clear gain. {advice}"
    )
    return [*diagnostics.final_notes(), *([text] if advice else [])]

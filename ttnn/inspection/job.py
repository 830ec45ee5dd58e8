"""Inspecting: one seed of a finished run, played again and looked into."""

import contextlib
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ttnn import files
from ttnn.arguments import checked_int
from ttnn.config import overrides
from ttnn.config.section import Custom
from ttnn.custom.agents import KEY
from ttnn.errors import SettingError, TTNNError
from ttnn.inspection import activity, page
from ttnn.inspection.activity import energy_of
from ttnn.inspection.replay import Arrays, Probe, episodes_of
from ttnn.params import number
from ttnn.reports.page import write_page
from ttnn.runs import stored
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.process import progress, resources

log = logging.getLogger(__name__)
KEYS = ("run", "out", "seed", "episodes", "energy", "env.id", KEY, "agent.teacher", "engine")
MOST_TRACED = 16


def _integer(key: str, value: Any, low: int, high: int) -> int:
    with contextlib.suppress(ValueError):
        value = int(read) if (read := number(value)) % 1 == 0 else value
    return checked_int(key, value, low, high)


def _first_own_episode(saved: Checkpoint, seed: int, played: int) -> int:
    """A teacher's episodes cannot be recorded, since the agent does not act in them."""
    if saved.config.teacher is None:
        return 1
    steps = saved.episodes.steps[saved.rows("seed", seed, 1)][0, :played].clamp(min=1)
    first = 1 + int((steps.cumsum(0) - steps < saved.config.teacher_steps).sum())
    if first > played:
        raise TTNNError(f"the teacher has played in every episode of seed {seed}; train it for longer")
    return first


def _traced(given: Any, first: int, played: int) -> set[int]:
    if given is None:
        return {first, played}
    if not 1 <= len(listed := given if isinstance(given, list) else [given]) <= MOST_TRACED:
        raise SettingError("episodes", given, f"must list 1 to {MOST_TRACED} episodes, as in episodes=[1,50]")
    return {_integer("episodes", episode, first, played) for episode in listed}


def inspect(
    where: Path, changes: dict[str, Any], out: Path | None, custom: Custom = Custom()
) -> tuple[Arrays, list[str]]:
    """Returns the arrays of probe.npz, and what it has seen in words."""
    overrides.check_command_keys(changes, KEYS)
    saved = Checkpoint.read(where)
    energy = energy_of(changes)
    traced = changes.pop("episodes", None)
    seed = _integer("seed", changes.pop("seed", saved.config.first_seed), 0, 2**63 - 1)
    if not (played := episodes_of(saved, seed)):
        raise TTNNError(f"{where} has played no episode yet; continue it with ttnn train resume={where}")
    traced = _traced(traced, _first_own_episode(saved, seed, played), played)
    if saved.config.teacher is not None and custom.teacher is None and "agent.teacher" not in changes:
        advice = "is code, which a stored run cannot bring; name it again, or pass teacher= in Python"
        raise SettingError("agent.teacher", saved.config.teacher, advice)
    saved.warn_if_unfinished()
    alone = {"seeds": 1, "first_seed": seed, "evaluation.every": None, "device": "cpu", "threads": 1}
    config = stored.changed_config(saved.config, changes | alone, custom)
    files.check_unused(folder := out or saved.path.parent / f"inspection-{seed}", "choose another out=")
    with (
        resources(config),
        stored.new_run(config, custom=custom, task=saved.task) as run,
    ):
        saved.warn_of_changed_code(run.agent)
        probe = Probe(run, saved)
        with progress(played, "episode") as bar:
            arrays = probe.play(traced, lambda episode: bar.update(episode - bar.n))
        counts = activity.activity_of(run.agent, probe.watched, energy, learns=True)
        arrays |= {f"activity_{name}": np.array(x) for name, x in counts.items() if x is not None}
        sections = page.sections(run, arrays, counts)
        with files.locked(folder):
            with files.replacing(folder / "probe.npz") as file:
                np.savez_compressed(file, allow_pickle=False, **arrays)
            write_page(
                folder,
                f"ttnn inspect: seed {seed} of {config.task_label} (experiment {config.experiment})",
                sections,
            )
    log.info("Report: %s", folder / "report.html")
    return arrays, sections[0].text.splitlines()

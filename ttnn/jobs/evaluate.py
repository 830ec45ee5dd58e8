"""Evaluating: each seed's learned weights, frozen, on fresh episodes."""

import contextlib
import dataclasses
import itertools
import logging
import time
from pathlib import Path
from typing import Any

import numpy as np

from ttnn import files
from ttnn.agents.base import Agent
from ttnn.agents.parts import Task
from ttnn.config import build, overrides, presets
from ttnn.config.keys import flatten, has_effect
from ttnn.config.schema import OF_THE_TASK, Config
from ttnn.config.section import Custom
from ttnn.config.tasks import FALLBACK_MAX_STEPS
from ttnn.custom.agents import KEY
from ttnn.custom.tasks import is_a_cartpole
from ttnn.envs.base import Environment
from ttnn.errors import SettingError
from ttnn.inspection import activity
from ttnn.inspection.activity import energy_of
from ttnn.params import number
from ttnn.reports.page import skip_on_error
from ttnn.reports.recording import record
from ttnn.reports.run_report import write_run_report
from ttnn.reports.video import video
from ttnn.runs import stored
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.frozen import frozen_config, frozen_run
from ttnn.runs.process import progress, resources
from ttnn.runs.results import Results
from ttnn.runs.run import Run

log = logging.getLogger(__name__)
KEYS = (
    "run",
    "out",
    "episodes",
    "seeds",
    "first_seed",
    "record",
    "weights",
    "energy",
    "env",
    KEY,
    "engine",
    "device",
    "threads",
)


def _config(trained: Config, changes: dict[str, Any], custom: Custom) -> Config:
    if "episodes" in changes:
        changes["episodes.test"] = changes.pop("episodes")
    if changes.get("episodes.warmup", 0) != 0:
        raise SettingError(
            "episodes.warmup", changes["episodes.warmup"], "must be 0, since frozen weights need none"
        )
    typed = list(changes)
    name = changes.pop(
        "env",
        changes.pop(
            "env.name", "gymnasium" if custom.env and not is_a_cartpole(custom.env) else trained.env.name
        ),
    )
    if name != trained.env.name:
        preset = presets.compose(f"env={name}", "experiment=gymnasium").as_dict()["env"]
        changes = (
            flatten(
                {
                    "env": preset
                    | {"fallback_max_steps": getattr(trained.env, "fallback_max_steps", FALLBACK_MAX_STEPS)}
                }
            )
            | changes
        )
        trained = trained.updated({"env": {"name": name, "kwargs": {}}})
    config = stored.changed_config(frozen_config(trained), changes, custom)
    for key in typed:
        if not has_effect(key, config):
            raise SettingError(key, changes[key], f"has no effect with env={config.env.name}")
    if "seeds" not in changes:
        config = dataclasses.replace(
            config, seeds=max(trained.first_seed + trained.seeds - config.first_seed, 1)
        )
    return config


def _check_same_spaces(config: Config, trained: Task, custom: Custom) -> None:
    # With the trained edges, so that the task's own defaults play no part.
    edges = {part.name: part.edges for part in trained.inputs}
    refusal = SettingError(
        "env", config.task_label, "must have the variables, units and actions that the run was trained on"
    )
    try:
        found = build.find_task(
            dataclasses.replace(config, encoder=dataclasses.replace(config.encoder, edges=edges)),
            custom,
            trained,
        )
    except SettingError as error:
        raise (refusal if error.key.startswith("encoder.edges") else error) from None
    columns = [{x[:2] for x in task.inputs} for task in (found, trained)]
    if found.interface and trained.interface and (difference := found.interface.mismatch(trained.interface)):
        raise SettingError(refusal.key, refusal.value, f"{refusal.allowed}, but {difference}")
    if found.actions != trained.actions or columns[0] != columns[1]:
        raise refusal


def _with_open_target(config: Config, trained: Config, env: Environment) -> Config:
    """A target that was the trained task's own threshold is looked up again, since the task has changed."""
    was_the_tasks = (
        config.convergence.target == env.reward_threshold or config.task_label != trained.task_label
    )
    if config.score == "returns" and config.convergence.target is not None and was_the_tasks:
        return config.updated({"convergence": {"target": OF_THE_TASK}})
    return config


def _recorded_seed(given: object, config: Config) -> int:
    with contextlib.suppress(ValueError):
        if (seed := number(given)) % 1 == 0 and 0 <= seed - config.first_seed < config.seeds:
            return int(seed)
    raise SettingError(
        "record", given, f"must be a seed from {config.first_seed} to {config.first_seed + config.seeds - 1}"
    )


def _numbered_folder(parent: Path) -> Path:
    with files.writing(parent):
        for count in itertools.count(1):
            with contextlib.suppress(FileExistsError):
                (folder := parent / f"evaluation-{count}").mkdir()
                break
    return folder


def _first_episode(run: Run) -> Agent | None:
    """Plays it through the kernel that counts, which skips no step. Returns the counts."""
    if (engine := activity.monitoring_engine(run.engine)) is None:
        return None
    engine.start_up(1)
    began = time.perf_counter()
    run.append(engine.advance(1))
    run.seconds += time.perf_counter() - began
    if not run.is_finished:
        run.env.close()  # so that workers can take over its copies
    return engine.agent


def evaluate(where: Path, changes: dict[str, Any], out: Path | None, custom: Custom = Custom()) -> Results:
    overrides.check_command_keys(changes, KEYS)
    recorded = changes.pop("record", None)
    saved = Checkpoint.read(where).with_weights(changes.pop("weights", "last"))
    energy = energy_of(changes)
    config = _config(saved.config, changes, custom)
    saved.rows("first_seed", config.first_seed, 1)
    rows = saved.rows("seeds", config.first_seed, config.seeds)
    seed = None if recorded is None else _recorded_seed(recorded, config)
    saved.warn_if_unfinished()
    with resources(config):
        config, custom = build.with_agent_class(config, custom)
        if config.env != saved.config.env or saved.task.interface:
            _check_same_spaces(config, saved.task, custom)
        with frozen_run(config, saved.task, custom) as run:
            if config.env != saved.config.env:
                run.config = build.with_target(_with_open_target(run.config, saved.config, run.env), run.env)
            saved.warn_of_changed_code(
                run.agent, run.env if config.task_label == saved.config.task_label else None
            )
            saved.fill(run.agent, "agent.", rows)
            with files.locked(folder := out or _numbered_folder(saved.path.parent)):
                files.check_unused(folder, "choose another out=")
                recording = None
                film = b""
                with skip_on_error("The recorded episode", run.agent):
                    if seed is not None:
                        recording = record(run, seed)
                        film = video(recording)
                with progress(config.episodes.total, "episode") as bar:
                    watched = _first_episode(run)
                    for _ in run.rounds():
                        bar.update(run.played - bar.n)
                if recording:
                    with files.replacing(folder / "trajectory.npz") as file:
                        np.savez_compressed(file, allow_pickle=False, **recording.trace)
                if film:
                    with files.replacing(folder / "episode.gif") as file:
                        file.write(film)
                results = dataclasses.replace(
                    Results.of(run, saved.config_so_far(), folder),
                    activity=activity.activity_of(run.agent, watched, energy),
                )
                results.write(folder)
                write_run_report(folder, results, run, recording, film)
    log.info("Report: %s", folder / "report.html")
    for note in results.notes:
        if note not in (*run.agent.warned.values(), *run.env.warned.values()):
            log.warning(note)
    return results

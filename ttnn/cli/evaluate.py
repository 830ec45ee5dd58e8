"""`ttnn evaluate`."""

import contextlib
import dataclasses
import itertools
import logging
from pathlib import Path

import numpy as np

from ttnn.cli import arguments, console
from ttnn.errors import SettingError, TTNNError
from ttnn.params import number
from ttnn.reports import tables
from ttnn.reports.results import Results
from ttnn.reports.run_report import write_run_report
from ttnn.runs import build, evaluation, files, presets
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.config import Config
from ttnn.runs.keys import flatten

log = logging.getLogger(__name__)
KEYS = ("episodes", "seeds", "first_seed", "record", "env", "engine", "device", "threads")


def _config(saved: Checkpoint, changes: dict) -> Config:
    stored = saved.config
    if "episodes" in changes:
        changes["episodes.test"] = changes.pop("episodes")
    if changes.get("episodes.warmup", 0) != 0:
        raise SettingError(
            "episodes.warmup", changes["episodes.warmup"], "must be 0, since frozen weights need none"
        )
    if changes.get("env", stored.env.name) != stored.env.name:
        changes = flatten({"env": presets.compose(f"env={changes.pop('env')}").as_dict()["env"]}) | changes
    config = arguments.changed_config(evaluation.frozen_config(stored), changes)
    if "seeds" not in changes:
        config = dataclasses.replace(
            config, seeds=max(stored.first_seed + stored.seeds - config.first_seed, 1)
        )
    if config.env != stored.env and build.find_task(config)[:2] != saved.task[:2]:
        raise SettingError(
            "env.id", config.env.id, "must have the variables and actions that the run was trained on"
        )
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


def main(given: list[str]) -> None:
    where, out = arguments.take_path(given, "run"), arguments.take_path(given, "out", "hydra.run.dir")
    if where is None:
        raise TTNNError("run: missing; name the folder of a training run, as in ttnn evaluate run=DIR")
    changes = presets.parse_overrides(given)
    arguments.refuse_other_keys(changes, ("run", "out", *KEYS))
    recorded = changes.pop("record", None)
    saved = Checkpoint.read(where)
    config = _config(saved, changes)
    saved.rows("first_seed", config.first_seed, 1)
    rows = saved.rows("seeds", config.first_seed, config.seeds)
    seed = None if recorded is None else _recorded_seed(recorded, config)
    if saved.played < saved.config.episodes.total:
        log.warning(
            "The run has played only %d of its %d episodes.", saved.played, saved.config.episodes.total
        )
    run = evaluation.frozen_run(config, saved.task)
    saved.fill(run.agent, "agent.", rows)

    folder = out or _numbered_folder(saved.path.parent)
    with files.locked(folder), contextlib.closing(run.env):
        files.refuse_used(folder, "choose another out=")
        trace = None if seed is None else evaluation.record(run, seed)
        with console.progress(config.episodes.total, "episode") as bar:
            for _ in run.rounds():
                bar.update(run.played - bar.n)
        if trace:
            with files.replacing(folder / "trajectory.npz") as file:
                np.savez_compressed(file, allow_pickle=False, **trace)
        results = Results.of(run, saved.config_so_far())
        results.write(folder)
        write_run_report(folder, results, run, trace)
    console.result(tables.as_text(tables.run_table(results)))
    log.info("Report: %s", folder / "report.html")

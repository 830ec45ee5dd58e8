"""`ttnn train`: the Hydra app, and resuming."""

import contextlib
import gc
import logging
import math
import os
import sys
from pathlib import Path
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ttnn.cli import arguments, console, job, sweep
from ttnn.errors import TTNNError, one_line
from ttnn.runs import checkpoint, files, presets
from ttnn.runs.config import Config
from ttnn.runs.keys import is_under, unused_keys
from ttnn.runs.run import Run

log = logging.getLogger(__name__)
LOG = "train.log"


def _typed_keys() -> list[str]:
    return [presets.key_of(text) for text in HydraConfig.get().overrides.task]


def _checked_config(composed: DictConfig) -> Config:
    settings = HydraConfig.get()
    config = presets.to_config(composed, settings.runtime.choices.get("experiment"))
    for key in _typed_keys():
        if is_under(key, *unused_keys(config)):
            log.warning("%s has no effect with this agent, env and exploration.", key)
    first = config.exploration.start if config.exploration.name == "trials" else config.exploration.every
    if config.exploration.name != "none" and first >= config.episodes.warmup:
        log.warning(
            "exploration=%s would first act after episode %d, but the warm-up is over by then.",
            config.exploration.name,
            first,
        )
    return config


def _write_hydra_files(composed: DictConfig, folder: Path) -> None:
    settings = HydraConfig.get()
    with files.writing(folder):
        (folder / ".hydra").mkdir(exist_ok=True)
    for name, content in (
        ("config", composed),
        ("hydra", {"hydra": settings}),
        ("overrides", settings.overrides.task),
    ):
        files.write_text(folder / ".hydra" / f"{name}.yaml", OmegaConf.to_yaml(content))


def _single_run(composed: DictConfig, folder: Path) -> float:
    advice = f"continue it with resume={folder}, or choose another hydra.run.dir"
    try:
        config = _checked_config(composed)
        files.refuse_used(folder, advice)
        run = Run(config)
    except TTNNError:
        with contextlib.suppress(OSError):
            folder.rmdir()  # Hydra made it, and it is empty
        raise
    with files.locked(folder):
        files.refuse_used(folder, advice)
        with console.log_file(folder / LOG):
            log.info("Engine: %s on %s.", run.engine.name, run.engine.device, extra={"terminal": False})
            _write_hydra_files(composed, folder)
            return job.train(run, folder, _typed_keys())


def _sweep_job(composed: DictConfig, folder: Path) -> float:
    gpu = HydraConfig.get().job.num
    with files.locked(folder), console.log_file(folder / LOG):
        config = _checked_config(composed)
        # A cluster starts a pre-empted job again from the top.
        if (folder / checkpoint.NAME).exists():
            saved = checkpoint.Checkpoint.read(folder)
            if saved.config != config:
                files.refuse_used(folder, "each job needs a folder of its own")
            return job.train(job.resumed_run(saved, config, gpu), folder, _typed_keys())
        _write_hydra_files(composed, folder)
        return job.train(Run(config, gpu), folder, _typed_keys())


def task(composed: DictConfig) -> float:
    """One job. Returns its mean test score, for Hydra's sweepers; a sweep's failed job returns NaN."""
    console.set_up()  # a launcher's worker starts here
    settings = HydraConfig.get()
    folder = Path(settings.runtime.output_dir)
    if settings.mode != RunMode.MULTIRUN:
        try:
            return _single_run(composed, folder)
        except (TTNNError, OSError, MemoryError) as error:
            raise console.Abort(error) from error
    try:
        sweep.note_job("it did not finish")
        score = _sweep_job(composed, folder)
        sweep.note_job(None)
    except Exception as error:
        log.error("Job %d failed: %s", settings.job.num, one_line(error))
        with contextlib.suppress(TTNNError):
            sweep.note_job(one_line(error))
        score = math.nan
    gc.collect()  # figures hold reference cycles
    return score


def _resume(where: Path, overrides: list[str]) -> None:
    if any(text.startswith("-") or presets.key_of(text).startswith("hydra") for text in overrides):
        raise TTNNError("resume= continues one run in its own folder, and takes only that run's keys")
    changes = presets.parse_overrides(overrides)
    folder = checkpoint.find(where).parent
    with files.locked(folder):
        saved = checkpoint.Checkpoint.read(where)
        run = job.resumed_run(saved, arguments.changed_config(saved.config, changes))
        del saved
        with console.log_file(folder / LOG):
            log.info("Resumed with %s on %s.", run.engine.name, run.engine.device, extra={"terminal": False})
            job.train(run, folder)


def _for_hydra(argument: str) -> str:
    """Quotes a path, which Hydra's grammar would reject for an accent or a bracket."""
    key, _, value = argument.partition("=")
    if key not in ("hydra.run.dir", "hydra.sweep.dir"):
        return argument
    path = os.path.expanduser(arguments.unquoted(value)).replace("'", "\\'")  # noqa: PTH111 (it may hold ${...})
    return f"{key}='{path}'"


def main(given: list[str]) -> None:
    if where := arguments.take_path(given, "resume"):
        return _resume(where, given)
    # Hydra's parser wants the overrides side by side, so a flag between them moves to the front.
    given.sort(key=lambda text: text not in ("-m", "--multirun"))
    given = presets.completed([_for_hydra(argument) for argument in given])
    presets.register()
    app = hydra.main(str(presets.FOLDER), "config", version_base="1.3")(task)
    with (
        mock.patch.object(sys, "argv", ["ttnn train", *given]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # so that errors get here
        presets.readable_errors(given),
        sweep.summarised(),
    ):
        app()

"""`ttnn train`: the Hydra app, and resuming."""

import argparse
import contextlib
import functools
import gc
import logging
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest import mock

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.plugins.sweeper import Sweeper
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ttnn import files, upgrade
from ttnn.cli import console
from ttnn.config import overrides, presets
from ttnn.config.schema import Config
from ttnn.config.sources import FOLDER
from ttnn.errors import SettingError, TTNNError, one_line
from ttnn.jobs import plan, study, sweep
from ttnn.jobs import train as job
from ttnn.reports import tables
from ttnn.runs.process import log_file
from ttnn.runs.results import Results

log = logging.getLogger(__name__)
ORPHAN_SECONDS = 10.0  # for which a job waits for a worker that has outlived its killed sweep


@functools.cache
def leave_with_parent() -> None:
    """A launcher's worker would otherwise outlive a sweep that was killed."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _show(results: Results) -> None:
    print(tables.as_text(tables.run_table(results)), flush=True)


def _objective(results: Results) -> float:
    name = "score_mean" if results.config.objective == "score" else "episodes_to_converge_capped_mean"
    return float(results.statistics[name].value)


def _launch(composed: DictConfig, named: Sequence[str] | None = None) -> tuple[Config, job.Launch]:
    """Returns the running job's configuration, and how it was launched.

    named: if it is a job of a resumed sweep, what the user has typed.
    """
    settings = HydraConfig.get()
    if named is not None:
        plan.check_code_is_named({key: OmegaConf.select(composed, key) for key in plan.CODE_KEYS}, named)
    texts = overrides.as_typed(settings)
    home = settings.runtime.cwd
    config = presets.to_config(presets.job_tree(composed, settings), texts, home=home)
    typed = [overrides.key_of(text) for text in texts]
    hydra_files = presets.hydra_files(config, settings)
    return config, job.Launch(typed=typed, hydra_files=hydra_files, owns_process=True, show=_show, home=home)


def _single_run(composed: DictConfig) -> float:
    folder = Path(HydraConfig.get().runtime.output_dir)
    try:
        config, launch = _launch(composed)
        return _objective(job.start(config, folder, launch))
    except (TTNNError, OSError) as error:
        with contextlib.suppress(OSError):
            folder.rmdir()  # if Hydra made it, and it is empty
        raise console.Abort(error) from error


class _SweepJob:
    """Returns the objective, for Hydra's sweepers. Launchers send it to other processes."""

    def __init__(self, shared: sweep.Sweep) -> None:
        self.sweep = shared

    def __call__(self, composed: DictConfig) -> float:
        if (score := self.sweep.finished_score()) is not None:
            return score
        console.set_up()  # a launcher's worker starts here
        settings = HydraConfig.get()
        if os.getppid() == self.sweep.process:
            leave_with_parent()
        folder = Path(settings.runtime.output_dir)
        try:
            if self.sweep.named is not None and not folder.resolve().is_relative_to(
                self.sweep.folder.resolve()
            ):
                raise TTNNError(f"{folder} lies outside the sweep's folder; resume that job by itself")
            self.sweep.note("it did not finish")
            with files.locked(folder, ORPHAN_SECONDS), log_file(folder / job.LOG), console.in_a_job():
                files.remove_partial(folder, folder / "figures", folder / ".hydra")
                config, launch = _launch(composed, self.sweep.named)
                launch = launch._replace(
                    name=self.sweep.job_name(),
                    swept=[key for key in launch.typed if key not in self.sweep.fixed],
                    gpu=settings.job.num,
                    sweep=self.sweep.folder,
                    show=None,
                )
                if "report" not in launch.typed:  # the sweep has one page for all its jobs
                    config = config.updated({"report": False})
                results = job.start_or_resume(config, folder, launch)
            self.sweep.note(None, score := _objective(results))
        except Exception as error:
            log.error("Job %d failed: %s", settings.job.num, one_line(error))
            with contextlib.suppress(TTNNError):
                self.sweep.note(one_line(error))
            if "optuna" in settings.sweeper._target_:  # it takes a failure only as an exception
                raise
            score = math.nan
        # Figures hold reference cycles, so they need a collection. Freezing lets later ones skip the
        # configurations that Hydra keeps.
        gc.collect()
        gc.freeze()
        return score


def _options(given: list[str]) -> argparse.Namespace:
    """Takes Hydra's flags, since its overrides must be rewritten and its folders read by our plugin."""
    parser = console.Parser("train", add_help=False)
    parser.add_argument("overrides", nargs="*")
    for flags in (
        ("--multirun", "-m"),
        ("--run", "-r"),
        ("--resolve",),
        ("--hydra-help",),
        ("--shell-completion", "-sc"),
    ):
        parser.add_argument(*flags, action="store_true")
    for flags in (
        ("--config-path", "-cp"),
        ("--config-dir", "-cd"),
        ("--config-name", "-cn"),
        ("--cfg", "-c"),
        ("--package", "-p"),
    ):
        parser.add_argument(*flags)
    parser.add_argument("--info", "-i", nargs="?", const="all")
    options = parser.parse_intermixed_args(given)
    if options.resolve and not options.cfg:
        raise TTNNError("--resolve needs --cfg job")
    return options


def _folder(flag: str, given: str | None) -> list[Path]:
    folder = None if given is None else files.as_path(flag, given).absolute()
    if folder is not None and not folder.is_dir():
        raise SettingError(flag, given, "there is no such folder")
    return [folder] if folder else []


def _hydra_main(
    task: Callable[[DictConfig], float], arguments: list[str], folders: Sequence[Path], name: str
) -> None:
    # Hydra takes its arguments from sys.argv, and would print an error's traceback instead of raising it.
    with (
        mock.patch.object(sys, "argv", ["ttnn train", *arguments]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        presets.hydra_reading(folders, arguments),
        contextlib.suppress(SystemExit) if "--hydra-help" in arguments else contextlib.nullcontext(),
    ):
        hydra.main(None, name, **presets.VERSION_BASE)(
            functools.update_wrapper(functools.partial(task), _single_run)
        )()


def _first_job(texts: Sequence[str], folders: Sequence[Path], name: str) -> DictConfig:
    with overrides.readable_errors(texts):
        return presets.hydra_composed(
            [overrides.choices_of(x)[0] for x in overrides.parsed(texts)], folders, name
        )


def _run_hydra(options: argparse.Namespace, resumes: bool) -> None:
    name = (options.config_name or "config").removesuffix(".yaml")
    texts = overrides.with_quoted_folders(options.overrides)
    folders = (_folder("--config-path", options.config_path) or [FOLDER]) + _folder(
        "--config-dir", options.config_dir
    )
    may_sweep = folders != [FOLDER] or any("hydra.mode" in x or "searchpath" in x for x in texts)
    texts = presets.prepared(texts, options.multirun or may_sweep, name == "config" and folders[0] == FOLDER)
    if options.cfg == "job" and not options.package:
        composed = presets.hydra_composed(texts, folders, name)
        return print(
            overrides.as_yaml(presets.to_config(presets.job_tree(composed, composed.hydra), texts).as_dict()),
            end="",
        )
    shown = {
        key: getattr(options, key)
        for key in ("cfg", "package", "info", "resolve", "hydra_help", "shell_completion")
    }
    if flags := [f"--{key.replace('_', '-')}{'' if x is True else f'={x}'}" for key, x in shown.items() if x]:
        return _hydra_main(_single_run, [*texts, *flags], folders, name)
    config = _first_job(texts, folders, name) if options.multirun or may_sweep else None
    if config is None or not (options.multirun or config.hydra.mode == RunMode.MULTIRUN):
        return _hydra_main(_single_run, [*texts, "hydra.mode=RUN"], folders, name)
    if seed := study.sampler_seed(config.hydra.sweeper):
        config = _first_job(texts := texts + seed, folders, name)
    typed = [text for text in texts if not overrides.key_of(text).startswith("hydra")]
    if config.hydra.sweeper.get("storage") and config.hydra.sweeper.get("study_name"):
        first_job = presets.to_config(presets.job_tree(config, config.hydra), texts)
        study.check_stored_study(config.hydra.sweeper, first_job, typed)
    return _sweep(config, plan.Plan.of(config.hydra, typed, folders, name), texts, folders, name, resumes)


def _sweep(
    config: DictConfig,
    stored: plan.Plan,
    texts: list[str],
    folders: Sequence[Path],
    name: str,
    resumes: bool,
    named: list[str] | None = None,
) -> None:
    # Hydra would compose every job once more, to check it. The plan has composed each combination of files.
    with sweep.SweepMonitor(resumes) as monitor, mock.patch.object(Sweeper, "validate_batch_is_legal"):
        monitor.start(config, stored, named)
        # The folder's name may depend on the time, and Hydra composes it again.
        _hydra_main(
            _SweepJob(monitor.sweep), [*texts, _sweep_dir(monitor.sweep.folder), "--multirun"], folders, name
        )


def _sweep_dir(folder: Path) -> str:
    return "hydra.sweep.dir=" + overrides.quoted(str(folder).replace("${", "\\${"))


def _resume_sweep(folder: Path, typed: list[str]) -> None:
    if not (path := folder / sweep.NOTES / sweep.PLAN).exists():
        command = upgrade.sweep_command(folder / sweep.NOTES / sweep.COMMAND, typed)
        return _run_hydra(_options([*plan.with_changed(command, typed), _sweep_dir(folder)]), resumes=True)
    stored = plan.Plan.read(path)
    texts = [*stored.arguments(typed), _sweep_dir(folder)]
    with stored.stored_in_hydra() as name:
        return _sweep(_first_job(texts, [], name), stored, texts, [], name, True, typed)


def train(given: list[str]) -> None:
    where = overrides.take_path(given, "resume")
    if where and not sweep.is_a_sweep(where):
        if any(text.startswith("-") or overrides.key_of(text).startswith("hydra") for text in given):
            raise TTNNError("resume= continues one run in its own folder, and takes only that run's keys")
        job.resume(where, overrides.parse_overrides(given), job.Launch(owns_process=True, show=_show))
        return
    with overrides.readable_errors(given):
        if where:
            _resume_sweep(where, [text for text in given if text not in ("-m", "--multirun")])
        else:
            _run_hydra(_options(given), resumes=False)

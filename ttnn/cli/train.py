"""`ttnn train`: the Hydra app, and resuming."""

import argparse
import contextlib
import functools
import gc
import logging
import math
import os
import threading
import time
from pathlib import Path
from typing import Any, NoReturn

from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ttnn import files
from ttnn.cli import console, plan, sweep
from ttnn.config import overrides, presets
from ttnn.errors import SettingError, TTNNError, one_line
from ttnn.jobs import train as job
from ttnn.jobs.surroundings import log_file
from ttnn.reports import tables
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


def _score(results: Results) -> float:
    return float(results.statistics["score_mean"].value)


def _launch(composed: DictConfig) -> job.Launch:
    settings = HydraConfig.get()
    typed = [overrides.key_of(text) for text in overrides.as_typed(settings)]
    return job.Launch(
        typed=typed,
        hydra_files=presets.hydra_files(composed, settings),
        whole_process=True,
        show=_show,
        home=settings.runtime.cwd,
    )


def _single_run(composed: DictConfig) -> float:
    folder = Path(HydraConfig.get().runtime.output_dir)
    try:
        launch = _launch(composed)
        return _score(job.start(presets.to_config(composed, launch.typed, home=launch.home), folder, launch))
    except (TTNNError, OSError) as error:
        with contextlib.suppress(OSError):
            folder.rmdir()  # if Hydra made it, and it is empty
        raise console.Abort(error) from error


class _SweepJob:
    """Returns the mean test score, for Hydra's sweepers. Launchers send it to other processes."""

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
                launch = _launch(composed)._replace(
                    name=self.sweep.job_name(), gpu=settings.job.num, sweep=self.sweep.folder, show=None
                )
                if self.sweep.named is not None:
                    named = {key: OmegaConf.select(composed, key) for key in plan.CODE_KEYS}
                    plan.refuse_unnamed_code(named, self.sweep.named)
                config = presets.to_config(composed, launch.typed, home=launch.home)
                if "report" not in launch.typed:  # the sweep has one page for all its jobs
                    config = config.updated({"report": False})
                results = job.start_or_go_on(config, folder, launch)
            self.sweep.note(None, score := _score(results))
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
    def refuse(message: str) -> NoReturn:
        raise TTNNError(f"{message}; see ttnn train --help")

    parser = get_args_parser()
    parser.prog, parser.error = "ttnn train", refuse  # type: ignore[method-assign]
    options = parser.parse_intermixed_args(given)
    options.parser = parser
    if options.experimental_rerun:
        raise TTNNError("--experimental-rerun would run code from a file; use resume=DIR")
    if options.resolve and not options.cfg:
        raise TTNNError("--resolve needs --cfg job")
    return options


def _folder(flag: str, given: str | None) -> Path | None:
    folder = None if given is None else files.as_path(flag, given).absolute()
    if folder is not None and not folder.is_dir():
        raise SettingError(flag, given, "there is no such folder")
    return folder


def _run_hydra(options: argparse.Namespace, resumes: bool) -> None:
    name, texts = options.config_name or "config", overrides.with_quoted_folders(options.overrides)
    folders = {
        flag: _folder(flag, getattr(options, flag[2:].replace("-", "_")))
        for flag in ("--config-path", "--config-dir")
    }
    loader = presets.Loader(folders["--config-path"] or presets.FOLDER, folders["--config-dir"])
    hydra = Hydra("train", loader)
    GlobalHydra.instance().initialize(hydra)
    if options.hydra_help:
        return hydra.hydra_help(name, options.parser, options)
    if options.shell_completion:
        return hydra.shell_completion(name, texts)
    sweeping = options.multirun
    if not sweeping and (
        options.config_path
        or options.config_dir
        or any("hydra.mode" in x or "searchpath" in x for x in texts)
    ):
        mode = loader.load_configuration(name, texts, RunMode.MULTIRUN, True, False).hydra.mode
        sweeping = mode == RunMode.MULTIRUN
    for text in texts:
        overrides.refuse_grouped_digits(text, sweeping)
    if options.cfg:
        return hydra.show_cfg(name, texts, options.cfg, options.package, options.resolve)
    if options.info:
        return hydra.show_info(options.info, name, texts)
    if not sweeping:
        hydra.run(name, _single_run, [*texts, "hydra.mode=RUN"])
        return None
    config = loader.load_configuration(name, texts, RunMode.MULTIRUN)
    texts += sweep.sampler_seed(config)
    _sweep(hydra, name, texts, resumes)


def _sweep(hydra: Hydra, name: str, texts: list[str], resumes: bool, named: list[str] | None = None) -> None:
    loader: Any = hydra.config_loader
    config = loader.load_configuration(name, texts, RunMode.MULTIRUN)
    stored = loader.plan if named is not None else plan.Plan.of(config, loader, name)
    with sweep.Overseer(resumes) as overseer:
        overseer.start(config, stored)
        overseer.sweep.named = named
        # The folder's name may depend on the time, and Hydra composes it again.
        place = _sweep_dir(overseer.sweep.folder)
        hydra.multirun(name, _SweepJob(overseer.sweep), [*texts, place, "hydra.mode=MULTIRUN"])


def _sweep_dir(folder: Path) -> str:
    return "hydra.sweep.dir=" + overrides.quoted(str(folder).replace("${", "\\${"))


def _resume_sweep(folder: Path, typed: list[str]) -> None:
    if not (path := folder / sweep.NOTES / sweep.PLAN).exists():
        command = plan.command_of(folder / sweep.NOTES / sweep.COMMAND, typed)
        return _run_hydra(_options([*command, _sweep_dir(folder)]), resumes=True)
    stored = plan.Plan.read(path)
    GlobalHydra.instance().initialize(hydra := Hydra("train", plan.PlanLoader(stored)))
    return _sweep(hydra, "config", [*stored.arguments(typed), _sweep_dir(folder)], True, typed)


def main(given: list[str]) -> None:
    where = overrides.take_path(given, "resume")
    if where and not sweep.is_a_sweep(where):
        if any(text.startswith("-") or overrides.key_of(text).startswith("hydra") for text in given):
            raise TTNNError("resume= continues one run in its own folder, and takes only that run's keys")
        job.resume(where, overrides.parse_overrides(given), job.Launch(whole_process=True, show=_show))
        return
    with overrides.hydra_state(), overrides.readable_errors(given):
        try:
            if where:
                _resume_sweep(where, [text for text in given if text not in ("-m", "--multirun")])
            else:
                _run_hydra(_options(given), resumes=False)
        finally:
            GlobalHydra.instance().clear()

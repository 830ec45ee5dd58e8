"""Training: a new run, a job of a sweep, or a stored run that goes on."""

import contextlib
import logging
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ttnn import files
from ttnn.agents.base import diagnostics_of
from ttnn.agents.paper.config import critic_params
from ttnn.config import build
from ttnn.config.keys import differences, has_effect, is_under
from ttnn.config.schema import Config
from ttnn.config.section import Custom
from ttnn.custom.agents import KEY
from ttnn.errors import TTNNError, show
from ttnn.reports import tables
from ttnn.reports.run_report import write_run_report
from ttnn.reports.tensorboard import Board
from ttnn.runs import checkpoint, stored
from ttnn.runs.health import in_words, reading_of, startup_warnings
from ttnn.runs.process import ALWAYS, FILE_ONLY, log_file, progress, resources
from ttnn.runs.results import Results
from ttnn.runs.run import Run
from ttnn.signals import DeferredSignals, RoundAbandoned

log = logging.getLogger(__name__)
LOG = "train.log"


class Launch(NamedTuple):
    """How a run was asked for. None of it changes a result."""

    custom: Custom = Custom()
    typed: Sequence[str] = ()  # the keys of the overrides
    hydra_files: Mapping[str, str] = {}  # for .hydra/, by name
    owns_process: bool = False  # whether ttnn is the program
    home: str | None = None  # the folder that it was started in
    name: str = ""  # in TensorBoard
    swept: Sequence[str] = ()  # the keys that its sweep varies
    gpu: int = 0
    sweep: Path | None = None  # the folder of the sweep that this is a job of, which has the progress bar
    callback: Callable[[Results], Any] | None = None  # after each round; a true value ends the run
    show: Callable[[Results], None] | None = None  # at the end, before the last warnings


def _instead(key: str, run: Run) -> str:
    """Names the key that does what the user may have meant."""
    diagnostics = diagnostics_of(run.agent)
    if key in ("agent.gamma", "agent.discount", "agent.rule.horizon") and diagnostics.discount_key:
        return f"; this agent's discount is set by {diagnostics.discount_key}"
    if is_under(key, "agent.rule", "agent.table_rule") and diagnostics.unused_keys():
        return f"; on this task it learns by {diagnostics.discount_key.partition('.horizon')[0]}"
    if key == "agent.teacher_steps" and run.agent.is_continuous:
        return "; it needs agent.teacher=MODULE:NAME, or teacher= in Python"
    if key == "agent.neurons" and has_effect("clustering.neurons", run.config):
        return "; clustering.neurons sets its neurons"
    if is_under(key, "episodes"):
        return "; total_steps sets this run's length"
    return "; add env=gymnasium, or use experiment=general" if key == "env.id" else ""


def _advise(run: Run, typed: Sequence[str]) -> None:
    config = run.config
    for line in in_words(reading_of(run)):
        log.info(line)
    for doubt in startup_warnings(run):
        log.warning(doubt)
    unused = diagnostics_of(run.agent).unused_keys()
    if (
        run.agent.has_heads
        and not run.agent.is_continuous
        and run.env.interface.actions.is_continuous
        and not run.played
    ):
        log.info("Its actions are continuous, which experiment=control suits better.")
    if run.env.interface.actions.is_smooth or not any(
        head.levels for head in run.env.interface.actions.heads
    ):
        unused.append("env.action_levels")
    for key in typed:
        if is_under(key, *unused) or not has_effect(key, config):
            log.warning("%s has no effect with this agent, env and exploration%s.", key, _instead(key, run))
    if run.explorer and run.explorer.first_episode >= config.episodes.warmup:
        text = "exploration=%s would first act after episode %d, but the warm-up is over by then."
        log.warning(text, config.exploration.name, run.explorer.first_episode)
    if config.experiment == "gymnasium" and "encoder" in config.agent.part.sections and not run.played:
        log.info(
            "experiment=gymnasium needs intervals and rates chosen for the task; "
            "experiment=general needs none."
        )
    if hasattr(config.agent.part.params, "initial_value") and config.agent.initial_value is None:
        text = (
            "The critic's values start at %s, from a first reward of %s. If a good policy earns more, "
            "set agent.initial_value."
        )
        log.info(text, show(critic_params(config, run.task).initial_value), show(run.task.first_reward))


def _resume_command(run: Run, folder: Path) -> str:
    config = run.config
    words = [f"resume={folder}"]
    words += [f"env.id={config.task_label}"] if ":" in config.task_label else []
    words += [f"{KEY}={config.agent._target_}"] if config.agent._target_ is not None else []
    if run.is_taught:
        words.append(f"agent.teacher={config.teacher}")
    if run.custom.env or (run.is_taught and "<" in str(config.teacher)):
        again = "".join(f", {name}=..." for name, given in run.custom._asdict().items() if given)
        return f"ttnn.train({words[0]!r}{again})"
    return shlex.join(["ttnn", "train", *words])


def _play(run: Run, folder: Path, board: Board, signals: DeferredSignals, launch: Launch) -> None:
    total, unit = run.config.length
    saved_at = time.monotonic()
    saved = run.progress
    rounds = run.rounds()
    is_ended = False
    with progress(total, unit, run.progress, is_shown=launch.sweep is None) as bar:
        while not (run.is_finished or is_ended):
            try:
                with signals.playing():
                    next(rounds)
            except RoundAbandoned:
                text = "Stopped within a round; the checkpoint after %s %d stands. Continue with: %s"
                log.warning(text, unit, saved, _resume_command(run, launch.sweep or folder))
                signals.deliver()
                raise TTNNError("stopped by a signal") from None
            run.health.sample(run.progress)
            bar.set_postfix_str(f"mean score {run.latest_scores.mean():,.5g}", refresh=False)
            bar.update(run.progress - bar.n)
            try:
                if launch.callback is not None:
                    with checkpoint.saved_on_demand(run, folder):
                        is_ended = bool(launch.callback(Results.of(run, folder=folder)))
            except BaseException:
                checkpoint.save(run, folder)
                raise
            due = time.monotonic() - saved_at >= run.config.checkpoint.every_seconds
            stopping = bool(signals.pending)
            if due or stopping or run.is_finished or is_ended:
                checkpoint.save(run, folder)
                saved_at = time.monotonic()
                saved = run.progress
            board.update()
            if stopping or (is_ended and not run.is_finished):
                log.info(
                    "Saved after %s %d. Continue with: %s",
                    unit,
                    saved,
                    _resume_command(run, launch.sweep or folder),
                    extra=ALWAYS,
                )
                signals.deliver()


def _train(run: Run, folder: Path, launch: Launch) -> Results:
    """The caller holds the folder's lock."""
    log.info("Engine: %s on %s.", run.engine.name, run.engine.device, extra=FILE_ONLY)
    log.info("Writing to %s", folder)
    _advise(run, launch.typed)
    if launch.hydra_files and not run.played:
        with files.writing(folder):
            (folder / ".hydra").mkdir(exist_ok=True)
        for name, text in launch.hydra_files.items():
            files.write_text(folder / ".hydra" / f"{name}.yaml", text)
    with DeferredSignals(launch.owns_process) as signals:
        if not run.is_finished:  # a summary marks a run as finished, which an extended one is not yet
            with files.writing(folder):
                (folder / "summary.json").unlink(missing_ok=True)
        checkpoint.save(run, folder)
        with contextlib.closing(Board(run, folder, launch.name, launch.swept)) as board:
            board.update()
            _play(run, folder, board, signals, launch)
            run.close()
            results = Results.of(run, folder=folder)
            results.write(folder)
            board.finish(results)
        if run.config.report:
            write_run_report(folder, results, run)
    log.info("\n%s", tables.as_text(tables.run_table(results)), extra=FILE_ONLY)
    if obstacle := run.obstacle():
        log.info(obstacle)
    if run.config.report:
        log.info("Report: %s", folder / "report.html")
    if launch.show is not None:
        launch.show(results)
    warned = {*startup_warnings(run), *run.agent.warned.values(), *run.env.warned.values()}
    for note in results.notes:
        if note not in warned:
            log.warning(note)
    return results


def start(config: Config, folder: Path, launch: Launch) -> Results:
    """Nothing is written until the whole configuration has been checked."""
    advice = (
        f"continue it with resume={folder}, or choose another "
        f"{'hydra.run.dir' if launch.owns_process else 'out='}"
    )
    files.check_unused(folder, advice)
    with (
        resources(config, launch.home),
        stored.new_run(config, launch.gpu, launch.custom) as run,
        files.locked(folder),
    ):
        files.check_unused(folder, advice)
        with log_file(folder / LOG):
            return _train(run, folder, launch)


def start_or_resume(config: Config, folder: Path, launch: Launch) -> Results:
    """Starts a sweep's job, or resumes it from its checkpoint. The caller holds the lock and the log."""
    with resources(config, launch.home):
        if (folder / checkpoint.NAME).exists():
            saved = checkpoint.Checkpoint.read(folder)
            if differences(
                saved.config.with_class(build.with_agent_class(config, launch.custom)[1].agent),
                config,
                ("convergence.target",),
            ):
                files.check_unused(folder, "each job needs a folder of its own")
            run = stored.resumed_run(saved, config, build.with_teacher(config, launch.custom), launch.gpu)
        else:
            run = stored.new_run(config, launch.gpu, launch.custom)
        with run:
            return _train(run, folder, launch)


def resume(where: Path, changes: Mapping[str, Any], launch: Launch) -> Results:
    folder = (path := checkpoint.find(where)).parent
    if path.name != checkpoint.NAME:
        files.check_unused(
            folder, f"resuming {path.name} would overwrite that run; move the file into a folder of its own"
        )
    with files.locked(folder):
        saved = checkpoint.Checkpoint.read(where)
        config = stored.changed_config(saved.config, changes, launch.custom)
        with (
            resources(config),
            stored.resumed_run(
                saved,
                config,
                build.with_teacher(config, launch.custom) if "agent.teacher" in changes else launch.custom,
            ) as run,
            log_file(folder / LOG),
        ):
            del saved
            return _train(run, folder, launch._replace(typed=list(changes)))

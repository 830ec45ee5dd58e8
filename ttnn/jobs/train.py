"""Training: a new run, a job of a sweep, or a stored run that goes on."""

import contextlib
import logging
import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ttnn import files
from ttnn.agents.control import ControlAgent
from ttnn.agents.voting import VotingAgent
from ttnn.config import build, own_agent
from ttnn.config.keys import differences, is_under, unused_keys
from ttnn.config.parts import columns
from ttnn.config.schema import Config
from ttnn.config.task import Own
from ttnn.errors import TTNNError, show
from ttnn.jobs.signals import HeldSignals, RoundAbandoned
from ttnn.jobs.surroundings import ALWAYS, FILE_ONLY, log_file, progress, resources
from ttnn.reports import tables
from ttnn.reports.run_report import unused_rule, write_run_report
from ttnn.reports.tensorboard import Board
from ttnn.runs import checkpoint, guesses, stored
from ttnn.runs.results import Results
from ttnn.runs.run import Run

log = logging.getLogger(__name__)
LOG = "train.log"


class Launch(NamedTuple):
    """How a run was asked for. None of it changes a result."""

    own: Own = Own()
    typed: Sequence[str] = ()  # the keys of the overrides
    hydra_files: Mapping[str, str] = {}  # for .hydra/, by name
    whole_process: bool = False  # whether ttnn is the program
    home: str | None = None  # the folder that it was started in
    name: str = ""  # in TensorBoard
    gpu: int = 0
    sweep: Path | None = None  # the folder of the sweep that this is a job of, which has the progress bar
    callback: Callable[[Results], Any] | None = None  # after each round; a true value ends the run
    show: Callable[[Results], None] | None = None  # at the end, before the last warnings


def _instead(key: str, run: Run) -> str:
    """The key that does what the user may have meant."""
    rule = "agent.table_rule" if unused_rule(run.agent) == ["agent.rule"] else "agent.rule"
    discounts = {"qlearning": "agent.gamma", "critic": "agent.discount"}
    discount = (
        f"{rule}.horizon, as 1 − 1/horizon"
        if unused_rule(run.agent)
        else (discounts | {"control": "agent.control.horizon"}).get(run.config.agent.name)
    )
    if key in (*discounts.values(), "agent.rule.horizon") and discount:
        return f"; this agent's discount is set by {discount}"
    if is_under(key, "agent.rule", "agent.table_rule") and unused_rule(run.agent):
        return f"; on this task it learns by {rule}"
    if key == "agent.teacher_steps" and isinstance(run.agent, ControlAgent):
        return "; it needs agent.teacher=MODULE:NAME, or teacher= in Python"
    if is_under(key, "episodes"):
        return "; total_steps sets this run's length"
    return "; add env=gymnasium, or use experiment=general" if key == "env.id" else ""


def _advise(run: Run, typed: Sequence[str]) -> None:
    config = run.config
    for line in guesses.in_words(guesses.reading_of(run)):
        log.info(line)
    for doubt in guesses.doubts(run):
        log.warning(doubt)
    unused = [*unused_keys(config), *unused_rule(run.agent)]
    if isinstance(run.agent, VotingAgent) and run.env.interface.actions.is_continuous and not run.played:
        log.info("Its actions are continuous, which experiment=control suits better.")
    if run.env.interface.actions.is_smooth or not any(
        head.levels for head in run.env.interface.actions.heads
    ):
        unused.append("env.action_levels")
    for key in typed:
        if is_under(key, *unused):
            log.warning("%s has no effect with this agent, env and exploration%s.", key, _instead(key, run))
    if run.explorer and run.explorer.first_episode >= config.episodes.warmup:
        text = "exploration=%s would first act after episode %d, but the warm-up is over by then."
        log.warning(text, config.exploration.name, run.explorer.first_episode)
    if (
        config.experiment == "gymnasium"
        and "encoder" in build.agent_part(config, run.own).sections
        and not run.played
    ):
        log.info(
            "experiment=gymnasium needs intervals and rates chosen for the task; "
            "experiment=general needs none."
        )
    if (
        hasattr(build.agent_part(config, run.own).params, "initial_value")
        and config.agent.initial_value is None
    ):
        text = (
            "The critic's values start at %s, from a first reward of %s. If a good policy earns more, "
            "set agent.initial_value."
        )
        log.info(
            text, show(columns.critic_params(config, run.task).initial_value), show(run.task.first_reward)
        )


def _resume_command(run: Run, folder: Path) -> str:
    config, words = run.config, [f"resume={folder}"]
    words += [f"env.id={config.task_label}"] if ":" in config.task_label else []
    words += [f"{own_agent.KEY}={config.agent._target_}"] if config.agent._target_ is not None else []
    if run.is_taught:
        words.append(f"agent.teacher={config.agent.teacher}")
    if run.own.env or (run.is_taught and "<" in config.agent.teacher):
        again = "".join(f", {name}=..." for name, given in run.own._asdict().items() if given)
        return f"ttnn.train({words[0]!r}{again})"
    return shlex.join(["ttnn", "train", *words])


def _play(run: Run, folder: Path, board: Board, signals: HeldSignals, launch: Launch) -> None:
    (total, unit), saved_at, saved, rounds = run.config.length, time.monotonic(), run.progress, run.rounds()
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
                saved_at, saved = time.monotonic(), run.progress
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
    with HeldSignals(launch.whole_process) as signals:
        if not run.is_finished:  # a summary marks a run as finished, which an extended one is not yet
            with files.writing(folder):
                (folder / "summary.json").unlink(missing_ok=True)
        checkpoint.save(run, folder)
        with contextlib.closing(Board(run, folder, launch.name)) as board:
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
    told = {*guesses.doubts(run), *run.agent.told.values(), *run.env.told.values()}
    for note in (note for note in results.notes if note not in told):
        log.warning(note)
    return results


def start(config: Config, folder: Path, launch: Launch) -> Results:
    """Nothing is written until the whole configuration has been checked."""
    advice = (
        f"continue it with resume={folder}, or choose another "
        f"{'hydra.run.dir' if launch.whole_process else 'out='}"
    )
    files.refuse_used(folder, advice)
    with (
        resources(config, launch.home),
        stored.new_run(config, launch.gpu, launch.own) as run,
        files.locked(folder),
    ):
        files.refuse_used(folder, advice)
        with log_file(folder / LOG):
            return _train(run, folder, launch)


def start_or_go_on(config: Config, folder: Path, launch: Launch) -> Results:
    """Starts a sweep's job, or resumes it from its checkpoint. The caller holds the lock and the log."""
    with resources(config, launch.home):
        if (folder / checkpoint.NAME).exists():
            saved = checkpoint.Checkpoint.read(folder)
            if differences(saved.config, config, ("convergence.target",)):
                files.refuse_used(folder, "each job needs a folder of its own")
            run = stored.resumed_run(saved, config, build.with_teacher(config, launch.own), launch.gpu)
        else:
            run = stored.new_run(config, launch.gpu, launch.own)
        with run:
            return _train(run, folder, launch)


def resume(where: Path, changes: Mapping[str, Any], launch: Launch) -> Results:
    folder = (path := checkpoint.find(where)).parent
    if path.name != checkpoint.NAME:
        files.refuse_used(
            folder, f"resuming {path.name} would overwrite that run; move the file into a folder of its own"
        )
    with files.locked(folder):
        saved = checkpoint.Checkpoint.read(where)
        config = stored.changed_config(saved.config, changes, launch.own)
        with (
            resources(config),
            stored.resumed_run(
                saved,
                config,
                build.with_teacher(config, launch.own) if "agent.teacher" in changes else launch.own,
            ) as run,
            log_file(folder / LOG),
        ):
            del saved
            return _train(run, folder, launch._replace(typed=list(changes)))

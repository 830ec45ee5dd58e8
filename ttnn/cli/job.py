"""Playing one training run to its end, in its folder."""

import contextlib
import logging
import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from ttnn.cli import console
from ttnn.cli.signals import HeldSignals
from ttnn.reports import tables
from ttnn.reports.results import Results
from ttnn.reports.run_report import write_run_report
from ttnn.reports.tensorboard import Board
from ttnn.runs import checkpoint
from ttnn.runs.config import Config
from ttnn.runs.keys import refuse_changed_past
from ttnn.runs.run import Run

log = logging.getLogger(__name__)


def resumed_run(saved: checkpoint.Checkpoint, config: Config, gpu: int = 0) -> Run:
    refuse_changed_past(saved.config, config, saved.played)
    run = Run(config, gpu, saved.task)
    saved.restore(run)
    log.info("Resuming after episode %d of %d.", run.played, config.episodes.total)
    return run


def _play(run: Run, folder: Path, board: Board, signals: HeldSignals) -> None:
    total, saved_at = run.config.episodes.total, time.monotonic()
    with console.progress(total, "episode", run.played) as bar:
        for _ in run.rounds():
            board.update()
            bar.set_postfix_str(f"mean score {run.scores[:, -1].mean():,.0f}", refresh=False)
            bar.update(run.played - bar.n)
            due = time.monotonic() - saved_at >= run.config.checkpoint.every_seconds
            stopping = bool(signals.pending)
            if due or stopping or run.played == total:
                checkpoint.save(run, folder)
                saved_at = time.monotonic()
            if stopping:
                log.info(
                    "Saved after episode %d. Continue with: ttnn train resume=%s",
                    run.played,
                    shlex.quote(str(folder)),
                )
                signals.deliver()


def train(run: Run, folder: Path, typed: Sequence[str] = ()) -> float:
    """The caller holds the folder's lock. Returns the mean test score."""
    log.info("Writing to %s", folder)
    with HeldSignals() as signals, contextlib.closing(run.env):
        checkpoint.save(run, folder)
        with contextlib.closing(Board(run, folder, typed)) as board:
            _play(run, folder, board, signals)
            results = Results.of(run)
            results.write(folder)
            board.finish(results)
        write_run_report(folder, results, run)
    console.result(tables.as_text(tables.run_table(results)))
    log.info("Report: %s", folder / "report.html")
    return float(results.statistics["score_mean"].value)

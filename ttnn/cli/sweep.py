"""A sweep's end. Jobs may run on other machines, so each leaves a note in the sweep's folder."""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ttnn.cli import console
from ttnn.errors import TTNNError, one_line
from ttnn.reports import tables
from ttnn.reports.results import Results
from ttnn.runs import files

NOTES = ".jobs"
_started: list[Path] = []


class SweepStart(Callback):
    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir).absolute()
        try:
            files.refuse_used(folder, "choose another hydra.sweep.dir")
        except TTNNError as error:
            raise console.Abort(error) from error
        _started.append(folder)


def note_job(error: str | None) -> None:
    settings = HydraConfig.get()
    notes = Path(settings.sweep.dir, NOTES)
    with files.writing(notes):
        notes.mkdir(parents=True, exist_ok=True)
    note = {"folder": settings.runtime.output_dir, "overrides": list(settings.overrides.task), "error": error}
    files.write_text(notes / f"{settings.job.num}.json", json.dumps(note))


def _summarise(folder: Path) -> list[str]:
    """Prints the ranking, and returns the failures."""
    notes = {
        int(path.stem): json.loads(path.read_text("utf-8")) for path in (folder / NOTES).glob("[0-9]*.json")
    }
    finished, failures = [], []
    for number, note in sorted(notes.items()):
        own = [
            text
            for text in note["overrides"]
            if not all(text in other["overrides"] for other in notes.values())
        ]
        label = " ".join([f"#{number}", *own])
        if note["error"] is None:
            finished.append((label, tables.Standing.of(Results.read(Path(note["folder"])))))
        else:
            failures.append(f"{label}: {note['error']} (log in {note['folder']})")
    if finished:
        text = tables.as_text(tables.ranking_table(finished))
        console.result(f"\n{text}\n\nThe sweep is in {folder}")
        files.write_text(folder / "ranking.txt", text + "\n")
    return failures


@contextlib.contextmanager
def summarised() -> Iterator[None]:
    """If the block ran a sweep, rank its jobs, and raise if any failed."""
    _started.clear()
    crashes = []
    try:
        yield
    except Exception as error:
        if not _started or not (_started[0] / NOTES).exists():
            raise
        crashes.append(f"the launcher: {one_line(error)}")  # such as a worker that was killed
    if _started and (failures := _summarise(_started[0]) + crashes):
        print("\nFailed:", *failures, sep="\n  ", file=sys.stderr)
        raise TTNNError(f"{len(failures)} of the sweep's jobs failed")

"""A sweep's start, progress and end. Jobs may run on other machines, so each leaves a note in its folder."""

import contextlib
import gc
import json
import logging
import math
import os
import re
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple, Self

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from ttnn import files
from ttnn.config.overrides import as_typed, choices_of, key_of, parsed, sweeper_overrides
from ttnn.errors import TTNNError, one_line
from ttnn.jobs.plan import Plan
from ttnn.reports.comparison import write_overview
from ttnn.runs import checkpoint
from ttnn.runs.process import progress

log = logging.getLogger(__name__)
NOTES, PLAN, COMMAND = ".jobs", "plan.json", "command.json"  # the last is format 3's plan
LONGEST_NAME = 120  # in bytes, of a job's name in TensorBoard
LOOK_SECONDS = 0.5


def is_a_sweep(folder: Path) -> bool:
    is_marked = files.has_sweep_marks(folder)
    return is_marked and not (folder / checkpoint.NAME).exists()


class Note(NamedTuple):
    """What one job has reported."""

    folder: str  # from the sweep's, unless it lies elsewhere
    overrides: list[str]
    error: str | None
    score: float = 0.0


class Sweep:
    """What its jobs need of it. Launchers send it to other processes."""

    def __init__(self) -> None:
        self.folder = Path()
        self.fixed = set[str]()  # the keys that all jobs have alike
        self.process = os.getpid()
        self.named: list[str] | None = None  # if it resumes from its plan, what the user has typed

    def _varied_overrides(self) -> list[str]:
        return [text.lstrip("+") for text in as_typed(HydraConfig.get()) if key_of(text) not in self.fixed]

    def job_name(self) -> str:
        """The running job's values of what varies, as a folder's name."""
        name = re.sub(r"[^\w=.,+\[\]-]", "_", ",".join(self._varied_overrides()).replace("/", "_over_"))
        return name.encode()[:LONGEST_NAME].decode(errors="ignore")

    def note_of(self, number: int) -> Note | None:
        try:
            stored = json.loads((self.folder / NOTES / f"{number}.json").read_text("utf-8"))
            return Note(*(stored[name] for name in Note._fields))
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def numbers(self) -> list[int]:
        """Returns the numbers of the jobs that have started."""
        return sorted(int(path.stem) for path in (self.folder / NOTES).glob("*.json") if path.stem.isdigit())

    def finished_score(self) -> float | None:
        """Returns the running job's score, if an earlier launch has finished it."""
        note = self.note_of(HydraConfig.get().job.num)
        if note is None or note.error is not None or note.overrides != self._varied_overrides():
            return None
        return note.score if (self.folder / note.folder / "summary.json").is_file() else None

    def note(self, error: str | None, *outcome: Any) -> None:
        """Writes the running job's note. outcome: the further fields of a `Note`."""
        settings = HydraConfig.get()
        folder = Path(settings.runtime.output_dir)
        with contextlib.suppress(ValueError):
            folder = folder.relative_to(self.folder)
        note = Note(str(folder), self._varied_overrides(), error, *outcome)
        files.write_text(self.folder / NOTES / f"{settings.job.num}.json", json.dumps(note._asdict()))


class SweepMonitor:
    """Shows the progress, ranks the jobs at the end, and raises if any failed."""

    def __init__(self, resumes: bool) -> None:
        self._stack = contextlib.ExitStack()
        self.sweep = Sweep()
        self._resumes = resumes
        self._finished: dict[int, Note] = {}
        self._has_started = self._has_page = False

    def __enter__(self) -> Self:
        return self

    def start(self, config: DictConfig, plan: Plan, named: list[str] | None) -> None:
        self.sweep.named = named
        folder = self.sweep.folder = Path(config.hydra.sweep.dir).absolute()
        if not self._resumes:
            if any((folder / NOTES / name).exists() for name in (PLAN, COMMAND)):
                raise TTNNError(
                    f"{folder} already holds a sweep; continue it with resume={folder}, or choose another "
                    "hydra.sweep.dir"
                )
            files.check_unused(folder, "choose another hydra.sweep.dir")
        listed = sweeper_overrides(config.hydra.sweeper)
        overrides = {x.key_or_group: x for x in parsed([*(named or ()), *listed, *plan.overrides])}
        self.sweep.fixed = {key for key, x in overrides.items() if not x.is_sweep_override()}
        total = config.hydra.sweeper.get("n_trials") or math.prod(
            len(choices_of(x)) for x in overrides.values()
        )
        self._stack.enter_context(files.locked(folder / NOTES))
        files.remove_partial(folder, folder / NOTES)
        files.write_text(folder / NOTES / PLAN, json.dumps(plan._asdict()))
        self._look()
        bar = self._stack.enter_context(progress(total, "job", len(self._finished)))
        stop = threading.Event()
        (watcher := threading.Thread(target=self._watch, args=(bar, stop), daemon=True)).start()
        self._stack.callback(watcher.join)
        self._stack.callback(stop.set)
        self._has_started = True
        self._has_page = any(tree.get("report") for tree in plan.configs.values())

    def _look(self) -> None:
        for number in set(self.sweep.numbers()) - self._finished.keys():
            if (note := self.sweep.note_of(number)) and note.error is None:
                self._finished[number] = note

    def _watch(self, bar: Any, stop: threading.Event) -> None:
        is_over = False
        while not is_over:
            is_over = stop.wait(LOOK_SECONDS)
            self._look()
            bar.update(len(self._finished) - bar.n)

    def _rank(self) -> list[str]:
        """Prints the ranking, and returns the failures."""
        folder = self.sweep.folder
        notes = {number: self.sweep.note_of(number) for number in self.sweep.numbers()}
        if jobs := {
            number: folder / note.folder for number, note in notes.items() if note and note.error is None
        }:
            text = write_overview(jobs, folder, self._has_page)
            files.write_text(folder / "ranking.txt", text + "\n")
            print(
                f"\n{text}\n\n"
                + (f"Report: {folder / 'report.html'}" if self._has_page else f"The sweep is in {folder}"),
                flush=True,
            )
        return [
            f"{' '.join([f'#{number}', *note.overrides])}: {note.error} (log in {folder / note.folder})"
            for number, note in notes.items()
            if note and note.error is not None
        ]

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        self._stack.close()
        gc.unfreeze()
        if not self._has_started or not isinstance(error, Exception | None):
            return
        if not self.sweep.numbers():
            if not self._resumes:  # there is nothing to go on with
                (self.sweep.folder / NOTES / PLAN).unlink(missing_ok=True)
            if error is None:
                raise TTNNError(f"no job of the sweep has reported to {self.sweep.folder}")
            return
        failures = self._rank()
        # Such as a worker that was killed.
        crashes = [f"the launcher or the sweeper: {one_line(error)}"] if error else []
        if failures or crashes:
            print("\nFailed:", *failures, *crashes, sep="\n  ", file=sys.stderr)
            raise TTNNError(
                f"{len(failures)} of the sweep's jobs failed" if failures else "the sweep did not finish"
            ) from error

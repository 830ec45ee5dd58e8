"""A sweep's start and end. Jobs may run on other machines, so each leaves a note in the sweep's folder."""

import json
import re
import sys
from pathlib import Path
from typing import Any, Self

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ttnn import files
from ttnn.config.overrides import as_typed, key_of
from ttnn.errors import TTNNError, one_line
from ttnn.reports import tables
from ttnn.runs.results import Results

NOTES = ".jobs"
LONGEST_NAME = 120  # in bytes, of a job's name in TensorBoard


class SweepStart(Callback):
    """Copies of release 1's config.yaml name this."""


class Sweep:
    """Ranks the jobs at its end, and raises if any failed."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self.varied: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def start(self, config: DictConfig) -> None:
        folder = Path(config.hydra.sweep.dir).absolute()
        files.refuse_used(folder, "choose another hydra.sweep.dir")
        listed = [f"{key}={values}" for key, values in (config.hydra.sweeper.get("params") or {}).items()]
        parsed = OverridesParser.create().parse_overrides([*as_typed(config.hydra), *listed])
        self.folder, self.varied = folder, {x.key_or_group for x in parsed if x.is_sweep_override()}

    def _varied_overrides(self) -> list[str]:
        return [text.lstrip("+") for text in as_typed(HydraConfig.get()) if key_of(text) in self.varied]

    def job_name(self) -> str:
        """The running job's values of what varies, as a folder's name."""
        name = re.sub(r"[^\w=.,+\[\]-]", "_", ",".join(self._varied_overrides()).replace("/", "_over_"))
        return name.encode()[:LONGEST_NAME].decode(errors="ignore")

    def note(self, error: str | None) -> None:
        """Of the running job."""
        assert self.folder is not None
        settings, notes = HydraConfig.get(), self.folder / NOTES
        with files.writing(notes):
            notes.mkdir(parents=True, exist_ok=True)
        note = {"folder": settings.runtime.output_dir, "overrides": self._varied_overrides(), "error": error}
        files.write_text(notes / f"{settings.job.num}.json", json.dumps(note))

    def _rank(self, folder: Path) -> list[str]:
        """Prints the ranking, and returns the failures."""
        notes = {
            int(path.stem): json.loads(path.read_text("utf-8"))
            for path in (folder / NOTES).glob("[0-9]*.json")
        }
        finished, failures = [], []
        for number, note in sorted(notes.items()):
            label = " ".join([f"#{number}", *note["overrides"]])
            if note["error"] is None:
                finished.append((label, tables.Standing.of(Results.read(Path(note["folder"])))))
            else:
                failures.append(f"{label}: {note['error']} (log in {note['folder']})")
        if finished:
            text = tables.as_text(tables.ranking_table(finished))
            print(f"\n{text}\n\nThe sweep is in {folder}", flush=True)
            files.write_text(folder / "ranking.txt", text + "\n")
        return failures

    def __exit__(self, kind: Any, error: BaseException | None, _: Any) -> None:
        if self.folder is None or not isinstance(error, Exception | None):
            return
        if not (self.folder / NOTES).exists():
            if error is None:
                raise TTNNError(f"no job of the sweep has reported to {self.folder}")
            return
        failures = self._rank(self.folder)
        # Such as a worker that was killed.
        crashes = [f"the launcher or the sweeper: {one_line(error)}"] if error else []
        if failures or crashes:
            print("\nFailed:", *failures, *crashes, sep="\n  ", file=sys.stderr)
            raise TTNNError(
                f"{len(failures)} of the sweep's jobs failed" if failures else "the sweep did not finish"
            ) from error

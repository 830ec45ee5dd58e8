"""Reproducing the whole paper."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ttnn import files
from ttnn.config import overrides
from ttnn.reproduce.claims import Claim, judge
from ttnn.reproduce.experiments import EXPERIMENTS, Study
from ttnn.reproduce.report import write_paper_report
from ttnn.runs.process import progress, resources, silenced
from ttnn.runs.run import Run

log = logging.getLogger(__name__)
KEYS = ("seeds", "first_seed", "engine", "device", "threads", "out")


def reproduce(given: Sequence[str], folder: Path) -> list[Claim]:
    overrides.check_command_keys(overrides.parse_overrides(given), KEYS)
    study = Study(given)
    largest = study.config(EXPERIMENTS["2 SV long"])
    Run(largest)  # so that any refusal comes before the work
    with resources(largest), files.locked(folder), silenced("ttnn.engines.select"):
        files.check_unused(folder, "choose another out=")
        with progress(Study.STEPS, "experiment") as bar:
            for index, name in enumerate(study.conduct()):
                bar.set_postfix_str(name, refresh=False)
                bar.update(index - bar.n)
            bar.update()
        claims = judge(study)
        write_paper_report(folder, study, claims)
    log.info("Report: %s", folder / "report.html")
    return claims

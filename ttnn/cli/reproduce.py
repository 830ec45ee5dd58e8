"""`ttnn reproduce`."""

import logging

from ttnn.cli import arguments, console
from ttnn.reports import tables
from ttnn.reports.paper.claims import claims_table, judge
from ttnn.reports.paper.experiments import EXPERIMENTS, Study
from ttnn.reports.paper.report import write_paper_report
from ttnn.runs import files, presets
from ttnn.runs.run import Run

log = logging.getLogger(__name__)
KEYS = ("seeds", "first_seed", "engine", "device", "threads", "out")


def main(given: list[str]) -> None:
    folder = arguments.take_path(given, "out", "hydra.run.dir") or arguments.new_folder("paper")
    arguments.refuse_other_keys(presets.parse_overrides(given), KEYS)
    study = Study(given)
    Run(study.config(EXPERIMENTS["2 SV long"]))  # the largest, so that any refusal comes before the work
    with files.locked(folder), console.hushed("ttnn.engines.select"):
        files.refuse_used(folder, "choose another out=")
        with console.progress(Study.STEPS, "experiment") as bar:
            for index, name in enumerate(study.conduct()):
                bar.set_postfix_str(name, refresh=False)
                bar.update(index - bar.n)
            bar.update()
        claims = judge(study)
        write_paper_report(folder, study, claims)
    console.result(tables.as_text([[row[1], row[3], row[5]] for row in claims_table(claims)]))
    log.info("Report: %s", folder / "report.html")

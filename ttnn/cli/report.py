"""`ttnn report`."""

import argparse
import logging
from pathlib import Path
from typing import NoReturn

from ttnn.cli import console
from ttnn.errors import TTNNError
from ttnn.reports import compare, figures, tables
from ttnn.reports.page import Section, write_page
from ttnn.reports.results import Results
from ttnn.reports.run_report import write_run_report
from ttnn.runs import files

log = logging.getLogger(__name__)
MOST_CURVES = 12


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TTNNError(f"{message}; usage: ttnn report DIR... --out DIR")


def _write_one(folder: Path, results: Results) -> None:
    with files.writing(folder):
        folder.mkdir(exist_ok=True)
    results.write(folder)
    write_run_report(folder, results)


def _write_comparison(out: Path, groups: list[tuple[str, Results]]) -> tables.Table:
    standings = [(label, tables.Standing.of(results)) for label, results in groups]
    table = tables.ranking_table(standings)
    for number, (_, results) in enumerate(groups, start=1):
        _write_one(out / str(number), results)
    files.write_text(out / "comparison.csv", tables.comparison_csv(standings))
    best = {label: dict(groups)[label] for label, _ in tables.ranked(standings)[:MOST_CURVES]}
    sections = [
        Section("Ranking", "A configuration's number is that of the folder with its own results.", table),
        Section("Seeds", f"The best {len(best)} configurations.", None, figures.outcome(best), "seeds"),
    ]
    write_page(out, "ttnn report", sections)
    return table


def main(given: list[str]) -> None:
    parser = _Parser(add_help=False)
    parser.add_argument("folders", metavar="DIR", type=Path, nargs="+")
    parser.add_argument("--out", type=Path, required=True)
    options = parser.parse_intermixed_args(given)
    out, advice = options.out.expanduser(), "choose another --out"
    files.refuse_used(out, advice)
    groups = compare.gather(options.folders)
    with files.locked(out):
        for folder in (out, *(out / str(number + 1) for number in range(len(groups)))):
            files.refuse_used(folder, advice)
        if len(groups) == 1:
            _write_one(out, groups[0][1])
        table = tables.run_table(groups[0][1]) if len(groups) == 1 else _write_comparison(out, groups)
    console.result(tables.as_text(table))
    log.info("Report: %s", out / "report.html")

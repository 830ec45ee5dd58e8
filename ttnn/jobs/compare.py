"""Merging shards, and comparing configurations."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from ttnn import files
from ttnn.reports import compare, figures, tables
from ttnn.reports.page import Section, write_page
from ttnn.reports.run_report import write_run_report
from ttnn.runs.results import Results

log = logging.getLogger(__name__)
MOST_CURVES = 12


def _write_one(folder: Path, results: Results) -> None:
    with files.writing(folder):
        folder.mkdir(exist_ok=True)
    results.write(folder)
    write_run_report(folder, results)


def _link(out: Path, found: compare.Configuration) -> str:
    """To the run's own report, which also has its weights; for merged shards, to the one written here."""
    own = found.folders[0] / "report.html"
    return (
        os.path.relpath(own.resolve(), out.resolve())
        if len(found.folders) == 1 and own.is_file()
        else f"{found.number}/report.html"
    )


def _write_comparison(out: Path, groups: list[compare.Configuration]) -> tables.Table:
    standings = [(found.label, tables.Standing.of(found.results)) for found in groups]
    table = tables.ranking_table(standings)
    for found in groups:
        _write_one(out / str(found.number), found.results)
    files.write_text(out / "comparison.csv", tables.comparison_csv(standings))
    by_label = {found.label: found.results for found in groups}
    ranked = {label: by_label[label] for label, _ in tables.ranked(standings)}
    best = dict(list(ranked.items())[:MOST_CURVES])
    curves = "Each configuration's median across its seeds, with the band from 25% to 75%."
    sections = [
        Section("Ranking", "A configuration's number is that of the folder with its own results.", table),
        Section("Learning", curves, None, figures.compared_learning(ranked), "learning"),
        Section("Seeds", f"The best {len(best)} configurations.", None, figures.outcome(best), "seeds"),
        Section("Each run's report", links=[(found.label, _link(out, found)) for found in groups]),
    ]
    write_page(
        out, "ttnn report: " + ", ".join(sorted({x.config.task_label for x in ranked.values()})), sections
    )
    return table


def report(folders: Sequence[Path], out: Path) -> tables.Table:
    advice = "choose another --out"
    files.refuse_used(out, advice)
    groups = compare.gather(folders)
    with files.locked(out):
        for folder in (out, *(out / str(found.number) for found in groups)):
            files.refuse_used(folder, advice)
        if len(groups) == 1:
            _write_one(out, groups[0].results)
        table = tables.run_table(groups[0].results) if len(groups) == 1 else _write_comparison(out, groups)
    log.info("Report: %s", out / "report.html")
    return table

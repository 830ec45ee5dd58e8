"""Merging shards, and comparing configurations."""

import contextlib
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from ttnn import files
from ttnn.errors import TTNNError
from ttnn.jobs.surroundings import hushed
from ttnn.reports import compare, figures, swept, tables
from ttnn.reports.page import Section, write_page
from ttnn.reports.ranking import By, Entry, Ranking, label_of
from ttnn.reports.run_report import write_run_report
from ttnn.runs import stored
from ttnn.runs.checkpoint import Checkpoint

log = logging.getLogger(__name__)
MOST_CURVES = 12


def _write_one(folder: Path, found: compare.Configuration, draws: bool = True) -> None:
    """A single run's page also shows its weights, unless those need code that it would have to import."""
    with files.writing(folder):
        folder.mkdir(exist_ok=True)
    found.results.write(folder)
    with contextlib.ExitStack() as stack:
        run = None
        if draws and len(found.folders) == 1 and found.results.kind == "train":
            with contextlib.suppress(TTNNError), hushed("ttnn", logging.ERROR):
                saved = Checkpoint.read(found.folders[0])
                config = stored.changed_config(saved.config, {"device": "cpu", "engine": "torch"})
                run = stack.enter_context(stored.resumed_run(saved, config))
        write_run_report(folder, found.results, run, draws=draws)


def _link(out: Path, found: compare.Configuration) -> str:
    """To the run's own report, if it has one; and else to the one written here."""
    own = found.folders[0] / "report.html"
    return (
        os.path.relpath(own.resolve(), out.resolve())
        if len(found.folders) == 1 and own.is_file()
        else f"{found.number}/report.html"
    )


def _write_comparison(
    out: Path, groups: list[compare.Configuration], ranking: Ranking, has_pages: bool = True
) -> None:
    """has_pages: whether each configuration that lacks a page gets one."""
    by_name = {entry.name: found for entry, found in zip(ranking.entries, groups, strict=True)}
    best = {label_of(runs): by_name[runs[0].name] for runs in ranking.groups[:MOST_CURVES]}
    drawn = {found.number for found in best.values()}
    for found in groups if has_pages else ():
        is_needed = len(found.folders) > 1 or not (found.folders[0] / "report.html").is_file()
        _write_one(out / str(found.number), found, is_needed and found.number in drawn)
    links = [(label_of([x]), _link(out, by_name[x.name])) for x in ranking.entries]
    links = [(label, path) for label, path in links if (out / path).is_file()]
    files.write_text(out / "comparison.csv", ranking.as_csv())
    shown = {label: found.results for label, found in best.items()}
    some = (
        f" These are the best {len(best)} of {len(ranking.groups):,}."
        if len(best) < len(ranking.groups)
        else ""
    )
    curves = f"Each configuration's median across its seeds, with the band from 25% to 75%.{some}"
    words = "\n".join([*ranking.idle_keys().values(), *ranking.explanation()])
    sections = [Section("Ranking", words, ranking.table())]
    if over_keys := swept.figure_of(ranking):
        is_long = len(ranking.groups) > MOST_CURVES
        sections.insert(
            0 if is_long else 1, Section("The swept keys", over_keys[1], None, over_keys[0], "keys")
        )
    sections += [
        Section("Learning", curves, None, figures.compared_learning(shown), "learning"),
        Section("Seeds", some.strip(), None, figures.outcome(shown), "seeds"),
        *([Section("Each run's report", links=links)] if links else []),
    ]
    write_page(
        out, "ttnn report: " + ", ".join(sorted({x.results.config.task_label for x in groups})), sections
    )


def _ranked(groups: list[compare.Configuration], by: By) -> Ranking:
    names = (f"#{x.number}" + (" (frozen)" if x.results.kind == "evaluate" else "") for x in groups)
    return Ranking([Entry.of(name, x.keys, x.results) for name, x in zip(names, groups, strict=True)], by)


def write_overview(jobs: Sequence[Path], out: Path) -> None:
    """Writes a sweep's one page, into its own folder."""
    try:
        groups = compare.gather(jobs)
    except TTNNError as error:  # such as a sweep over `seeds`, whose jobs overlap
        print(f"There is no page, since {error}.", flush=True)
        return
    _write_comparison(out, groups, _ranked(groups, "score"), has_pages=False)
    print(f"Report: {out / 'report.html'}", flush=True)


def report(folders: Sequence[Path], out: Path, by: By = "score") -> str:
    """Returns what to print."""
    advice = "choose another --out"
    files.refuse_used(out, advice)
    groups = compare.gather(folders)
    ranking = _ranked(groups, by)
    with files.locked(out):
        for folder in (out, *(out / str(found.number) for found in groups)):
            files.refuse_used(folder, advice)
        if len(groups) == 1:
            _write_one(out, groups[0])
        else:
            _write_comparison(out, groups, ranking)
    log.info("Report: %s", out / "report.html")
    return tables.as_text(tables.run_table(groups[0].results)) if len(groups) == 1 else ranking.as_text()

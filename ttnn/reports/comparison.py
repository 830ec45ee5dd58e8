"""`ttnn report`, and a sweep's page: several configurations side by side."""

import contextlib
import logging
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ttnn import files
from ttnn.errors import SettingError, TTNNError, show
from ttnn.reports import figures, swept, tables
from ttnn.reports.merging import Configuration, gather
from ttnn.reports.page import Section, write_page
from ttnn.reports.policy import COLOURS
from ttnn.reports.ranking import By, Entry, Ranking, label_of
from ttnn.reports.run_report import write_run_report
from ttnn.runs import stored
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.process import silenced

log = logging.getLogger(__name__)
MOST_CURVES = len(COLOURS)
METHOD = "statistics.html"


def _write_one(
    folder: Path, found: Configuration, draws: bool = True, file_format: str | None = None
) -> None:
    """A single run's page also shows its weights, unless those need code that it would have to import."""
    with files.writing(folder):
        folder.mkdir(exist_ok=True)
    found.results.write(folder)
    with contextlib.ExitStack() as stack:
        run = None
        if draws and len(found.folders) == 1 and found.results.kind == "train":
            with contextlib.suppress(TTNNError), silenced("ttnn", logging.ERROR):
                saved = Checkpoint.read(found.folders[0])
                config = stored.changed_config(saved.config, {"device": "cpu", "engine": "torch"})
                run = stack.enter_context(stored.resumed_run(saved, config))
        write_run_report(folder, found.results, run, draws=draws, file_format=file_format)


def _link(out: Path, found: Configuration) -> str:
    """To the run's own report, if it has one; and else to the one written here."""
    page = found.folders[0] / "report.html"
    return (
        os.path.relpath(page.resolve(), out.resolve())
        if len(found.folders) == 1 and page.is_file()
        else f"{found.number}/report.html"
    )


def _short(label: str, labels: Collection[str]) -> str:
    """Keeps only as much of each key as tells it from the others, since a legend has little room."""
    keys = set(re.findall(r"([\w.]+)=", " ".join(labels)))

    def shortened(found: re.Match[str]) -> str:
        endings = (found[1].split(".", count)[-1] for count in range(found[1].count("."), -1, -1))
        return (
            next((x for x in endings if sum(f".{key}".endswith(f".{x}") for key in keys) == 1), found[1])
            + "="
        )

    return re.sub(r"([\w.]+)=", shortened, label)


def _write_comparison(
    out: Path, groups: list[Configuration], ranking: Ranking, has_pages: bool, file_format: str | None = None
) -> None:
    """Writes the page and the CSV file that compare several configurations.

    has_pages: whether each configuration that lacks a page gets one.
    """
    by_name = {entry.name: found for entry, found in zip(ranking.entries, groups, strict=True)}
    best = sorted(ranking.groups[:MOST_CURVES], key=lambda runs: by_name[runs[0].name].number)
    drawn = {runs[0].name for runs in best}
    if has_pages:
        for name, found in by_name.items():
            is_needed = len(found.folders) > 1 or not (found.folders[0] / "report.html").is_file()
            _write_one(out / str(found.number), found, is_needed and name in drawn, file_format)
    links = [(f"{x.name} {x.label}", _link(out, by_name[x.name])) for x in ranking.entries]
    links = [(label, path) for label, path in links if (out / path).is_file()]
    files.write_text(out / "comparison.csv", ranking.as_csv())
    labels = [label_of(runs) for runs in best]
    shown = {
        _short(label, labels) + f" ({runs[0].name})" * (labels.count(label) > 1): by_name[
            runs[0].name
        ].results
        for label, runs in zip(labels, best, strict=True)
    }
    curves = "Each configuration's median across its seeds" + (
        ", with the band from 25% to 75%." if len(best) <= figures.MOST_BANDS else "."
    )
    if len(best) < len(ranking.groups):
        curves += f" This figure and the next ones show the best {len(best)} of {len(ranking.groups):,}."
    shared_labels = sorted(set.intersection(*(set(x.results.config.labels.items()) for x in groups)))
    table = Section(
        "Ranking",
        "\n".join([*ranking.remarks(), *(f"{name}: {text}" for name, text in shared_labels)]),
        ranking.table(),
        links=[("How these statistics are made", METHOD)],
    )
    over_keys = swept.sections(ranking)
    sections = [*over_keys, table] if len(ranking.groups) > 2 * MOST_CURVES else [table, *over_keys]
    sections += [
        Section("Learning", curves, None, figures.compared_learning(shown), "learning"),
        *figures.outcome_sections(shown),
    ]
    sections += [Section("Each run's report", links=links)] if links else []
    write_page(
        out,
        "The statistics",
        [Section("How a ranking is made", "\n".join(ranking.explanation()))],
        name=METHOD,
    )
    write_page(
        out,
        "ttnn report: " + ", ".join(sorted({x.results.config.task_label for x in groups})),
        sections,
        file_format,
    )


def _ranked(groups: list[Configuration], by: By) -> Ranking:
    labels = (x.label + " (frozen)" * (x.results.kind == "evaluate") for x in groups)
    return Ranking(
        [Entry.of(f"#{x.number}", x.keys, x.results, label) for label, x in zip(labels, groups, strict=True)],
        by,
    )


def write_overview(jobs: Mapping[int, Path], out: Path, has_page: bool) -> str:
    """Ranks a sweep's jobs by their objective, and writes its one page. Returns the ranking as text."""
    groups = [
        found._replace(number=number)
        for number, found in zip(jobs, gather(list(jobs.values()), merges=False), strict=True)
    ]
    ranking = _ranked(groups, groups[0].results.config.objective)
    if has_page:
        _write_comparison(out, groups, ranking, has_pages=False)
    return ranking.as_text()


def report(
    folders: Sequence[Path],
    out: Path,
    by: By = "score",
    file_format: str | None = None,
    labels: Sequence[str] = (),
) -> str:
    """Returns what to print.

    file_format: of figures for print. labels: one for each configuration, in order.
    """
    advice = "choose another --out"
    files.check_unused(out, advice)
    groups = gather(folders)
    if labels and (len(labels) != len(groups) or not all(labels)):
        raise SettingError(
            "--labels",
            ",".join(labels),
            f"must have one name for each of {show([x.label for x in groups])}, {len(groups)} in all",
        )
    groups = (
        [found._replace(label=label) for found, label in zip(groups, labels, strict=True)]
        if labels
        else groups
    )
    ranking = _ranked(groups, by)
    with files.locked(out), figures.for_print() if file_format else contextlib.nullcontext():
        for folder in (out, *(out / str(found.number) for found in groups)):
            files.check_unused(folder, advice)
        if len(groups) == 1:
            _write_one(out, groups[0], True, file_format)
        else:
            _write_comparison(out, groups, ranking, True, file_format)
    log.info("Report: %s", out / "report.html")
    return tables.as_text(tables.run_table(groups[0].results)) if len(groups) == 1 else ranking.as_text()

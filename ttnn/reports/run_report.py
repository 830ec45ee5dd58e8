"""The report of one run or evaluation."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ttnn.errors import show
from ttnn.reports import figures, tables
from ttnn.reports.page import Section, write_page
from ttnn.reports.results import Results
from ttnn.runs.keys import flatten, is_under, unused_keys
from ttnn.runs.run import Run


def write_run_report(
    folder: Path, results: Results, run: Run | None = None, trace: Mapping[str, np.ndarray] | None = None
) -> None:
    """With the run itself, the report also shows its weights."""
    config = results.config
    sections = [Section("Summary", table=tables.run_table(results))]
    if results.kind == "train":
        sections.append(
            Section(
                "Learning", "Each episode's score across seeds.", None, figures.learning(results), "learning"
            )
        )
    sections.append(Section("Seeds", figure=figures.outcome({config.experiment: results}), name="seeds"))
    if run and (weights := figures.learned(run.agent, run.task, config.env.name != "gymnasium")):
        sections.append(Section("Weights", figure=weights, name="weights"))
    if trace:
        sections.append(
            Section(
                f"An episode of seed {trace['seed']}", figure=figures.trajectory(trace), name="trajectory"
            )
        )
    unused = unused_keys(config)
    keys = [
        f"{key}={show(value)}"
        for key, value in flatten(config.as_dict()).items()
        if not is_under(key, *unused)
    ]
    sections.append(
        Section("Configuration", f"One seed's state has {results.state_bits:,} bits.", code="\n".join(keys))
    )
    write_page(folder, f"ttnn {results.kind}: {config.experiment}", sections)

"""Results as rows of text, for the terminal, for HTML and for spreadsheets."""

import csv
import io
import math
from collections.abc import Sequence

import numpy as np

from ttnn import stats
from ttnn.envs.cartpole import CartPole
from ttnn.runs.results import Results

Table = list[list[str]]
"""The first row is the header."""


def figure(value: float) -> str:
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "never"
    return f"{value:,.0f}" if abs(value) >= 1000 or value == int(value) else f"{value:.4g}"


def interval(estimate: stats.Estimate | stats.Difference, percent: bool = False) -> str:
    value, low, high = (f"{100 * part:.1f}%" if percent else figure(part) for part in estimate[:3])
    return value if math.isnan(estimate.low) else f"{value} [{low}, {high}]"


def run_table(results: Results) -> Table:
    config = results.config
    found = results.statistics
    episodes = f"{config.episodes.warmup:,} + {config.episodes.test:,} episodes"
    episodes = f"{config.total_steps:,} steps" if config.total_steps else episodes
    never = "all that a seed played" if config.total_steps else f"{config.episodes.total:,}"
    seeds = f"{config.seeds:,} seeds" if config.seeds > 1 else "1 seed"
    rows = [
        [f"{config.task_label}, {config.agent_label}: {seeds}, {episodes}", "value [95% interval]"],
        [f"test score ({config.score}), mean", interval(found["score_mean"])],
        ["test score, interquartile mean", interval(found["score_iqm"])],
        ["test score, median", interval(found["score_median"])],
    ]
    if results.converges and config.convergence.target is not None:
        rule = f"{config.convergence.window}-episode mean >= {figure(config.convergence.target)}"
        rows += [
            [f"converged ({rule})", interval(found["share_converged"], percent=True)],
            ["episodes to converge, first 10% of seeds", interval(found["episodes_to_converge_p10"])],
            ["episodes to converge, median", interval(found["episodes_to_converge_median"])],
            [
                f"episodes to converge, mean (never = {never})",
                interval(found["episodes_to_converge_capped_mean"]),
            ],
        ]
    if results.evaluations is not None and results.evaluations.size:
        best = np.fmax.reduce(results.evaluations, 1)
        rows.append(["best evaluation, median", interval(stats.median(best[~np.isnan(best)]))])
    ends = ", ".join(
        f"{share:.1%} {end_label(results, end)}" for end, share in found["test_ends"].items() if share
    )
    speed = f"{results.steps_per_second:,.0f} steps/s ({results.engine} on {results.device})"
    return [
        *rows,
        *map(list, config.labels.items()),
        ["test episodes' ends", ends],
        [f"speed, over {results.steps_total:,} steps", speed],
    ]


def end_label(results: Results, end: str) -> str:
    kind = (
        CartPole
        if results.config.task_label in ("CartPole-v0", "CartPole-v1")
        else results.config.env.part.kind
    )
    return str(kind.termination) if end == "terminated" else end.replace("_", " ")


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = [table[0], ["-" * width for width in widths], *table[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_markdown(table: Table) -> str:
    rows = [table[0], ["---"] * len(table[0]), *table[1:]]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)


def as_csv(rows: Sequence[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading quote."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [
            f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell
            for cell in row
        ]
        for row in rows
    )
    return text.getvalue()

"""Figures of scores and episodes. They keep no global matplotlib state."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ttnn.nn.neurons import NO_SPIKE
from ttnn.reports import tables
from ttnn.reports.policy import COLOURS, variable_label
from ttnn.runs import curves
from ttnn.runs.recording import Recording
from ttnn.runs.results import Results

DASHES = ("-", "--", "-.", ":")
WIDTHS = (6.4, 10.4)  # in inches, of one panel and of several
MOST_POINTS, MOST_LINES = 1000, 16
FIRST_STEPS = 200


class NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def panels(columns: int = 1, rows: int = 1, height: float = 3.6, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = NotebookFigure(figsize=(WIDTHS[columns > 1], height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def legend(figure: Figure, panel: Any) -> None:
    """Below the panels, where it covers nothing."""
    handles, labels = panel.get_legend_handles_labels()
    room = int(figure.get_figwidth() * 11) // (max(map(len, labels)) + 6)
    columns = max(1, min(len(labels), room))
    figure.set_figheight(figure.get_figheight() + 0.22 * -(-len(labels) // columns))
    for text in figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False
    ).get_texts():
        text.set_parse_math(False)


def score_unit(results: Results) -> str:
    return "steps" if results.config.score == "steps" else "return"


def _thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(int))


def draw_sorted(panel: Any, scores: Mapping[str, np.ndarray], unit: str = "steps") -> None:
    for index, (label, values) in enumerate(scores.items()):
        ranks = _thinned(len(values))
        marker = "o" if len(values) <= 32 else None
        panel.plot(
            (ranks + 0.5) / len(values),
            np.sort(values)[::-1][ranks],
            label=label,
            marker=marker,
            **style(index),
        )
    panel.set(xlabel="seeds, from best to worst", ylabel=f"test score ({unit} per episode)", xlim=(0, 1))
    panel.xaxis.set_major_formatter(PercentFormatter(1))


def draw_convergence(panel: Any, runs: Mapping[str, Results]) -> None:
    for index, (label, results) in enumerate(runs.items()):
        episodes = _thinned(results.steps.shape[1] + 1)
        share = np.searchsorted(np.sort(results.converged_at), episodes, "right") / len(results.seeds)
        panel.step(episodes, share, where="post", label=label, **style(index))
    panel.set(xlabel="episodes played", ylabel="seeds that have converged", ylim=(-0.01, 1.01))
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def curve(results: Results, by_steps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Some places along the episodes or the steps, and the scores there: [seeds, places]."""
    if not by_steps:
        episodes = _thinned(results.steps.shape[1])
        return episodes + 1, results.episode_scores[:, episodes]
    after = results.steps_after
    edges = curves.bin_edges(total := results.config.total_steps or max(int(after[:, -1].min()), 1))
    return edges, curves.binned(after, results.episode_scores, edges, total)


def _mark_test_and_target(panel: Any, runs: list[Results]) -> None:
    """Marks the test episodes and the target, each only if all runs share it."""
    first, *others = (results.config for results in runs)
    by_steps, total = any(results.config.total_steps for results in runs), first.total_steps
    if total and all(other.total_steps == total for other in others):
        panel.axvspan(total * (1 - curves.TESTED_SHARE), total, color="0.92", zorder=0, label="test episodes")
    elif not by_steps and first.episodes.warmup and all(other.episodes == first.episodes for other in others):
        panel.axvspan(
            first.episodes.warmup + 0.5,
            first.episodes.total + 0.5,
            color="0.92",
            zorder=0,
            label="test episodes",
        )
    target = first.convergence.target
    if (
        target is not None
        and runs[0].converges
        and all(other.convergence.target == target for other in others)
    ):
        panel.axhline(target, color="0.3", lw=1, linestyle=":", label=f"target, {tables.figure(target)}")
    unit = " or ".join(sorted({score_unit(results) for results in runs}))
    panel.set(xlabel="step" if by_steps else "episode", ylabel=f"score ({unit})")
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panel.xaxis.set_major_formatter("{x:,.0f}")


def draw_learning(panel: Any, results: Results) -> None:
    places, scores = curve(results, bool(results.config.total_steps))
    levels = np.quantile(scores, [0.1, 0.25, 0.5, 0.75, 0.9], 0)
    for low, high, alpha, label in ((0, 4, 0.15, "10% to 90% of seeds"), (1, 3, 0.3, "25% to 75%")):
        panel.fill_between(
            places, levels[low], levels[high], color=COLOURS[0], alpha=alpha, lw=0, label=label
        )
    marker = "o" if len(places) == 1 else None
    panel.plot(places, levels[2], label="median", marker=marker, lw=1.2, **style(0))
    panel.plot(places, scores.mean(0, dtype=np.float64), label="mean", lw=1, **style(1))
    _mark_test_and_target(panel, [results])
    panel.set_title(results.config.task_label, parse_math=False)


def learning(results: Results) -> Figure:
    figure, (panel,) = panels()
    draw_learning(panel, results)
    legend(figure, panel)
    return figure


def evaluations(results: Results) -> Figure:
    assert results.evaluations is not None and results.config.evaluation.every
    scores, (figure, (panel,)) = results.evaluations, panels()
    steps = results.config.evaluation.every * np.arange(1, scores.shape[1] + 1)
    for row, own in enumerate(scores[:MOST_LINES]):
        panel.plot(steps, own, color=COLOURS[0], alpha=0.3, lw=0.8, label=None if row else "a seed")
    marker = "." if len(steps) < 40 else None
    panel.plot(steps, np.nanmedian(scores, 0), label="median", marker=marker, **style(0))
    panel.plot(
        steps,
        np.median(np.fmax.accumulate(scores[np.isfinite(scores[:, 0])], 1), 0),
        label="median of the best so far",
        **style(1),
    )
    panel.set(xlabel="step", ylabel=f"frozen score ({score_unit(results)})")
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panel.xaxis.set_major_formatter("{x:,.0f}")
    legend(figure, panel)
    return figure


def compared_learning(runs: Mapping[str, Results]) -> Figure:
    figure, (panel,) = panels(height=4.2)
    figure.set_figwidth(WIDTHS[1])
    for index, (label, results) in enumerate(runs.items()):
        places, scores = curve(results, any(x.config.total_steps for x in runs.values()))
        low, median, high = np.quantile(scores, [0.25, 0.5, 0.75], 0)
        panel.fill_between(places, low, high, color=style(index)["color"], alpha=0.15, lw=0)
        panel.plot(places, median, label=label, lw=1.2, **style(index))
    _mark_test_and_target(panel, list(runs.values()))
    legend(figure, panel)
    return figure


def outcome(runs: Mapping[str, Results]) -> Figure:
    """Sorted scores, beside convergence where that applies."""
    converges = all(results.converges for results in runs.values())
    figure, axes = panels(1 + converges)
    unit = " or ".join(sorted({score_unit(results) for results in runs.values()}))
    draw_sorted(axes[0], {label: results.scores for label, results in runs.items()}, unit)
    if converges:
        draw_convergence(axes[1], runs)
    if len(runs) > 1:
        legend(figure, axes[0])
    return figure


def trajectory(recording: Recording, spikes: bool = True) -> Figure:
    """Two variables over a recorded episode, and the spikes of its first steps."""
    trace, variables = recording.trace, recording.trace["variables"].tolist()
    shown = ["angle", "displacement"] if {"angle", "displacement"} <= set(variables) else variables[:2]
    figure, axes = panels(rows=len(shown) + 2 * spikes, height=1.9 * (len(shown) + 2 * spikes))
    for index, name in enumerate(shown):
        axes[index].plot(trace["observation"][:, variables.index(name)], color=COLOURS[index], lw=0.7)
        axes[index].set(xlabel="step", ylabel=variable_label(name, recording.units[name]))
    if spikes:
        axes[-2].scatter(
            *np.nonzero(trace["volley"][:FIRST_STEPS] != NO_SPIKE), marker="|", s=12, color=COLOURS[2]
        )
        winners = trace["cluster"].reshape(len(trace["cluster"]), trace["cluster"][0].size)[:FIRST_STEPS]
        steps, columns = np.nonzero(winners >= 0)
        axes[-1].scatter(steps, winners[steps, columns], marker="|", s=12, color=COLOURS[3])
        for panel, label in zip(axes[-2:], ("input line", "cluster id"), strict=True):
            panel.set(xlabel="step (the first ones)", ylabel=label)
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure

"""Figures of scores and episodes. They keep no global matplotlib state."""

import contextlib
import contextvars
import io
import itertools
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ttnn import stats
from ttnn.nn.neurons import NO_SPIKE
from ttnn.reports import tables
from ttnn.reports.page import Section
from ttnn.reports.policy import COLOURS, variable_label
from ttnn.reports.recording import Recording
from ttnn.runs import curves
from ttnn.runs.results import Results

DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), "-")
MARKERS = "os^Dv*x"
WIDTHS = (6.4, 10.4)  # in inches, of one panel and of several
COLUMN_WIDTH = 3.4  # in inches, of a two-column paper
PRINT_STYLE: Any = {"font.size": 8, "lines.markersize": 3.5, "pdf.fonttype": 42, "svg.fonttype": "none"}
MOST_BANDS = 3  # of curves in one panel, beyond which their quartiles would hide each other
SMOOTHED_POINTS = 20  # a curve is a moving mean over this share of its episodes
STEP_BINS = 80
MOST_POINTS = 1000
MOST_LINES = 16
FIRST_STEPS = 200


_is_for_print = contextvars.ContextVar("is_for_print", default=False)


@contextlib.contextmanager
def for_print() -> Iterator[None]:
    """Within this, figures have a column's width, with their panels one above the other."""
    token = _is_for_print.set(True)
    try:
        with matplotlib.rc_context(PRINT_STYLE):
            yield
    finally:
        _is_for_print.reset(token)


class NotebookFigure(Figure):
    """A notebook shows a plain `Figure` only once pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def panels(columns: int = 1, rows: int = 1, height: float = 3.6, **sharing: Any) -> tuple[Figure, list[Any]]:
    size = (WIDTHS[columns > 1], height)
    if _is_for_print.get():
        size = (COLUMN_WIDTH, 0.62 * height * columns)
        rows *= columns
        columns = 1
    figure = NotebookFigure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marked_style(index: int) -> dict[str, Any]:
    """Markers tell curves apart also in grey. Each curve has its own places for them."""
    return style(index) | {
        "marker": MARKERS[index % len(MARKERS)],
        "markevery": (0.03 * index, 0.2),
        "lw": 1.2,
    }


def legend(figure: Figure, panel: Any) -> None:
    """Puts it below the panels, where it covers nothing."""
    handles, labels = panel.get_legend_handles_labels()
    size = matplotlib.rcParams["font.size"]
    room = int(figure.get_figwidth() * 120 / size)  # in characters
    labels = [textwrap.fill(label, room - 8) for label in labels]
    columns = max(1, min(len(labels), room // (max(map(len, labels)) + 8)))
    lines = -(-sum(1 + label.count("\n") for label in labels) // columns)
    figure.set_figheight(figure.get_figheight() + 0.022 * size * lines)
    for text in figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
    ).get_texts():
        text.set_parse_math(False)


def band(panel: Any, name: str, places: Any, low: Any, high: Any, **options: Any) -> None:
    """Draws a band, whose numbers get this name in the figure's CSV file."""
    panel.fill_between(places, low, high, lw=0, **options).series = {
        f"{name}, low": (places, low),
        f"{name}, high": (places, high),
    }


def draw_spikes(
    panel: Any, steps: np.ndarray, times: np.ndarray, time_units: int, heights: Any = None
) -> Any:
    """Draws a raster of [steps, lines]. A spike's time sets its colour, and its place in its step."""
    at, line = np.nonzero(times != NO_SPIKE)
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, time_units))
    limits = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": time_units - 0.5}
    return panel.scatter(
        steps[at] + times[at, line] / time_units,
        line if heights is None else heights[at, line],
        24,
        times[at, line],
        marker="|",
        **limits,
    )


def time_key(figure: Figure, spikes: Any) -> None:
    figure.colorbar(
        spikes, ax=figure.axes, label="spike time", ticks=MaxNLocator(integer=True), shrink=0.4, aspect=15
    )


def score_unit(results: Results) -> str:
    return "steps" if results.config.score == "steps" else "return"


def _thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(int))


def draw_sorted(panel: Any, scores: Mapping[str, np.ndarray], unit: str = "steps") -> None:
    for index, (label, values) in enumerate(scores.items()):
        ranks = _thinned(len(values))
        look = marked_style(index) | ({"markevery": 1} if len(values) <= 32 else {})
        panel.plot((ranks + 0.5) / len(values), np.sort(values)[::-1][ranks], label=label, **look)
    panel.set(xlabel="seeds, from best to worst", ylabel=f"test score ({unit} per episode)", xlim=(0, 1))
    panel.xaxis.set_major_formatter(PercentFormatter(1))


def draw_convergence(panel: Any, runs: Mapping[str, Results]) -> None:
    for index, (label, results) in enumerate(runs.items()):
        episodes = _thinned(results.steps.shape[1] + 1)
        share = np.searchsorted(np.sort(results.converged_at), episodes, "right") / len(results.seeds)
        intervals = {
            x: stats.share(np.arange(len(results.seeds)) < round(x * len(results.seeds))) for x in set(share)
        }
        _, low, high = np.array([intervals[x] for x in share]).T
        look = {"color": style(index)["color"], "alpha": 0.15 * (len(runs) <= MOST_BANDS)}
        band(panel, label, episodes, low, high, **look)
        if len(runs) > MOST_BANDS:  # their bands would hide each other, so each gets two bars
            at = ((np.array([0.6, 1]) - index / 40) * (len(episodes) - 1)).astype(int)
            panel.vlines(episodes[at], low[at], high[at], color=look["color"], lw=0.8)
        panel.plot(episodes, share, label=label, **marked_style(index))
    panel.set(xlabel="episodes played", ylabel="converged seeds,\nwith 95% interval", ylim=(-0.01, 1.01))
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def curve(results: Results, by_steps: bool, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns some places along the episodes or the steps, and the smoothed scores there: [seeds, places]."""
    if not by_steps:
        ends = _thinned(results.steps.shape[1]) + 1
        return ends, np.stack(
            [results.episode_scores[:, max(end - window, 0) : end].mean(1) for end in ends], 1
        )
    after = results.steps_after
    edges = curves.bin_edges(
        total := results.config.total_steps or max(int(after[:, -1].min()), 1), STEP_BINS
    )
    return edges, curves.binned(after, results.episode_scores, edges, total)


def _smoothing(runs: Collection[Results]) -> tuple[bool, int, str]:
    """Returns whether the curves go by steps, their window, and the words for it."""
    if any(results.config.total_steps for results in runs):
        return True, 0, f"step, in {STEP_BINS} bins"
    window = max(max(results.steps.shape[1] for results in runs) // SMOOTHED_POINTS, 1)
    return False, window, f"episode (moving mean of {window:,})" if window > 1 else "episode"


def _mark_test_and_target(panel: Any, runs: list[Results]) -> None:
    """Marks the test episodes and the target, each only if all runs share it."""
    first, *others = (results.config for results in runs)
    by_steps = any(results.config.total_steps for results in runs)
    total = first.total_steps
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
    panel.set(xlabel=_smoothing(runs)[2], ylabel=f"score ({unit})")
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.xaxis.set_major_formatter("{x:,.0f}")


def _draw_spread(panel: Any, places: Any, values: np.ndarray) -> None:
    """Draws the quantiles and the mean of [seeds, places]."""
    levels = np.quantile(values, [0.1, 0.25, 0.5, 0.75, 0.9], 0)
    for low, high, alpha, label in ((0, 4, 0.15, "10% to 90% of seeds"), (1, 3, 0.3, "25% to 75%")):
        band(panel, label, places, levels[low], levels[high], color=COLOURS[0], alpha=alpha, label=label)
    panel.plot(
        places, levels[2], label="median", marker="o" if len(places) == 1 else None, lw=1.2, **style(0)
    )
    panel.plot(places, values.mean(0, dtype=np.float64), label="mean", lw=1, **style(1))


def draw_learning(panel: Any, results: Results) -> None:
    _draw_spread(panel, *curve(results, *_smoothing([results])[:2]))
    _mark_test_and_target(panel, [results])
    panel.set_title(results.config.task_label, parse_math=False)


def learning(results: Results) -> Figure:
    figure, (panel,) = panels()
    draw_learning(panel, results)
    legend(figure, panel)
    return figure


def evaluations(results: Results) -> Figure:
    assert results.evaluations is not None and results.config.evaluation.every
    scores = results.evaluations
    figure, (panel,) = panels()
    steps = results.config.evaluation.every * np.arange(1, scores.shape[1] + 1)
    for row, of_seed in enumerate(scores[:MOST_LINES]):
        panel.plot(steps, of_seed, color=COLOURS[0], alpha=0.3, lw=0.8, label=None if row else "a seed")
    marker = "." if len(steps) < 40 else None
    panel.plot(steps, np.nanmedian(scores, 0), label="median", marker=marker, **style(0))
    panel.plot(
        steps,
        np.median(np.fmax.accumulate(scores[np.isfinite(scores[:, 0])], 1), 0),
        label="median of the best so far",
        **style(1),
    )
    panel.set(xlabel="step", ylabel=f"frozen score ({score_unit(results)})")
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.xaxis.set_major_formatter("{x:,.0f}")
    legend(figure, panel)
    return figure


def _draw_medians(panel: Any, curves: Mapping[str, tuple[Any, np.ndarray]]) -> None:
    for index, (label, (places, values)) in enumerate(curves.items()):
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75], 0)
        if len(curves) <= MOST_BANDS:
            band(panel, label, places, low, high, color=style(index)["color"], alpha=0.15)
        panel.plot(places, median, label=label, **marked_style(index))


def compared_learning(runs: Mapping[str, Results]) -> Figure:
    figure, (panel,) = panels()
    _draw_medians(panel, {label: curve(x, *_smoothing(runs.values())[:2]) for label, x in runs.items()})
    _mark_test_and_target(panel, list(runs.values()))
    legend(figure, panel)
    return figure


def _with_legend(draw: Callable[[Any], None], has_several: bool) -> Figure:
    figure, (panel,) = panels()
    draw(panel)
    if has_several:
        legend(figure, panel)
    return figure


def outcome_sections(runs: Mapping[str, Results]) -> list[Section]:
    """Returns the seeds' sorted scores, their convergence, and the attributes that they watch."""
    unit = " or ".join(sorted(set(map(score_unit, runs.values()))))
    scores = {label: x.scores for label, x in runs.items()}
    found = [
        Section(
            "Seeds", figure=_with_legend(lambda x: draw_sorted(x, scores, unit), len(runs) > 1), name="seeds"
        )
    ]
    if all(results.converges for results in runs.values()):
        found.append(
            Section(
                "Convergence",
                figure=_with_legend(lambda x: draw_convergence(x, runs), len(runs) > 1),
                name="convergence",
            )
        )
    for name in dict.fromkeys(name for results in runs.values() for name in results.watched):
        samples = {label: x.watched[name] for label, x in runs.items() if name in x.watched}
        marked = {
            label: (list(itertools.islice(curves.watch_marks(), x.shape[1])), x)
            for label, x in samples.items()
        }
        figure, (panel,) = panels(height=3.0)
        if len(runs) > 1:
            _draw_medians(panel, marked)
        else:
            _draw_spread(panel, *next(iter(marked.values())))
        panel.set_xlabel(next(iter(runs.values())).config.length[1])
        panel.set_ylabel(name, parse_math=False)
        legend(figure, panel)
        text = "Its value at the end of an episode, across the seeds. Of an array, it is the mean."
        found.append(Section(f"Watched: {name}", text, None, figure, f"watch_{name}"))
    return found


def trajectory(recording: Recording, spikes: bool = True) -> Figure:
    """Two variables over a recorded episode, and the spikes of its first steps."""
    trace = recording.trace
    variables = recording.trace["variables"].tolist()
    shown = ["angle", "displacement"] if {"angle", "displacement"} <= set(variables) else variables[:2]
    figure, axes = panels(rows=len(shown) + 2 * spikes, height=1.9 * (len(shown) + 2 * spikes))
    for index, name in enumerate(shown):
        axes[index].plot(trace["observation"][:, variables.index(name)], color=COLOURS[index], lw=0.7)
        axes[index].set(xlabel="step", ylabel=variable_label(name, recording.units[name]))
    if spikes:
        volleys = trace["volley"][:FIRST_STEPS]
        time_key(
            figure,
            draw_spikes(
                axes[-2],
                np.arange(len(volleys)),
                volleys,
                1 + int(volleys[volleys != NO_SPIKE].max(initial=1)),
            ),
        )
        winners = trace["cluster"].reshape(len(trace["cluster"]), trace["cluster"][0].size)[:FIRST_STEPS]
        steps, columns = np.nonzero(winners >= 0)
        axes[-1].scatter(steps, winners[steps, columns], marker="|", s=12, color=COLOURS[3])
        for panel, label in zip(axes[-2:], ("input line", "cluster id"), strict=True):
            panel.set(xlabel="step (the first ones)", ylabel=label)
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure

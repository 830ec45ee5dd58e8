"""A sweep's results over its keys: a curve for one key, and a heat map for two."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ttnn import stats
from ttnn.errors import show
from ttnn.reports import figures, tables
from ttnn.reports.ranking import Entry, Ranking, grouped, leading_keys

MOST_TICKS, MOST_LABELLED_CELLS, LOG_FROM = 12, 64, 16
Measures = dict[str, Callable[[Entry], np.ndarray]]


def _axes_keys(ranking: Ranking) -> list[str]:
    """The leading keys. If there are more than two, those without an effect are left out."""
    entries = ranking.entries
    found = leading_keys([entry.keys for entry in entries])
    for key in ranking.idle_keys():
        others = [x for x in found if x != key]
        alike = grouped(entries, lambda entry, others=others: repr([entry.keys.get(x) for x in others]))  # type: ignore[misc]
        if len(found) > 2 and all(len({entry.digest for entry in group}) == 1 for group in alike):
            found = others
    return found


def _values(ranking: Ranking, key: str) -> tuple[list[Any], bool]:
    """Returns a key's values in order, and whether they are numbers."""
    values = list({show(x): x for x in (entry.keys.get(key) for entry in ranking.entries)}.values())
    is_numeric = all(type(x) in (int, float) for x in values)
    return sorted(values) if is_numeric else values, is_numeric


def _name(axis: Any, key: str, values: list[Any] | None = None) -> None:
    axis.set_label_text(key, parse_math=False)
    if values is not None:
        places = range(0, len(values), -(-len(values) // MOST_TICKS))
        labels = [f"{x:.4g}" if type(x := values[place]) is float else show(x)[:24] for place in places]
        tilt = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" and sum(map(len, labels)) > 48 else {}
        axis.set_ticks(places, labels, parse_math=False, **tilt)


def _curves(ranking: Ranking, key: str, measures: Measures) -> Figure:
    (values, is_numeric), (figure, axes) = _values(ranking, key), figures.panels(len(measures))
    by_value = {show(entry.keys.get(key)): entry for entry in ranking.entries}
    places = values if is_numeric else range(len(values))
    for panel, (label, measure) in zip(axes, measures.items(), strict=True):
        means, lows, highs = np.array(
            [stats.mean(np.nan_to_num(measure(by_value[show(x)]))) for x in values]
        ).T
        if is_numeric:
            panel.fill_between(places, lows, highs, color=figures.style(0)["color"], alpha=0.2, lw=0)
            panel.plot(places, means, marker="o" if len(values) < 40 else None, **figures.style(0))
            if 0 < LOG_FROM * values[0] <= values[-1] and np.median(values) < values[-1] / 3:
                panel.set_xscale("log", base=2)
                panel.xaxis.set_major_formatter("{x:g}")
        else:
            panel.errorbar(places, means, np.nan_to_num([means - lows, highs - means]).clip(min=0), fmt="o")
            panel.margins(x=0.15)
        _name(panel.xaxis, key, None if is_numeric else values)
        panel.set_ylabel(label)
    return figure


def _heat_maps(ranking: Ranking, keys: list[str], measures: Measures) -> Figure:
    across, up = (_values(ranking, key)[0] for key in keys)
    columns, rows = ({show(x): place for place, x in enumerate(values)} for values in (across, up))
    figure, axes = figures.panels(len(measures), height=4.0)
    for panel, (label, measure), colours in zip(
        axes, measures.items(), ("viridis", "viridis_r"), strict=False
    ):
        cells = np.full((len(up), len(across)), np.nan)
        for entry in ranking.entries:
            column, row = (show(entry.keys.get(key)) for key in keys)
            cells[rows[row], columns[column]] = measure(entry).mean()
        image = panel.imshow(cells, colours, aspect="auto", origin="lower", interpolation="nearest")
        figure.colorbar(image, ax=panel)
        for row, column in np.argwhere(~np.isnan(cells)) if cells.size <= MOST_LABELLED_CELLS else ():
            is_light = image.to_rgba(cells[row, column])[1] > 0.6
            text = tables.figure(float(f"{cells[row, column]:.4g}"))
            panel.text(
                column, row, text, ha="center", va="center", size="x-small", color="k" if is_light else "w"
            )
        _name(panel.xaxis, keys[0], across)
        _name(panel.yaxis, keys[1], up)
        panel.set_title(label, fontsize="medium")
    return figure


def figure_of(ranking: Ranking) -> tuple[Figure, str] | None:
    """With its caption; or None unless one or two keys tell the runs apart."""
    keys, measures = _axes_keys(ranking), Measures({"mean score": lambda entry: entry.scores})
    if ranking.converges:
        measures[f"mean {ranking.unit} to converge, of at most {ranking.horizon:,}"] = (
            ranking.time_to_converge
        )
    if len(keys) == 1:
        return _curves(ranking, keys[0], measures), "Means over the seeds, with their 95% intervals."
    return (
        (_heat_maps(ranking, keys, measures), "Means over the seeds. Yellow is better.")
        if len(keys) == 2
        else None
    )

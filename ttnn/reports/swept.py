"""A sweep's results over its keys: a curve for one key, and a heat map for two."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ttnn import stats
from ttnn.errors import show
from ttnn.reports import figures, tables
from ttnn.reports.page import Section
from ttnn.reports.policy import COLOURS
from ttnn.reports.ranking import Entry, Ranking, grouped, leading_keys

MOST_TICKS = 12
MOST_LABELLED_CELLS = 64
LOG_FROM = 16
Measure = Callable[[Entry], np.ndarray]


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
        tilt = (
            {"rotation": 30, "ha": "right"}
            if axis.axis_name == "x" and sum(map(len, labels)) > 7 * axis.figure.get_figwidth()
            else {}
        )
        axis.set_ticks(places, labels, parse_math=False, **tilt)


def _curve(ranking: Ranking, key: str, label: str, measure: Measure) -> Figure:
    values, is_numeric = _values(ranking, key)
    figure, (panel,) = figures.panels()
    by_value = {show(entry.keys.get(key)): entry for entry in ranking.entries}
    places = values if is_numeric else range(len(values))
    means, lows, highs = np.array([stats.mean(np.nan_to_num(measure(by_value[show(x)]))) for x in values]).T
    panel.vlines(places, lows, highs, COLOURS[0], lw=1).series = {
        "low": (places, lows),
        "high": (places, highs),
    }
    panel.plot(places, means, "o-" if is_numeric else "o", color=COLOURS[0], lw=1, label="mean")
    if not is_numeric:
        panel.margins(x=0.15)
    elif 0 < LOG_FROM * values[0] <= values[-1] and np.median(values) < values[-1] / 3:
        panel.set_xscale("log", base=2)
        panel.xaxis.set_major_formatter("{x:.4g}")
    names = [by_value[show(x)].label.removeprefix(f"{key}=") for x in values]
    _name(panel.xaxis, key, None if is_numeric else names)
    panel.set_ylabel(textwrap.fill(label, 26))
    return figure


def _heat_map(ranking: Ranking, keys: list[str], label: str, measure: Measure) -> Figure:
    across, up = (_values(ranking, key)[0] for key in keys)
    columns, rows = ({show(x): place for place, x in enumerate(values)} for values in (across, up))
    figure, (panel,) = figures.panels(height=4.0)
    cells = np.full((len(up), len(across)), np.nan)
    for entry in ranking.entries:
        column, row = (show(entry.keys.get(key)) for key in keys)
        cells[rows[row], columns[column]] = measure(entry).mean()
    image = panel.imshow(
        cells,
        "viridis" if measure is _score else "viridis_r",
        aspect="auto",
        origin="lower",
        interpolation="nearest",
    )
    places = across if _values(ranking, keys[0])[1] else range(len(across))
    image.series = {f"{keys[1]}={show(value)}": (places, cells[row]) for row, value in enumerate(up)}
    figure.colorbar(image, ax=panel)
    if cells.size <= MOST_LABELLED_CELLS:
        for row, column in np.argwhere(~np.isnan(cells)):
            is_light = image.to_rgba(cells[row, column])[1] > 0.6
            text = tables.figure(float(f"{cells[row, column]:.4g}"))
            panel.text(
                column, row, text, ha="center", va="center", size="small", color="k" if is_light else "w"
            )
    _name(panel.xaxis, keys[0], across)
    _name(panel.yaxis, keys[1], up)
    panel.set_title(label, fontsize="medium")
    return figure


def _score(entry: Entry) -> np.ndarray:
    return entry.scores


def sections(ranking: Ranking) -> list[Section]:
    """Returns none unless one or two keys tell the runs apart."""
    keys = _axes_keys(ranking)
    found = []
    measures: list[tuple[str, str, str, Measure]] = [("Score", "keys", "mean score", _score)]
    if ranking.converges:
        label = f"mean {ranking.unit} to converge, of at most {ranking.horizon:,}"
        measures.append(("Convergence", "keys_convergence", label, ranking.time_to_converge))
    if 1 <= len(keys) <= 2:
        for title, name, label, measure in measures:
            figure = (
                _heat_map(ranking, keys, label, measure)
                if keys[1:]
                else _curve(ranking, keys[0], label, measure)
            )
            text = "Means over the seeds" + (
                ". Yellow is better." if keys[1:] else ", with their 95% intervals."
            )
            found.append(Section(f"{title} over the swept keys", text, None, figure, name))
    return found

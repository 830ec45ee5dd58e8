"""What the first seeds of an agent have learned, as charts for matplotlib or for a bitmap."""

import colorsys
import itertools
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from PIL import ImageColor

from ttnn.agents.base import Agent, diagnostics_of
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Variable
from ttnn.spaces.interface import Number

# Okabe and Ito's palette for colour-blind readers. Lines also differ in their dashes.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PALE = np.array([247, 247, 247])
GREY = (190, 190, 190)
MOST_SEEDS = 256
MOST_TICKS = 8
MOST_KEYS = 12
OF_CLUSTERS = "The picture of the clusters"
OF_POLICY = "The picture of the policy"
Colour = tuple[int, ...]


class Axis(NamedTuple):
    label: str
    ticks: dict[float, str]  # by place, with 0 in the middle of the first cell


class Chart(NamedTuple):
    title: str
    pixels: np.ndarray  # uint8 [up, across, 3], from the bottom
    values: np.ndarray  # [up, across], for the CSV file
    across: Axis
    up: Axis
    key: dict[str, Colour]
    borders: Sequence[float] = ()


def variable_label(name: str, unit: str) -> str:
    return f"{name.replace('_', ' ')} ({unit})" if unit else name


def action_colours(count: int) -> list[Colour]:
    if count <= len(COLOURS):
        return [ImageColor.getrgb(colour) for colour in COLOURS[:count]]
    return [
        tuple(round(255 * x) for x in colorsys.hsv_to_rgb(0.85 * i / count, 0.9, 0.8)) for i in range(count)
    ]


def _blended(colours: np.ndarray, strength: np.ndarray) -> np.ndarray:
    return np.asarray(PALE + (colours - PALE) * strength[..., None]).round().astype(np.uint8)


def _counted(label: str, count: int) -> Axis:
    step = next(
        size * 10**power
        for power in itertools.count()
        for size in (1, 2, 5)
        if count <= MOST_TICKS * size * 10**power
    )
    return Axis(label, {place: str(place) for place in range(0, count, step)})


def _axis(label: str, variable: Variable) -> Axis:
    if isinstance(variable, Categories):
        return _counted(label, variable.count)
    edges = np.array(variable.edges)
    if len(edges) > MOST_TICKS and np.allclose(np.diff(edges), edges[1] - edges[0], atol=0):
        values = MaxNLocator(MOST_TICKS - 2).tick_values(edges[0], edges[-1])
        values = values[(values >= edges[0]) & (values <= edges[-1])]
        return Axis(label, {(x - edges[0]) / (edges[1] - edges[0]) + 0.5: f"{x:.6g}" for x in values})
    step = -(-len(variable.edges) // MOST_TICKS)
    return Axis(
        label,
        {place + 0.5: f"{variable.edges[place]:.3g}" for place in range(step - 1, len(variable.edges), step)},
    )


def clusters(agent: Agent, numbers: Sequence[Number]) -> list[Chart]:
    """Returns a chart for the paper's column, and one for the first column of each layer."""
    charts = []
    blue = action_colours(1)[0]
    for shares, widths, inputs, remark in diagnostics_of(agent).cluster_maps():
        names = [x if isinstance(x, str) else numbers[x].name for x in inputs]
        ends = np.cumsum(widths)
        ticks = {
            end - width / 2 - 0.5: textwrap.fill(name.replace("_", " "), 9, break_long_words=False)
            for name, width, end in zip(names, widths, ends, strict=True)
        }
        across = (
            Axis("input lines", ticks)
            if 0 < len(ticks) <= MOST_TICKS
            else _counted("input line", shares.shape[1])
        )
        up = _counted("neuron (cluster id)", len(shares))
        key = {"highest weight": blue, "weight 0": tuple(PALE)}
        charts.append(
            Chart(
                f"Clusters of seed {int(agent.seeds[0])}{remark}",
                _blended(np.array(blue), shares),
                shares,
                across,
                up,
                key,
                ends[:-1] - 0.5,
            )
        )
    return charts


def _shares(strengths: np.ndarray) -> np.ndarray:
    best = strengths == strengths.max(2, keepdims=True)
    return np.asarray(best / best.sum(2, keepdims=True).clip(min=1))


def action_shares(agent: Agent, rows: slice) -> np.ndarray | None:
    """[seeds, patterns, actions]: 1 for the action that is taken. Tied actions share it."""
    return None if (found := diagnostics_of(agent).preferences(rows)) is None else _shares(found.strengths)


def policy(
    agent: Agent, numbers: Sequence[Number], actions: Sequence[str], rows: slice = slice(MOST_SEEDS)
) -> Chart | None:
    """A cell has its most common action's colour, paler the closer the next is. None if too large."""
    if (count := agent.head_sizes[0]) < 2 or (found := diagnostics_of(agent).preferences(rows)) is None:
        return None
    variables = found.variables
    shares = _shares(found.strengths)
    labels = [
        "last action"
        if column == PREVIOUS_ACTION
        else variable_label(numbers[column].name, numbers[column].unit)
        for column in variables
    ]
    first, *others = variables.values()
    grid = shares.mean(0).reshape(len(first.edges) + 1, -1, count).transpose(1, 0, 2)
    second, top = np.moveaxis(np.sort(grid, 2)[..., -2:], 2, 0)
    colours = action_colours(count)
    if len(others) > 1:
        up = _counted(
            "combination of "
            + ", ".join(x.split(" (")[0] for x in labels[1:4])
            + ("…" if len(labels) > 4 else ""),
            len(grid),
        )
    else:
        up = _axis(labels[1], others[0]) if others else Axis("", {})
    shown = range(0, count, -(-count // MOST_KEYS))
    key = {
        actions[x] if actions[x][-1].isalpha() or " " in actions[x] else f"action {actions[x]}": colours[x]
        for x in shown
    }
    whose = (
        f"of seed {int(agent.seeds[rows][0])}"
        if len(shares) == 1
        else f"across the first {len(shares)} seeds"
    )
    pixels = _blended(np.array(colours)[grid.argmax(2)], top - second)
    key = key | {"undecided": tuple(PALE)}
    if found.is_unvisited is not None:
        pixels[found.is_unvisited.reshape(grid.shape[1], -1).T] = GREY
        key["not visited"] = GREY
    return Chart(f"Policy {whose}{found.remark}", pixels, grid.argmax(2), _axis(labels[0], first), up, key)


def draw(panel: Any, chart: Chart) -> None:
    panel.imshow(chart.pixels, aspect="auto", origin="lower", interpolation="nearest").values = chart.values
    for border in chart.borders:
        panel.axvline(border, color="black", lw=1)
    panel.set_title(textwrap.fill(chart.title, 44), fontsize="medium", parse_math=False)
    for axis, (label, ticks) in ((panel.xaxis, chart.across), (panel.yaxis, chart.up)):
        axis.set_label_text(label, parse_math=False)
        axis.set_ticks(list(ticks), list(ticks.values()), parse_math=False)


def key(figure: Any, chart: Chart) -> None:
    patches = [
        Patch(facecolor=np.array(colour) / 255, edgecolor="0.6", label=x) for x, colour in chart.key.items()
    ]
    figure.legend(
        handles=patches,
        loc="outside lower center",
        ncols=min(len(patches), 3),
        frameon=False,
        fontsize="small",
    )

"""Figures that any run can have. They keep no global matplotlib state."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ttnn.agents.base import PREVIOUS_ACTION, Agent
from ttnn.envs.cartpole import VARIABLES
from ttnn.reports import policy
from ttnn.reports.results import Results
from ttnn.runs.build import Task

# Okabe and Ito's palette for colour-blind readers. Lines also differ in their dashes.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
UNITS = dict(zip(VARIABLES, ("m", "m/s", "°", "°/s"), strict=True))
MOST_POINTS = 1000


def panels(columns: int = 1, rows: int = 1, height: float = 3.6, **sharing: Any) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(6.4 if columns == 1 else 10.4, height), layout="constrained")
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


def variable_label(name: str) -> str:
    return name.replace("_", " ") + (f" ({UNITS[name]})" if name in UNITS else "")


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
        episodes = _thinned(results.config.episodes.total + 1)
        share = np.searchsorted(np.sort(results.converged_at), episodes, "right") / len(results.seeds)
        panel.step(episodes, share, where="post", label=label, **style(index))
    panel.set(xlabel="episodes, the window included", ylabel="seeds that have converged", ylim=(-0.01, 1.01))
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def learning(results: Results) -> Figure:
    figure, (panel,) = panels()
    episodes = _thinned(results.config.episodes.total)
    scores = results.episode_scores
    levels = np.array(
        [np.quantile(np.sort(scores[:, episode]), [0.1, 0.25, 0.5, 0.75, 0.9]) for episode in episodes]
    ).T
    for low, high, alpha, label in ((0, 4, 0.15, "10% to 90%"), (1, 3, 0.3, "25% to 75%")):
        panel.fill_between(
            episodes + 1, levels[low], levels[high], color=COLOURS[0], alpha=alpha, lw=0, label=label
        )
    panel.plot(episodes + 1, levels[2], label="median", **style(0))
    panel.plot(episodes + 1, scores.mean(0, dtype=np.float64)[episodes], label="mean", **style(1))
    panel.set(xlabel="episode", ylabel=f"score ({score_unit(results)})")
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


def _interval_names(edges: Sequence[float]) -> list[str]:
    texts = [f"{edge:.3g}" for edge in edges]
    return [
        f"< {texts[0]}",
        *(f"{low} to {high}" for low, high in itertools.pairwise(texts)),
        f"≥ {texts[-1]}",
    ]


def draw_policy(panel: Any, grid: np.ndarray, agent: Agent, task: Task, title: str) -> Any:
    colours = LinearSegmentedColormap.from_list("actions", [COLOURS[0], "#f7f7f7", COLOURS[1]])
    image = panel.imshow(
        grid, cmap=colours, vmin=0, vmax=1, aspect="auto", origin="lower", interpolation="nearest"
    )
    first, *others = task.inputs
    names = [variable_label(part.name) for part in others] + ["last action"] * (
        PREVIOUS_ACTION in agent.encoder.variables
    )
    panel.set(title=title, xlabel=variable_label(first.name), ylabel=" × ".join(names))
    if len(first.edges) < 16 and not first.categorical:
        step = 1 + len(first.edges) // 9
        places = np.arange(len(first.edges))[step - 1 :: step]
        panel.set_xticks(places + 0.5, [f"{first.edges[place]:.3g}" for place in places])
    else:
        panel.set_xlabel(f"{first.name}: interval number")
    if len(names) == len(others) == 1 and len(grid) <= 10:
        panel.set_yticks(range(len(grid)), _interval_names(others[0].edges))
    elif names:
        panel.set_ylabel(
            "combination of intervals of\n"
            + ", ".join(name.split(" (")[0] for name in names[:4])
            + "…" * (len(names) > 4)
        )
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        panel.set_yticks([])
    return image


def action_bar(figure: Figure, image: Any, axes: Any, cartpole: bool) -> None:
    ends = ["push\nleft", "push\nright"] if cartpole else ["first\naction", "last\naction"]
    figure.colorbar(image, ax=axes).set_ticks([0, 0.5, 1], labels=[ends[0], "even", ends[1]])


def draw_clusters(figure: Figure, panel: Any, weights: np.ndarray, agent: Agent, title: str) -> None:
    image = panel.imshow(weights, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    for border in np.cumsum(agent.encoder.widths)[:-1]:
        panel.axvline(border - 0.5, color="black", lw=1)
    panel.set(title=title, xlabel="input line, variable by variable", ylabel="neuron (cluster id)")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(image, ax=panel, label="weight / maximum weight")


def learned(agent: Agent, task: Task, cartpole: bool) -> Figure | None:
    grid, weights = policy.policy_grid(agent), policy.cluster_weights(agent)
    count = (grid is not None) + (weights is not None)
    if count == 0:
        return None
    figure, axes = panels(count)
    if weights is not None:
        draw_clusters(figure, axes[0], weights, agent, f"Clusters of seed {int(agent.seeds[0])}")
    if grid is not None:
        action_bar(
            figure,
            draw_policy(axes[-1], grid, agent, task, "Policy, mean of the first seeds"),
            axes[-1],
            cartpole,
        )
    return figure


def trajectory(trace: Mapping[str, np.ndarray], spikes: bool = True) -> Figure:
    """Two variables over a recorded episode, and the spikes of its first steps."""
    variables = trace["variables"].tolist()
    shown = ["angle", "displacement"] if "angle" in variables else variables[:2]
    figure, axes = panels(rows=len(shown) + 2 * spikes, height=1.9 * (len(shown) + 2 * spikes))
    for index, name in enumerate(shown):
        axes[index].plot(trace["observation"][:, variables.index(name)], color=COLOURS[index], lw=0.7)
        axes[index].set(xlabel="step", ylabel=variable_label(name))
    if spikes:
        axes[-2].scatter(*np.nonzero(trace["volley"][:200] == 0), marker="|", s=12, color=COLOURS[2])
        axes[-1].scatter(
            range(len(trace["cluster"][:200])), trace["cluster"][:200], marker="|", s=12, color=COLOURS[3]
        )
        for panel, label in zip(axes[-2:], ("input line", "cluster id"), strict=True):
            panel.set(xlabel="step (the first ones)", ylabel=label)
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure

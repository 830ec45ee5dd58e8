"""The figures of `ttnn inspect`, from the arrays of probe.npz."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ttnn.envs.kernel import End
from ttnn.inspection.replay import Arrays
from ttnn.nn.neurons import NO_SPIKE
from ttnn.reports import figures, policy, tables
from ttnn.reports.policy import COLOURS, MOST_KEYS, PALE, action_colours, variable_label
from ttnn.runs.results import Results
from ttnn.runs.run import Run

RASTER_STEPS = 120
POTENTIAL_STEPS = 4
MOST_EPISODES = 3
MOST_VARIABLES = 4
IMAGE: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest"}


def _wide(columns: int = 1, rows: int = 1, height: float = 3.2, **options: Any) -> tuple[Figure, list[Any]]:
    figure, axes = figures.panels(columns, rows, height, **options)
    figure.set_figwidth(figures.WIDTHS[1])
    return figure, axes


def _counted(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def chosen_actions(weights: np.ndarray) -> np.ndarray:
    """From [..., actions]: the one with the highest integer weight, or -1 for a tie."""
    is_best = np.ceil(weights) == np.ceil(weights).max(-1, keepdims=True)
    return np.where(is_best.sum(-1) == 1, is_best.argmax(-1), -1)


def episodes(results: Results) -> Figure:
    figure, (panel,) = _wide()
    scores = results.episode_scores[0]
    ends = results.ends[0]
    for end in End:
        if (ends == end).any():
            places = np.flatnonzero(ends == end)
            label = tables.end_label(results, end.name.lower())
            panel.plot(places + 1, scores[places], "oxs"[end], ms=3, color=COLOURS[end], label=label)
    if (target := results.config.convergence.target) is not None:
        panel.axhline(target, color="0.3", lw=1, linestyle=":", label=f"target, {tables.figure(target)}")
    panel.set(xlabel="episode", ylabel=f"score ({figures.score_unit(results)})")
    _counted(panel.xaxis)
    figures.legend(figure, panel)
    return figure


def _over_episodes(arrays: Arrays) -> tuple[float, ...]:
    return (0.5, arrays["snapshot_episode"][-1] + 0.5, -0.5, arrays["wins"].shape[1] - 0.5)


def action_weights(arrays: Arrays, names: tuple[str, ...]) -> Figure:
    weights = arrays["action_weights"][1:]
    colours = np.array(action_colours(len(names)))
    ordered = np.sort(weights, 2)
    chosen = chosen_actions(weights)
    lead = ordered[..., -1] - ordered[..., max(len(names) - 2, 0)]
    strength = np.where(chosen >= 0, 0.2 + 0.8 * lead / max(lead.max(), 1e-9), 0)
    pixels = PALE + (colours[chosen] - PALE) * strength[..., None]
    figure, (panel,) = _wide(height=4.0)
    panel.imshow(pixels.transpose(1, 0, 2) / 255, extent=_over_episodes(arrays), **IMAGE)
    panel.set(xlabel="episode", ylabel="neuron (cluster id)")
    _counted(panel.xaxis, panel.yaxis)
    key = [*zip(names[:MOST_KEYS], colours, strict=False), ("a tie", PALE)]
    patches = [Patch(facecolor=colour / 255, edgecolor="0.6", label=name) for name, colour in key]
    figure.legend(handles=patches, loc="outside lower center", ncols=min(len(key), 7), frameon=False)
    return figure


def changes(arrays: Arrays, first: int) -> Figure:
    """Draws what rewards and punishments have changed, from this snapshot on."""
    figure, (panel,) = _wide()
    rows = np.arange(arrays["wins"].shape[1])
    best = arrays["action_weights"][-1].argmax(1)
    for place, (kind, colour) in enumerate((("reward", COLOURS[2]), ("punishment", COLOURS[1]))):
        summed = arrays[f"{kind}_changes"][first:].sum(0)
        of_best = summed[rows, best]
        gains = of_best - (summed.sum(1) - of_best) / max(summed.shape[1] - 1, 1)
        panel.bar(rows + 0.4 * place - 0.2, gains, 0.4, color=colour, label=f"by {kind}s")
    panel.axhline(0, color="0.3", lw=0.8)
    panel.set(xlabel="neuron (cluster id)", ylabel="gain of its present action")
    _counted(panel.xaxis)
    figures.legend(figure, panel)
    return figure


def clusters(arrays: Arrays, run: Run) -> Figure:
    chart = policy.clusters(run.agent, run.env.interface.numbers)[0]
    figure = figures.NotebookFigure(figsize=(figures.WIDTHS[1], 5.6), layout="constrained")
    last = len(arrays["snapshot_episode"]) - 1
    shown = sorted({1, max(last // 20, 1), max(last // 4, 1), last})
    above, below = figure.subfigures(2, squeeze=False).flat
    panel = above.subplots()
    wins = arrays["wins"][1:]
    shares = wins / wins.sum(1, keepdims=True).clip(min=1)
    above.colorbar(
        panel.imshow(shares.T, "Blues", extent=_over_episodes(arrays), **IMAGE), label="share of the steps"
    )
    panel.set(xlabel="episode", ylabel="neuron (cluster id)")
    _counted(panel.xaxis, panel.yaxis)
    axes = below.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for panel, place in zip(axes, shown, strict=True):
        image = panel.imshow(
            arrays["cluster_weights"][place].T, "Blues", vmin=0, vmax=arrays["cluster_weights"].max(), **IMAGE
        )
        for border in chart.borders:
            panel.axvline(border, color="black", lw=1)
        panel.set_title(f"after episode {arrays['snapshot_episode'][place]:,}", fontsize="medium")
        panel.set_xticks(
            list(chart.across.ticks), chart.across.ticks.values(), parse_math=False, size="small"
        )
        _counted(panel.yaxis)
    axes[0].set_ylabel("neuron (cluster id)")
    below.colorbar(image, ax=axes, label="weight")
    return figure


def _recorded(arrays: Arrays) -> dict[int, np.ndarray]:
    """The places of the steps of the first and the last recorded episodes."""
    numbers = np.unique(arrays["episode"]).tolist()
    return {
        x: np.flatnonzero(arrays["episode"] == x)
        for x in sorted({*numbers[:1], *numbers[1 - MOST_EPISODES :]})
    }


def raster(arrays: Arrays, run: Run, names: tuple[str, ...]) -> Figure:
    recorded = _recorded(arrays)
    widths = run.agent.encoder.widths
    figure, axes = _wide(len(recorded), 3, 5.2, sharex="col", sharey="row", height_ratios=[3, 3, 1])
    variables = [*(x.name.replace("_", " ") for x in run.task.inputs), "last action"]
    ends = np.cumsum(widths)
    for column, (episode, places) in enumerate(recorded.items()):
        lines, neurons, actions = axes[column :: len(recorded)]
        steps = arrays["step"][places := places[-RASTER_STEPS:]]
        volleys = arrays["volley"][places]
        spikes = figures.draw_spikes(lines, steps, volleys, run.config.clustering.time_units)
        for border in ends[:-1]:
            lines.axhline(border - 0.5, color="0.8", lw=0.8)
        figures.draw_spikes(
            neurons,
            steps,
            arrays["spike_time"][places, None],
            run.config.clustering.time_units,
            arrays["cluster"][places, None],
        )
        actions.scatter(steps, arrays["action"][places], marker="|", s=40, color="black")
        rewards = arrays["reward"][places]
        if (rewards != 0).mean() < 0.2:
            for step, reward in zip(steps[rewards != 0], rewards[rewards != 0], strict=True):
                for panel in (lines, neurons, actions):
                    panel.axvline(step, color=COLOURS[2 if reward > 0 else 1], lw=1.2, zorder=0)
        lines.set_title(f"episode {episode:,}", fontsize="medium")
        actions.set_xlabel("step")
        _counted(actions.xaxis, neurons.yaxis, actions.yaxis)
    figures.time_key(figure, spikes)
    lines, neurons, actions = axes[:: len(recorded)]
    lines.set_yticks(ends - np.array(widths) / 2 - 0.5, variables[: len(widths)], parse_math=False)
    lines.set(ylabel="input lines", ylim=(-1, ends[-1]))
    neurons.set(ylabel="winning neuron", ylim=(-1, arrays["wins"].shape[1]))
    actions.set(ylabel="action", ylim=(-0.7, len(names) - 0.3))
    if len(names) <= 3:
        actions.set_yticks(range(len(names)), names, parse_math=False)
    return figure


def potentials(arrays: Arrays, threshold: int) -> Figure:
    """Draws the potentials of the last steps at which the volley changed."""
    changed = np.flatnonzero(np.append(True, (arrays["volley"][1:] != arrays["volley"][:-1]).any(1)))
    figure, axes = _wide(len(places := changed[-POTENTIAL_STEPS:]), height=3.0, sharey=True)
    for panel, place in zip(axes, places, strict=True):
        values = arrays["potentials"][place]
        winner = arrays["cluster"][place]
        panel.plot(np.unique(values, axis=1), color="0.75", lw=1)
        if winner >= 0:
            panel.plot(values[:, winner], marker="o", color=COLOURS[3])
        panel.axhline(threshold, color="0.3", lw=1, linestyle=":")
        who = f"neuron {winner} wins" if winner >= 0 else "none spikes"
        panel.set_title(
            f"episode {arrays['episode'][place]:,}, step {arrays['step'][place]:,}:\n{who}", fontsize="medium"
        )
        panel.set_xlabel("time unit")
        _counted(panel.xaxis, panel.yaxis)
    axes[0].set_ylabel("body potential")
    return figure


def changed_numbers(arrays: Arrays) -> Figure:
    figure, (panel,) = _wide(height=2.6)
    panel.plot(arrays["snapshot_episode"][1:], arrays["changed_numbers"][1:], **figures.style(0))
    panel.set(xlabel="episode", ylabel="numbers changed", ylim=(0, None))
    _counted(panel.xaxis)
    return figure


def trajectories(arrays: Arrays, run: Run) -> Figure:
    recorded = _recorded(arrays)
    numbers = run.env.interface.numbers[:MOST_VARIABLES]
    figure, axes = _wide(len(recorded), len(numbers) + 1, 1.3 * len(numbers) + 1.8, sharex="col")
    for column, (episode, places) in enumerate(recorded.items()):
        column_axes = axes[column :: len(recorded)]
        steps = arrays["step"][places]
        for place, panel in enumerate(column_axes[:-1]):
            panel.plot(steps, arrays["observation"][places, place], lw=0.7, color=COLOURS[0])
        column_axes[-1].plot(
            steps, arrays["action"][places].reshape(len(steps), -1)[:, 0], ".", ms=2, color="black"
        )
        column_axes[0].set_title(f"episode {episode:,}", fontsize="medium")
        column_axes[-1].set_xlabel("step")
    for panel, label in zip(
        axes[:: len(recorded)], [*(variable_label(x.name, x.unit) for x in numbers), "action"], strict=True
    ):
        panel.set_ylabel(label.replace(" (", "\n("), parse_math=False)
    return figure


def _last_steps(arrays: Arrays, most: int) -> np.ndarray:
    return np.flatnonzero(arrays["episode"] == arrays["episode"][-1])[-most:]


def layer_raster(arrays: Arrays, name: str) -> Figure:
    places = _last_steps(arrays, RASTER_STEPS)
    figure, (inputs, neurons) = _wide(rows=2, height=5.6, sharex=True, height_ratios=[2, 3])
    volley, winners, times = (arrays[f"layer_{name}_{key}"][places] for key in ("volley", "winners", "times"))
    columns, _, count = arrays[f"layer_{name}_weights"].shape
    time_units = 1 + max(int(x[x != NO_SPIKE].max(initial=1)) for x in (volley, times))
    figures.draw_spikes(inputs, arrays["step"][places], volley, time_units)
    figures.time_key(
        figure,
        figures.draw_spikes(
            neurons, arrays["step"][places], times, time_units, np.arange(columns) + winners / count
        ),
    )
    inputs.set_ylabel("first column's input line")
    neurons.set(
        xlabel=f"step of episode {arrays['episode'][-1]:,}",
        ylabel=f"column + winning neuron / {count}",
        ylim=(-0.02 * columns, columns),
    )
    _counted(inputs.yaxis, neurons.xaxis, neurons.yaxis)
    return figure


def watched(arrays: Arrays, names: list[str]) -> Figure:
    places = _last_steps(arrays, figures.MOST_POINTS)
    figure, axes = _wide(rows=len(names), height=0.6 + 1.8 * len(names), sharex=True)
    steps = arrays["step"][places]
    for panel, name in zip(axes, names, strict=True):
        if (values := arrays[name][places].reshape(len(places), -1).astype(float)).shape[1] == 1:
            panel.plot(steps, values, lw=1, color=COLOURS[0])
        else:
            shown = values.T[: figures.MOST_POINTS // 4]
            figure.colorbar(
                panel.imshow(shown, extent=(steps[0] - 0.5, steps[-1] + 0.5, -0.5, len(shown) - 0.5), **IMAGE)
            )
            _counted(panel.yaxis)
        panel.set_ylabel(name.removeprefix("watch_"), parse_math=False)
    axes[-1].set_xlabel(f"step of episode {arrays['episode'][-1]:,}")
    _counted(axes[-1].xaxis)
    return figure

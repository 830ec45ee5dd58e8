"""The paper's figures, redrawn from our runs."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
import torch
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from ttnn.envs import cartpole
from ttnn.nn.neurons import ramp_response
from ttnn.reports import figures, policy
from ttnn.reproduce.experiments import WARMUPS, Study


def sorted_scores(study: Study, names: Mapping[str, str], levels: Mapping[str, str] | None = None) -> Figure:
    """Draws each experiment's seeds, from best to worst.

    names: experiments by label. levels: those drawn as a line at their mean.
    """
    figure, (panel,) = figures.panels()
    figures.draw_sorted(panel, {label: study.scores(name) for label, name in names.items()})
    for index, (label, name) in enumerate((levels or {}).items(), start=len(names)):
        panel.axhline(study.scores(name).mean(), label=label, **figures.style(index))
    panel.set_ylim(0, 10_200)
    figures.legend(figure, panel)
    return figure


def warmups(study: Study) -> Figure:
    figure, axes = figures.panels(2, sharey=True)
    for panel, method in zip(axes, "TQ", strict=True):
        figures.draw_sorted(panel, {f"{count} + 50": study.scores(f"{method} {count}") for count in WARMUPS})
        panel.set(title=f"{method}-learning", ylim=(0, 10_200))
    figures.legend(figure, axes[0])
    return figure


def convergence(study: Study) -> Figure:
    figure, (panel,) = figures.panels()
    figures.draw_convergence(panel, {"2 SV": study.results["2 SV long"]})
    return figure


def ramps() -> Figure:
    figure, axes = figures.panels(4, 2, sharex=True, sharey=True)
    time = torch.arange(-1, 10)
    for weight, panel in enumerate(axes, start=1):
        panel.step(time, ramp_response(torch.tensor(weight), time, 4), where="post", color=policy.COLOURS[0])
        panel.set(title=f"weight {weight}", yticks=[0, 4, 8], xticks=[0, 4, 8])
        panel.axvspan(0, 4, color="0.92", zorder=0)
    figure.supxlabel("time units after the input spike; a step is the shaded four", fontsize="medium")
    figure.supylabel("body potential", fontsize="medium")
    return figure


def clusters(study: Study) -> Figure:
    figure, axes = figures.panels(2)
    for panel, name, title in zip(
        axes, ("8 neurons", "2 SV"), ("1 SV, 8 neurons with search", "2 SV"), strict=True
    ):
        agent = study.runs[name].agent
        chart = policy.clusters(agent, cartpole.numbers(False))[0]
        policy.draw(panel, chart._replace(title=f"{title}, seed {int(agent.seeds[0])}"))
    assert chart is not None
    policy.key(figure, chart)
    return figure


def policies(study: Study) -> Figure:
    figure, axes = figures.panels(3, height=3.0, sharey=True)
    learned = study.runs["2 SV"]
    hand_set = study.runs["hand-set 2 SV"]
    best = int(study.traces["2 SV"].trace["seed"])
    row = best - learned.config.first_seed
    shown = {
        "Learned, mean of the first seeds": (learned, slice(policy.MOST_SEEDS)),
        f"Learned, best seed ({best})": (learned, slice(row, row + 1)),
        "Figure 20b": (hand_set, slice(1)),
    }
    for panel, (title, (run, rows)) in zip(axes, shown.items(), strict=True):
        chart = policy.policy(run.agent, run.env.interface.numbers, run.env.action_names, rows)
        assert chart is not None
        policy.draw(panel, chart._replace(title=title))
        panel.label_outer()
    assert chart is not None
    policy.key(figure, chart)
    return figure


def animate(trace: Mapping[str, np.ndarray], file: BinaryIO) -> None:
    """The first 12 seconds as a GIF, in real time."""
    frames = []
    magnified = 10
    scale = 2  # drawn larger and then shrunk, to smooth the edges
    for step in range(0, min(len(trace["action"]), 600), 3):
        displacement, _, angle, _ = trace["observation"][step]
        frame = Image.new("RGB", (480 * scale, 150 * scale), "white")
        draw = ImageDraw.Draw(frame)
        x = (240 + 90 * displacement) * scale
        y = 118 * scale
        tilt = np.radians(angle * magnified)
        draw.line([24 * scale, y + 9 * scale, 456 * scale, y + 9 * scale], "#888888", 2 * scale)
        draw.rectangle([x - 20 * scale, y - 7 * scale, x + 20 * scale, y + 7 * scale], policy.COLOURS[0])
        draw.line(
            [x, y, x + 90 * scale * np.sin(tilt), y - 90 * scale * np.cos(tilt)],
            policy.COLOURS[1],
            5 * scale,
        )
        caption = f"seed {trace['seed']}, step {step}; the angle is drawn {magnified} times its size"
        draw.text((24 * scale, 133 * scale), caption, "#333333", font_size=11 * scale)
        frames.append(frame.reduce(scale))
    palette = frames[0].quantize(16)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(file, "GIF", save_all=True, append_images=rest, duration=60, loop=0)

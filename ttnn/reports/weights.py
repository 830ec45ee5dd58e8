"""The charts of `policy`, in matplotlib."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ttnn.reports import figures, policy
from ttnn.reports.pictures import or_left_out
from ttnn.reports.policy import Chart
from ttnn.runs.recording import action_names
from ttnn.runs.run import Run


def draw(panel: Any, chart: Chart) -> None:
    panel.imshow(chart.pixels, aspect="auto", origin="lower", interpolation="nearest")
    for border in chart.borders:
        panel.axvline(border, color="black", lw=1)
    panel.set_title(chart.title, fontsize="medium", parse_math=False)
    for axis, (label, ticks) in ((panel.xaxis, chart.across), (panel.yaxis, chart.up)):
        axis.set_label_text(label, parse_math=False)
        axis.set_ticks(list(ticks), list(ticks.values()))


def key(figure: Any, chart: Chart) -> None:
    patches = [
        Patch(facecolor=np.array(colour) / 255, edgecolor="0.6", label=x) for x, colour in chart.key.items()
    ]
    figure.legend(
        handles=patches,
        loc="outside lower center",
        ncols=min(len(patches), 4),
        frameon=False,
        fontsize="small",
    )


def learned(run: Run) -> Figure | None:
    found = []
    with or_left_out(policy.OF_CLUSTERS, run.agent):
        found.append(policy.clusters(run.agent))
    with or_left_out(policy.OF_POLICY, run.agent):
        found.append(policy.policy(run.agent, run.env.interface.numbers, action_names(run)))
    if not (charts := [chart for chart in found if chart]):
        return None
    figure = Figure(figsize=(figures.WIDTHS[len(charts) > 1], 4.2), layout="constrained")
    for part, chart in zip(figure.subfigures(1, len(charts), squeeze=False).flat, charts, strict=True):
        draw(part.subplots(), chart)
        key(part, chart)
    return figure

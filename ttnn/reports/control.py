"""What a control engineer looks at: a frozen episode over time, beside the teacher's."""

from matplotlib.figure import Figure

from ttnn.engines.base import NO_LIMIT
from ttnn.engines.teaching import Teacher
from ttnn.reports import figures
from ttnn.reports.page import Section
from ttnn.reports.pictures import or_left_out
from ttnn.reports.policy import variable_label
from ttnn.runs.recording import Recording, record
from ttnn.runs.run import Run

MOST_VARIABLES, MOST_ACTIONS = 8, 4


def _figure(recordings: dict[str, Recording]) -> Figure:
    first = next(iter(recordings.values()))
    names = first.trace["variables"].tolist()[:MOST_VARIABLES]
    shown = [
        ("observation", place, variable_label(name, first.units[name])) for place, name in enumerate(names)
    ]
    shown += [
        ("action", head, f"action {head}") for head in range(min(len(first.actions.heads), MOST_ACTIONS))
    ]
    shown.append(("reward", 0, "reward"))
    rows = -(-len(shown) // 2)
    figure, axes = figures.panels(2, rows, 1.5 * rows + 0.4)
    for panel, (name, place, label) in zip(axes, shown, strict=False):
        for index, (who, recording) in enumerate(recordings.items()):
            values, total = recording.trace[name], recording.trace["reward"].sum()
            own = values.reshape(len(values), -1)[:, place]
            panel.plot(own, lw=1, label=f"{who}, with a return of {total:,.4g}", **figures.style(index))
        for bound in first.actions.bounds[:, place] if name == "action" else ():
            panel.axhline(bound, color="0.6", lw=0.8, zorder=0)
        panel.set_ylabel(label, parse_math=False)
    for panel in axes[len(shown) - 2 : len(shown)]:
        panel.set_xlabel("step")
    for panel in axes[len(shown) :]:
        panel.remove()
    figures.legend(figure, axes[0])
    return figure


def sections(run: Run, recording: Recording | None = None) -> list[Section]:
    """recording: one that has been made already."""
    with or_left_out("The frozen episode", run.agent):
        recording = recording or record(run, run.config.first_seed, films=False)
        recordings, seed = {"the agent": recording}, int(recording.trace["seed"])
        if run.own.teacher is not None:
            recordings["its teacher"] = record(run, seed, False, Teacher(run.own.teacher, NO_LIMIT))
        text = f"Seed {seed}, frozen, on an episode that it has not seen. Grey lines are the actions' bounds."
        return [Section("A frozen episode", text, None, _figure(recordings), "trajectory")]
    return []

"""The report of one run: its curves, weights, health and cost."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ttnn.agents.base import diagnostics_of
from ttnn.agents.control.teacher import Teacher
from ttnn.agents.diagnostics import Sample
from ttnn.config.keys import flatten, is_under, unused_keys
from ttnn.engines.base import NO_LIMIT
from ttnn.errors import show
from ttnn.reports import figures, policy, tables
from ttnn.reports.page import Section, skip_on_error, write_page
from ttnn.reports.policy import variable_label
from ttnn.reports.recording import Recording, action_names, record
from ttnn.runs.health import MEASURES, in_words
from ttnn.runs.results import Results
from ttnn.runs.run import Run

MOST_CLUSTER_MAPS = 4
RELIANCE = ["variable", "columns that see it", "need"]
OF_VARIABLES = (
    "Means over the seeds. A variable's need is how much of the TD target or error it explains alone, "
    "as a share of the highest need."
)


def _health_figure(samples: list[Sample], unit: str) -> Figure:
    names = [name for name in MEASURES if name in samples[-1]]
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, axes = figures.panels(columns, rows, 2.5 * rows)
    for panel, name in zip(axes, names, strict=False):
        places, values = zip(*((x["at"], x[name]) for x in samples if name in x), strict=True)
        panel.plot(places, values, marker="." if len(places) < 40 else None, **figures.style(0))
        panel.set_title(MEASURES[name], fontsize="medium")
        panel.set(xlabel=unit, ylim=(0, 1.05 * max(*values, 0.01)))
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True))
        panel.xaxis.set_major_formatter("{x:,.0f}")
        if name != "td_error":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    for panel in axes[len(names) :]:
        panel.remove()
    return figure


def _health_sections(run: Run) -> list[Section]:
    found = []
    diagnostics = diagnostics_of(run.agent)
    if (samples := run.health.samples) and samples[-1].keys() == {"at", "saturated_weights"}:
        share = samples[-1]["saturated_weights"]
        found.append(
            Section(
                "Health", f"{share:.0%} of the first seeds' weights are at a limit. {diagnostics.health_text}"
            )
        )
    elif samples:
        found.append(
            Section(
                "Health",
                diagnostics.health_text,
                None,
                _health_figure(samples, run.config.length[1]),
                "health",
            )
        )
    if rows := diagnostics.reliance():
        found.append(Section("What the columns rely on", OF_VARIABLES, [RELIANCE, *rows]))
    return found


def learned(run: Run) -> Figure | None:
    """Draws the first seeds' clusters and policy."""
    charts: list[Any] = []
    with skip_on_error(policy.OF_CLUSTERS, run.agent):
        charts += policy.clusters(run.agent, run.env.interface.numbers)[:MOST_CLUSTER_MAPS]
    with skip_on_error(policy.OF_POLICY, run.agent):
        charts += filter(None, [policy.policy(run.agent, run.env.interface.numbers, action_names(run))])
    if not charts:
        return None
    figure, _ = figures.panels(rows=len(charts), height=4.0 * len(charts))
    figure.clear()
    for part, chart in zip(figure.subfigures(len(charts), squeeze=False).flat, charts, strict=True):
        policy.draw(part.subplots(), chart)
        policy.key(part, chart)
    return figure


MOST_VARIABLES = 8
MOST_ACTIONS = 4


def _episode_figure(recordings: dict[str, Recording]) -> Figure:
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
            values = recording.trace[name]
            total = recording.trace["reward"].sum()
            series = values.reshape(len(values), -1)[:, place]
            panel.plot(series, lw=1, label=f"{who}, with a return of {total:,.4g}", **figures.style(index))
        if name == "action":
            for bound in first.actions.bounds[:, place]:
                panel.axhline(bound, color="0.6", lw=0.8, zorder=0)
        panel.set_ylabel(label, parse_math=False)
    for panel in axes[len(shown) - 2 : len(shown)]:
        panel.set_xlabel("step")
    for panel in axes[len(shown) :]:
        panel.remove()
    figures.legend(figure, axes[0])
    return figure


def _episode_sections(run: Run, recording: Recording | None = None) -> list[Section]:
    """Draws a frozen episode, and records one unless it is given."""
    with skip_on_error("The frozen episode", run.agent):
        recording = recording or record(run, run.config.first_seed, films=False)
        recordings = {"the agent": recording}
        seed = int(recording.trace["seed"])
        if run.custom.teacher is not None:
            recordings["its teacher"] = record(run, seed, False, Teacher(run.custom.teacher, NO_LIMIT))
        text = f"Seed {seed}, frozen, on an episode that it has not seen. Grey lines are the actions' bounds."
        return [Section("A frozen episode", text, None, _episode_figure(recordings), "trajectory")]
    return []


LABELS = {
    "input_spikes": "input spikes a step",
    "neuron_spikes": "neurons' spikes a step",
    "effective_synaptic_operations": "effective synaptic operations a step",
    "dense_synaptic_operations": "dense synaptic operations a step",
    "activation_sparsity": "activation sparsity",
    "connection_sparsity": "connection sparsity",
    "footprint_bytes": "footprint, in bytes",
    "weight_writes": "weight writes a step",
    "cluster_weight_bits": "bits that a clustering weight needs",
    "action_weight_bits": "bits that an action weight needs",
    "energy_joules": "joules a step, at the given costs",
}
MEANINGS = (
    "These follow NeuroBench, with one step as one sample. The dense operations are all pairs of a weight "
    "and its input, and the effective ones those where neither is zero. The sparsities are the shares of "
    "zeros among the neurons' outputs after inhibition, and among the weights. The footprint is all of one "
    "seed's buffers, as they are stored here."
)


def cost_table(activity: dict[str, Any]) -> tables.Table:
    rows = [
        [label, tables.figure(activity[key])]
        for key, label in LABELS.items()
        if activity.get(key) is not None
    ]
    steps = activity.get("counted_steps")
    return [[f"one seed, over {steps:,} steps" if steps else "one seed", "value"], *rows]


def cost_section(activity: dict[str, Any], run: Run | None) -> Section:
    text = f"{MEANINGS} {diagnostics_of(run.agent).cost_text}" if run else MEANINGS
    return Section("What it would cost in hardware", text, cost_table(activity))


def _drawn(results: Results, run: Run | None, recording: Recording | None, video: bytes) -> list[Section]:
    config = results.config
    sections = []
    if results.kind == "train":
        sections.append(
            Section(
                "Learning", "Each episode's score across seeds.", None, figures.learning(results), "learning"
            )
        )
    if results.evaluations is not None and results.evaluations.size:
        text = (
            f"Each seed's mean over the same {config.evaluation.episodes:,} frozen episodes. Its best agent "
            "is in best.safetensors."
        )
        sections.append(Section("Evaluations", text, None, figures.evaluations(results), "evaluations"))
    if recording and video:
        sections.append(Section(f"An episode of seed {recording.trace['seed']}", video=video))
    if run and run.agent.is_continuous:
        sections += _episode_sections(run, recording)
    elif recording:
        sections.append(
            Section("That episode, step by step", figure=figures.trajectory(recording), name="trajectory")
        )
    sections += figures.outcome_sections({config.experiment: results})
    if run and (figure := learned(run)):
        sections.append(Section("Weights", figure=figure, name="weights"))
    return sections + (_health_sections(run) if run and results.kind == "train" else [])


def write_run_report(
    folder: Path,
    results: Results,
    run: Run | None = None,
    recording: Recording | None = None,
    video: bytes = b"",
    draws: bool = True,
    file_format: str | None = None,
) -> None:
    """With the run itself, the report also shows its weights. draws: whether it has figures."""
    config = results.config
    sections = [Section("Summary", " ".join(results.notes), tables.run_table(results))]
    sections += _drawn(results, run, recording, video) if draws else []
    if results.activity:
        sections.append(cost_section(results.activity, run))
    if lines := in_words(results.reading):
        sections.append(Section("How the task is read", code="\n".join(lines)))
    unused = [*unused_keys(config), *(diagnostics_of(run.agent).unused_keys() if run else ())]
    keys = [
        f"{key}={show(value)}"
        for key, value in flatten(config.as_dict()).items()
        if not is_under(key, *unused)
    ]
    sections.append(
        Section("Configuration", f"One seed's state has {results.state_bits:,} bits.", code="\n".join(keys))
    )
    write_page(
        folder,
        f"ttnn {results.kind}: {config.task_label} (experiment {config.experiment})",
        sections,
        file_format,
    )

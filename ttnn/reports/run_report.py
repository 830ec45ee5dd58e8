"""The report of one run or evaluation."""

from pathlib import Path

from ttnn.agents.base import Agent
from ttnn.agents.control import ControlAgent
from ttnn.agents.voting import VotingAgent
from ttnn.config.keys import flatten, is_under, unused_keys
from ttnn.errors import show
from ttnn.reports import control, cost, figures, health, tables, weights
from ttnn.reports.page import Section, write_page
from ttnn.runs import guesses
from ttnn.runs.recording import Recording
from ttnn.runs.results import Results
from ttnn.runs.run import Run


def unused_rule(agent: Agent) -> list[str]:
    """Of the voting agent's two, the one that its task does not call for, or the unread keys of that."""
    if not isinstance(agent, VotingAgent):
        return []
    if agent.as_kernel().grids.is_alone:  # a lone lit cell learns at a table's rates
        keys = agent.params.table_rule.as_dict()
        return [f"agent.table_rule.{key}" for key in keys if key not in ("value_rate", "action_rate")]
    return ["agent.rule" if agent.is_table else "agent.table_rule"]


def _drawn(results: Results, run: Run | None, recording: Recording | None, video: bytes) -> list[Section]:
    config, sections = results.config, []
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
    if run and isinstance(run.agent, ControlAgent):
        sections += control.sections(run, recording)
    elif recording:
        sections.append(
            Section("That episode, step by step", figure=figures.trajectory(recording), name="trajectory")
        )
    sections.append(Section("Seeds", figure=figures.outcome({config.experiment: results}), name="seeds"))
    if run and (learned := weights.learned(run)):
        sections.append(Section("Weights", figure=learned, name="weights"))
    return sections + (health.sections(run) if run and results.kind == "train" else [])


def write_run_report(
    folder: Path,
    results: Results,
    run: Run | None = None,
    recording: Recording | None = None,
    video: bytes = b"",
    draws: bool = True,
) -> None:
    """With the run itself, the report also shows its weights. draws: whether it has figures."""
    config = results.config
    sections = [Section("Summary", " ".join(results.notes), tables.run_table(results))]
    sections += _drawn(results, run, recording, video) if draws else []
    if results.activity:
        sections.append(cost.section(results.activity))
    if lines := guesses.in_words(results.reading):
        sections.append(Section("How the task is read", code="\n".join(lines)))
    unused = [*unused_keys(config), *(unused_rule(run.agent) if run else ())]
    keys = [
        f"{key}={show(value)}"
        for key, value in flatten(config.as_dict()).items()
        if not is_under(key, *unused)
    ]
    sections.append(
        Section("Configuration", f"One seed's state has {results.state_bits:,} bits.", code="\n".join(keys))
    )
    write_page(folder, f"ttnn {results.kind}: {config.task_label} (experiment {config.experiment})", sections)

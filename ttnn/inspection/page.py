"""The page of `ttnn inspect`: what one seed did, in words, and its figures."""

import re
from typing import Any

import numpy as np

from ttnn.agents.base import diagnostics_of
from ttnn.envs.kernel import End
from ttnn.inspection import figures
from ttnn.inspection.replay import Arrays
from ttnn.reports import tables
from ttnn.reports.page import Section
from ttnn.reports.recording import action_names
from ttnn.reports.run_report import cost_section, learned
from ttnn.runs.results import Results
from ttnn.runs.run import Run
from ttnn.spaces.description import counted

MOST_ROWS = 64
MOST_EVENTS = 12
MOST_CHANGES = 6


def _late(arrays: Arrays) -> int:
    """The snapshot at which the last quarter of the run begins."""
    return (len(arrays["snapshot_episode"]) - 1) * 3 // 4


def _flips(arrays: Arrays) -> np.ndarray:
    """[neurons]: how often a row's action has changed in the last quarter."""
    chosen = figures.chosen_actions(arrays["action_weights"][_late(arrays) :])
    return np.asarray((chosen[1:] != chosen[:-1]).sum(0))


def _of_episodes(results: Results, arrays: Arrays) -> list[str]:
    found = []
    target = results.config.convergence.target
    score = f"Its test score is {tables.figure(results.scores[0])}"
    if target is None:
        found.append(f"{score}.")
    elif np.isfinite(at := results.converged_at[0]):
        found.append(f"{score}. It converged in episode {at:,.0f}.")
    else:
        found.append(f"{score}. It did not converge to the target of {tables.figure(target)}.")
    first = int(arrays["snapshot_episode"][_late(arrays)])
    ends = [
        (tables.end_label(results, end.name.lower()), (arrays["ends"][first:] == end).mean()) for end in End
    ]
    shares = ", ".join(f"{share:.0%} {label}" for label, share in ends if share)
    return [f"{found[0]} From episode {first + 1:,} on, its episodes end like this: {shares}."]


def _of_columns(arrays: Arrays) -> list[str]:
    episodes = arrays["snapshot_episode"]
    late = _late(arrays)
    flips = _flips(arrays)
    writes = np.diff(arrays["weight_writes"], axis=0)
    wins = arrays["wins"][late + 1 :].sum(0)
    settled = episodes[np.searchsorted(np.cumsum(writes[:, 0]), 0.9 * writes[:, 0].sum()) + 1]
    found = [
        f"Nine tenths of the changes to its clusters were made by episode {settled:,}. In the last quarter, "
        f"{(wins > 0).sum():,} of its {len(wins):,} neurons won, and {writes[late:, 0].sum():,} clustering "
        f"weights and {writes[late:, 1].sum():,} action weights were written."
    ]
    busy = wins[flips > 0].sum() / max(wins.sum(), 1)
    if flips.any():
        found.append(
            f"Its policy has not come to rest: in that quarter there were changes of action in "
            f"{counted((flips > 0).sum(), 'row')}, {flips.sum():,} in all, and those rows chose {busy:.0%} "
            "of its steps."
        )
    else:
        found.append("Its policy has come to rest: in that quarter no row changed its action.")
    rewards, punishments = (abs(arrays[f"{x}_changes"][late + 1 :]).sum() for x in ("reward", "punishment"))
    found.append(
        f"There, rewards moved the action weights by {rewards:,.1f} in all, and punishments by "
        f"{punishments:,.1f}."
    )
    return found


def _neurons(run: Run, arrays: Arrays, names: tuple[str, ...]) -> tables.Table:
    late = _late(arrays) + 1
    inputs = run.task.inputs
    wins = arrays["wins"][late:]
    flips = _flips(arrays)
    means = (arrays["mean_observations"][late:] * wins[..., None]).sum(0) / wins.sum(0).clip(min=1)[:, None]
    last = arrays["action_weights"][-1]
    chosen = figures.chosen_actions(last)
    shares = wins.sum(0) / max(wins.sum(), 1)
    rows = [
        [
            "neuron",
            "its steps",
            *(f"mean {x.name}" for x in inputs),
            "action weights",
            "action",
            "changes of action",
        ]
    ]
    for row in sorted(np.argsort(-shares, kind="stable")[: min(MOST_ROWS, (shares > 0).sum())]):
        cells = [f"{means[row, x.column]:.3g}" for x in inputs]
        listed = ", ".join(f"{x:.3g}" for x in last[row, :MOST_CHANGES]) + (
            ", …" if last.shape[1] > MOST_CHANGES else ""
        )
        rows.append(
            [
                str(row),
                f"{shares[row]:.1%}",
                *cells,
                listed,
                names[chosen[row]] if chosen[row] >= 0 else "a tie",
                str(flips[row]),
            ]
        )
    return rows


def _events(arrays: Arrays, names: tuple[str, ...]) -> tables.Table:
    rows = [["episode", "reward", "what it changed"]]
    for event in np.flatnonzero(arrays["event_change"].any((1, 2)))[-MOST_EVENTS:]:
        change = arrays["event_change"][event]
        moved = sorted(np.flatnonzero(change.any(1)), key=lambda row: -np.ptp(change[row]))
        words = [
            f"row {row} toward {names[change[row].argmax()]} by {np.ptp(change[row]):.2g}" for row in moved
        ]
        text = "; ".join(words[:MOST_CHANGES]) + (
            f"; and {counted(len(words) - MOST_CHANGES, 'more row')}" if len(words) > MOST_CHANGES else ""
        )
        rows.append([f"{arrays['event_episode'][event]:,}", f"{arrays['event_reward'][event]:+g}", text])
    return rows


def _column_sections(run: Run, arrays: Arrays) -> list[Section]:
    names = action_names(run)
    draw = figures
    kept = len(arrays["event_step"])
    count = int(arrays["event_count"])
    listed = (
        "The table has the last of those that changed a weight, and probe.npz has "
        f"{'all' if kept == count else f'the first {kept:,} of'} {count:,}."
    )
    agent: Any = run.agent
    return [
        Section(
            "Action weights",
            "The action that each neuron's row prefers after each episode. A paler colour is a smaller lead. "
            "A row whose colour keeps changing has found no action that its rewards and punishments "
            "agree on.",
            None,
            draw.action_weights(arrays, names),
            "actions",
        ),
        Section("Neurons", "In the last quarter of the run.", _neurons(run, arrays, names)),
        Section(
            "Rewards and punishments",
            "The figure sums their changes over the last quarter, as each row's gain in the lead of its "
            f"present action. {listed}",
            _events(arrays, names),
            draw.changes(arrays, _late(arrays) + 1),
            "changes",
        ),
        Section(
            "Clusters",
            "Above, the share of the steps that each neuron won. Below, the clustering weights.",
            None,
            draw.clusters(arrays, run),
            "clusters",
        ),
        Section(
            "Spikes",
            "The last steps of the recorded episodes: the input lines, the winning neuron, and the action. "
            "Colour shows a spike's time. A green line marks a reward, and an orange one a punishment.",
            None,
            draw.raster(arrays, run, names),
            "spikes",
        ),
        Section(
            "Body potentials",
            "Every neuron's potential over the time units of the last recorded steps. The first to reach "
            "the threshold wins, and is drawn in colour.",
            None,
            draw.potentials(arrays, agent.clustering.params.threshold),
            "potentials",
        )
        if "potentials" in arrays
        else Section(
            "Body potentials", "They are left out, since this kernel changes its state while it integrates."
        ),
    ]


def sections(run: Run, arrays: Arrays, counts: dict[str, Any]) -> list[Section]:
    """Returns the page's sections.

    run: the replayed one. counts: its `activity`.
    """
    results = Results.of(run)
    has_columns = "cluster_weights" in arrays
    words = [
        f"The replay matches the run, bit for bit, in all {len(arrays['steps']):,} episodes and in the last "
        "weights."
    ]
    words += [*_of_episodes(results, arrays), *(_of_columns(arrays) if has_columns else results.notes)]
    found = [Section("What happened", "\n".join(words), None, figures.episodes(results), "episodes")]
    if has_columns:
        found += _column_sections(run, arrays)
    else:
        text = "These are the numbers of its state that changed between two snapshots."
        found.append(Section("Learning", text, None, figures.changed_numbers(arrays), "changes"))
    if (not has_columns or diagnostics_of(run.agent).layers()) and (figure := learned(run)):
        found.append(Section("Weights", figure=figure, name="weights"))
    for name in (
        key.removeprefix("layer_").removesuffix("_winners")
        for key in arrays
        if re.fullmatch("layer_.*_winners", key)
    ):
        text = (
            "The last recorded steps: the first column's input, and every column's winner. "
            "Colour shows a spike's time."
        )
        found.append(
            Section(
                f"Spikes of the layer {name}",
                text,
                None,
                figures.layer_raster(arrays, name),
                f"spikes_{name}",
            )
        )
    if names := [key for key in arrays if key.startswith("watch_") and not key.startswith("watch_task.")]:
        text = "After each step of the last recorded episode. An array's entries have a row each."
        found.append(Section("Watched attributes", text, None, figures.watched(arrays, names), "watch"))
    if "observation" in arrays:
        found.append(
            Section("The recorded episodes", figure=figures.trajectories(arrays, run), name="trajectory")
        )
    return [*found, cost_section(counts, run)]

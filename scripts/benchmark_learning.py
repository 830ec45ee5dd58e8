"""The voting agent's one setting on other people's suites: plays what is missing, and writes one page.

docs/benchmarks.md says how to install the suites. Run it again to resume.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import tables
from learning import bsuite_scores
from learning.suites import PROTOCOLS, SUITES, Case

import ttnn
from ttnn.reports import figures
from ttnn.reports.page import Section, write_page
from ttnn.runs import curves

SWAP, BACK_AT = 800, 475
BSUITE_SEEDS = 3


def folder_of(out: Path, case: Case) -> Path:
    return out / "".join(sign if sign.isalnum() else "-" for sign in case.label)


def play(case: Case, folder: Path, more: list[str]) -> None:
    keys = case.keys.split()
    if (folder / "checkpoint.safetensors").exists():
        ttnn.train(f"resume={folder}", *(key for key in keys if key.startswith("env.id=")))
    else:
        ttnn.train("experiment=general", f"seeds={case.seeds}", *keys, *more, out=folder)


def binned(results: ttnn.Results, bins: int) -> np.ndarray:
    """[seeds, bins]: the mean score in equal parts of each seed's steps, or of its episodes."""
    after, total = results.steps_after, results.config.total_steps
    if not total:
        after, total = np.ones_like(after).cumsum(1), after.shape[1]
    return curves.binned(after, results.episode_scores, curves.bin_edges(total, bins), total)


def collapses(results: ttnn.Results) -> int:
    """Seeds whose last fifth has under half of the gain of their best one. First episodes are random."""
    gains = binned(results, 5) - results.episode_scores[:, 0].mean()
    return int(((gains[:, -1] < gains.max(1) / 2) & (gains.max(1) > 0)).sum())


def remark(case: Case, results: ttnn.Results) -> str:
    if "Swapped" in case.keys:
        back = ttnn.stats.episodes_to_converge(results.returns[:, SWAP:], BACK_AT, 100)
        return f"back at {BACK_AT} after a median of {np.median(back):.0f} episodes"
    if "convergence.target" in case.keys:
        share = np.isfinite(results.converged_at).mean()
        return f"{share:.0%} of the seeds reach {results.config.convergence.target:,.0f}"
    return "held back" if case.is_held_back else ""


def short(score: float) -> str:
    return f"{score:,.0f}" if abs(score) >= 100 else f"{score:.3g}" if abs(score) >= 1 else f"{score:.2f}"


def section(suite: str, runs: dict[Case, ttnn.Results]) -> Section:
    table = [["task", "median (range)", "collapses", "published or remark"]]
    figure, axes = figures.panels(3, rows := -(-len(runs) // 3), 2.6 * rows)
    for (case, results), panel in zip(runs.items(), axes, strict=False):
        scores = results.scores
        spread = f"{short(np.median(scores))} ({short(scores.min())}…{short(scores.max())})"
        notes = "; ".join(filter(None, (case.published, remark(case, results))))
        table.append([case.label, spread, f"{collapses(results)}/{len(scores)}", notes])
        curve, (total, unit) = binned(results, 40), results.config.length
        places = curves.bin_edges(total, 40)
        panel.fill_between(places, curve.min(0), curve.max(0), alpha=0.25, linewidth=0)
        panel.plot(places, np.median(curve, 0))
        panel.set(title=case.label, xlabel=unit)
        panel.locator_params("x", nbins=3)
        panel.xaxis.set_major_formatter("{x:,.0f}")
    for panel in axes[len(runs) :]:
        panel.remove()
    text = f"{PROTOCOLS[suite]} A line is the median seed, and its band spans all seeds."
    return Section(suite, text, table, figure, suite)


def bsuite_section(found: list[dict[str, float]]) -> Section:
    medians = {kind: np.median([x[kind] for x in found if kind in x]) for kind in found[0]}
    weak = ", ".join(f"{kind} {score:.2f}" for kind, score in medians.items() if score < 0.6)
    mean = np.median([np.mean(list(x.values())) for x in found])
    return Section("bsuite", PROTOCOLS["bsuite"], [["mean score", "below 0.6"], [f"{mean:.2f}", weak]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/learning"))
    parser.add_argument(
        "--suite",
        nargs="*",
        choices=PROTOCOLS,
        default=list(PROTOCOLS),
        help="to play; none only writes the page",
    )
    parser.add_argument("--first-seed", type=int, default=500_001)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--write", action="store_true", help="also put the tables into the manual")
    options = parser.parse_args()
    more = [f"first_seed={options.first_seed}", *[f"threads={options.threads}"] * bool(options.threads)]
    for case in (case for suite in options.suite for case in SUITES.get(suite, ())):
        if not ((folder := folder_of(options.out, case)) / "summary.json").exists():
            play(case, folder, more)
    for number in range(BSUITE_SEEDS * ("bsuite" in options.suite)):
        bsuite_scores.play(options.out / f"bsuite-{number}", options.first_seed + number, number)

    sections = []
    for suite, cases in SUITES.items():
        folders = {case: folder_of(options.out, case) for case in cases}
        if runs := {
            case: ttnn.load_results(x) for case, x in folders.items() if (x / "summary.json").exists()
        }:
            sections.append(section(suite, runs))
    if found := [json.loads(x.read_text()) for x in sorted(options.out.glob("bsuite-*/scores.json"))]:
        sections.append(bsuite_section(found))
    options.out.mkdir(parents=True, exist_ok=True)
    write_page(options.out, "The voting agent's one setting on other people's tasks", sections)
    for part in sections:
        print(f"{part.title}: {part.text}\n")
        tables.publish(f"suite-{part.title}", part.table or [], options.write)
    print(f"Report: {options.out / 'report.html'}")


if __name__ == "__main__":
    main()

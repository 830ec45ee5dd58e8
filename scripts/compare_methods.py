"""The tables of docs/methods.md. Each row is `ttnn train` with its overrides, on fresh seeds."""

import argparse

from ttnn import stats
from ttnn.config.presets import compose
from ttnn.reports.tables import Table, as_markdown, interval
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run

OPTIMUM = 8700
LONG = "episodes.warmup=970"
RESTART = f"{LONG} exploration=restart"
PAPER = {
    "2 SV, hand-set (Figure 20b)": "agent=optimal episodes.warmup=0",
    "2 SV, the paper's rule": LONG,
    "… restart below 8,500, every 200": f"{RESTART} exploration.every=200",
    "… restart below 6,000, every 300": f"{RESTART} exploration.every=300 exploration.target=6000",
    "… re-randomise 1/16, every 200": f"{LONG} exploration=rerandomise exploration.every=200",
    "… previous action as an input": f"experiment=sv2_previous_action {LONG}",
    "2 SV, critic alone, 200 episodes": "agent=critic",
    "2 SV, critic and trials, 500 episodes": "experiment=sv2_explore episodes.warmup=470",
    "2 SV, critic and trials": "experiment=sv2_explore",
    "3 SV, hand-set (Figure 20c)": "experiment=sv3 agent=optimal episodes.warmup=0",
    "3 SV, the paper's rule": f"experiment=sv3 {LONG}",
    "3 SV, critic and trials": "experiment=sv3_explore",
}
TASKS = {
    "cartpole": "experiment=cartpole_v1",
    "gymnasium": "experiment=cartpole_v1 env=gymnasium seeds=32 episodes.warmup=150",
    "acrobot": "experiment=acrobot",
    "mountaincar": "experiment=mountaincar",
}


def paper_table(first_seed: int) -> Table:
    table = [["method", "frozen mean steps", f"seeds at {OPTIMUM:,} or more", "state bits", "overrides"]]
    for name, overrides in PAPER.items():
        run = Run(compose(*overrides.split(), f"first_seed={first_seed}")).finish()
        scores = frozen_copy(run).finish().scores.mean(1)
        found = [interval(stats.mean(scores)), interval(stats.share(scores >= OPTIMUM), percent=True)]
        table.append([name, *found, f"{run.state_bits():,}", f"`{overrides}`"])
    return table


def task_row(overrides: str, first_seed: int) -> list[str]:
    results = Results.of(Run(compose(*overrides.split(), f"first_seed={first_seed}")).finish())
    found = results.statistics
    episodes = interval(found["episodes_to_converge_capped_mean"])
    scores = [interval(found["score_median"]), interval(found["share_converged"], percent=True), episodes]
    return [f"`{overrides}`", f"{len(results.seeds):,}", *scores, f"{results.state_bits:,}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=["paper", *TASKS], default=["paper", *TASKS])
    parser.add_argument("--first-seed", type=int, default=100_001)
    options = parser.parse_args()
    if "paper" in options.only:
        print(as_markdown(paper_table(options.first_seed)), flush=True)
    if rows := [task_row(TASKS[name], options.first_seed) for name in options.only if name in TASKS]:
        header = ["overrides", "seeds", "median test return", "converged", "mean episodes", "state bits"]
        print(as_markdown([header, *rows]))


if __name__ == "__main__":
    main()

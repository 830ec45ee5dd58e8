"""The tables of docs/methods.md. Each row is `ttnn train` with its overrides, on fresh seeds."""

import tables

from ttnn import stats
from ttnn.config.presets import compose
from ttnn.reports.tables import interval
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run

OPTIMUM = 8700
LONG = "episodes.warmup=970"
METHODS = (
    "agent=optimal episodes.warmup=0",
    LONG,
    f"{LONG} exploration=restart exploration.every=300 exploration.target=6000",
    f"{LONG} exploration=rerandomise exploration.every=200",
    f"{LONG} experiment=sv2_previous_action",
    "agent=critic",
    "experiment=sv2_explore",
    f"{LONG} experiment=sv3",
    "experiment=sv3_explore",
)
TASKS = ("experiment=cartpole_v1 seeds=256", "experiment=acrobot", "experiment=mountaincar")


def played(overrides: str, more: list[str]) -> Run:
    return Run(compose(*overrides.split(), "first_seed=100001", *more)).finish()


def optimum(more: list[str]) -> tables.Rows:
    yield ["overrides", "frozen mean steps", f"seeds at {OPTIMUM:,} or more"]
    for overrides in METHODS:
        scores = frozen_copy(played(overrides, more)).finish().scores.mean(1)
        found = [interval(stats.mean(scores)), interval(stats.share(scores >= OPTIMUM), percent=True)]
        yield [f"`{overrides}`", *found]


def critic(more: list[str]) -> tables.Rows:
    yield ["overrides", "median test return", "converged", "mean episodes"]
    for overrides in TASKS:
        found = Results.of(played(overrides, more)).statistics
        scores = [interval(found["score_median"]), interval(found["share_converged"], percent=True)]
        yield [f"`{overrides}`", *scores, interval(found["episodes_to_converge_capped_mean"])]


if __name__ == "__main__":
    tables.main(__doc__, {"optimum": optimum, "critic": critic})

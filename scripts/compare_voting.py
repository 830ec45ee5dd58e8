"""The tables of docs/voting.md. Each row is `experiment=general` with its overrides, on fresh seeds."""

import argparse
from collections.abc import Iterator

import numpy as np
from further_tasks import NAMES

from ttnn.config.presets import compose
from ttnn.reports.tables import as_markdown
from ttnn.runs import evaluation
from ttnn.runs.results import Results
from ttnn.runs.run import Run

TWINS = {"cartpole_v1": "CartPole-v1", "acrobot_v1": "Acrobot-v1", "mountaincar_v0": "MountainCar-v0"}
DISCRETE = {"FrozenLake-v1": 5000, "Taxi-v4": 5000, "CliffWalking-v1": 2000, "Blackjack-v1": 20_000}
PARTS = {
    "as it is: 32 columns": "",
    "8 columns": "agent.columns=8",
    "1 column": "agent.columns=1",
    "128 neurons a column": "agent.neurons=128",
    "64 neurons a column": "agent.neurons=64",
    "no C-TNN: a row for each pattern": "agent.neurons=16384",
}
Rows = Iterator[list[str]]


def played(keys: str, first_seed: int) -> Run:
    return Run(compose("experiment=general", f"first_seed={first_seed}", *keys.split())).finish()


def outcome(run: Run) -> list[str]:
    """The median return at the end, the share that reached the target, and the median episode."""
    results = Results.of(run)
    episode = np.median(results.converged_at)
    share = f"{np.isfinite(results.converged_at).mean():.1%}"
    return [f"{np.median(results.scores):,.0f}", share, f"{episode:.0f}" if np.isfinite(episode) else "–"]


def thresholds(first_seed: int) -> Rows:
    yield ["overrides", "target", "median return at the end", "seeds that reach it", "median episode"]
    rows = [f"env={name} seeds=1024" for name in TWINS] + [f"env.id={task}" for task in TWINS.values()]
    for keys in (*rows, "env.id=LunarLander-v3 episodes.warmup=700"):
        run = played(keys, first_seed)
        yield [f"`{keys}`", f"{run.config.convergence.target:g}", *outcome(run)]


def frozen(first_seed: int) -> Rows:
    yield ["task", "episodes of learning", "median frozen return"]
    for task, episodes in (DISCRETE | {"Pendulum-v1": 400}).items():
        run = played(f"env.id={task} seeds=8 episodes.warmup={episodes - 100}", first_seed)
        scores = evaluation.frozen_copy(run, episodes // 4).finish().scores.mean(1)
        yield [task, f"{episodes:,}", f"{np.median(scores):.3g}"]


def further(first_seed: int) -> Rows:
    yield ["task", "first 10 episodes", "last 100 of 500"]
    for task in (*(f"further_tasks:{name}" for name in NAMES), "MountainCarContinuous-v0"):
        scores = played(f"env.id={task} seeds=8", first_seed).scores
        yield [
            task.split(":")[-1],
            *(f"{np.median(x.mean(1)):,.5g}" for x in (scores[:, :10], scores[:, -100:].round(2))),
        ]


def parts(first_seed: int) -> Rows:
    yield ["", *TWINS.values(), "state bits on CartPole-v1"]
    for label, keys in PARTS.items():
        runs = (played(f"env={name} seeds=32 {keys}", first_seed) for name in TWINS)
        cells, bits = zip(*((", ".join(outcome(run)), run.state_bits()) for run in runs), strict=True)
        yield [label, *cells, f"{bits[0]:,}"]


def paper(first_seed: int) -> Rows:
    yield ["task", "median steps at the end", "seeds that reach 6,000", "median episode"]
    for name in ("cartpole_paper", "cartpole_si"):
        keys = f"env={name} seeds=32 score=steps convergence.target=6000 convergence.window=30"
        yield [f"`{name}`", *outcome(played(keys, first_seed))]


def main() -> None:
    tables = {table.__name__: table for table in (thresholds, frozen, further, parts, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--first-seed", type=int, default=100_001)
    options = parser.parse_args()
    for name in options.only:
        print(as_markdown(list(tables[name](options.first_seed))), flush=True)


if __name__ == "__main__":
    main()

"""The tables of docs/voting.md. Each row is `experiment=general` with its overrides, on fresh seeds.

The table `parts` needs the suites that docs/benchmarks.md installs.
"""

import argparse
import functools
from collections.abc import Iterator

import numpy as np
from learning.further import NAMES

from ttnn.config.presets import compose
from ttnn.reports.tables import as_markdown
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run

TWINS = {"cartpole_v1": "CartPole-v1", "acrobot_v1": "Acrobot-v1", "mountaincar_v0": "MountainCar-v0"}
DISCRETE = {"FrozenLake-v1": 5000, "Taxi-v4": 5000, "CliffWalking-v1": 2000, "Blackjack-v1": 20_000}
NOISE = ("CartPole in noise", "env.id=learning.adapters:CartPoleInNoise", 100_000)
CHEETAH = ("HalfCheetah-v5", "env.id=HalfCheetah-v5", 100_000)
# For each switch, a task that calls for its part: its name, its keys and its steps.
PARTS = {
    "recalibration": ("Spiky", "env.id=learning.further:Spiky", 5000),
    "categories": ("Parity", "env.id=learning.further:Parity", 10_000),
    "grids": ("Breakout", "env.id=learning.adapters:MinAtar", 100_000),
    "memory": ("RepeatPreviousEasy", "env.id=popgym:popgym-RepeatPreviousEasy-v0", 100_000),
    "widening": CHEETAH,
    "rewiring": NOISE,
    "hashing": ("Acrobot", "env=acrobot_v1", 50_000),
    "heads": CHEETAH,
    "centring": CHEETAH,
    "masks": ("Taxi-v4", "env.id=Taxi-v4", 40_000),
    "row_rates": ("swapped CartPole", "env.id=learning.adapters:SwappedCartPole", 450_000),
    "seeking": ("MountainCarContinuous-v0", "env.id=MountainCarContinuous-v0", 60_000),
    "time_scale": ("the paper's cart-pole", "env=cartpole_paper score=steps", 1_000_000),
}
Rows = Iterator[list[str]]


def played(keys: str, first_seed: int) -> Run:
    general = ["experiment=general"] * ("experiment=" not in keys)
    return Run(compose(*general, f"first_seed={first_seed}", *keys.split())).finish()


def outcome(run: Run) -> list[str]:
    """The median return at the end, the share that reached the target, and the median episode."""
    results = Results.of(run)
    episode = np.median(results.converged_at)
    share = f"{np.isfinite(results.converged_at).mean():.1%}"
    return [f"{np.median(results.scores):,.0f}", share, f"{episode:.0f}" if np.isfinite(episode) else "–"]


def thresholds(first_seed: int) -> Rows:
    yield ["overrides", "target", "median return at the end", "seeds that reach it", "median episode"]
    twins = [f"env={name} seeds=256" for name in TWINS]
    rows = [
        *twins,
        *(f"env.id={task}" for task in TWINS.values()),
        "env.id=LunarLander-v3 episodes.warmup=700",
    ]
    for keys in (*rows, *(f"experiment=device {twin}" for twin in twins)):
        run = played(keys, first_seed)
        yield [f"`{keys}`", f"{run.config.convergence.target:g}", *outcome(run)]


def frozen(first_seed: int) -> Rows:
    yield ["task", "episodes of learning", "median frozen return"]
    for task, episodes in (DISCRETE | {"Pendulum-v1": 400}).items():
        run = played(f"env.id={task} seeds=8 episodes.warmup={episodes - 100}", first_seed)
        scores = frozen_copy(run, episodes // 4).finish().scores.mean(1)
        yield [task, f"{episodes:,}", f"{np.median(scores):.3g}"]


def further(first_seed: int) -> Rows:
    yield ["task", "first 10 episodes", "last 100 of 500"]
    for task in NAMES:
        scores = played(f"env.id=learning.further:{task} seeds=8", first_seed).scores
        yield [
            task,
            *(f"{np.median(x.mean(1)):,.5g}" for x in (scores[:, :10], scores[:, -100:].round(2))),
        ]


def parts(first_seed: int) -> Rows:
    @functools.cache
    def score(keys: str) -> str:
        return f"{np.median(Results.of(played(f'seeds=3 {keys}', first_seed)).scores):,.4g}"

    def costs(keys: str) -> tuple[float, int]:
        """The time of a step on the CartPole twin, and the bits of a seed's state."""
        run = played(f"env=cartpole_v1 seeds=4 threads=1 total_steps=1e5 {keys}", first_seed)
        return run.seconds / int(run.episodes.steps.sum()), run.state_bits()

    yield ["switch", "task", "steps", "score with it", "without", "time", "memory"]
    for switch, (label, task, steps) in PARTS.items():
        keys, off = f"{task} total_steps={steps}", f"agent.{switch}=false"
        # Each ratio is of two runs in a row, so that a slow spell of the machine affects both.
        turns = [np.divide(costs(""), costs(off)) for _ in range(11)]
        ratios = (f"{ratio:.2f}" for ratio in np.median(turns, 0))
        yield [f"`{switch}`", label, f"{steps:,}", score(keys), score(f"{keys} {off}"), *ratios]


def main() -> None:
    tables = {table.__name__: table for table in (thresholds, frozen, further, parts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--first-seed", type=int, default=100_001)
    options = parser.parse_args()
    for name in options.only:
        print(as_markdown(list(tables[name](options.first_seed))), flush=True)


if __name__ == "__main__":
    main()

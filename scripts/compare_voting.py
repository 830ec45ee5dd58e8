"""The tables of docs/voting.md. Each row is `experiment=general` with its overrides, on fresh seeds.

The table `parts` needs the suites that docs/benchmarks.md installs.
"""

import functools

import numpy as np
import tables

from ttnn.config.presets import compose
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run

TWINS = {"cartpole_v1": "CartPole", "acrobot_v1": "Acrobot", "mountaincar_v0": "MountainCar"}
DISCRETE = {"FrozenLake-v1": 5000, "Taxi-v4": 5000, "CliffWalking-v1": 2000, "Blackjack-v1": 20_000}
CHEETAH = ("HalfCheetah-v5", "env.id=HalfCheetah-v5", 100_000)
# For each switch, a task that calls for its part: its name, its keys and its steps.
PARTS = {
    "recalibration": ("Spiky", "env.id=learning.further:Spiky", 5000),
    "categories": ("Parity", "env.id=learning.further:Parity", 10_000),
    "grids": ("Breakout", "env.id=learning.adapters:MinAtar", 100_000),
    "memory": ("RepeatPreviousEasy", "env.id=popgym:popgym-RepeatPreviousEasy-v0", 100_000),
    "widening": CHEETAH,
    "rewiring": ("CartPole in noise", "env.id=learning.adapters:CartPoleInNoise", 100_000),
    "hashing": ("Acrobot", "env=acrobot_v1", 50_000),
    "heads": CHEETAH,
    "centring": CHEETAH,
    "masks": ("Taxi-v4", "env.id=Taxi-v4", 40_000),
    "row_rates": ("swapped CartPole", "env.id=learning.adapters:SwappedCartPole", 450_000),
    "seeking": ("MountainCarContinuous-v0", "env.id=MountainCarContinuous-v0", 60_000),
    "time_scale": ("the paper's cart-pole", "env=cartpole_paper score=steps", 1_000_000),
}


def played(keys: str, more: list[str]) -> Run:
    return Run(compose("experiment=general", "first_seed=100001", *keys.split(), *more)).finish()


def reached(run: Run) -> str:
    """Returns the median episode at which the seeds reached the target, and the share that did."""
    episodes = Results.of(run).converged_at
    median = np.median(episodes)
    return f"{f'{median:.0f}' if np.isfinite(median) else '–'} ({np.isfinite(episodes).mean():.0%})"


def thresholds(more: list[str]) -> tables.Rows:
    yield ["agent", *TWINS.values()]
    for agent in ("voting_basic", "voting_device"):
        yield [f"`{agent}`", *(reached(played(f"agent={agent} env={x} seeds=64", more)) for x in TWINS)]


def frozen(more: list[str]) -> tables.Rows:
    yield ["task", "episodes of learning", "median frozen return"]
    for task, episodes in (DISCRETE | {"Pendulum-v1": 400}).items():
        run = played(f"env.id={task} seeds=8 episodes.warmup={episodes - 100}", more)
        scores = frozen_copy(run, episodes // 4).finish().scores.mean(1)
        yield [task, f"{episodes:,}", f"{np.median(scores):.3g}"]


def parts(more: list[str]) -> tables.Rows:
    @functools.cache
    def score(keys: str) -> str:
        return f"{np.median(Results.of(played(f'seeds=3 {keys}', more)).scores):,.4g}"

    yield ["switch", "task", "steps", "score with it", "without"]
    for switch, (label, task, steps) in PARTS.items():
        keys = f"{task} total_steps={steps}"
        yield [f"`{switch}`", label, f"{steps:,}", score(keys), score(f"{keys} agent.{switch}=false")]


if __name__ == "__main__":
    tables.main(__doc__, {table.__name__: table for table in (thresholds, frozen, parts)})

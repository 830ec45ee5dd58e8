"""Whole processes: how time and memory grow with the job."""

from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from benchmarks.measuring import train

TWIN = "experiment=general env=cartpole_v1 total_steps={} seeds={}"
WIDE = "env.id=benchmarks.scale:Wide seeds=2 total_steps=20000 env.kwargs.{}"
TENFOLD = {
    "seeds of `sv2`, from 2,000": ("seeds=2000", "seeds=20000"),
    "seeds of the voting agent, from 16": (TWIN.format(50_000, 16), TWIN.format(50_000, 160)),
    "steps, from 200,000": (TWIN.format(200_000, 4), TWIN.format(2_000_000, 4)),
    "variables, from 40": (WIDE.format("variables=40"), WIDE.format("variables=400")),
    "heads, from 3": (WIDE.format("heads=3"), WIDE.format("heads=30")),
}


class Wide(gymnasium.Env):
    """Noise of any size, which costs next to nothing itself."""

    def __init__(self, variables: int = 8, heads: int = 1) -> None:
        self.observation_space = gymnasium.spaces.Box(0, 1, (variables,), np.float64)
        self.action_space = gymnasium.spaces.MultiDiscrete([3] * heads)
        self.variables = variables

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self.left = 100
        return self.np_random.random(self.variables), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        self.left -= 1
        return self.np_random.random(self.variables), float(action[0]), self.left == 0, False, {}


def table() -> list[list[str]]:
    rows = [["ten times the", "time of playing", "peak memory of the process", "peak memory, GB"]]
    for label, both in TENFOLD.items():
        (small, first), (large, second) = (train(keys, str(Path(__file__).parents[1])) for keys in both)
        ratios = (second["seconds"] / first["seconds"], large.gigabytes / small.gigabytes)
        rows.append([label, *(f"{ratio:.1f} times" for ratio in ratios), f"{large.gigabytes:.2f}"])
    return rows

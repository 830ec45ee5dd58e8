"""Clocks, for work in this process and for whole processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ttnn.config.presets import compose
from ttnn.runs.run import Run

BATCH = 4096


def best_rate(work: Callable[[], object], steps: int, repeats: int = 5) -> float:
    """Steps a second of the fastest repeat, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return steps / min(times[1:])


def in_turns(cases: Mapping[str, Callable[[], float]], repeats: int = 3) -> dict[str, float]:
    """Each case's best rate. Taking turns spreads the machine's slow spells over all of them."""
    best = dict.fromkeys(cases, 0.0)
    for name in tqdm([*cases] * repeats, leave=False):
        best[name] = max(best[name], cases[name]())
    return best


def bare_rate(make: Callable[[], Any], steps: int = 20_000) -> float:
    """Of a task under random actions that were drawn beforehand."""
    env = make()
    env.reset(seed=0)
    env.action_space.seed(0)
    drawn = (env.action_space.sample() for _ in range(steps))
    actions = [action if np.ndim(action) else int(action) for action in drawn]

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return best_rate(work, steps, 1)


def vector_rate() -> float:
    import gymnasium

    env = gymnasium.make_vec("CartPole-v1", BATCH, vectorization_mode="vector_entry_point")
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=(1000, BATCH))
    return best_rate(lambda: sum(env.step(action)[1][0] for action in actions), actions.size)


def gymnax_rate(task: str) -> float:
    import gymnax
    import jax

    env, params = gymnax.make(task)
    keys = jax.random.split(jax.random.key(0), (1001, BATCH))
    actions = jax.random.randint(keys[0, 0], (1000, BATCH), 0, env.num_actions)
    step = jax.vmap(lambda key, state, action: env.step(key, state, action, params)[1])
    state = jax.vmap(lambda key: env.reset(key, params)[1])(keys[0])
    play = jax.jit(lambda *xs: jax.lax.scan(lambda now, x: (step(x[0], now, x[1]), None), state, xs)[0])
    return best_rate(lambda: jax.block_until_ready(play(keys[1:], actions)), actions.size)


def run_rate(overrides: str, with_workers_start: bool = False) -> float:
    """Of a whole experiment, without imports, compiling and files."""
    short = ["total_steps=1"] if "total_steps" in overrides else ["episodes.warmup=0", "episodes.test=1"]
    Run(compose(*overrides.split(), "seeds=1", *short)).finish()
    run, start = Run(compose(*overrides.split())), time.perf_counter()
    steps = int(run.finish().episodes.steps.sum())
    return steps / (time.perf_counter() - start if with_workers_start else run.seconds)


class Process(NamedTuple):
    seconds: float
    gigabytes: float


def process(*arguments: str, cwd: str | None = None, **environment: str) -> Process:
    # A small parent in between, since a child starts with its parent's peak memory.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", probe, sys.executable, *arguments]
    seconds, peak = map(
        float, subprocess.check_output(command, cwd=cwd, env=os.environ | environment).split()
    )
    return Process(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9)


def train(overrides: str, cwd: str | None = None, **environment: str) -> tuple[Process, dict]:
    """A whole `ttnn train` process on the CPU, and its summary. A package in `cwd` comes first."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "ttnn", "train", "device=cpu", f"hydra.run.dir={folder}", *overrides.split()]
        cost = process(*command, cwd=cwd, **environment)
        return cost, json.loads(Path(folder, "summary.json").read_text())

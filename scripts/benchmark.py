"""Speed and memory, as ratios within one run. Run it with .venv/bin/python, on an idle machine."""

import argparse
import importlib.util
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import gymnasium
import numba
import numpy as np
import torch

from ttnn.engines.base import blank_episodes
from ttnn.engines.cpu import kernel, layout, physics
from ttnn.engines.cpu.engine import Scratch, default_threads
from ttnn.engines.cpu.simd import BLOCK
from ttnn.engines.eager import TorchEngine
from ttnn.engines.plan import make_plan
from ttnn.reports.tables import as_markdown
from ttnn.runs.presets import compose
from ttnn.runs.run import Run

BATCH = 4096
SEARCH = ("experiment=sv1", "clustering.neurons=8", "clustering.search=1/128")


def best_rate(work: Callable[[], object], steps: int, repeats: int = 5) -> float:
    """Steps a second of the fastest repeat, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return steps / min(times[1:])


def gymnasium_rate() -> float:
    env = gymnasium.make_vec("CartPole-v1", BATCH, vectorization_mode="vector_entry_point")
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=(1000, BATCH))
    return best_rate(lambda: sum(env.step(action)[1][0] for action in actions), actions.size)


def gymnax_rate() -> float:
    import gymnax
    import jax

    env, params = gymnax.make("CartPole-v1")
    keys = jax.random.split(jax.random.key(0), (1001, BATCH))
    actions = jax.random.randint(keys[0, 0], (1000, BATCH), 0, 2)
    step = jax.vmap(lambda key, state, action: env.step(key, state, action, params)[1])
    state = jax.vmap(lambda key: env.reset(key, params)[1])(keys[0])
    play = jax.jit(lambda *xs: jax.lax.scan(lambda now, x: (step(x[0], now, x[1]), None), state, xs)[0])
    return best_rate(lambda: jax.block_until_ready(play(keys[1:], actions)), actions.size)


@numba.njit(nogil=True)
def _physics_alone(address: int, ticks: int) -> int:
    worker, upright = layout.worker_at(address), 0
    for _ in range(ticks):
        for first in range(0, layout.LANES, BLOCK):
            upright += physics.move(worker, worker.board + 8 * first)
    return upright


def physics_rate() -> float:
    run, threads, ticks = Run(compose("seeds=1", "engine=numba")), default_threads(), 2_000_000
    plan = make_plan(run.agent, run.env, run.engine.device)
    scratches = [Scratch(plan, layout.LANES) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        addresses = [scratch.worker.ctypes.data for scratch in scratches]
        steps = threads * ticks * layout.LANES
        return best_rate(lambda: list(pool.map(_physics_alone, addresses, [ticks] * threads)), steps)


def torch_rate(device: str) -> float:
    """With every seed busy, which flatters it."""
    run = Run(compose(f"seeds={BATCH}", "engine=torch", f"device={device}"))
    engine, record, steps = run.engine, blank_episodes(BATCH, 1000, device), 100
    assert isinstance(engine, TorchEngine)

    @torch.inference_mode()
    def work() -> int:
        observation, finished = run.env.reset(), torch.zeros_like(run.env.key)
        for _ in range(steps):
            observation = engine.step(observation, finished, record)
        return int(finished.sum())

    return best_rate(work, steps * BATCH, 3)


def run_rate(*overrides: str, seeds: int = BATCH) -> float:
    """Of a whole experiment, without start-up and files."""
    run = Run(compose(f"seeds={seeds}", *overrides)).finish()
    return int(run.episodes.steps.sum()) / run.seconds


class Process(NamedTuple):
    seconds: float
    gigabytes: float


def process(*arguments: str, **environment: str) -> Process:
    # A small parent in between, since a child starts with its parent's peak memory.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", probe, sys.executable, *arguments]
    seconds, peak = map(float, subprocess.check_output(command, env=os.environ | environment).split())
    return Process(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9)


def train(*overrides: str, **environment: str) -> tuple[Process, int]:
    """A whole `ttnn train` process on the CPU, and its steps."""
    with tempfile.TemporaryDirectory() as folder:
        cost = process(
            "-m", "ttnn", "train", "device=cpu", f"hydra.run.dir={folder}", *overrides, **environment
        )
        return cost, json.loads(Path(folder, "summary.json").read_text())["steps_total"]


def vector_share() -> str:
    """The widest registers that the kernel's divisions use. Only the physics divides."""
    fresh = kernel.make_kernel("inspected")
    fresh.compile("(int64,)")
    code = fresh.inspect_asm(fresh.signatures[0])
    registers = {name for line in re.findall(r"vdivpd.*", code) for name in re.findall(r"[xyz]mm", line)}
    fused = len(re.findall(r"\bv?fn?m(add|sub|la)", code))
    return f"divisions in {'/'.join(sorted(registers)) or 'other'} registers, {fused} fused multiply-adds"


def engine_rows() -> tuple[list[list[str]], list[list[str]]]:
    rates = {"Gymnasium's vector cart-pole, no learning": gymnasium_rate()}
    if importlib.util.find_spec("gymnax"):
        rates["gymnax's cart-pole, no learning"] = gymnax_rate()
    rates["torch engine, sv2"] = eager = torch_rate("cpu")
    cases = {
        "sv2": (),
        "sv2, one thread": ("threads=1",),
        "sv3": ("experiment=sv3",),
        "sv1 with search": SEARCH,
    }
    # Taking turns spreads the machine's slow spells over all cases.
    rounds = [{name: run_rate("engine=numba", *keys) for name, keys in cases.items()} for _ in range(2)]
    fused = {name: max(found[name] for found in rounds) for name in cases}
    rates |= {f"numba engine, {name}": rate for name, rate in fused.items()}
    rates["our physics alone: the ceiling"] = ceiling = physics_rate()
    if torch.cuda.is_available():
        gpu = torch.cuda.get_device_name()
        rates[f"torch engine, sv2, {gpu}"] = torch_rate("cuda")
        for seeds in (BATCH, 16 * BATCH):
            rates[f"Triton engine, sv2, {seeds:,} seeds, {gpu}"] = run_rate("engine=triton", seeds=seeds)
    base, sv2 = next(iter(rates.values())), fused["sv2"]
    ratios = {
        "numba / torch engine": sv2 / eager,
        "numba sv2 / the ceiling": sv2 / ceiling,
        "sv3 / sv2": fused["sv3"] / sv2,
        "sv1 with search / sv2": fused["sv1 with search"] / sv2,
        f"{default_threads()} threads / one": sv2 / fused["sv2, one thread"],
    }
    speeds = [[name, f"{rate / 1e6:,.2f}", f"{rate / base:,.2f}"] for name, rate in rates.items()]
    return speeds, [[name, f"{ratio:,.2f}"] for name, ratio in ratios.items()]


def process_rows() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as cache:
        cold, _ = train("seeds=32", NUMBA_CACHE_DIR=cache)
    small = min(train("seeds=32")[0] for _ in range(3))
    bare = min(process("-c", "import torch") for _ in range(3))
    before, (large, steps), after = gymnasium_rate(), train("seeds=8192"), gymnasium_rate()
    tenth, most = train("seeds=10000")[0], train("seeds=100000")[0]
    short, long = (train("agent=optimal", "seeds=256", f"env.max_steps={limit}") for limit in (100, 100_000))
    return [
        ["`seeds=8192` as a whole process / Gymnasium", f"{steps / large.seconds / max(before, after):.1f}"],
        ["time of `seeds=32` / `import torch`", f"{small.seconds / bare.seconds:.2f}"],
        ["seconds added by the first compile", f"{cold.seconds - small.seconds:.0f}"],
        ["time of 100,000 seeds / 10,000 seeds", f"{most.seconds / tenth.seconds:.1f}"],
        ["seconds for 100,000 seeds", f"{most.seconds:.0f}"],
        ["peak memory of 100,000 seeds, GB", f"{most.gigabytes:.2f}"],
        [
            f"peak memory with {long[1] / short[1]:.0f} times the steps",
            f"{long[0].gigabytes / short[0].gigabytes:.2f}",
        ],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="leave out the whole processes, which take minutes"
    )
    quick = parser.parse_args().quick
    processor = numba.core.codegen.ll.get_host_cpu_name()
    print(f"{platform.machine()} {processor}, {default_threads()} threads; {vector_share()}")
    print("GPU:", torch.cuda.get_device_name() if torch.cuda.is_available() else "none", end="\n\n")
    speeds, ratios = engine_rows()
    print(
        as_markdown([[f"{BATCH:,} environments or seeds", "million steps/s", "/ Gymnasium"], *speeds]),
        flush=True,
    )
    print(as_markdown([["measure", "value"], *ratios, *([] if quick else process_rows())]))


if __name__ == "__main__":
    main()

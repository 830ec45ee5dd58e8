"""The engines on the paper's cart-pole, beside vector cart-poles that learn nothing."""

import functools
import importlib.util

import torch

from benchmarks.measuring import BATCH, best_rate, gymnax_rate, in_turns, run_rate, vector_rate
from ttnn.config.presets import compose
from ttnn.engines.base import blank_episodes
from ttnn.engines.eager import TorchEngine
from ttnn.runs.run import Run

CASES = {
    "sv2": "",
    "sv2, one thread": "threads=1",
    "sv3": "experiment=sv3",
    "sv1 with search": "experiment=sv1 clustering.neurons=8 clustering.search=1/128",
}


def torch_rate(device: str, seeds: int = BATCH) -> float:
    """With every seed busy, which flatters it."""
    run = Run(compose(f"seeds={seeds}", "engine=torch", f"device={device}"))
    engine, record, steps = run.engine, blank_episodes(seeds, 1000, device), 100
    assert isinstance(engine, TorchEngine)

    @run.agent.played_by_engine()
    def work() -> int:
        observation, finished = run.env.reset(), torch.zeros_like(run.env.key)
        for _ in range(steps):
            observation = engine.step(observation, finished, record, finished + steps)
        return int(finished.sum())

    return best_rate(work, steps * seeds, 3)


def table() -> list[list[str]]:
    rates = {"Gymnasium's vector cart-pole, no learning": vector_rate()}
    if importlib.util.find_spec("gymnax"):
        rates["gymnax's cart-pole, no learning"] = gymnax_rate("CartPole-v1")
    rates["torch engine, sv2"] = torch_rate("cpu")
    runs = {f"cpu engine, {name}": f"seeds={BATCH} engine=cpu {keys}" for name, keys in CASES.items()}
    if torch.cuda.is_available():
        rates[f"torch engine, sv2, {torch.cuda.get_device_name()}"] = torch_rate("cuda")
    rates |= in_turns({name: functools.partial(run_rate, keys) for name, keys in runs.items()}, 2)
    base = next(iter(rates.values()))
    rows = [[name, f"{rate / 1e6:,.2f}", f"{rate / base:,.2f}"] for name, rate in rates.items()]
    return [[f"{BATCH:,} environments or seeds", "million steps/s", "/ Gymnasium"], *rows]

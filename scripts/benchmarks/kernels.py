"""The plain kernels, beside the torch engine and beside the fast paths."""

import functools

from benchmarks.engines import torch_rate
from benchmarks.measuring import in_turns, run_rate
from ttnn.engines.base import torch_threads

PLAIN = "engine=triton device=cpu threads=1"
# Each with the seeds that take about a second, without and with the fast path.
FAST_PATHS = {
    "`sv2`": ("experiment=sv2", 8, 256),
    "the hand-set agent": ("agent=optimal", 4, 64),
    "Q-learning": ("agent=qlearning", 8, 128),
    "the critic on the CartPole twin": ("experiment=cartpole_v1", 8, 64),
    "the critic on the Acrobot twin": ("experiment=acrobot env=acrobot_v1", 16, 128),
    "the critic on the MountainCar twin": ("experiment=mountaincar env=mountaincar_v0", 32, 128),
}


def _row(what: str, beside: str, rate: float, other: float) -> list[str]:
    return [what, f"{rate:,.0f}", beside, f"{other:,.0f}", f"{rate / other:,.1f}"]


def table() -> list[list[str]]:
    cases = {
        "plain": functools.partial(run_rate, f"experiment=sv2 seeds=8 {PLAIN}"),
        "torch": functools.partial(
            run_rate, "seeds=1024 engine=torch device=cpu threads=1 episodes.warmup=0 episodes.test=3"
        ),
        "busy": functools.partial(torch_rate, "cpu", 1024),
        "python": functools.partial(run_rate, "seeds=2 engine=python episodes.warmup=0 episodes.test=20"),
    }
    with torch_threads(1):
        rates, plain = in_turns(cases), "the plain kernel of `sv2`"
    rows = [
        _row(plain, "torch, 1,024 seeds' first episodes", rates["plain"], rates["torch"]),
        _row(plain, "torch, 1,024 seeds that are all busy", rates["plain"], rates["busy"]),
        _row(plain, "`engine=python`", rates["plain"], rates["python"]),
    ]
    for label, (keys, few, many) in FAST_PATHS.items():
        sides = {
            "fast": f"{keys} seeds={many} engine=numba threads=1",
            "plain": f"{keys} seeds={few} {PLAIN}",
        }
        rates = in_turns({name: functools.partial(run_rate, side) for name, side in sides.items()})
        rows.append(_row(f"the fast path of {label}", "its plain kernel", *rates.values()))
    return [["on one thread", "steps/s", "beside", "steps/s", "ratio"], *rows]

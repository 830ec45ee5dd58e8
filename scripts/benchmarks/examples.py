"""A user's kernels: each example of a changed rule beside torch, and a task beside its built-in twin."""

import functools
import sys
from pathlib import Path

from benchmarks.engines import torch_rate
from benchmarks.measuring import in_turns, run_rate
from ttnn.engines.base import torch_threads

EXAMPLES = Path(__file__).parents[2] / "examples"
RULES = (
    "exponential_fade.ExponentialFade",
    "responses.StepResponse",
    "responses.LeakyResponse",
    "stochastic_stdp.StochasticSTDP",
    "search_ceiling.SearchWithCeiling",
    "two_layers.TwoLayers",
    "graded_times.GradedTimes",
    "faulty_hardware.StuckSynapses",
    "faulty_hardware.SpikeJitter",
)
TWIN = "experiment=general env=cartpole_v1 seeds=4 total_steps=1e5 threads=1"
SMOOTH = "env.id=rough_cartpole:RoughCartPole env.kwargs={friction:0,noise:0}"


def table() -> list[list[str]]:
    """Torch plays the unchanged rule, which is the least work that any of these changes leaves it."""
    sys.path.append(str(EXAMPLES))
    keys = {rule: f"agent._target_={rule} seeds=8 total_steps=1e5 threads=1" for rule in RULES}
    keys |= {"twin": TWIN, "own": f"{TWIN} {SMOOTH}"}
    keys["first"] = "seeds=1024 engine=torch device=cpu threads=1 episodes.warmup=0 episodes.test=3"
    cases = {name: functools.partial(run_rate, x) for name, x in keys.items()}
    with torch_threads(1):
        rates = in_turns({**cases, "busy": functools.partial(torch_rate, "cpu", 1024)}, repeats=5)
    rows = [
        [
            f"`{rule.partition('.')[2]}`",
            *(f"{rates[rule] / x:,.0f}" for x in (1, rates["first"], rates["busy"])),
        ]
        for rule in RULES
    ]
    rows.append(
        [
            f"the voting agent on a kernel task ({rates['own'] / rates['twin']:.2f} of the twin)",
            f"{rates['own']:,.0f}",
            "",
            "",
        ]
    )
    return [
        ["on one thread", "steps/s", "/ torch, 1,024 seeds' first episodes", "/ torch, all of them busy"],
        *rows,
    ]

"""Each example of a changed rule or task, beside the unchanged one."""

import statistics
import sys
from pathlib import Path

from ttnn.config.presets import compose
from ttnn.runs.run import Run

EXAMPLES = Path(__file__).parents[2] / "examples"
RULES = (
    "exponential_fade.ExponentialFade",
    "responses.StepResponse",
    "responses.LeakyResponse",
    "stochastic_stdp.StochasticSTDP",
    "homeostasis.Homeostasis",
    "prediction_error.PredictionError",
    "two_layers.TwoLayers",
    "graded_times.GradedTimes",
    "faulty_hardware.StuckSynapses",
    "faulty_hardware.SpikeJitter",
)
ROUGH = "env.id=rough_cartpole:RoughCartPole"
CASES = {f"`{rule.partition('.')[2]}`": f"agent._target_={rule}" for rule in RULES}
CASES |= {"`RoughCartPole`": ROUGH, "the same without noise": f"{ROUGH} env.kwargs.noise=0"}
FEW, MANY = 16, 256  # seeds; many take too long for a rule that is seldom skipped


def _played(keys: str, seeds: int) -> tuple[float, float]:
    run = Run(compose("experiment=sv2", "threads=1", "device=cpu", f"seeds={seeds}", *keys.split())).finish()
    return int(run.taken.sum()) / run.seconds, run.skipped_share


def table() -> list[list[str]]:
    sys.path.append(str(EXAMPLES))
    rows = [["on one thread", "seeds", "skipped", "million steps/s", "/ the unchanged `sv2`"]]
    for label, keys in CASES.items():
        rate, share = _played(keys, seeds := FEW)
        if share > 0.8:
            seeds = MANY
            turns = [(_played(keys, seeds), _played("", seeds)[0]) for _ in range(3)]
        else:
            turns = [((rate, share), _played("", MANY)[0])]
        (rate, share), ratio = max(turns)[0], statistics.median(own / plain for (own, _), plain in turns)
        rows.append([label, str(seeds), f"{share:.0%}", f"{rate / 1e6:.1f}", f"{ratio:.2f}"])
    return rows

"""The tables of docs/changing.md: what each example does to convergence, and where spike timing matters."""

import functools
import sys

import tables
from benchmarks.rules import EXAMPLES, ROUGH, RULES

from ttnn.config.presets import compose
from ttnn.reports.tables import interval
from ttnn.runs.results import Results
from ttnn.runs.run import Run

CHANGES = {"none": ""} | {f"`{rule.partition('.')[2]}`": f"agent._target_={rule}" for rule in RULES}
CHANGES["`RoughCartPole`"] = ROUGH
STARVED = "clustering.initial_weight=2 clustering.threshold=6"
CHANGES["a starved column"] = STARVED
CHANGES["that, with `Homeostasis`"] = f"{STARVED} agent._target_=homeostasis.Homeostasis agent.rise=8"
COARSE = "encoder.edges.angle=[-4,4] clustering.neurons=36"
GRADED = "agent._target_=graded_times.GradedTimes agent.slope=2"
EARLY = "clustering.threshold=3"
TIMING = {
    "the velocity later": f"{EARLY} encoder.times.cart_velocity=1",
    "the angle later": f"{EARLY} encoder.times.angle=1",
    "three wide intervals of the angle": f"{EARLY} {COARSE}",
    "those, with `GradedTimes`": f"{EARLY} {COARSE} {GRADED}",
}


def rows(cases: dict[str, str], more: list[str]) -> tables.Rows:
    yield ["change", "seeds that converge", "test score"]
    for label, keys in cases.items():
        config = compose("experiment=sv2", "seeds=256", "first_seed=100001", *keys.split(), *more)
        found = Results.of(Run(config).finish()).statistics
        yield [label, interval(found["share_converged"], percent=True), interval(found["score_mean"])]


if __name__ == "__main__":
    sys.path.append(str(EXAMPLES))
    tables.main(
        __doc__, {"examples": functools.partial(rows, CHANGES), "timing": functools.partial(rows, TIMING)}
    )

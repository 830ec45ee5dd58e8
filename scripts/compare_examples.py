"""The tables of docs/changing.md: what each example does to convergence, and where spike timing matters."""

import argparse
import sys
from collections.abc import Iterator

from benchmarks.rules import EXAMPLES, RULES

from ttnn.config.presets import compose
from ttnn.reports.tables import as_markdown, interval
from ttnn.runs.results import Results
from ttnn.runs.run import Run

COARSE = "encoder.edges.angle=[-4,4] clustering.neurons=36"
GRADED = "agent._target_=graded_times.GradedTimes agent.slope=2"
EARLY = "clustering.threshold=3"
TIMING = {
    "the velocity spikes one unit later": "encoder.times.cart_velocity=1",
    "a threshold of 3": EARLY,
    "a threshold of 3, and the velocity later": f"{EARLY} encoder.times.cart_velocity=1",
    "a threshold of 3, and the angle later": f"{EARLY} encoder.times.angle=1",
    "a threshold of 3, and three wide intervals of the angle": f"{EARLY} {COARSE}",
    "the same, with graded spike times": f"{EARLY} {COARSE} {GRADED}",
}


def rows(cases: dict[str, str], more: list[str]) -> Iterator[list[str]]:
    yield ["change", "seeds that converge", "test score"]
    for label, keys in cases.items():
        found = Results.of(
            Run(compose("experiment=sv2", "first_seed=100001", *keys.split(), *more)).finish()
        ).statistics
        print(label, found["score_mean"], file=sys.stderr, flush=True)
        yield [label, interval(found["share_converged"], percent=True), interval(found["score_mean"])]


def main() -> None:
    examples = {"none": ""} | {f"`{rule.partition('.')[2]}`": f"agent._target_={rule}" for rule in RULES}
    tables = {
        "examples": examples | {"`RoughCartPole`": "env.id=rough_cartpole:RoughCartPole"},
        "timing": TIMING,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("keys", nargs="*", help="overrides, such as seeds=64")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    options = parser.parse_args()
    sys.path.append(str(EXAMPLES))
    for name in options.only:
        print(as_markdown(list(rows(tables[name], options.keys))), flush=True)


if __name__ == "__main__":
    main()

"""The tables of docs/networks.md: the spiking network beside the voting agent, and what its parts buy."""

import subprocess
import sys
import time

import numpy as np
import tables
import torch
from benchmarks.rules import EXAMPLES
from compare_voting import TWINS, played, reached
from learning.further import NAMES

import ttnn
from ttnn.runs.results import Results

AGENTS = ("network", "voting")
# The paper's ramp adds less than a weight at first, so its fresh neurons start lower.
ABLATIONS = {
    "none": "",
    "all spikes at once": "agent.graded=false",
    "STDP only at a first win": "clustering.capture=0 clustering.backoff=0",
    "the paper's ramp": "clustering.ramp=offset clustering.initial_weight=4 clustering.threshold=12",
    "64 neurons": "clustering.neurons=64",
    "64 neurons, with search": "clustering.neurons=64 clustering.search=1/256",
    "a second layer": "agent._target_=second_layer.SecondLayer",
}


def network(more: list[str]) -> tables.Rows:
    yield ["task", *AGENTS, "ratio of speeds"]
    for twin, label in TWINS.items():
        runs = [played(f"agent={agent} env={twin} seeds=64", more) for agent in AGENTS]
        ours, other = (int(run.taken.sum()) / run.seconds for run in runs)
        yield [label, *map(reached, runs), f"{ours / other:.2f}"]


def further(more: list[str]) -> tables.Rows:
    yield ["task", *AGENTS]
    tasks = {
        "LunarLander, 800 episodes": "env.id=LunarLander-v3 episodes.warmup=700",
        "the paper's cart-pole, 200 episodes": "env=cartpole_paper score=steps episodes.warmup=100",
    }
    for label, keys in (tasks | {name: f"env.id=learning.further:{name}" for name in NAMES}).items():
        runs = [played(f"agent={agent} {keys} seeds=8", more) for agent in AGENTS]
        yield [label, *(f"{np.median(Results.of(run).scores):,.4g}" for run in runs)]


def ablations(more: list[str]) -> tables.Rows:
    yield ["change", *TWINS.values()]
    for label, keys in ABLATIONS.items():
        yield [label, *(reached(played(f"agent=network env={x} seeds=16 {keys}", more)) for x in TWINS)]


def _layer_over_columns(samples: int = 2000, few: int = 10) -> float:
    """Returns how many times as fast a layer learns as a `ClusteringColumn` for each of its fields."""
    from digits import COLUMNS, patches

    pixels = patches(28, 28)
    fields = np.hstack([pixels, pixels + 28 * 28])
    is_on = np.random.default_rng(0).random((samples, 28 * 28)) < 0.2
    volleys = torch.as_tensor(np.where(np.hstack([is_on, ~is_on]), 0, ttnn.NO_SPIKE))
    layer = ttnn.ClusteringLayer(1, fields, COLUMNS)
    layer.infer(volleys[None, :1])
    # The columns go along the seeds' axis, which is the fastest use of that module.
    columns, start = ttnn.ClusteringColumn(len(fields), 18, COLUMNS), time.perf_counter()
    for volley in volleys[: samples // few]:
        columns(volley[fields])
    middle = time.perf_counter()
    layer(volleys[None])
    return few * (middle - start) / (time.perf_counter() - middle)


def digits(folder: str) -> tables.Rows:
    yield ["what", "result"]
    for label, flags in (("accuracy with columns", []), ("accuracy on raw patterns, by `--raw`", ["--raw"])):
        printed = subprocess.check_output([sys.executable, EXAMPLES / "digits.py", folder, *flags], text=True)
        yield [label, printed.split()[-1]]
    yield ["the layer's speed over `ClusteringColumn`'s", f"{_layer_over_columns():.0f} times"]


def main() -> None:
    makers = {table.__name__: table for table in (network, further, ablations)}
    parser = tables.parser_for(__doc__, makers)
    parser.add_argument("--digits", metavar="FOLDER", help="only measure examples/digits.py, on these files")
    options = parser.parse_args()
    sys.path.append(str(EXAMPLES))
    if options.digits:
        tables.publish("digits", digits(options.digits), options.write)
    else:
        tables.publish_chosen(makers, options)


if __name__ == "__main__":
    main()

"""`ttnn evaluate`."""

from ttnn.config.overrides import parse_overrides, take_path
from ttnn.errors import TTNNError
from ttnn.jobs.evaluate import evaluate
from ttnn.reports import cost, tables


def main(given: list[str]) -> None:
    where, out = take_path(given, "run"), take_path(given, "out", "hydra.run.dir")
    if where is None:
        raise TTNNError("run: missing; name the folder of a training run, as in ttnn evaluate run=DIR")
    results = evaluate(where, parse_overrides(given), out)
    print(tables.as_text(cost.table(results.activity)), tables.as_text(tables.run_table(results)), sep="\n\n")

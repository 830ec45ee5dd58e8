"""The commands other than `train`. Each imports its job late, so that it loads only what it needs."""

import csv
import shlex
from pathlib import Path

from ttnn.cli import console
from ttnn.config.overrides import key_of, parse_overrides, take_path, unquoted
from ttnn.errors import TTNNError
from ttnn.files import as_path, new_folder
from ttnn.reports import tables
from ttnn.reports.run_report import cost_table


def _run_folder(given: list[str], example: str) -> Path:
    if (where := take_path(given, "run")) is None:
        raise TTNNError(f"run: missing; name the folder of a training run, as in ttnn {example}")
    return where


def evaluate(given: list[str]) -> None:
    from ttnn.jobs import evaluate as job

    where = _run_folder(given, "evaluate run=DIR")
    out = take_path(given, "out", "hydra.run.dir")
    results = job.evaluate(where, parse_overrides(given), out)
    print(tables.as_text(cost_table(results.activity)), tables.as_text(tables.run_table(results)), sep="\n\n")


def export(given: list[str]) -> None:
    from ttnn.export import job

    where = _run_folder(given, "export run=DIR format=c")
    out = take_path(given, "out")
    # A name is text, even if it reads as `null` or `true`.
    names = {key_of(text): unquoted(text.partition("=")[2]) for text in given if key_of(text) == "name"}
    folder = job.export(
        where, parse_overrides([text for text in given if key_of(text) != "name"]) | names, out
    )
    print(f"Exported to {folder}. Check it with: make -C {shlex.quote(str(folder))} test")


def inspect(given: list[str]) -> None:
    from ttnn.inspection import job

    where = _run_folder(given, "inspect run=DIR seed=1")
    out = take_path(given, "out")
    print(*job.inspect(where, parse_overrides(given), out)[1], sep="\n")


def reproduce(given: list[str]) -> None:
    from ttnn.reproduce import job
    from ttnn.reproduce.claims import claims_table
    from ttnn.reproduce.report import tally

    folder = take_path(given, "out", "hydra.run.dir") or new_folder("paper")
    claims = job.reproduce(given, folder)
    print(
        tables.as_text([[row[1], row[3], row[5]] for row in claims_table(claims)]),
        f"{tally(claims)}.",
        sep="\n\n",
    )


def report(given: list[str]) -> None:
    from ttnn.reports import comparison as job

    parser = console.Parser("report", add_help=False)
    parser.add_argument("folders", metavar="DIR", nargs="+")
    parser.add_argument("--out", required=True)
    parser.add_argument("--rank", choices=("score", "convergence"), default="score")
    parser.add_argument("--format", choices=("pdf", "svg", "png"))
    parser.add_argument(
        "--labels", type=lambda text: next(csv.reader([text], skipinitialspace=True), [""]), default=()
    )
    options = parser.parse_intermixed_args(given)
    print(
        job.report(
            [as_path("DIR", x) for x in options.folders],
            as_path("--out", options.out),
            options.rank,
            options.format,
            options.labels,
        )
    )

"""`ttnn report`."""

import argparse
from typing import NoReturn

from ttnn.errors import TTNNError
from ttnn.files import as_path
from ttnn.jobs.compare import report


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TTNNError(f"{message}; usage: ttnn report DIR... --out DIR [--rank score|convergence]")


def main(given: list[str]) -> None:
    parser = _Parser(add_help=False)
    parser.add_argument("folders", metavar="DIR", nargs="+")
    parser.add_argument("--out", required=True)
    parser.add_argument("--rank", choices=("score", "convergence"), default="score")
    options = parser.parse_intermixed_args(given)
    print(report([as_path("DIR", x) for x in options.folders], as_path("--out", options.out), options.rank))

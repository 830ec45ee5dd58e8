"""`ttnn inspect`."""

from ttnn.config.overrides import parse_overrides, take_path
from ttnn.errors import TTNNError
from ttnn.jobs.inspect import inspect


def main(given: list[str]) -> None:
    where, out = take_path(given, "run"), take_path(given, "out")
    if where is None:
        raise TTNNError("run: missing; name the folder of a training run, as in ttnn inspect run=DIR seed=1")
    print(*inspect(where, parse_overrides(given), out)[1], sep="\n")

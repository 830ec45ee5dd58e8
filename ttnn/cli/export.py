"""`ttnn export`."""

import shlex

from ttnn.config.overrides import key_of, parse_overrides, take_path, unquoted
from ttnn.errors import TTNNError
from ttnn.jobs.export import export


def main(given: list[str]) -> None:
    where, out = take_path(given, "run"), take_path(given, "out")
    if where is None:
        raise TTNNError("run: missing; name the folder of a training run, as in ttnn export run=DIR format=c")
    # A name is text, even if it reads as `null` or `true`.
    names = {key_of(text): unquoted(text.partition("=")[2]) for text in given if key_of(text) == "name"}
    folder = export(where, parse_overrides([text for text in given if key_of(text) != "name"]) | names, out)
    print(f"Exported to {folder}. Check it with: make -C {shlex.quote(str(folder))} test")

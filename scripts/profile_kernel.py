"""Prints the share of a run's time that each function of its kernels takes. It needs Linux's perf."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ttnn.compiler import jit
from ttnn.config.presets import compose
from ttnn.runs.run import Run


def play(keys: list[str]) -> None:
    """Afterwards it tells perf where each function lies, through the file that perf reads for that."""
    objects, load = set[bytes](), jit.loaded

    def kept(code: bytes) -> Any:
        objects.add(code)
        return load(code)

    vars(jit)["loaded"] = kept
    Run(compose("device=cpu", *keys)).finish()
    with Path(f"/tmp/perf-{os.getpid()}.map").open("w") as names, tempfile.NamedTemporaryFile() as file:
        for code in objects:
            Path(file.name).write_bytes(code)
            listing = subprocess.check_output(["nm", "-S", file.name], text=True)
            symbols = re.findall(r"(\w+) (\w+) [tT] (\w+)", listing)
            offset = next(int(place, 16) for place, _, name in symbols if name == "run")
            start = load(code).get_function_address("run") - offset
            names.writelines(f"{start + int(place, 16):x} {size} {name}\n" for place, size, name in symbols)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("keys", nargs="+", help="as `ttnn train` takes them")
    parser.add_argument("--play", action="store_true", help=argparse.SUPPRESS)
    if (options := parser.parse_args()).play:
        play(options.keys)
        return
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, "--play", *options.keys]
        subprocess.run(
            ["perf", "record", "-q", "-e", "cpu-clock", "-o", f"{folder}/data", *command], check=True
        )
        report = subprocess.check_output(
            ["perf", "report", "-i", f"{folder}/data", "--stdio", "-n"], text=True
        )
    samples = re.findall(r"(\d+) .*\[JIT\].* (\w+) *$", report, re.MULTILINE)
    for count, name in samples:
        print(f"{int(count) / sum(int(x) for x, _ in samples):6.1%}  {name}")


if __name__ == "__main__":
    main()

"""Speed and memory, as ratios within one run. Run it with .venv/bin/python, on an idle machine."""

import argparse
import importlib
import platform

import torch
from llvmlite.binding import get_host_cpu_name

from ttnn.engines.base import default_threads
from ttnn.reports.tables import as_markdown

SECTIONS = ("tasks", "calls", "engines", "rules", "gpu", "release", "scale", "sweeps")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="these tables")
    parser.add_argument("--quick", action="store_true", help="leave out the whole processes")
    options = parser.parse_args()
    print(f"{platform.machine()} {get_host_cpu_name()}, {default_threads()} threads")
    print("GPU:", torch.cuda.get_device_name() if torch.cuda.is_available() else "none", end="\n\n")
    for name in options.only:
        if not (options.quick and name in ("release", "scale", "sweeps")):
            print(as_markdown(importlib.import_module(f"benchmarks.{name}").table()), flush=True)


if __name__ == "__main__":
    main()

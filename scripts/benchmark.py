"""Speed and memory, as ratios within one run. Run it with .venv/bin/python, on an idle machine."""

import importlib
import platform

import tables
import torch
from llvmlite.binding import get_host_cpu_name

from ttnn.engines.base import default_threads

SECTIONS = ("tasks", "calls", "engines", "rules", "compiling", "gpu", "release", "scale", "sweeps")


def main() -> None:
    parser = tables.parser_for(__doc__, SECTIONS)
    parser.add_argument("--quick", action="store_true", help="leave out the whole processes")
    if (options := parser.parse_args()).keys:
        parser.error("it takes no overrides")
    print(f"{platform.machine()} {get_host_cpu_name()}, {default_threads()} threads")
    print("GPU:", torch.cuda.get_device_name() if torch.cuda.is_available() else "none", end="\n\n")
    for name in options.only:
        if not (options.quick and name in ("release", "scale", "sweeps")):
            tables.publish(name, importlib.import_module(f"benchmarks.{name}").table(), options.write)


if __name__ == "__main__":
    main()

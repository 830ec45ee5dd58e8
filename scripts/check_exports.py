"""The slow checks of the exports, and the tables of docs/export.md. All of it is simulation.

It needs gcc, g++, make, verilator, yosys, gcc-arm-none-eabi with newlib, and qemu-system-arm.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import ttnn
from ttnn.jobs.export import export
from ttnn.reports.tables import as_markdown

VOTING = "experiment=general env=cartpole_v1"
IN_C = {
    "T-learning, `sv2`": "experiment=sv2",
    "hand-set, `sv2`": "agent=optimal",
    "critic, `cartpole_v1`": "experiment=cartpole_v1",
    "voting, CartPole-v1": VOTING,
    "the same with `agent.neurons=128`": f"{VOTING} agent.neurons=128",
}
IN_VERILOG = {
    "`sv1`, 8 neurons with search": "experiment=sv1 clustering.neurons=8 clustering.search=1/128",
    "`sv2`": "experiment=sv2",
    "`sv3`": "experiment=sv3",
}
TOOLS = {"c": ("cc", "arm-none-eabi-gcc", "qemu-system-arm"), "verilog": ("g++", "verilator", "yosys")}


def make(folder: Path, *targets: str) -> str:
    done = subprocess.run(["make", "-s", "-C", folder, *targets], capture_output=True, text=True)
    if done.returncode or re.search(r"\.[chv]:\d+.*warning", done.stderr, re.IGNORECASE):
        sys.exit(f"make {' '.join(targets)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def found(pattern: str, text: str) -> int:
    return int(re.findall(pattern, text)[0])


def c_row(folder: Path) -> list[str]:
    make(folder, "test", "sanitize")
    ran, sizes = make(folder, "cortex-m"), make(folder, "size")
    # No function recurses, so the sum of all their frames bounds the stack.
    stack = sum(map(int, re.findall(r"\t(\d+)\t(?:static|dynamic)", sizes)))
    counts = (
        found(r"filename\s+(\d+)", sizes),
        found(r"state: (\d+)", ran) + stack,
        found(r"step: (\d+)", ran),
    )
    return [f"{count:,}" for count in counts]


def verilog_row(folder: Path) -> list[str]:
    make(folder, "lint", "test-verilator")
    cells = make(folder, "synth")
    flip_flops = sum(map(int, re.findall(r"\$_S?DFF\w+ +(\d+)", cells)))
    return [f"{count:,}" for count in (found(r"Number of cells: +(\d+)", cells), flip_flops)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TOOLS)
    parser.add_argument("--quick", action="store_true", help="2,000 steps, not 100,000 and 20,000")
    options = parser.parse_args()
    sections = {
        "c": (IN_C, 100_000, c_row, ["flash, bytes", "RAM, bytes", "instructions a step"]),
        "verilog": (IN_VERILOG, 20_000, verilog_row, ["cells", "of which flip-flops"]),
    }
    for target in [options.only] if options.only else sections:
        if missing := [tool for tool in ("make", *TOOLS[target]) if not shutil.which(tool)]:
            sys.exit(f"format={target} needs {', '.join(missing)}")
        runs, steps, row, header = sections[target]
        rows = [["agent", *header]]
        for label, keys in runs.items():
            with tempfile.TemporaryDirectory() as folder:
                ttnn.train(*keys.split(), "seeds=1", out=folder)
                wanted = {"format": target, "steps": 2000 if options.quick else steps}
                rows.append([label, *row(export(Path(folder), wanted, None))])
        print(as_markdown(rows), flush=True)


if __name__ == "__main__":
    main()

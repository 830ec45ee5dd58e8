"""The slow checks of the exports, and the table of docs/export.md. All of it is simulation.

It needs gcc, g++, make, verilator, yosys, nextpnr-ice40, gcc-arm-none-eabi with newlib, and qemu-system-arm.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import tables

import ttnn
from ttnn.export.job import export

DEVICE = "experiment=device env=cartpole_v1"
SERIAL = {"format": "verilog", "design": "serial"}
# A label, the run's keys, and the export's.
BUILDS: list[tuple[str, str, dict[str, Any]]] = [
    ("C: `device`, untrained", DEVICE, {"weights": "initial"}),
    ("C: `device`, trained", DEVICE, {}),
    ("C: `device`, frozen", DEVICE, {"frozen": True}),
    ("C: `general`", "experiment=general env=cartpole_v1", {}),
    ("C: `sv2`", "experiment=sv2", {}),
    ("C: the critic", "experiment=cartpole_v1", {}),
    ("serial Verilog: `device`", DEVICE, SERIAL),
    ("serial Verilog: `sv2`", "experiment=sv2", SERIAL),
    ("parallel Verilog: `sv2`", "experiment=sv2", {"format": "verilog"}),
]
TOOLS = {
    "c": ("cc", "arm-none-eabi-gcc", "qemu-system-arm"),
    "verilog": ("g++", "verilator", "yosys", "nextpnr-ice40"),
}
# Cortex-M3 chips, the smallest first, with their kB of flash and of RAM.
CHIPS = {"STM32F103C8": (64, 20), "STM32F103RE": (512, 64), "STM32F207ZG": (1024, 128)}


def make(folder: Path, *targets: str) -> str:
    done = subprocess.run(["make", "-s", "-C", folder, *targets], capture_output=True, text=True)
    if done.returncode or re.search(r"\.[chv]:\d+.*warning", done.stderr, re.IGNORECASE):
        sys.exit(f"make {' '.join(targets)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def found(pattern: str, text: str) -> int:
    return int(re.findall(pattern, text)[0])


def c_row(folder: Path) -> list[str]:
    make(folder, "test", "sanitize")
    ran, sizes = [make(folder, "cortex-m")], make(folder, "size")
    if "_act_integers" in (folder / "ttnn_agent.h").read_text():
        ran.append(make(folder, "cortex-m-demo"))
    # No function recurses, so the sum of all their frames bounds the stack.
    stack = sum(map(int, re.findall(r"\t(\d+)\t(?:static|dynamic)", sizes)))
    flash, ram = found(r"filename\s+(\d+)", sizes), found(r"state: (\d+)", ran[0]) + stack
    mean, worst = found(r"a step: (\d+)", ran[-1]), max(found(r"worst step: (\d+)", x) for x in ran)
    fits = (chip for chip, room in CHIPS.items() if flash <= 1024 * room[0] and ram <= 1024 * room[1])
    speed = f"{mean:,} instructions a step, {worst:,} at worst"
    return [f"{flash:,} B of flash, {ram:,} B of RAM", speed, next(fits, "none of these")]


def serial_row(folder: Path) -> list[str]:
    printed = make(folder, "lint", "test-verilator", "fit")
    cells, small, large = (found(rf"ICESTORM_{kind}: +(\d+)", printed) for kind in ("LC", "RAM", "SPRAM"))
    cycles = found(r"cycles a step: (\d+)", printed)
    size = f"{cells:,} logic cells, {small} block RAMs, {large} large RAMs"
    return [size, f"{cycles:,} cycles a step, at 12 MHz", "iCE40 UP5K"]


def parallel_row(folder: Path) -> list[str]:
    make(folder, "lint", "test-verilator")
    gates = found(r"Number of cells: +(\d+)", make(folder, "synth"))
    return [f"{gates:,} generic gates and flip-flops", "not timed", "not placed"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--steps", type=int, default=20_000, help="of the test vectors")
    parser.add_argument("--write", action="store_true", help="also put the table into the manual")
    options = parser.parse_args()
    if missing := [x for target in options.only for x in ("make", *TOOLS[target]) if not shutil.which(x)]:
        sys.exit(f"This needs {', '.join(missing)}.")
    rows = [["build", "size", "speed", "fits"]]
    for label, keys, wanted in BUILDS:
        if (target := wanted.get("format", "c")) in options.only:
            row = c_row if target == "c" else serial_row if "design" in wanted else parallel_row
            with tempfile.TemporaryDirectory() as folder:
                ttnn.train(*keys.split(), "seeds=1", out=folder)
                rows.append([label, *row(export(Path(folder), wanted | {"steps": options.steps}, None))])
                print(*rows[-1], sep="; ", file=sys.stderr)
    tables.publish("exports", rows, options.write)


if __name__ == "__main__":
    main()

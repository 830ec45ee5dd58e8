"""The last table of docs/control.md: a taught agent on the heater, as C in a closed loop. It is simulation.

It needs cc, make, gcc-arm-none-eabi with newlib, and qemu-system-arm.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.rules import EXAMPLES
from check_exports import found, make

import ttnn
from ttnn.reports.tables import as_markdown

TRAIN = (
    "experiment=control env.id=plants:Heater agent.teacher=plants:heater_controller seeds=1 first_seed=800001"
)
SIZES = {"the default": "", "12 columns of 256 neurons": "agent.columns=12 agent.neurons=256"}
WRAPPED = "--wrap=ttnn_act_integers,--wrap=ttnn_learn_integers,--wrap=ttnn_act,--wrap=ttnn_learn"
ARM = "arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb -std=c99 -Os --specs=rdimon.specs -DSTEPS=9000L"
QEMU = "qemu-system-arm -machine mps2-an385 -display none -nic none -icount shift=0 -semihosting"


def shell(command: str, folder: Path) -> str:
    return subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True, text=True).stdout


def row(label: str, keys: list[str], scratch: Path) -> list[str]:
    run = ttnn.train(*TRAIN.split(), "report=false", *SIZES[label].split(), *keys, out=scratch / "run").folder
    assert run is not None
    frozen = -ttnn.evaluate(run, "env.id=plants:Heater", "episodes=100").scores.mean()
    shutil.copy(EXAMPLES / "heater_loop.c", folder := ttnn.export_agent(run, out=scratch / "c"))
    life = shell("cc -O2 -DTTNN_NO_FLOAT heater_loop.c ttnn_agent.c && ./a.out", folder)
    cells = [
        label,
        f"{frozen:.0f}",
        str(found(r"steps: (\d+)", life)),
        f"{found(r'degree: ([0-9]+)', life) / 1000:.2f}",
    ]
    if not SIZES[label]:
        return [*cells, "", ""]
    sizes = make(folder, "test", "size")
    if any(word in shell("arm-none-eabi-nm build/agent.elf", folder) for word in ("__aeabi_d", "__aeabi_f")):
        sys.exit("The agent links floating-point routines.")
    link = f"-Wl,--section-start=.vectors=0,{WRAPPED} -o loop.elf cortex_m.c heater_loop.c ttnn_agent.c"
    ran = shell(f"{ARM} {link} && {QEMU} -kernel loop.elf", folder)
    stack = sum(int(line.split("\t")[1]) for line in sizes.splitlines() if line.count("\t") == 2)
    state, mean, worst = (found(rf"{x}: (\d+)", ran) for x in ("state", "a step", "worst step"))
    return [*cells, f"{state + stack:,} B", f"{mean:,}, and {worst:,} at worst"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("keys", nargs="*", help="overrides, such as first_seed=1")
    sys.path.append(str(EXAMPLES))
    table = [
        [
            "size",
            "cost, frozen",
            "cost, learning in C",
            "worst settled stretch, °C",
            "RAM",
            "instructions a step",
        ]
    ]
    for label in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            table.append(row(label, parser.parse_args().keys, Path(scratch)))
    print(as_markdown(table))


if __name__ == "__main__":
    main()

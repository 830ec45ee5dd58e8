"""Counts a GPU's warp instructions for each useful step of a run. It needs no GPU, and measures no speed.

NVRTC compiles the run's CUDA source, and nvdisasm tells how many machine instructions each line has become.
The host then plays real seeds through the same source, launch by launch and warp by warp. In each skipped or
full step, a warp pays for a line as often as the thread that runs it most. A line that was inlined in several
places costs as much as its longest copy.
"""

import argparse
import collections
import ctypes
import importlib.metadata
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from ttnn.compiler import cuda, nvidia
from ttnn.config.presets import compose
from ttnn.engines import cuda as engine
from ttnn.engines.base import player_of
from ttnn.engines.player import PATIENCE
from ttnn.runs.run import Run

TURNS = 512  # of a launch
COUNTER = """
#include <stdint.h>
static const int cost[] = {%s};
enum { LINES = sizeof cost / sizeof *cost, SLOTS = %d, TURNS = %d };
struct Count { int64_t stamp; int count; };
static Count of_thread[LINES], of_warp[(TURNS + 2) * SLOTS][LINES];
static int64_t step, warp; static int slot;
extern "C" { int64_t instructions; }
static inline void go_to(int next) { slot = next; step++; }
static inline int count(Count &entry, int64_t stamp) { return entry.stamp == stamp ? entry.count : 0; }
static inline void hit(int line)
{
    of_thread[line] = {step, count(of_thread[line], step) + 1};
    if (of_thread[line].count > count(of_warp[slot][line], warp)) {
        of_warp[slot][line] = {warp, of_thread[line].count};
        instructions += cost[line];
    }
}
"""
# What moves a thread on to the next step that its warp takes together.
STEPS = {
    "const bool has_seed": "warp += thread % 32 == 0; go_to(0);",
    "const bool is_due": "go_to((turn + 1) * SLOTS);",
    "= player__advance(": "go_to(slot + 1);",
    "if (any_in_warp(is_due)": "go_to((turn + 2) * SLOTS - 1);",
    "tensors->results[thread]": "go_to((TURNS + 1) * SLOTS);",
}


def counted_lines(lines: list[str]) -> set[int]:
    """Returns the numbers of the statements within the kernel's functions and `run_thread`."""
    found, is_inside = set(), False
    for number, line in enumerate(lines, 1):
        is_inside = (line == "{" and lines[number - 2].startswith(("FUNCTION", "INLINED"))) or (
            is_inside and line != "}"
        )
        if is_inside and re.match(r" +(?!/\*)[\w{]", line):
            found.add(number)
    return found


def costs(text: str, architecture: str, counted: set[int]) -> dict[int, int]:
    files = importlib.metadata.files("nvidia-cuda-nvdisasm") or []
    program = next(file.locate() for file in files if file.name == "nvdisasm")
    with tempfile.NamedTemporaryFile() as cubin:
        Path(cubin.name).write_bytes(nvidia.build(text, architecture, "-lineinfo").cubin)
        listing = subprocess.check_output([program, "-c", "-gi", cubin.name], text=True)
    copies, chain, is_new = collections.Counter[tuple[int, ...]](), list[int](), True
    for line in listing.splitlines():
        if found := re.search(r'//## File "([^"]*)", line (\d+)', line):
            chain = [*([] if is_new else chain), int(found[2]) * found[1].endswith("kernel.cu")]
            is_new = False
        elif re.match(r"\$.*:", line):  # a subroutine for rare operands, such as those of a tiny quotient
            chain = []
        elif re.match(r"\s+/\*[0-9a-f]{4,}\*/", line):
            copies[tuple(number for number in chain if number in counted)] += 1
            is_new = True
    found_costs: dict[int, int] = {}
    for lines, count in copies.items():
        for number in lines[:1]:
            found_costs[number] = max(found_costs.get(number, 0), count)
    return found_costs


def instrumented(text: str, architecture: str) -> str:
    lines = text.splitlines()
    cost = costs(text, architecture, counted := counted_lines(lines))
    for number in counted:
        line = lines[number - 1]
        before = "".join(code for mark, code in STEPS.items() if mark in line)
        hit = f"hit({number});" if number in cost else ""
        if re.match(r" *(for|while) .*\{$", line):
            lines[number - 1] = line + hit
        else:
            lines[number - 1] = before + hit + line
    table = ",".join(str(cost.get(number, 0)) for number in range(len(lines) + 1))
    return COUNTER % (table, PATIENCE + 2, TURNS) + "\n".join(x for x in lines if "#pragma" not in x)


def count(keys: list[str], architecture: str) -> tuple[float, float]:
    """Returns the warp instructions for a useful step, and the share of skipped steps."""
    os.environ["TTNN_CUDA_ON_HOST"] = "1"
    run = Run(compose(*keys, "engine=cuda", "device=cpu"))
    text = instrumented(cuda.source_of(player_of(run.agent, run.env, 1, 0)).text, architecture)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "counting.so")).write_bytes(cuda.host_library(text, "the counter"))
        library: Any = ctypes.CDLL(str(path))
    library.run.argtypes = [ctypes.c_void_p, ctypes.c_int64]
    vars(cuda)["launcher_for"] = lambda *_: lambda words, threads: library.run(words.ctypes.data, threads)
    # The host's clock says nothing of a GPU's, so launches have one length, and the rounds double.
    vars(engine).update(MOST_TURNS=TURNS, LAUNCH_SECONDS=1e9)
    vars(run.engine).update(turns=TURNS, round_seconds=1e9)
    run.finish()
    return ctypes.c_int64.in_dll(library, "instructions").value / int(run.taken.sum()), run.skipped_share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "keys", nargs="*", default=["experiment=sv2", "seeds=256"], help="as for `ttnn train`"
    )
    parser.add_argument("--architecture", default="sm_90")
    options = parser.parse_args()
    instructions, share = count(options.keys, options.architecture)
    print(f"{instructions:.1f} warp instructions for a useful step, with {share:.1%} of the steps skipped")


if __name__ == "__main__":
    main()

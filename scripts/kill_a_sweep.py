"""Kill sweeps with SIGKILL at random moments, resume each, and compare its files with an untouched one's."""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from kill_and_resume import TRAIN, curves

from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.results import Results

KEYS = (
    "-m seeds=32 threads=1 report=false checkpoint.every_seconds=0 "
    "reinforcement.punishment.window=range(20,50,5)"
)


def start(folder: Path, more: list[str]) -> subprocess.Popen[bytes]:
    """Returns once the sweep has stored its plan."""
    command = [*TRAIN, *KEYS.split(), *more, f"hydra.sweep.dir={folder}"]
    job = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    )
    while job.poll() is None and not (folder / ".jobs" / "plan.json").exists():
        time.sleep(0.002)
    return job


def contents(folder: Path) -> dict[str, object]:
    """Every file's name, and all in them that does not depend on the clock or on the folder."""
    found: dict[str, object] = {}
    for path in (x for x in folder.rglob("*") if x.is_file() and x.name != ".lock"):
        name = str(path.relative_to(folder))
        if path.name.startswith("events."):
            found[str(path.parent.relative_to(folder))] = curves(path.parent)
        elif path.suffix == ".safetensors":
            found[name] = {key: x.numpy().tobytes() for key, x in Checkpoint.read(path).tensors.items()}
        elif path.name == "summary.json":
            found[name] = Results.read(path.parent).summary["statistics"]
        else:
            found[name] = path.read_bytes() if path.suffix in (".npz", ".csv", ".txt") else None
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("keys", nargs="*", help="further overrides, such as hydra/launcher=joblib")
    parser.add_argument("--kills", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        job, began = start(whole := Path(scratch, "whole"), options.keys), time.time()
        if job.wait():
            sys.exit("The sweep that was left alone failed.")
        seconds, expected = (whole / "ranking.txt").stat().st_mtime - began, contents(whole)
        for number in range(options.kills):
            job = start(folder := Path(scratch, str(number)), options.keys)
            time.sleep(random.uniform(0, seconds))
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
            job.wait()
            finished = len([*folder.glob("*/summary.json")])
            subprocess.run([*TRAIN, f"resume={folder}"], check=True, capture_output=True)
            found = contents(folder)
            if wrong := [name for name in found | expected if found.get(name, 0) != expected.get(name, 0)]:
                sys.exit(f"killed with {finished} jobs finished: DIFFERENT in {wrong}")
            print(f"killed with {finished} jobs finished: the same files", flush=True)


if __name__ == "__main__":
    main()

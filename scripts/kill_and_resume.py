"""Kill runs with SIGKILL at random moments, resume each, and compare it with a run that was left alone."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import torch

from ttnn.reports.tensorboard import read_events
from ttnn.runs.checkpoint import NAME, Checkpoint

TRAIN = [sys.executable, "-m", "ttnn", "train"]
HERE = Path(__file__).parent
RUNS = {
    "paper": "experiment=sv2_explore seeds=64 episodes.warmup=120",
    "gymnasium": "experiment=acrobot seeds=4 threads=2 episodes.warmup=390 episodes.test=10",  # with a worker
    "voting": "experiment=general env=mountaincar_v0 seeds=32",
    "grid": "env.id=learning.further:Gardener seeds=2 threads=1 total_steps=6e4",  # with two heads
}


def start(run: str, folder: Path) -> subprocess.Popen[bytes]:
    """Returns once the run has its first checkpoint."""
    job = subprocess.Popen(
        [*TRAIN, *RUNS[run].split(), "checkpoint.every_seconds=0", f"hydra.run.dir={folder}"],
        cwd=HERE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while job.poll() is None and not (folder / NAME).exists():
        time.sleep(0.002)
    return job


def curves(folder: Path) -> list[tuple[int, str, float]]:
    """Without the learner's health, which is sampled by the clock."""
    events = (event for path in folder.glob("events.*") for event in read_events(path))
    return [
        (event.step, x.tag, x.simple_value)
        for event in events
        for x in event.summary.value
        if x.HasField("simple_value") and not x.tag.startswith("health/")
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--run", choices=RUNS, default="paper")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        whole = Path(scratch, "whole")
        job, began = start(options.run, whole), time.time()
        if job.wait():
            sys.exit("The run that was left alone failed.")
        seconds, expected = (whole / "summary.json").stat().st_mtime - began, Checkpoint.read(whole).tensors
        for number in range(options.kills):
            job = start(options.run, folder := Path(scratch, str(number)))
            time.sleep(random.uniform(0, seconds))
            workers = psutil.Process(job.pid).children(recursive=True) if job.poll() is None else []
            job.kill()
            job.wait()
            played = Checkpoint.read(folder).played
            named = [key for key in RUNS[options.run].split() if key.startswith("env.id=")]
            subprocess.run([*TRAIN, f"resume={folder}", *named], cwd=HERE, check=True, capture_output=True)
            found = Checkpoint.read(folder).tensors
            same_bits = all(torch.equal(found[name], expected[name]) for name in expected)
            if not same_bits or curves(folder) != curves(whole):
                sys.exit(f"killed with {played} episodes saved: DIFFERENT")
            if any(x.status() != psutil.STATUS_ZOMBIE for x in psutil.wait_procs(workers, timeout=5)[1]):
                sys.exit(f"killed with {played} episodes saved: A WORKER IS LEFT")
            print(
                f"killed with {played} episodes saved and {len(workers)} child processes: "
                "the same bits and curves",
                flush=True,
            )


if __name__ == "__main__":
    main()

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import ROOT, assert_same_run, curve, python, workers_of

from ttnn.reports.tensorboard import read_events
from ttnn.runs.checkpoint import NAME, Checkpoint


def stopped_by(number, *keys):
    """Starts an endless run in the folder `stopped`, and signals it once it has logged a few episodes."""
    command = [sys.executable, "-m", "ttnn", "train", *keys, "episodes.test=100000", "hydra.run.dir=stopped"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        while job.poll() is None and not (Path("stopped", NAME).exists() and logged("stopped")):
            time.sleep(0.02)
        job.send_signal(number)
        errors = job.communicate()[1]
    return job.returncode, errors


def logged(folder):
    return any(event.step > 5 for path in Path(folder).glob("events.*") for event in read_events(path))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_run(cli, number):
    code, errors = stopped_by(number, "seeds=256")
    assert code == 128 + number and "resume=" in errors and "Traceback" not in errors
    assert Checkpoint.read("stopped").played == len(curve("stopped")) > 5


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bits(cli):
    keys = ["experiment=sv2_explore", "seeds=16", "exploration.start=3", "episodes.warmup=40"]
    assert stopped_by(signal.SIGKILL, *keys, "checkpoint.every_seconds=0")[0] == -signal.SIGKILL
    played = Checkpoint.read("stopped").played
    rest = f"episodes.test={max(played - 39, 1)}"
    cli("train", "resume=stopped", rest)
    cli("train", *keys, rest, "hydra.run.dir=whole")
    assert_same_run("stopped", "whole")
    assert played > 0 and curve("stopped") == curve("whole")


WITH_TASKS = os.environ | {"PYTHONPATH": str(ROOT / "tests")}


@contextlib.contextmanager
def started(folder, *keys):
    """A run in a process group of its own, from when it has a checkpoint."""
    command = [sys.executable, "-m", "ttnn", "train", *keys, f"hydra.run.dir={folder}"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=WITH_TASKS, start_new_session=True
    ) as job:
        try:
            while job.poll() is None and not (folder / NAME).exists():
                time.sleep(0.05)
            yield job
        finally:
            job.kill()


ENDLESS = "agent=optimal seeds=2 env.max_steps=1e9 env.force=0 env.gravity=0 env.track_limit=1e9"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "number"),
    [
        (ENDLESS, signal.SIGINT),
        (ENDLESS, signal.SIGTERM),
        (f"{ENDLESS} engine=torch", signal.SIGINT),
        ("experiment=general env.id=tasks:Endless env.max_steps=1e9 threads=2", signal.SIGINT),
        ("experiment=general env.id=tasks:Endless env.max_steps=1e9 threads=2", signal.SIGKILL),
    ],
)
def test_a_signal_ends_an_endless_episode_and_all_workers(keys, number, tmp_path):
    with started(tmp_path, *keys.split()) as job:
        while "threads" in keys and job.poll() is None and not workers_of(psutil.Process(job.pid)):
            time.sleep(0.1)
        time.sleep(6)
        others = psutil.Process(job.pid).children(recursive=True)
        (os.kill if number == signal.SIGKILL else os.killpg)(job.pid, number)
        printed = job.communicate(timeout=60)[1]  # the workers hold the pipe too
    assert job.returncode in (128 + number, -signal.SIGKILL) and "Traceback" not in printed
    assert all(x.status() == psutil.STATUS_ZOMBIE for x in psutil.wait_procs(others, timeout=5)[1])
    assert Checkpoint.read(tmp_path).played == 0


@pytest.mark.slow
@pytest.mark.parametrize("run", ["gymnasium", "voting"])
def test_so_does_one_with_workers_or_the_voting_agent(run):
    assert (
        python(ROOT / "scripts" / "kill_and_resume.py", "--kills=1", f"--run={run}").stdout.count("same bits")
        == 1
    )

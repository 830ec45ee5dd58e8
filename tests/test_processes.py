"""Workers, signals, limits of the machine, and the cache of compiled code."""

import contextlib
import errno
import fcntl
import logging
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
import torch
from support import ROOT, SMALL, assert_same_run, python
from tasks import Coin, Drift

import ttnn
from ttnn import files, memory
from ttnn.engines import cpu as engine
from ttnn.runs.checkpoint import NAME, Checkpoint

SHORT = ("seeds=3", "episodes.warmup=30", "episodes.test=1", "experiment=general", "env.max_steps=40")
WITH_TASKS = os.environ | {"PYTHONPATH": str(ROOT / "tests")}


@pytest.fixture
def workers_at_once(monkeypatch, cli):
    monkeypatch.setattr(engine, "WORKERS_FROM_SECONDS", 1e-9)


def workers_of(process):
    return [child for child in process.children(recursive=True) if "popen_loky" in " ".join(child.cmdline())]


def test_workers_give_the_same_bits_and_leave(workers_at_once, logged):
    for threads in (1, 2):
        ttnn.train(*SHORT, f"threads={threads}", env=lambda: Drift(3), out=str(threads))
    assert "runs in 2 processes" in logged(logging.INFO) and not workers_of(psutil.Process())
    assert_same_run("1", "2")


def test_a_task_that_cannot_travel_stays_in_one_process(workers_at_once, logged):
    lock = threading.Lock()
    ttnn.train(*SHORT, "threads=2", env=lambda: Coin(lock=lock))
    assert "runs in one process" in logged(logging.INFO)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "message"),
    [(lambda: 1 / 0, "of seed 2: ZeroDivisionError"), (lambda: os._exit(3), "worker process died")],
)
def test_a_workers_failure_is_one_error(workers_at_once, mishap, message):
    parent = os.getpid()

    class Fragile(Coin):
        def step(self, action):
            return super().step(action) if os.getpid() == parent else mishap()

    with pytest.raises(ttnn.TTNNError, match=message):
        ttnn.train(*SHORT, "threads=2", env=Fragile)
    assert not workers_of(psutil.Process())


def test_threads_bounds_torch_too_and_small_batches_take_one(cli):
    seen = set()

    class Watching(Coin):
        def step(self, action):
            seen.add(torch.get_num_threads())
            return super().step(action)

    torch.set_num_threads(2)
    try:
        ttnn.train(*SHORT, "episodes.warmup=0", "threads=1", "engine=torch", env=Watching)
        engine = ttnn.make_engine(
            ttnn.VotingAgent(1, 1, voting={"neurons": 8}),
            ttnn.GymnasiumEnv(1, Watching, max_steps=5),
            "torch",
        )
        assert seen - {2} == {1} and torch.get_num_threads() == 2
        seen.clear()
        engine.advance(1)
        assert seen == {1}
    finally:
        torch.set_num_threads(1)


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


@pytest.mark.parametrize("limit", [10, 9000, 14_000])
def test_a_full_disk_ends_a_run_in_one_line_and_loses_nothing(cli, limit):
    cli("train", *SMALL, "hydra.run.dir=a")
    cli("train", *SMALL, "episodes.test=300", "hydra.run.dir=b")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(ttnn.TTNNError, match=r"cannot write a/.*File too large"):
            ttnn.train("resume=a", "episodes.test=300")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    cli("train", "resume=a", "episodes.test=300")
    assert_same_run("a", "b")


@pytest.mark.parametrize(
    ("own_groups", "limit_file"),
    [("0::/slurm/job/step", "slurm/job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_guard_takes_a_nested_groups_limit(refused, monkeypatch, own_groups, limit_file):
    Path(limit_file).parent.mkdir(parents=True)
    Path(limit_file).write_text("1600000000\n")
    Path("memory.max").write_text("max\n")
    Path("own").write_text(own_groups + "\n")
    monkeypatch.setattr(memory, "CGROUPS", Path.cwd())
    monkeypatch.setattr(memory, "OWN_CGROUPS", Path("own"))
    assert "1.0 GB is available; shard it" in refused("train", "seeds=200000")


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ("seeds=200 clustering.neurons=16384 exploration=trials", "clustering.neurons=16384"),
        ("seeds=1024 episodes.warmup=1e7", "episodes.warmup=10000000"),
        (
            "experiment=general seeds=999 agent.neurons=16384 agent.columns=64 env.id=Taxi-v4 seeds=1e8",
            "seeds=100000000",
        ),
        ("experiment=general seeds=4000 agent.neurons=16384", "agent.neurons=16384"),
    ],
)
def test_the_memory_guard_names_the_key_that_costs_most(refused, monkeypatch, keys, blamed):
    monkeypatch.setattr("ttnn.runs.memory.available", lambda: 20e9)
    assert refused("train", *keys.split()).startswith(f"ttnn: error: {blamed}: ")


def test_the_memory_guard_takes_a_limit_on_the_address_space(refused):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9, before[1]))
    try:
        assert "GB is available" in refused(
            "train", "seeds=1000000", "engine=torch", "episodes.warmup=0", "episodes.test=1"
        )
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_an_allocation_that_fails_is_one_line(refused, monkeypatch):
    monkeypatch.setattr(engine.NumbaEngine, "_play", lambda *_: torch.empty(2**50))
    with pytest.raises(ttnn.TTNNError, match="out of memory; any checkpoint stands"):
        ttnn.train(*SMALL)


def test_a_stale_marker_lock_is_named_and_a_rename_is_synced(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file).st_ino), fsync(file)))
    files.write_text(tmp_path / "a", "text")
    assert synced == [(tmp_path / "a").stat().st_ino, tmp_path.stat().st_ino]

    def no_locks(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with (
        pytest.warns(UserWarning),
        files.locked(tmp_path),
        pytest.raises(ttnn.TTNNError, match=r"remove .*\.lock"),
    ):
        files.locked(tmp_path).__enter__()


@pytest.mark.slow
@pytest.mark.parametrize("run", ["gymnasium", "voting"])
def test_a_killed_run_resumes_to_the_same_bits(run):
    assert (
        python(ROOT / "scripts" / "kill_and_resume.py", "--kills=1", f"--run={run}").stdout.count("same bits")
        == 1
    )

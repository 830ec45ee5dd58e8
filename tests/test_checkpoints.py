import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from support import ROOT, SMALL, assert_same, assert_same_run
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ttnn
from ttnn import files
from ttnn.reports.tensorboard import read_events
from ttnn.runs.checkpoint import NAME, Checkpoint
from ttnn.runs.results import Results

FIXTURE = ROOT / "tests" / "data" / "format1"


@pytest.fixture
def stored(cli):
    return Path(shutil.copytree(FIXTURE, "stored"))


def curve(folder, tag="score/mean"):
    events = EventAccumulator(str(folder), purge_orphaned_data=False).Reload()
    return [(point.step, point.value) for point in events.Scalars(tag)]


@pytest.mark.parametrize(
    "keys",
    [
        "agent=qlearning",
        "agent=critic exploration=trials exploration.start=2",
        "env=gymnasium env.max_steps=20",
    ],
)
def test_extending_on_another_engine_equals_one_run(cli, keys):
    keys = [*SMALL, "env.max_steps=80", *keys.split()]
    cli("train", *keys, "hydra.run.dir=parts")
    cli("train", "resume=parts", "episodes.test=7", "engine=torch")
    cli("train", *keys, "episodes.test=7", "hydra.run.dir=whole")
    assert_same_run("parts", "whole")
    assert curve("parts") == curve("whole") and [step for step, _ in curve("parts")] == list(range(1, 16))


def test_format_1_opens_whole_and_resumes_to_the_same_bits(cli, stored):
    results, saved = Results.read(stored), Checkpoint.read(stored)
    assert (
        results.seeds.tolist() == [11, 12, 13]
        and results.steps.tolist() == saved.tensors["episodes.steps"].tolist()
    )
    assert (
        results.config == saved.config
        and results.steps_total == json.loads((stored / "summary.json").read_text())["steps_total"]
    )
    cli("report", stored, "--out", "again")
    assert Path("again/seeds.csv").read_text() == (stored / "seeds.csv").read_text()
    cli("train", f"resume={stored}", "episodes.test=6")
    with np.load(stored / "episodes.npz") as arrays:
        assert arrays["steps"].tolist() == json.loads((FIXTURE / "steps_after_resume.json").read_text())


def test_one_call_loads_an_agent_or_one_seed():
    agent, one = ttnn.load_agent(FIXTURE), ttnn.load_agent(FIXTURE / NAME, seed=12)
    assert not agent.training and torch.equal(
        agent.clustering.weights, load_file(FIXTURE / NAME)["agent.clustering.weights"]
    )
    assert_same(one.state_dict(), {name: state[1:2] for name, state in agent.state_dict().items()})
    with pytest.raises(ttnn.TTNNError, match="11 to 13"):
        ttnn.load_agent(FIXTURE, seed=14)


@pytest.mark.parametrize(
    "change",
    [
        "seeds=4",
        "clustering.capture=1/8",
        "env.max_steps=7",
        "episodes.warmup=30",
        "episodes.test=1",
        "experiment=sv1",
    ],
)
def test_a_change_of_the_past_is_refused_by_name(refused, stored, change):
    assert change.partition("=")[0] + "=" in refused("train", f"resume={stored}", change)
    assert (stored / NAME).read_bytes() == (FIXTURE / NAME).read_bytes()


def rewritten(folder, **changes):
    with safe_open(FIXTURE / NAME, "pt") as file:
        save_file(load_file(FIXTURE / NAME), folder / NAME, file.metadata() | changes)


def test_cut_off_and_newer_checkpoints_are_named(refused, stored):
    os.truncate(stored / NAME, (stored / NAME).stat().st_size - 9)
    assert "is cut off" in refused("train", f"resume={stored}")
    rewritten(stored, format_version="3")
    assert "has format 3" in refused("evaluate", f"run={stored}")


def test_a_checkpoint_cannot_make_gymnasium_import_a_module(refused, stored):
    config = Checkpoint.read(stored).config.updated({"env": {"name": "gymnasium", "id": "this:Task-v0"}})
    rewritten(stored, config=json.dumps(config.as_dict()))
    assert "imports a module" in refused("train", f"resume={stored}")
    assert "this" not in sys.modules


def test_no_run_is_overwritten_or_written_by_two_processes(refused, stored):
    assert "already holds" in refused("train", *SMALL, f"hydra.run.dir={stored}")
    assert "already holds" in refused("train", "-m", *SMALL, f"hydra.sweep.dir={stored}")
    with files.locked(stored):
        assert "being written by another" in refused("train", f"resume={stored}")
    assert {path.name for path in stored.iterdir()} - {".lock"} == {path.name for path in FIXTURE.iterdir()}


def test_a_failed_write_keeps_the_last_checkpoint(cli, stored, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    error = cli("train", f"resume={stored}", "episodes.test=6", code=1).err.splitlines()[-1]
    assert NAME in error and "No space left on device; the last complete one is untouched" in error
    assert (stored / NAME).read_bytes() == (FIXTURE / NAME).read_bytes() and not list(
        stored.glob("*.partial")
    )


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

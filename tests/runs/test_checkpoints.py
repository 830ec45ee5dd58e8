import json
import os
import shutil
import sys
from pathlib import Path

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from support import ROOT, SMALL, TINY_VOTING, assert_same, assert_same_run, curve

import ttnn
from ttnn import files
from ttnn.runs.checkpoint import NAME, Checkpoint

FIXTURE = ROOT / "tests" / "data" / "format1"


@pytest.fixture
def stored(cli):
    return Path(shutil.copytree(FIXTURE, "stored"))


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
    rewritten(stored, format_version="99")
    assert "has format 99" in refused("evaluate", f"run={stored}")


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


def test_resuming_a_copied_checkpoint_leaves_the_run_beside_it_alone(cli, refused):
    cli("train", *TINY_VOTING, "hydra.run.dir=mine")
    cli("train", *SMALL, "hydra.run.dir=other")
    shutil.copy("other/checkpoint.safetensors", "mine/theirs.safetensors")
    before = {path: path.read_bytes() for path in Path("mine").glob("*.*") if path.is_file()}
    assert "would overwrite that run" in refused("train", "resume=mine/theirs.safetensors")
    assert all(path.read_bytes() == content for path, content in before.items())


def test_the_time_played_survives_resuming(cli):
    cli("train", *TINY_VOTING, "hydra.run.dir=a")
    seconds = ttnn.load_results("a").seconds
    assert ttnn.train("resume=a").seconds == seconds > 0

"""The stored runs of format 3 open, and go on to the recorded bits."""

import json
import shutil

import pytest
from support import ROOT, assert_stored_statistics, digests

import ttnn
from ttnn.runs.checkpoint import Checkpoint

DATA = ROOT / "tests" / "data" / "format3"
CODE = {
    "control": ["env.id=plants:Heater", "agent.teacher=plants:heater_controller"],
    "kernels": ["env.id=own_kernels:Hill", "agent._target_=own_kernels.Bandit"],
    "timed": ["agent._target_=own_kernels.Leaky"],
    "voting": ["env.id=tasks:Board"],
}


@pytest.mark.parametrize("name", CODE)
def test_a_stored_run_resumes_to_the_recorded_bits(cli, name):
    shutil.copytree(DATA / name, "a")
    assert_stored_statistics("a")
    cli("train", "resume=a", "total_steps=1200", *CODE[name])
    assert digests(Checkpoint.read("a").tensors) == json.loads((DATA / "resumed.json").read_text())[name]


def test_the_best_agents_and_an_evaluation_open():
    agent = ttnn.load_agent(DATA / "control" / "best.safetensors")
    assert agent.rows.equal(ttnn.load_agent(DATA / "control", weights="best").rows) and agent.rows.any()
    stored = json.loads((DATA / "evaluation" / "summary.json").read_text())
    assert ttnn.load_results(DATA / "evaluation").summary["activity"] == stored["activity"]


def test_a_stopped_sweep_goes_on(cli):
    shutil.copytree(DATA / "sweep", "s")
    cli("train", "resume=s")
    assert [ttnn.load_results(f"s/{job}").config.clustering.neurons for job in range(2)] == [4, 8]

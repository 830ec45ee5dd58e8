"""The stored runs of format 4 open, and go on to the recorded bits."""

import json
import shutil

import pytest
from support import ROOT, assert_stored_statistics, digests

import ttnn
from ttnn.runs.checkpoint import Checkpoint

DATA = ROOT / "tests" / "data" / "format4"
CODE = {
    "network": [],
    "critic": ["agent._target_=own_kernels.Leaky"],
    "watched": ["agent._target_=own_kernels.Watched"],
}


@pytest.mark.parametrize("name", CODE)
def test_a_stored_run_resumes_to_the_recorded_bits(cli, name):
    shutil.copytree(DATA / name, "a")
    assert_stored_statistics("a")
    cli("train", "resume=a", "total_steps=1200", *CODE[name])
    assert digests(Checkpoint.read("a").tensors) == json.loads((DATA / "resumed.json").read_text())[name]


def test_a_saved_network_and_watched_curves_open():
    weights = ttnn.load_agent(DATA / "network.safetensors").layer.columns.weights
    assert (
        weights.equal(ttnn.load_agent(DATA / "network").layer.columns.weights) and len(weights.unique()) > 2
    )
    assert ttnn.load_results(DATA / "watched").watched["steps"][:, 1].min() > 1


def test_a_stopped_sweep_goes_on(cli):
    shutil.copytree(DATA / "sweep", "s")
    cli("train", "resume=s")
    assert [ttnn.load_results(f"s/{job}").config.clustering.neurons for job in range(2)] == [4, 8]

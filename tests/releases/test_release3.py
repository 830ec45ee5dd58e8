import gzip
import hashlib
import json
import shutil
import sys
from pathlib import Path

import pytest
import tasks
from recipes import RECIPES
from support import ROOT, assert_same, assert_stored_statistics, digests, general_config

import ttnn
from ttnn.agents.parts import Task
from ttnn.config.section import Custom
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.run import Run

FRESH = json.loads((ROOT / "tests" / "data" / "release3_voting" / "fresh.json").read_text())


def of_format_2(tensors):
    return {name: x for name, x in tensors.items() if "notices." not in name}


QUICK = (
    "table with a memory",
    "plain",
    "basic",
    "many variables, in groups",
    "heads",
    "grid",
    "lone cell",
    "device",
)


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in FRESH]
)
def test_a_fresh_run_has_the_recorded_bits(name):
    task, steps, *keys = RECIPES[name]
    config = general_config(task, steps, *keys, "agent.levelling=false", "agent.exact=[]")
    # That release left it to the calibration alone to find that an array is no grid.
    unprobed = task and Task(
        (env := ttnn.GymnasiumEnv(1, task, max_steps=50)).actions, (), 0.0, env.interface
    )
    run = Run(config, task=unprobed, custom=Custom(task)).finish()
    env = run.env if task is None else ttnn.GymnasiumEnv(2, task, max_steps=50)
    frozen = ttnn.make_engine(run.agent.eval(), env).advance(3)
    tensors = run.agent.state_dict() | run.episodes._asdict() | {"frozen returns": frozen.returns}
    found = {
        key: hashlib.sha256(x.numpy().tobytes()).hexdigest()[:8] for key, x in of_format_2(tensors).items()
    }
    assert found == FRESH[name]


@pytest.mark.parametrize(
    ("name", "keys"),
    [("board", ["env.id=tasks:Board"]), ("echo", ["env.id=test_voting_parts:Echo"]), ("device", [])],
)
def test_the_stored_runs_of_format_2_resume_to_the_recorded_bits(cli, name, keys, monkeypatch):
    monkeypatch.setitem(sys.modules, "test_voting_parts", tasks)  # the module that one of them names
    data = ROOT / "tests" / "data" / "format2"
    shutil.copytree(data / name, "a")
    Path("a/checkpoint.safetensors").write_bytes(
        gzip.decompress(Path("a/checkpoint.safetensors.gz").read_bytes())
    )
    assert_stored_statistics("a")
    cli("train", "resume=a", "total_steps=6000", *keys)
    assert (
        digests(of_format_2(Checkpoint.read("a").tensors))
        == json.loads((data / "resumed.json").read_text())[name]
    )


def test_a_saved_agent_and_a_devices_state_of_format_2_open():
    data = ROOT / "tests" / "data" / "format2"
    found = ttnn.load_agent(data / "saved.safetensors", state=data / "device.bin")
    expected = ttnn.load_agent(data / "saved-after-the-device.safetensors")
    assert_same(
        *(
            {k: x for k, x in agent.state_dict().items() if "health" not in k and "notices" not in k}
            for agent in (found, expected)
        )
    )

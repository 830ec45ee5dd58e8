"""Release 1's bits. The files in data/release1 were recorded at f843446, and are never written again."""

import hashlib
import json
import shutil

import pytest
from support import ROOT

from ttnn.config.presets import compose
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.run import Run

DATA = ROOT / "tests" / "data" / "release1"
FRESH, RESUMED = (json.loads((DATA / f"{name}.json").read_text()) for name in ("fresh", "resumed"))


def digests(tensors):
    found = {name: hashlib.sha256(x.numpy().tobytes()).hexdigest()[:16] for name, x in tensors.items()}
    steps = " / ".join(" ".join(map(str, row)) for row in tensors["episodes.steps"].tolist())
    return found | {"steps": steps}


@pytest.mark.parametrize("overrides", FRESH)
def test_a_fresh_run_has_the_recorded_bits(overrides):
    run = Run(compose(*overrides.split())).finish()
    episodes = {f"episodes.{name}": part for name, part in run.episodes._asdict().items()}
    assert digests(run.modules.state_dict() | episodes) == FRESH[overrides]


@pytest.mark.parametrize("name", RESUMED)
def test_a_stored_run_resumes_to_the_recorded_bits(cli, name):
    shutil.copytree(DATA / name, name)
    cli("train", f"resume={name}", "episodes.test=5")
    assert digests(Checkpoint.read(name).tensors) == RESUMED[name]


def test_a_stored_evaluation_opens_whole(cli, tmp_path):
    cli("report", DATA / "evaluation", "--out", "again")
    assert (tmp_path / "again" / "seeds.csv").read_text() == (DATA / "evaluation" / "seeds.csv").read_text()

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, digests

from ttnn.config.presets import compose
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.results import Results
from ttnn.runs.run import Run

FIXTURE = ROOT / "tests" / "data" / "format1"


@pytest.fixture
def stored(cli):
    return Path(shutil.copytree(FIXTURE, "stored"))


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


DATA = ROOT / "tests" / "data" / "release1"


FRESH, RESUMED = (json.loads((DATA / f"{name}.json").read_text()) for name in ("fresh", "resumed"))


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

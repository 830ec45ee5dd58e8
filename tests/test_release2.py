"""The voting agent's bits in release 2. The files in data/release2_voting were recorded at f770494."""

import json

import pytest
from support import ROOT
from test_release1 import digests

from ttnn.config.presets import compose
from ttnn.runs.run import Run

DATA = ROOT / "tests" / "data" / "release2_voting"
FRESH = json.loads((DATA / "fresh.json").read_text())


@pytest.mark.parametrize("overrides", FRESH)
def test_a_fresh_run_has_the_recorded_bits(overrides):
    run = Run(compose(*overrides.split())).finish()
    episodes = {f"episodes.{name}": part for name, part in run.episodes._asdict().items()}
    assert digests(run.modules.state_dict() | episodes) == FRESH[overrides]

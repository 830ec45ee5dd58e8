"""The voting agent's bits for every kind of recipe, as they were recorded at a943133."""

import hashlib
import json

import pytest
from recipes import RECIPES
from support import ROOT, run_of

import ttnn

FRESH = json.loads((ROOT / "tests" / "data" / "release3_voting" / "fresh.json").read_text())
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
    run = run_of(task, steps, *keys)
    env = run.env if task is None else ttnn.GymnasiumEnv(2, task, max_steps=50)
    frozen = ttnn.make_engine(run.agent.eval(), env).advance(3)
    tensors = run.agent.state_dict() | run.episodes._asdict() | {"frozen returns": frozen.returns}
    assert {key: hashlib.sha256(x.numpy().tobytes()).hexdigest()[:8] for key, x in tensors.items()} == FRESH[
        name
    ]

import json
import shutil

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from support import ROOT, assert_same, assert_stored_statistics, digests
from tasks import Coin, Tally

import ttnn
from ttnn.config.presets import compose
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.run import Run

DATA = ROOT / "tests" / "data"


FRESH = json.loads((DATA / "release2_voting" / "fresh.json").read_text())


RING = ("agent.vote.traced", "agent.vote.taken")  # which is empty between episodes, and now has another form


def as_in_release_2(tensors, names):
    """It had a gain, an offset and a slot's place for every variable in every column."""
    found = dict(tensors)
    if (gains := tensors.get("agent.layer.wiring.gains")) is not None:
        sources, offsets = (tensors[f"agent.layer.wiring.{name}"] for name in ("sources", "offsets"))
        shape = (len(gains), tensors["agent.layer.calibration.middle"].shape[1], gains.shape[2])
        places = (32 ** torch.arange(6, dtype=torch.int32))[:, None]
        for name, values in (("gains", gains), ("offsets", offsets), ("places", places)):
            dense = torch.zeros(shape, dtype=torch.int32).scatter_add_(
                1, sources.long(), values * (gains > 0)
            )
            found[f"agent.layer.{name}"] = dense
        found["agent.layer.key"] = tensors["agent.layer.wiring.key"]
    return {name: found[name] for name in names if name not in (*RING, "steps")}


@pytest.mark.parametrize("overrides", FRESH)
def test_voting_basic_has_the_recorded_bits(overrides):
    run, expected = Run(compose(*overrides.split(), "agent=voting_basic")).finish(), FRESH[overrides]
    episodes = {f"episodes.{name}": part for name, part in run.episodes._asdict().items()}
    found = digests(as_in_release_2(run.modules.state_dict() | episodes, expected))
    assert found == {name: digest for name, digest in expected.items() if name not in RING}


@pytest.mark.parametrize(
    ("name", "keys", "own"),
    [
        ("release2/voting", [], {}),
        ("release2/voting_table", [], {}),
        ("release2/from_python", [], {"env": Coin, "agent": Tally}),
        ("release2_voting/steered", ["env.id=tasks:Steered"], {}),
    ],
)
def test_its_stored_runs_open_and_resume_to_the_same_bits(cli, name, keys, own):
    shutil.copytree(DATA / name, "a")
    assert_stored_statistics("a", "score_mean")
    expected = Checkpoint.read(DATA / f"{name}-resumed.safetensors")
    ttnn.train("resume=a", f"episodes.test={expected.config.episodes.test}", *keys, **own)
    found = as_in_release_2(Checkpoint.read("a").tensors, expected.tensors)
    assert_same(found, {name: x for name, x in expected.tensors.items() if name not in RING})


def test_a_state_dict_from_within_an_episode_goes_on_as_it_did():
    sizes = {"columns": 4, "neurons": 8, "calibration_steps": 10}
    state = load_file(DATA / "release2_voting" / "mid_episode.safetensors")
    agent, actions = ttnn.VotingAgent(1, 2, 3, voting=ttnn.VotingParams.basic(**sizes)), []
    agent.load_state_dict(state)
    for step, (*seen, reward) in enumerate(np.random.default_rng(0).normal(size=(200, 3))):
        agent.learn(seen, reward, step % 50 == 49, False)
        actions.append(int(agent.act(seen)))
    assert actions == json.loads((DATA / "release2_voting" / "mid_episode.json").read_text())["actions"]
    with pytest.raises(ttnn.TTNNError, match=r"VotingParams.basic\(\)"):
        ttnn.VotingAgent(1, 2, 3, voting=sizes).load_state_dict(state)

from pathlib import Path

import pytest
import torch
from support import assert_same_run
from tasks import Coin, Counter, Tally

import ttnn

OWN = ("experiment=general", "seeds=2", "episodes.warmup=3", "episodes.test=2")


@pytest.mark.slow
def test_an_agent_of_ones_own_gets_the_whole_run(cli, refused):
    own = ("agent._target_=tasks.Tally", "env.id=tasks:Coin")
    cli("train", "-m", *OWN, *own, "agent.step=1,3", "hydra.sweep.dir=s")
    ttnn.train(*OWN, "agent.step=3", "episodes.test=4", env=Coin, agent=Tally, out="whole")
    assert "name it again" in refused("train", "resume=s/1", own[1])
    cli("train", "resume=s/1", *own, "episodes.test=4")
    assert_same_run("s/1", "whole")
    cli("evaluate", "run=s/1", *own, "record=2", "episodes=3", "out=e")
    assert (ttnn.load_results("e").returns == 20).all() and Path("e/episode.gif").exists()
    assert "agent.step=3" in cli("report", "s", "--out", "r").out
    with pytest.raises(ttnn.TTNNError, match="name it again"):
        ttnn.load_agent("whole")
    assert ttnn.load_agent("whole", 2, agent=Tally).step == 3
    assert "covers only agent=" in refused("export", "run=whole", own[0])


class Forgetful(Tally):
    def __init__(self, seeds, encoder, actions):
        super().__init__(seeds, encoder, actions)
        self.unsaved = torch.zeros(3)


@pytest.mark.parametrize(
    ("agent", "keys", "message"),
    [
        (Forgetful, "", "Forgetful.unsaved is a tensor that no checkpoint would hold"),
        (type("Mute", (ttnn.Agent,), {}), "", "Mute must define choose"),
        (type("Wild", (Tally,), {"choose": lambda *_: [7, 7]}), "", r"Wild.choose\(\)=7: must be"),
        (Tally, "agent.stride=2", "unexpected keyword argument 'stride'"),
        (Coin, "", "must be a subclass of ttnn.Agent"),
    ],
)
def test_mistakes_in_such_an_agent_are_named(agent, keys, message):
    with pytest.raises(ttnn.TTNNError, match=message):
        ttnn.train(*OWN, *keys.split(), env=Coin, agent=agent)


@pytest.mark.slow
def test_a_batched_task_of_ones_own():
    keys = "episodes.warmup=100 agent.calibration_steps=50 agent.rule.exploration=0 agent.rule.horizon=2"
    results = ttnn.train(*OWN, *keys.split(), env=Counter)
    assert results.returns[:, -1].tolist() == [5, 5] and (results.steps == 5).all()


def test_public_draws_depend_on_the_seed_and_the_counter_alone():
    counters = torch.arange(4000).expand(3, -1)
    draws = ttnn.seeded_below(torch.tensor([5, 6, 7]), counters, 4)
    assert torch.equal(draws[1, 9:10], ttnn.seeded_below([6], 9, 4)) and not torch.equal(draws[0], draws[1])
    assert torch.bincount(draws[0]).tolist() == pytest.approx([1000] * 4, abs=100)

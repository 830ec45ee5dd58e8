import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from support import ROOT, SMALL

import ttnn

CARTPOLE = ("experiment=general", "env=cartpole_v1", "seeds=4")


def test_init_carries_what_was_learned_over_to_a_longer_pole(cli, solved):
    keys = (*CARTPOLE, "env.pole_length=0.55", "episodes.warmup=0", "episodes.test=10")
    assert (
        ttnn.train(*keys, f"init={solved}", out="a").steps.mean()
        > 300
        > 50
        > ttnn.train(*keys, out="b").steps.mean()
    )
    cli("train", *keys, f"init={solved}", "first_seed=90", "agent.rule.value_rate=0.1", "hydra.run.dir=c")
    assert ttnn.load_results("c").steps.mean() > 300


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("experiment=general env=acrobot_v1", "was trained on other spaces"),
        ("experiment=general env=cartpole_v1 agent.neurons=7", "agent.neurons="),
        ("experiment=cartpole_v1", "an agent with"),
    ],
)
def test_init_refuses_what_does_not_fit(refused, solved, keys, message):
    assert message in refused("train", *keys.split(), "seeds=2", f"init={solved}", "hydra.run.dir=a")
    assert not Path("a").exists()


@pytest.mark.parametrize("agent", ["tlearning", "qlearning", "critic"])
def test_init_works_for_the_papers_agents(cli, agent):
    cli("train", *SMALL, f"agent={agent}", "hydra.run.dir=a")
    still = ("clustering.capture=0", "clustering.backoff=0")
    cli("train", *SMALL, f"agent={agent}", "init=a", *still, "hydra.run.dir=b")
    assert torch.equal(*(ttnn.load_agent(name).clustering.weights for name in "ab"))


@pytest.mark.parametrize("source", ["from_spaces", "env=cartpole_v1", "env.id=CartPole-v1"])
@pytest.mark.parametrize("target", ["env=cartpole_v1", "env.id=CartPole-v1"])
def test_init_takes_a_cart_poles_agent_whatever_the_unit_of_its_angles(cli, solved, source, target):
    if source != "env=cartpole_v1":
        ttnn.train(
            "experiment=general", "env.id=CartPole-v1", "seeds=2", "total_steps=1", f"init={solved}", out="a"
        )
        solved = "a"
    if source == "from_spaces":
        env, solved = gymnasium.make("CartPole-v1"), "own.safetensors"
        agent = ttnn.VotingAgent.from_spaces(env.observation_space, env.action_space, 2)
        agent.load_state_dict(ttnn.load_agent("a").state_dict())
        agent.save(solved)
    results = ttnn.train(
        "experiment=general", target, "seeds=2", "total_steps=1500", f"init={solved}", out="b"
    )
    assert np.nanmean(results.returns) > 400


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [None, "agent=voting_device agent.neurons=30", "agent.columns=5 agent.memory=false"]
)
def test_the_advice_of_a_refused_init_works_when_followed(cli, keys):
    init, run = (
        ROOT / "tests" / "data" / "release2" / "voting",
        ["experiment=general", "seeds=1", "total_steps=50"],
    )
    if keys:
        ttnn.train(*run, "env=acrobot_v1", *keys.split(), out=(init := "first"))
    env = ttnn.load_results(init).config.env
    run += [f"init={init}", f"env.id={env.id}" if env.name == "gymnasium" else f"env={env.name}"]
    with pytest.raises(ttnn.TTNNError, match="give this run the same") as refusal:
        ttnn.train(*run, out="a")
    assert ttnn.train(*run, *re.findall(r"agent[\w.]*=[^ ;]+", str(refusal.value)), out="b").steps_total >= 50

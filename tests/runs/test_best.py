"""`evaluation.every`, the best agents, and the agent in a callback."""

import numpy as np
import pytest
import torch
from support import arrays, assert_same, assert_same_run, curve

import ttnn
from ttnn.runs import best
from ttnn.runs.checkpoint import Checkpoint

BY_EPISODES = ("seeds=3", "episodes.warmup=30", "episodes.test=2", "env.max_steps=300")
BY_STEPS = ("experiment=general", "env=cartpole_v1", "seeds=3", "total_steps=3000")
EVERY = ("evaluation.every=600", "evaluation.episodes=2", "report=false")


@pytest.mark.slow
@pytest.mark.parametrize("keys", [BY_EPISODES, BY_STEPS], ids=["by episodes", "by steps"])
def test_evaluations_change_no_bit_and_depend_on_neither_the_batch_nor_a_pause(keys):
    whole = ttnn.train(*keys, *EVERY, out="whole")
    ttnn.train(*keys, "report=false", out="plain")
    found, expected = (Checkpoint.read(x).tensors for x in ("whole", "plain"))
    assert_same({name: found[name] for name in expected}, expected)
    steps = np.minimum(whole.steps.sum(1), whole.config.total_steps or np.inf)
    assert (~np.isnan(whole.evaluations)).sum(1).tolist() == (steps // 600).tolist()

    [alone] = ttnn.train(*keys, *EVERY, "seeds=1", "first_seed=2").evaluations
    assert np.array_equal(alone, whole.evaluations[1, : len(alone)])
    ttnn.train(*keys, *EVERY, out="parts", callback=lambda so_far: so_far.evaluations.size > 0)
    ttnn.train("resume=parts")
    assert_same_run("parts", "whole")
    assert_same(*(ttnn.load_agent(f"{x}/best.safetensors").state_dict() for x in ("parts", "whole")))
    assert curve("parts", "evaluation/mean") == curve("whole", "evaluation/mean") != []


def test_the_best_agent_is_the_one_of_the_best_evaluation(cli):
    results = ttnn.train(*BY_STEPS, *EVERY, "report=true", out="run")
    assert (results.evaluations.argmax(1) < 4).any()  # or the last agent would do
    agent, env = ttnn.load_agent("run", weights="best"), ttnn.CartPole(3, ttnn.CartPoleParams.v1())
    assert_same(agent.state_dict(), ttnn.load_agent("run/best.safetensors").state_dict())
    env.episode.fill_(best.FIRST_EPISODE)
    assert (
        ttnn.make_engine(agent, env).advance(2).returns.mean(1).tolist()
        == results.evaluations.max(1).tolist()
    )
    scores = [ttnn.evaluate("run", "episodes=2", f"weights={x}").returns for x in ("best", "last")]
    assert not np.array_equal(*scores)
    cli("report", "run", "--out", "page")
    assert np.array_equal(arrays("page")["evaluations"], results.evaluations)


def test_what_cannot_be_had_is_refused(refused):
    ttnn.train(*BY_EPISODES, "report=false", out="run")
    assert "needs a run with evaluation.every" in refused("evaluate", "run=run", "weights=best")
    assert "last or best" in refused("evaluate", "run=run", "weights=first")
    assert "would alter" in refused("train", "resume=run", "evaluation.every=50")
    assert "at most total_steps" in refused("train", *BY_STEPS, "evaluation.every=1e4")


def test_a_callback_reaches_a_copy_of_the_agent():
    kept = []

    def callback(results):
        kept.append(results)
        if len(kept) == 2:
            results.agent.clustering.weights.zero_()

    final = ttnn.train(*BY_EPISODES, "report=false", callback=callback)
    assert final.agent.clustering.weights.any() and not kept[1].agent.clustering.weights.any()
    assert torch.equal(
        final.agent.clustering.weights, ttnn.train(*BY_EPISODES, "report=false").agent.clustering.weights
    )
    with pytest.raises(ttnn.TTNNError, match="has gone on"):
        kept[0].agent.eval()

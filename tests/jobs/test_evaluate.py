import json
import logging
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from support import SMALL, arrays
from tasks import Quiz

import ttnn
from ttnn.config.presets import compose
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.run import Run


@pytest.mark.slow
@pytest.mark.renders
def test_evaluate_is_frozen_fresh_and_records_a_seed(cli):
    cli("train", *SMALL, "hydra.run.dir=a")
    before = Path("a/checkpoint.safetensors").read_bytes()
    cli("evaluate", "run=a", "episodes=12")
    cli("evaluate", "run=a", "episodes.test=5", "first_seed=3", "seeds=2", "record=4", "out=part")
    whole, trace = arrays("a/evaluation-1"), arrays("part", "trajectory.npz")
    assert Path("a/checkpoint.safetensors").read_bytes() == before
    assert arrays("part")["steps"].tolist() == whole["steps"][2:4, :5].tolist()
    assert len(trace["action"]) == whole["steps"][3, 0] + (whole["ends"][3, 0] > 0)
    assert ((trace["volley"] == 0).sum(1) == 6).all() and trace["observation"].shape == (
        len(trace["cluster"]),
        4,
    )
    assert Path("part/figures/trajectory.png").read_bytes().startswith(b"\x89PNG")
    cli("evaluate", "run=a", "env=cartpole_si", "episodes=3")
    assert (
        json.loads(Path("a/evaluation-2/summary.json").read_text())["config"]["env"]["angle_unit"]
        == "radians"
    )


def test_evaluation_starts_from_states_that_training_has_not_seen():
    def starts(env):
        return {float(env.reset()[0, 2]) for _ in range(50)}

    trained = Run(compose("seeds=1"))
    fresh = starts(frozen_copy(trained).env)
    assert len(fresh) == 50 and not fresh & starts(trained.env)


GENERAL = ("experiment=general", "seeds=2")


def keyed(*keys):
    def ask(random):
        level, noise = random.uniform(-1, 1, (2, 1))
        return dict.fromkeys(keys, noise) | {"level": level}, int(level[0] > 0)

    return lambda: Quiz(spaces.Dict([(key, spaces.Box(-1, 1, (1,), np.float64)) for key in keys]), ask)


def test_evaluation_follows_a_dicts_keys_and_not_their_order(cli):
    ttnn.train(*GENERAL, "total_steps=4000", env=keyed("level", "noise"), out="a")
    same, turned = (
        ttnn.evaluate("a", "episodes=20", env=keyed(*keys))
        for keys in (("level", "noise"), ("noise", "level"))
    )
    assert (same.returns == turned.returns).all() and same.scores.min() > 16
    with pytest.raises(ttnn.TTNNError, match=r"\['noise'\] is missing"):
        ttnn.evaluate("a", env=keyed("level", "hum"))


@pytest.mark.parametrize(
    ("keys", "env"),
    [
        (["env.id=MountainCar-v0", "env.max_steps=50"], None),
        (["env=mountaincar_v0", "env.max_steps=50"], None),
        ([], lambda: gymnasium.wrappers.TransformReward(gymnasium.make("MountainCar-v0"), lambda x: x / 100)),
    ],
)
def test_a_threshold_of_another_limit_or_scale_is_no_target(cli, logged, keys, env):
    results = ttnn.train(*GENERAL, *keys, "episodes.warmup=0", "episodes.test=2", env=env, out="a")
    assert results.config.convergence.target is None and "is no target here" in logged(logging.WARNING)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "target"), [((), -100), (("env.max_steps=30",), None)])
def test_an_evaluation_on_a_changed_task_drops_that_tasks_threshold(cli, keys, target):
    ttnn.train("experiment=general", "env=acrobot_v1", "seeds=2", "total_steps=600", out="a")
    summary = ttnn.evaluate("a", "episodes=100", *keys).summary
    assert summary["config"]["convergence"]["target"] == target
    assert not summary["statistics"]["share_converged"]["value"]

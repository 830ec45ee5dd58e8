from pathlib import Path

import numpy as np
import pytest
from support import assert_same_run

import ttnn
from ttnn.reports.tensorboard import read_events
from ttnn.runs.checkpoint import Checkpoint

KEYS = ("experiment=general", "env=cartpole_v1", "agent.calibration_steps=50", "agent.neurons=32")


def test_each_seed_plays_whole_episodes_until_it_has_its_steps(cli):
    results = ttnn.train(*KEYS, "seeds=5", "total_steps=1e3", out="a")
    steps, is_padding = results.steps, np.isnan(results.returns)
    last = steps[np.arange(5), (~is_padding).sum(1) - 1]
    assert (steps.sum(1) >= 1000).all() and (steps.sum(1) - last < 1000).all()
    assert is_padding.any() and (is_padding == (steps == 0)).all() and (np.diff(is_padding * 1) >= 0).all()
    tested = steps.cumsum(1) > 800
    assert results.scores == pytest.approx(
        [row[(row > 0) & late].mean() for row, late in zip(steps, tested, strict=True)]
    )
    assert max(event.step for path in Path("a").glob("events.*") for event in read_events(path)) == 1000


@pytest.mark.slow
def test_the_bits_are_the_same_on_both_engines_resumed_and_in_shards(cli):
    cli("train", *KEYS, "seeds=3", "total_steps=300", "hydra.run.dir=whole")
    cli("train", *KEYS, "seeds=3", "total_steps=120", "engine=torch", "hydra.run.dir=parts")
    cli("train", "resume=parts", "total_steps=300")
    assert_same_run("parts", "whole")
    cli("train", *KEYS, "seeds=1", "total_steps=300", "hydra.run.dir=shards/a")
    cli("train", *KEYS, "seeds=2", "first_seed=2", "total_steps=300", "hydra.run.dir=shards/b")
    cli("report", "shards", "--out", "merged")
    assert Path("merged/seeds.csv").read_text() == Path("whole/seeds.csv").read_text()


@pytest.mark.parametrize("steps", ["0", "-5", "1.5", "many"])
def test_a_senseless_count_is_refused(refused, steps):
    assert f"total_steps={steps}" in refused("train", *KEYS, f"total_steps={steps}")


def test_naming_a_task_is_enough_and_an_unknown_one_gets_a_hint(cli, refused):
    cli("train", "env.id=CartPole-v1", "seeds=1", "total_steps=30", "hydra.run.dir=a")
    assert Checkpoint.read("a").config.experiment == "general"
    assert "env.id=MODULE:Nowhere-v0" in refused("train", "env.id=Nowhere-v0")


@pytest.mark.slow
@pytest.mark.parametrize(
    "task",
    [
        "tasks:Board",
        "Taxi-v4",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("minigrid:MiniGrid-DoorKey-5x5-v0", "Hopper-v5", "Humanoid-v5", "BipedalWalker-v3")
        ),
    ],
)
@pytest.mark.renders
def test_a_task_runs_as_it_comes_resumes_and_is_evaluated(cli, task):
    keys = (f"env.id={task}", "seeds=2")
    cli("train", *keys, "total_steps=5000", "hydra.run.dir=whole")
    cli("train", *keys, "total_steps=1700", "threads=1", "hydra.run.dir=parts")
    cli("train", "resume=parts", keys[0], "total_steps=5000")
    assert_same_run("parts", "whole")
    cli("evaluate", "run=whole", keys[0], "episodes=2", "out=frozen", *["record=1"] * (task == "tasks:Board"))
    assert "Health" in Path("whole/report.html").read_text() and ttnn.load_results("frozen").steps.min() > 0
    assert sum(x.nbytes for x in ttnn.load_agent("whole", 1, native=True).state_dict().values()) <= 32e6

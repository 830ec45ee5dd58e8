"""`env.endless`: one life, whose episodes count only for scores and checkpoints."""

import gymnasium
import numpy as np
import pytest
from support import assert_same, assert_same_run, finished

import ttnn

HEATER = (
    "experiment=control env.id=plants:Heater seeds=2 agent.neurons=64 agent.calibration_steps=9 "
    "total_steps=120"
)
KEYS = {
    "a kernel task": HEATER,
    "Gymnasium's": HEATER.replace("plants:Heater", "Pendulum-v1"),
    "a twin": "experiment=general env=mountaincar_v0 seeds=2 agent.calibration_steps=9 total_steps=120",
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cpu", "torch"])
@pytest.mark.parametrize("task", KEYS)
def test_the_windows_change_nothing_for_the_agent(task, engine):
    short = finished(f"{KEYS[task]} env.endless=true env.max_steps=20 engine={engine}")
    long = finished(f"{KEYS[task]} env.endless=true env.max_steps=120")
    assert short.episodes.steps.tolist() == [[20] * 6] * 2
    assert short.episodes.returns.sum(1).tolist() == pytest.approx(long.episodes.returns[:, 0].tolist())
    assert_same(short.agent.state_dict(), long.agent.state_dict())


class Counting(gymnasium.Env):
    """It cuts itself off after 3 steps, terminates after 10, and pays its age."""

    observation_space, action_space = gymnasium.spaces.Box(0, 99, (1,)), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.age = 0
        return np.float32([0]), {}

    def step(self, action):
        self.age += 1
        return np.float32([self.age]), self.age, self.age == 10, self.age >= 3, {}


@pytest.mark.slow
def test_only_a_termination_resets_it(warned):
    keys = ("experiment=general", "seeds=1", "env.endless=true", "env.max_steps=4", "report=false")
    results = ttnn.train(*keys, "total_steps=14", env=Counting, out="run")
    assert results.returns.tolist() == [[1 + 2 + 3 + 4, 5 + 6 + 7 + 8, 9 + 10, 1 + 2 + 3 + 4]]
    ttnn.train("resume=run", "total_steps=18", env=Counting)
    assert warned("starts afresh") == 1


@pytest.mark.parametrize("task", ["a kernel task", "a twin"])
def test_a_life_resumes_exactly_where_its_task_can_be_stored(task):
    keys = (*KEYS[task].split(), "env.endless=true", "env.max_steps=20", "report=false")
    ttnn.train(*keys, out="whole")
    ttnn.train(*keys, "total_steps=40", out="parts")
    ttnn.train("resume=parts", "total_steps=120", *(x for x in keys if x.startswith("env.id")))
    assert_same_run("parts", "whole")


def test_an_episode_that_would_outlast_the_run_is_told_at_the_start(warned):
    ttnn.train(
        "experiment=general", "seeds=1", "env.max_steps=1e9", "total_steps=2", "report=false", env=Counting
    )
    assert warned("env.endless") == 1

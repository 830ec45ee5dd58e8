import logging
from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces
from support import run_of
from tasks import Quiz

import ttnn
from ttnn.agents.base import diagnostics_of
from ttnn.runs.health import HealthLog

GENERAL = ("experiment=general", "seeds=2")


def test_an_agent_that_still_calibrates_is_never_handed_out_as_trained(cli, logged):
    assert (
        "still calibrating"
        in cli("train", "env.id=tasks:Quiz", "seeds=2", "total_steps=100", "hydra.run.dir=a").err
    )
    assert "still calibrating" in cli("evaluate", "run=a", "env.id=tasks:Quiz", "episodes=1").err
    assert "still calibrating" in cli("export", "run=a", "steps=1").err
    before = logged(logging.WARNING).count("still calibrating")
    ttnn.load_agent("a")
    assert logged(logging.WARNING).count("still calibrating") == before + 1
    assert "still calibrating" in Path("a/report.html").read_text()


def test_a_run_that_does_not_learn_ends_with_what_was_seen_and_a_key_to_try(cli):
    hopeless = ttnn.train(*GENERAL, "total_steps=3000", env=lambda: Quiz(pay=lambda *_: 0.0), out="a")
    assert "never met a reward. Try a larger total_steps" in hopeless.notes[-1]
    assert ttnn.train(*GENERAL, "total_steps=3000", env=Quiz, out="b").notes == ()


def test_the_measures_of_a_table_by_hand():
    """It never learns, starts at 0, and every reward is 1 unit. So each error is 1."""
    rule = {"value_rate": 0, "action_rate": 0, "hope_of_mean": 0, "hope_of_best": 0, "exploration": 0.25}
    agent = ttnn.VotingAgent(1, [8], voting=ttnn.VotingParams.basic(calibration_steps=2, table_rule=rule))
    log = HealthLog(agent)
    for step in range(2000):
        agent.act(np.array([step % 2])), agent.learn(np.array([0]), -3.0, False, False)
    log.sample(2000)
    (sample,) = log.samples
    assert (sample["td_error"], sample["neurons_in_use"]) == (1, 2 / 8)
    assert sample["random_actions"] == pytest.approx(0.25, abs=0.03)


def test_reliance_counts_the_columns_of_each_variable_and_finds_the_one_that_matters():
    def task():
        return Quiz(spaces.Box(-1, 1, (4,)), lambda random: (x := random.uniform(-1, 1, 4), int(x[2] > 0)))

    rows = diagnostics_of(run_of(task, 4000).agent).reliance()
    found = {name: (float(columns), float(need[:-1])) for name, columns, need in rows}
    # Of the 48 columns, 36 see all four variables, and 12 see three.
    assert sum(found[f"x{x}"][0] for x in range(4)) >= 180 and max(found, key=lambda x: found[x][1]) == "x2"

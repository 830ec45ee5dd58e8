"""One run holds one experiment, and runs of different code are never merged."""

import csv
import functools
import json
from pathlib import Path

import gymnasium
import pytest
from own_kernels import imported

import ttnn

TASK = """
import enum
import numpy as np
import ttnn
import {name}_settings as settings

PAY, TABLE, ROW = 1.0, dict(pay=1.0), np.array([1.0])

class Kind(enum.IntEnum):
    PAY = 1

class Other:
    PAY = 1.0

def helper():
    return 1.0

class Task(ttnn.KernelTask):
    variables, actions, max_steps = ("x",), 2, 5

    def __init__(self, pay=PAY):
        self.pay, self.row = pay * TABLE["pay"] * helper(), ROW * 1

    def start(self):
        pass

    def step(self, action):
        '''It pays the same at each step.'''
        return self.pay * self.row[0] * settings.PAY * Kind.PAY * Other.PAY + 0.0, False

    def observe(self, out):
        out[0] = 0.0
"""
KEYS = ("experiment=general", "seeds=2", "episodes.warmup=1", "episodes.test=1", "report=false")
EDITS = {
    "another module": ("settings", None),
    "a default": ("ROW = 1.0", "ROW = 20.0"),
    "a dict": ("pay=1.0", "pay=20.0"),
    "an array": ("[1.0]", "[20.0]"),
    "an enum": ("PAY = 1\n", "PAY = 20\n"),
    "another class": ("    PAY = 1.0", "    PAY = 20.0"),
    "a helper": ("return 1.0", "return 20.0"),
    "max_steps": ("2, 5", "2, 6"),
    "a method": ("+ 0.0", "+ 1.0"),
}


def task(old="", new=""):
    imported(f"PAY = {20.0 if new is None else 1.0}", "edited_settings")
    source = TASK.format(name="edited")
    assert old in source
    return imported(source if new is None else source.replace(old, new), "edited").Task


@pytest.mark.slow
@pytest.mark.parametrize("edit", EDITS)
def test_a_resume_with_other_code_is_refused_and_loses_nothing(edit):
    ttnn.train(*KEYS, env=task(), out="a")
    stored = {path: path.read_bytes() for path in Path("a").glob("*.[nsj]*") if "events" not in path.name}
    with pytest.raises(ttnn.TTNNError, match=r"of the task have changed.*init="):
        ttnn.train("resume=a", "episodes.test=3", env=task(*EDITS[edit]))
    assert len(stored) >= 3 and stored == {path: path.read_bytes() for path in stored}


def test_comments_and_docstrings_are_no_change():
    ttnn.train(*KEYS, env=task(), out="a")
    edited = task("'''It pays the same at each step.'''", "'''Other words.'''\n\n        # and a comment")
    assert ttnn.train("resume=a", "episodes.test=3", env=edited).returns.tolist() == [[5.0] * 4] * 2


@pytest.mark.parametrize("first_seed", [1, 3])
def test_a_report_gives_a_row_to_each_version_of_the_code(cli, first_seed):
    ttnn.train(*KEYS, env=task(), out="a")
    ttnn.train(*KEYS, f"first_seed={first_seed}", env=task(*EDITS["a default"]), out="b")
    cli("report", "a", "b", "--out", "both")
    rows = csv.DictReader(Path("both/comparison.csv").read_text("utf-8-sig").splitlines())
    assert sorted(float(row["score_mean"]) for row in rows) == [5.0, 100.0]


def test_shards_of_the_same_code_merge(cli):
    ttnn.train(*KEYS, env=task(), out="a")
    ttnn.train(*KEYS, "first_seed=3", env=task(), out="b")
    cli("report", "a", "b", "--out", "both")
    assert json.loads(Path("both/summary.json").read_text())["config"]["seeds"] == 4


def test_a_factorys_arguments_are_part_of_the_experiment():
    earth, moon = (functools.partial(gymnasium.make, "Pendulum-v1", g=g) for g in (10.0, 2.0))
    ttnn.train(*KEYS, env=earth, out="a")
    with pytest.raises(ttnn.TTNNError, match="of the task have changed"):
        ttnn.train("resume=a", "episodes.test=2", env=moon)
    assert ttnn.train("resume=a", "episodes.test=2", env=earth).steps.shape == (2, 3)


@pytest.mark.slow
def test_an_extension_that_is_cut_short_is_not_marked_as_finished():
    ttnn.train(*KEYS, env=task(), out="a")
    with pytest.raises(ZeroDivisionError):
        ttnn.train("resume=a", "episodes.test=500", env=task(), callback=lambda _: 1 / 0)
    assert not Path("a/summary.json").exists()
    assert ttnn.train("resume=a", env=task()).steps.shape == (2, 501)


def test_an_extension_within_a_played_episode_has_a_fresh_runs_evaluations():
    keys = ("experiment=general", "env=mountaincar_v0", "env.max_steps=600", "seeds=1", "report=false")
    keys += ("evaluation.every=100", "evaluation.episodes=1")
    ttnn.train(*keys, "total_steps=300", out="a")
    assert ttnn.train("resume=a", "total_steps=500").evaluations.shape == (1, 5)

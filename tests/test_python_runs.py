"""Whole runs from Python, with tasks and agents of one's own."""

import json
import logging
import signal
import sys
import threading
from pathlib import Path

import hydra
import numpy as np
import pytest
import torch
from hydra.core.global_hydra import GlobalHydra
from matplotlib.figure import Figure
from omegaconf import OmegaConf
from PIL import Image
from support import SMALL, assert_same_run
from tasks import Coin, Counter, Drift, Tally

import ttnn

SHORT = (
    "experiment=general",
    "seeds=2",
    "episodes.warmup=3",
    "episodes.test=2",
    "agent.calibration_steps=20",
)
OWN = SHORT[:-1]
pytestmark = pytest.mark.usefixtures("cli")


def test_python_writes_the_same_files_and_bits_as_the_command(cli):
    cli("train", *SMALL, "hydra.run.dir=a")
    results = ttnn.train(*SMALL, out=Path("b [é]"))
    assert_same_run("a", "b [é]")
    names = [{x.name.partition(".tfevents")[0] for x in Path(folder).rglob("*")} for folder in ("a", "b [é]")]
    assert names[0] == names[1]
    loaded = ttnn.load_results("a")
    assert all(
        np.array_equal(getattr(results, x), getattr(loaded, x)) for x in ("seeds", "steps", "returns", "ends")
    )
    assert loaded.summary == json.loads(Path("a/summary.json").read_text())
    cli("evaluate", "run=a", "episodes=3", "out=c")
    assert np.array_equal(ttnn.evaluate("a", "episodes=3").steps, ttnn.load_results("c").steps)
    figure = Figure()
    assert results.plot(ax=figure.subplots()) is figure and isinstance(results.plot(), Figure)


@pytest.mark.slow
def test_an_id_a_class_and_a_factory_are_the_same_task():
    for out, env in enumerate(("tasks:Coin", Coin, lambda: Coin())):
        ttnn.train(*SHORT, env=env, out=str(out))
        assert_same_run("0", str(out))


@pytest.mark.slow
def test_the_callers_logging_signals_threads_and_hydra_are_left_alone():
    def state():
        loggers = [(x.level, x.propagate, list(x.handlers)) for x in map(logging.getLogger, (None, "ttnn"))]
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2)]
        of_hydra = (GlobalHydra.instance().hydra, hydra.version.getbase(), OmegaConf.has_resolver("equal"))
        return loggers, handlers, of_hydra, threading.enumerate(), torch.get_num_threads(), list(sys.path)

    with hydra.initialize_config_dir(str(Path.cwd()), version_base="1.2"):
        before, generator = state(), torch.get_rng_state()
        for out in "ab":
            ttnn.train(*SHORT, "threads=1", env=Coin, out=out)
        ttnn.evaluate("a", "episodes=1", env=Coin)
        assert state() == before and torch.equal(generator, torch.get_rng_state())
        assert hydra.compose(overrides=["+x=1"]).x == 1


def test_a_task_from_python_is_asked_for_again(refused):
    ttnn.train(*SHORT, env=Coin, out="a")
    assert "pass it again as env=" in refused("train", "resume=a") and "env=" in refused("evaluate", "run=a")
    with pytest.raises(ttnn.TTNNError, match="would alter the episodes"):
        ttnn.train("resume=a", env=Drift)
    with pytest.raises(ttnn.TTNNError, match="must have the variables"):
        ttnn.evaluate("a", env=Drift)


def test_an_agent_of_ones_own_gets_the_whole_run(cli, refused):
    own = ("agent._target_=tasks.Tally", "env.id=tasks:Coin")
    cli("train", "-m", *OWN, *own, "agent.step=1,3", "hydra.sweep.dir=s")
    ttnn.train(*OWN, "agent.step=3", "episodes.test=4", env=Coin, agent=Tally, out="whole")
    assert "name it again" in refused("train", "resume=s/1", own[1])
    cli("train", "resume=s/1", *own, "episodes.test=4")
    assert_same_run("s/1", "whole")
    cli("evaluate", "run=s/1", *own, "record=2", "episodes=3", "out=e")
    assert (ttnn.load_results("e").returns == 20).all() and Path("e/episode.gif").exists()
    assert "agent.kwargs.step=3" in cli("report", "s", "--out", "r").out
    with pytest.raises(ttnn.TTNNError, match="name it again"):
        ttnn.load_agent("whole")
    assert ttnn.load_agent("whole", 2, agent=Tally).step == 3
    assert "covers only agent=" in refused("export", "run=whole")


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


def test_a_batched_task_of_ones_own():
    keys = "episodes.warmup=100 agent.calibration_steps=50 agent.rule.exploration=0 agent.rule.horizon=2"
    results = ttnn.train(*SHORT, *keys.split(), env=Counter)
    assert results.returns[:, -1].tolist() == [5, 5] and (results.steps == 5).all()


def test_public_draws_depend_on_the_seed_and_the_counter_alone():
    counters = torch.arange(4000).expand(3, -1)
    draws = ttnn.seeded_below(torch.tensor([5, 6, 7]), counters, 4)
    assert torch.equal(draws[1, 9:10], ttnn.seeded_below([6], 9, 4)) and not torch.equal(draws[0], draws[1])
    assert torch.bincount(draws[0]).tolist() == pytest.approx([1000] * 4, abs=100)


@pytest.mark.parametrize(
    ("keys", "frames", "width"),
    [
        ("env=mountaincar_v0", 200, 700),
        ("env=acrobot_v1 env.max_steps=300", 150, 700),
        ("env.id=Pendulum-v1 env.max_steps=9", 9, 800),
        ("env.id=Taxi-v4 env.max_steps=9", 9, 800),
    ],
)
def test_a_video_has_the_task_beside_the_spikes_and_is_thinned(keys, frames, width):
    ttnn.train(*SHORT, "episodes.warmup=0", "agent.calibration_steps=999", "seeds=1", *keys.split(), out="a")
    ttnn.evaluate("a", "episodes=1", "record=1", out="b")
    with Image.open("b/episode.gif") as video:
        assert (video.n_frames, video.width) == (frames, width)
    assert "data:image/gif" in Path("b/report.html").read_text("utf-8")

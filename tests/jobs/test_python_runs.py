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
from support import SHORT_VOTING, SMALL, assert_same_run
from tasks import Coin, Drift

import ttnn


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
        ttnn.train(*SHORT_VOTING, env=env, out=str(out))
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
            ttnn.train(*SHORT_VOTING, "threads=1", env=Coin, out=out)
        ttnn.evaluate("a", "episodes=1", env=Coin)
        assert state() == before and torch.equal(generator, torch.get_rng_state())
        assert hydra.compose(overrides=["+x=1"]).x == 1


def test_a_task_from_python_is_asked_for_again(refused):
    ttnn.train(*SHORT_VOTING, env=Coin, out="a")
    assert "pass it again as env=" in refused("train", "resume=a") and "env=" in refused("evaluate", "run=a")
    with pytest.raises(ttnn.TTNNError, match="would alter the episodes"):
        ttnn.train("resume=a", env=Drift)
    with pytest.raises(ttnn.TTNNError, match="must have the variables"):
        ttnn.evaluate("a", env=Drift)

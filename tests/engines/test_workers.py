import logging
import os
import threading

import psutil
import pytest
import torch
from joblib.externals.loky import get_reusable_executor
from support import assert_same_run, workers_of
from tasks import Coin, Drift

import ttnn
from ttnn.engines import cpu as engine

SHORT = ("seeds=3", "episodes.warmup=30", "episodes.test=1", "experiment=general", "env.max_steps=40")


@pytest.fixture(autouse=True)
def without_joblibs_workers():
    """A sweep under joblib in an earlier test leaves idle workers in this process, which look like ours."""
    get_reusable_executor().shutdown(wait=True)


@pytest.fixture
def workers_at_once(monkeypatch, cli):
    monkeypatch.setattr(engine, "WORKERS_FROM_SECONDS", 1e-9)


@pytest.mark.slow
def test_workers_give_the_same_bits_and_leave(workers_at_once, logged):
    for threads in (1, 2):
        ttnn.train(*SHORT, f"threads={threads}", env=lambda: Drift(3), out=str(threads))
    assert "runs in 2 processes" in logged(logging.INFO) and not workers_of(psutil.Process())
    assert_same_run("1", "2")


def test_a_task_that_cannot_travel_stays_in_one_process(workers_at_once, logged):
    lock = threading.Lock()
    ttnn.train(*SHORT, "threads=2", env=lambda: Coin(lock=lock))
    assert "runs in one process" in logged(logging.INFO)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "message"),
    [(lambda: 1 / 0, "of seed 2: ZeroDivisionError"), (lambda: os._exit(3), "worker process died")],
)
def test_a_workers_failure_is_one_error(workers_at_once, mishap, message):
    parent = os.getpid()

    class Fragile(Coin):
        def step(self, action):
            return super().step(action) if os.getpid() == parent else mishap()

    with pytest.raises(ttnn.TTNNError, match=message):
        ttnn.train(*SHORT, "threads=2", env=Fragile)
    assert not workers_of(psutil.Process())


def test_threads_bounds_torch_too_and_small_batches_take_one(cli):
    seen = set()

    class Watching(Coin):
        def step(self, action):
            seen.add(torch.get_num_threads())
            return super().step(action)

    torch.set_num_threads(2)
    try:
        ttnn.train(*SHORT, "episodes.warmup=0", "threads=1", "engine=torch", env=Watching)
        engine = ttnn.make_engine(
            ttnn.VotingAgent(1, 1, voting={"neurons": 8}),
            ttnn.GymnasiumEnv(1, Watching, max_steps=5),
            "torch",
        )
        assert seen - {2} == {1} and torch.get_num_threads() == 2
        seen.clear()
        engine.advance(1)
        assert seen == {1}
    finally:
        torch.set_num_threads(1)

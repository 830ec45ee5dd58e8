import resource
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from gymnasium import spaces
from support import SMALL, run_of
from tasks import Quiz

import ttnn
from ttnn import memory
from ttnn.engines import cpu as engine
from ttnn.runs import memory as guard


@pytest.mark.parametrize(
    ("own_groups", "limit_file"),
    [("0::/slurm/job/step", "slurm/job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_memory_guard_takes_a_nested_groups_limit(refused, monkeypatch, own_groups, limit_file):
    Path(limit_file).parent.mkdir(parents=True)
    Path(limit_file).write_text("1600000000\n")
    Path("memory.max").write_text("max\n")
    Path("own").write_text(own_groups + "\n")
    monkeypatch.setattr(memory, "CGROUPS", Path.cwd())
    monkeypatch.setattr(memory, "OWN_CGROUPS", Path("own"))
    assert "1.0 GB is available; shard it" in refused("train", "seeds=200000")


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ("seeds=200 clustering.neurons=16384 exploration=trials", "clustering.neurons=16384"),
        ("seeds=1024 episodes.warmup=1e7", "episodes.warmup=10000000"),
        (
            "experiment=general seeds=999 agent.neurons=16384 agent.columns=64 env.id=Taxi-v4 seeds=1e8",
            "seeds=100000000",
        ),
        ("experiment=general seeds=4000 agent.neurons=16384", "agent.neurons=16384"),
    ],
)
def test_the_memory_guard_names_the_key_that_costs_most(refused, monkeypatch, keys, blamed):
    monkeypatch.setattr("ttnn.runs.memory.available", lambda: 20e9)
    assert refused("train", *keys.split()).startswith(f"ttnn: error: {blamed}: ")


def test_the_memory_guard_takes_a_limit_on_the_address_space(refused):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9, before[1]))
    try:
        assert "GB is available" in refused(
            "train", "seeds=1000000", "engine=torch", "episodes.warmup=0", "episodes.test=1"
        )
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_an_allocation_that_fails_is_one_line(refused, monkeypatch):
    monkeypatch.setattr(engine.CpuEngine, "_play", lambda *_: torch.empty(2**50))
    with pytest.raises(ttnn.TTNNError, match="out of memory; any checkpoint stands"):
        ttnn.train(*SMALL)


def test_the_memory_check_measures_a_copy_of_the_task(cli):
    class Heavy(Quiz):
        def __init__(self):
            super().__init__()
            self.ballast = np.zeros(10**8, np.uint8)

    with pytest.raises(ttnn.TTNNError, match="seeds=20000"):
        ttnn.train("experiment=general", "seeds=20000", "agent.neurons=1", env=Heavy, out="a")


def test_a_seeds_number_in_place_of_their_count_is_refused_before_any_memory_is_taken():
    tracemalloc.start()
    with pytest.raises(ttnn.TTNNError, match=r"seeds=\[730001\]"):
        ttnn.VotingAgent.from_spaces(spaces.Box(0, 1, (4,)), spaces.Discrete(2), seeds=730_001)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


@pytest.mark.parametrize(
    "keys", ["env.max_steps=1 seeds=4 total_steps=1e11", "env.max_steps=20 seeds=1 total_steps=1e12"]
)
def test_more_short_episodes_than_fit_are_refused_at_once(refused, keys):
    assert "error: total_steps=" in refused("train", *keys.split())


def test_a_run_whose_episodes_turn_out_short_stops_before_its_results_fill_the_memory(monkeypatch):
    monkeypatch.setattr(guard, "SURELY_FITS", 0)
    monkeypatch.setattr(guard, "available", lambda: 1e5)
    monkeypatch.setattr(Quiz, "length", 1)
    with pytest.raises(ttnn.TTNNError, match="total_steps=100000: its episodes are so short"):
        run_of(Quiz, 100_000, "agent.columns=1", "agent.neurons=1", "agent.memory=false")

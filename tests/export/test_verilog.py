import re
from pathlib import Path

import pytest
from exporting import check, make, needs_verilog, number, passes
from hypothesis import given, settings
from hypothesis import strategies as st
from support import systems, trained_on, voting_params
from tasks import Coin

import ttnn
from ttnn.export import verilog, verilog_serial
from ttnn.export.job import export


@pytest.mark.slow
@needs_verilog
@pytest.mark.parametrize(("design", "steps"), [(verilog, 560), (verilog_serial, 120)])
@settings(max_examples=5)
@given(data=st.data())
def test_random_settings_in_verilog_equal_torch(design, steps, data):
    agent, env = data.draw(
        systems("tlearning", actions=data.draw(st.integers(2, 5)), batches=[1], for_verilog=True)
    )
    check(design, agent, env, data.draw(st.integers(0, 3)), steps, "test")


@pytest.mark.slow
@needs_verilog
@pytest.mark.parametrize("counts", [(0,), (0, 5, 0, 300, 0)])
@settings(max_examples=2)
@given(voting_params(kinds=["device"]), st.integers(2, 5))
def test_random_device_settings_in_serial_verilog_equal_torch(counts, params, actions):
    agent = ttnn.VotingAgent(1, counts, actions, voting=params.updated({"columns": min(params.columns, 5)}))
    check(verilog_serial, agent, None, 0, 150, "test")


@pytest.mark.slow
@pytest.mark.needs("verilator", "g++", "make")
@pytest.mark.parametrize(
    "keys", ["experiment=sv1 clustering.neurons=8 clustering.search=1/128", "", "experiment=sv3"]
)
def test_the_verilog_equals_the_library_over_20000_steps(keys, cli):
    cli("train", *keys.split(), "seeds=1", "episodes.warmup=3", "episodes.test=1", "hydra.run.dir=a")
    cli("export", "run=a", "format=verilog", "steps=20000", "out=b")
    passes("b", "test-verilator")  # Icarus takes nine minutes for sv3


needs_verilator = pytest.mark.needs("make", "verilator", "g++")


def test_two_verilog_agents_have_files_of_their_own_and_all_their_edges(cli):
    edges = ",".join(str(x / 2) for x in range(-20, 20))
    cli(
        "train",
        "experiment=sv1",
        "seeds=1",
        "episodes.warmup=0",
        "episodes.test=1",
        "clustering.neurons=4",
        f"encoder.edges.angle=[{edges}]",
        "hydra.run.dir=a",
    )
    cli("export", "run=a", "format=verilog", "name=right", "steps=1", "out=b")
    assert set(re.findall(r'"(\S+\.hex)"', Path("b/right_agent.v").read_text())) == {
        x.name for x in Path("b").glob("right_*.hex")
    }
    assert "9.0, 9.5" in " ".join(Path("b/right_tables.h").read_text().split())


@pytest.mark.slow
@needs_verilator
@pytest.mark.needs("yosys", "nextpnr-ice40")
@pytest.mark.parametrize(("kind", "cells"), [("tlearning", 1000), ("device", 5280)])
def test_the_serial_designs_replay_20000_steps_and_are_routed(kind, cells, trained, tmp_path):
    export(trained(kind), {"format": "verilog", "design": "serial", "steps": 20_000}, tmp_path)
    done = make(tmp_path, "lint", "test-verilator", "fit")
    assert done.returncode == 0 and "PASS: 20000" in done.stdout, done.stdout + done.stderr
    assert number(r"ICESTORM_LC: +(\d+)", done.stdout) <= cells
    assert 12e6 / number(r"cycles a step: (\d+)", done.stdout) >= 2000


@pytest.mark.slow
@needs_verilator
def test_the_verilog_learns_cartpole_from_nothing_in_a_closed_loop(trained, tmp_path):
    export(trained("device"), {"format": "verilog", "design": "serial", "steps": 1}, tmp_path)
    printed = make(tmp_path, "demo").stdout
    means = [float(x) for x in re.findall(r": ([\d.]+) steps", printed)]
    assert means[0] < 60 and means[4] > 350 and max(means) > 400


@pytest.mark.parametrize("design", ["parallel", "serial"])
def test_rewards_that_the_verilog_cannot_take_are_refused_where_seen_and_else_warned_of(
    warned, refused, cli, design
):
    keys = ("experiment=gymnasium", "agent=tlearning")
    trained_on(lambda: Coin(pay=[-10, 0.25]), 100, *keys, out="a"), trained_on(Coin, 100, *keys, out="b")
    assert "must pay only −1, 0 or 1" in refused("export", "run=a", "format=verilog", f"design={design}")
    cli("export", "run=b", "format=verilog", f"design={design}", "steps=5")
    assert warned("takes only the rewards −1, 0 and 1") == 1

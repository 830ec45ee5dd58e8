"""What the figures, tables and TensorBoard say."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SMALL
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import ttnn
from ttnn.config.presets import compose
from ttnn.paper.claims import Claim
from ttnn.reports import policy
from ttnn.runs import evaluation
from ttnn.runs.run import Run
from ttnn.spaces.interface import Number


def test_the_policy_figure_gives_each_action_its_own_colour():
    # Two seeds agree on three cells. In the fourth they take actions 0 and 2, whose mean is no action 1.
    weights = 8 * np.eye(3, dtype=int)[[[0, 1, 2, 0], [0, 1, 2, 2]]]
    agent = ttnn.HandSetAgent(2, ttnn.Encoder([ttnn.Intervals([0]), ttnn.Intervals([5])]), weights)
    chart = policy.policy(agent, [Number("a"), Number("b")], ["left", "stay", "right"])
    names = {colour: name for name, colour in chart.key.items()}
    assert [[names[tuple(cell)] for cell in row] for row in chart.pixels] == [
        ["left", "right"],
        ["stay", "undecided"],
    ]
    assert (chart.across, chart.up) == (("a", {0.5: "0"}), ("b", {0.5: "5"}))


@pytest.mark.parametrize(
    ("keys", "bits"),
    [
        # 12-bit weights on 8 + 5 lines and 2 actions; a trace has 6 bits of age and 1 of action.
        ("experiment=sv2", 18 * ((8 + 5 + 2) * 12 + 6 + 1)),
        ("experiment=sv2 agent=optimal", 18 * 2 * 4),
        ("experiment=sv1 agent=qlearning", 16 * ((18 + 2) * 12 + 5 + 1) + 16 * 2 * 64),
        ("experiment=cartpole_v1", 16 * ((6 + 6) * 12 + 2 * 12 + 4 + 1 + 32)),
    ],
)
def test_state_bits(keys, bits):
    assert Run(compose(*keys.split(), "seeds=1")).state_bits() == bits


def test_the_voting_agents_state_bits_are_its_stored_ones_less_its_clocks():
    agent = ttnn.VotingAgent(1, 4)
    rows = (48 + 32) * 1024 * (1 + 2) * 32  # with the spare columns for memory
    stored = 8 * sum(x.nbytes for x in agent.state_dict().values())
    assert rows < stored - 1000 < agent.state_bits() < stored


def test_evaluation_starts_from_states_that_training_has_not_seen():
    def starts(env):
        return {float(env.reset()[0, 2]) for _ in range(50)}

    trained = Run(compose("seeds=1"))
    fresh = starts(evaluation.frozen_copy(trained).env)
    assert len(fresh) == 50 and not fresh & starts(trained.env)


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1, 2, "holds"),
        (0.9, 1.5, "undecided"),
        (0, 3, "undecided"),
        (2, 3, "undecided"),
        (2.1, 3, "does not hold"),
        (0, 0.9, "does not hold"),
    ],
)
def test_a_verdict_goes_by_the_whole_interval(low, high, verdict):
    assert Claim("", "", "", ttnn.stats.Estimate((low + high) / 2, low, high), 1, 2).verdict == verdict


@pytest.mark.slow
def test_the_papers_verdicts_are_the_documented_ones(cli):
    cli("reproduce", "out=paper")
    documented = (ROOT / "docs" / "reproduction.md").read_text("utf-8").splitlines()
    claims = json.loads(Path("paper/claims.json").read_text())["claims"]
    assert len(claims) == 27
    for claim in claims:
        (row,) = [line for line in documented if f"| {claim['text']} |" in line]
        assert row.strip("| *").endswith(claim["verdict"]), row
    assert "19 hold" in Path("paper/report.html").read_text("utf-8").partition("<table")[0]


def test_a_sweeps_reports_and_events_say_what_varies(cli):
    cli("train", "-m", *SMALL, "clustering.neurons=9,3", "clustering.capture=1/8", "hydra.sweep.dir=s")
    board = EventAccumulator("s/1/clustering.neurons=3").Reload()
    assert min(board.PluginTagToContent("scalars")) == "1 overview/mean score"
    start = board.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    keys = set(metadata.parse_session_start_info_plugin_data(start).hparams)
    assert "clustering.neurons" in keys and not keys & {
        "agent.alpha",
        "env.id",
        "exploration.every",
        "agent.rule.trace",
    }
    cli("report", "s", "--out", "compared")
    page = Path("compared/report.html").read_text("utf-8")
    links = re.findall(r'<a href="([^"]+)">(\d):', page)
    assert sorted(number for _, number in links) == ["0", "1"] and "Learning" in page
    for link, number in links:
        assert f"clustering.neurons={(9, 3)[int(number)]}\n" in Path("compared", link).read_text("utf-8")
    assert "cartpole_paper" in re.search("<h1>(.*)</h1>", Path("s/0/report.html").read_text("utf-8"))[1]


def test_a_running_tensorboard_follows_a_resumed_run(cli):
    cli("train", *SMALL, "hydra.run.dir=a")
    board = EventAccumulator("a").Reload()
    for test in (6, 9):
        cli("train", "resume=a", f"episodes.test={test}")
        assert [event.step for event in board.Reload().Tensors("score/mean")] == list(range(1, 9 + test))


@pytest.mark.parametrize("kind", ["voting", "voting_basic"])
def test_the_voting_agents_policy_is_shown_along_what_matters_and_where_it_has_been(kind):
    agent = Run(compose("experiment=general", "env=cartpole_v1", f"agent={kind}", "seeds=1")).finish().agent
    chart = policy.policy(agent, [Number(x) for x in ("place", "speed", "angle", "spin")], ["left", "right"])
    assert chart.up.label == "spin" and (chart.across.label == "angle" or kind == "voting_basic")
    assert 0 < (chart.pixels == chart.key["not visited"]).all(2).mean() < 1


def test_the_voting_agents_clusters_are_said_to_be_one_columns():
    keys = "experiment=general env=cartpole_v1 agent=voting_basic seeds=1 episodes.warmup=0"
    chart = policy.clusters(Run(compose(*keys.split())).finish().agent)
    assert chart.title.endswith("first column") and "angular_velocity, cart_velocity" in chart.across.label


def test_a_report_leaves_out_what_is_not_used_and_calls_a_fall_a_fall(cli):
    keys = "experiment=general env.id=CartPole-v1 seeds=1 episodes.warmup=0"
    cli("train", *keys.split(), "hydra.run.dir=a")
    page = Path("a/report.html").read_text("utf-8")
    assert "pole fell" in page
    assert "table_rule" not in page and "horizon" in page
    tags = EventAccumulator("a").Reload().PluginTagToContent("scalars")
    assert [tag for tag in tags if "converge" in tag and "final/" not in tag] == ["convergence/share"]

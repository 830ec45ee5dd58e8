from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from PIL import Image
from support import SHORT_VOTING
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

import ttnn
from ttnn.config.presets import compose
from ttnn.reports import policy
from ttnn.runs.run import Run
from ttnn.spaces.interface import Number


@pytest.mark.slow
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
    ttnn.train(
        *SHORT_VOTING, "episodes.warmup=0", "agent.calibration_steps=999", "seeds=1", *keys.split(), out="a"
    )
    ttnn.evaluate("a", "episodes=1", "record=1", out="b")
    with Image.open("b/episode.gif") as video:
        assert (video.n_frames, video.width) == (frames, width)
    assert "data:image/gif" in Path("b/report.html").read_text("utf-8")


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


@pytest.mark.parametrize("kind", ["voting", "voting_basic"])
def test_the_voting_agents_policy_is_shown_along_what_matters_and_where_it_has_been(kind):
    agent = Run(compose("experiment=general", "env=cartpole_v1", f"agent={kind}", "seeds=1")).finish().agent
    chart = policy.policy(agent, [Number(x) for x in ("place", "speed", "angle", "spin")], ["left", "right"])
    assert chart.up.label == "spin" and (chart.across.label == "angle" or kind == "voting_basic")
    assert 0 < (chart.pixels == chart.key["not visited"]).all(2).mean() < 1


def test_the_voting_agents_clusters_are_said_to_be_one_columns():
    keys = "experiment=general env=cartpole_v1 agent=voting_basic seeds=1 episodes.warmup=0"
    run = Run(compose(*keys.split())).finish()
    (chart,) = policy.clusters(run.agent, run.task.interface.numbers)
    assert chart.title.endswith("first column") and "angular\nvelocity" in chart.across.ticks.values()


def test_a_report_leaves_out_what_is_not_used_and_calls_a_fall_a_fall(cli):
    keys = "experiment=general env.id=CartPole-v1 seeds=1 episodes.warmup=0"
    cli("train", *keys.split(), "hydra.run.dir=a")
    page = Path("a/report.html").read_text("utf-8")
    assert "pole fell" in page
    assert "table_rule" not in page and "horizon" in page
    tags = EventAccumulator("a").Reload().PluginTagToContent("scalars")
    assert {"convergence/share", "1 overview/converged share"} <= tags.keys()


GENERAL = ("experiment=general", "seeds=2")


@pytest.mark.renders
def test_cartpole_behind_more_actions_gets_its_report(cli):
    def task():
        return gymnasium.wrappers.TransformAction(
            gymnasium.make("CartPole-v1"), lambda x: min(x, 1), spaces.Discrete(4)
        )

    ttnn.train(*GENERAL, "total_steps=900", env=task, out="a")
    assert "push left" not in Path("a/report.html").read_text()


class Doubled(ttnn.TLearningAgent):
    """Its clustering column has other lines than its encoder."""

    def __init__(self, seeds, encoder, actions):
        super().__init__(seeds, encoder, actions)
        self.clustering = ttnn.ClusteringColumn(self.seeds, 2 * encoder.lines, self.clustering.params)

    def choose(self, inputs, active):
        return self.reinforcement(self.clustering(self.input_volley(inputs).repeat(1, 2), active), active)


def test_a_picture_that_fails_is_left_out_with_one_warning(warned):
    ttnn.train("seeds=2", "episodes.warmup=1", "episodes.test=1", "env.max_steps=9", agent=Doubled, out="a")
    assert warned("The picture of the policy is left out") == 1 and Path("a/report.html").exists()
    ttnn.evaluate("a", "episodes=1", "record=1", agent=Doubled, out="b")
    assert warned("The recorded episode is left out") == 1 and Path("b/summary.json").exists()


def test_the_ticks_of_many_equal_intervals_are_round_numbers():
    ticks = policy._axis("x", ttnn.Intervals.equal(-0.2111, 0.1889, 16)).ticks
    assert "0" in ticks.values() and all(len(text) <= 5 for text in ticks.values())
    assert next(place for place, text in ticks.items() if text == "0") == pytest.approx(0.2111 / 0.025 - 0.5)

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from support import assert_same, played, run_of, score
from tasks import Corridor, Descent, Echo, Quiz, Turning, forbidden, in_noise, largest_of_three, spiky

import ttnn
from ttnn.config.presets import compose
from ttnn.runs.results import Results
from ttnn.runs.run import Run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "switch", "steps", "least", "most"),
    [
        (Echo, "memory", 20_000, 16, 11),
        (in_noise, "rewiring", 20_000, 19.2, 19),
        (lambda: gymnasium.make("MountainCarContinuous-v0"), "seeking", 60_000, 80, 50),
        (Descent, "seeking", 12_000, 0.8, 0.1),
        (Descent, "grids", 12_000, 0.8, 0.1),
        (largest_of_three, "time_scale", 8000, 17, 15),
        (spiky, "recalibration", 5000, 17, 12),
        (lambda: Turning("offset"), "recalibration", 24_000, 19, 17),
    ],
)
def test_a_part_earns_its_place(task, switch, steps, least, most):
    assert score(task, steps) > least
    assert score(task, steps, f"agent.{switch}=false") < most


@pytest.mark.slow
def test_rates_by_row_follow_a_change_in_a_life_without_episodes():
    def endless():
        (task := Turning("actions")).length = 10**9
        return gymnasium.wrappers.TimeLimit(task, 2)

    fading = ("agent.row_rates=false", "agent.rule.rates_halve_at=1", "agent.rule.least_episode=1")
    assert score(endless, 20_000) > 1.8 > 1.2 > score(endless, 20_000, *fading)


@pytest.mark.slow
def test_centring_learns_better_under_a_constant_cost():
    class Costly(Quiz):
        def step(self, action):
            seen, reward, *_ = super().step(action)
            return seen, reward - 3, False, self.left == 0, {}

    def task():
        return Costly(
            None,
            lambda random: (x := random.uniform(-1, 1, 1), np.repeat(x > 0, 2)),
            spaces.MultiDiscrete([2, 2]),
        )

    plain = ("agent.time_scale=false", "agent.memory=false")
    assert score(task, 20_000, *plain) > -60 + 17 > score(task, 20_000, *plain, "agent.centring=false")


@pytest.mark.parametrize("cost", [1e5, 1e9])
def test_a_huge_cost_does_not_round_the_other_rewards_away(cost):
    returns = run_of(forbidden(cost), 10_000).scores[:, -100:]
    assert np.median(returns) >= 16


@pytest.mark.slow
def test_the_horizon_stretches_where_punishments_are_rare_and_not_for_a_far_goal():
    run = run_of(Corridor, 40_000)
    assert run.agent.vote.time.stretch.tolist() == [1, 1] and run.latest_scores.max() == 1
    keys = ("env=cartpole_paper", "score=steps")
    assert run_of(None, 30_000, *keys).agent.vote.time.stretch.min() > 1
    assert run_of(None, 30_000, "env=cartpole_v1").agent.vote.time.stretch.tolist() == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("task", [Echo, Descent, in_noise, largest_of_three, spiky, forbidden(1e9)])
def test_the_engines_agree_once_the_slow_parts_have_acted(task):
    run = run_of(task, 1200, "agent.neurons=64", "agent.calibration_steps=300")
    system = (run.agent, ttnn.GymnasiumEnv(2, task, max_steps=20))
    assert_same(played(system, "cpu", rounds=(30, 30)), played(system, "torch", rounds=(60,)))


@pytest.mark.slow
def test_values_on_a_grid_stay_bounded_though_its_count_of_spikes_varies():
    run = Run(compose("env.id=minigrid:MiniGrid-DoorKey-5x5-v0", "seeds=2", "total_steps=3e4")).finish()
    assert Results.of(run).scores.min() > 0.85
    vote, kernel = run.agent.vote, run.agent.as_kernel()
    values = (
        vote.worth / (kernel.vote.scale.unit * kernel.recipe.voters) * vote.scale.size / vote.scale.rewarded
    )
    assert values.max() < 1.5  # no return is above 1

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, played

from ttnn.compiler.primitives import sin_cos_anywhere
from ttnn.config import build
from ttnn.config.presets import compose
from ttnn.runs.run import Run

# Gymnasium's id, and the lowest and the highest state.
TWINS = {
    "mountaincar_v0": ("MountainCar-v0", [-1.2, -0.07], [0.6, 0.07]),
    "acrobot_v1": (
        "Acrobot-v1",
        [-np.pi, -np.pi, -4 * np.pi, -9 * np.pi],
        [np.pi, np.pi, 4 * np.pi, 9 * np.pi],
    ),
}


PUMPED = ("mountaincar_v0", "acrobot_v1")  # those that end when pushed the way they move


def twin(name, seeds=1):
    return build.build_env(compose(f"env={name}", "experiment=gymnasium"), seeds)


def step_both(env, real, state, action):
    """Returns Gymnasium's next state, and whether it terminated."""
    env.state[0], real.unwrapped.state = torch.tensor(state, dtype=torch.float64), np.array(state)
    observation, reward, terminated, truncated, _ = real.step(env.interface.actions.for_the_task([action]))
    step = env.step([action])
    assert env.state[0].tolist() == pytest.approx(real.unwrapped.state, abs=1e-9, rel=0)
    assert step.observation[0].tolist() == pytest.approx(observation, abs=1e-6, rel=1e-6)
    assert (step.reward.item(), step.terminated.item(), step.truncated.item()) == (
        reward,
        terminated,
        truncated,
    )
    return np.array(real.unwrapped.state, float), terminated


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_any_state_steps_as_in_gymnasium_also_at_the_edges(name):
    task, low, high = TWINS[name]
    env, real, generator = twin(name), gymnasium.make(task), np.random.default_rng(0)
    results = []
    for _ in range(600):
        env.reset(), real.reset(seed=0)
        state = np.clip(generator.uniform(-0.1, 1.1, len(low)), 0, 1) * np.subtract(high, low) + low
        results.append(step_both(env, real, state, int(generator.integers(env.actions))))
    states, terminated = map(np.array, zip(*results, strict=True))
    assert (0 < terminated.mean() < 1) == (name in PUMPED)
    assert (states[:, -1].min(), states[:, -1].max()) == (low[-1], high[-1])  # the speed was cut off


@pytest.mark.slow
@pytest.mark.parametrize("name", PUMPED)
@pytest.mark.parametrize("pumps", [False, True])
def test_a_whole_episode_ends_as_in_gymnasium(name, pumps):
    env, real = twin(name), gymnasium.make(TWINS[name][0])
    env.reset(), real.reset(seed=0)
    state, terminated = env.state[0].tolist(), False
    while not terminated and env.steps < real.spec.max_episode_steps:
        state, terminated = step_both(env, real, state, 2 * int(state[-1] > 0) if pumps else 1)
    assert terminated == pumps


@pytest.mark.parametrize("name", TWINS)
def test_starts_names_bounds_and_the_threshold_are_gymnasiums(name):
    env = twin(name, 2000)
    real = build.build_env(compose("env=gymnasium", f"env.id={TWINS[name][0]}"), 1)
    ours, theirs = env.reset(), torch.cat([real.reset() for _ in range(2000)])
    shares = torch.tensor([0, 0.25, 0.5, 0.75, 1], dtype=torch.float64)
    assert ours.quantile(shares, 0).numpy() == pytest.approx(
        theirs.quantile(shares, 0).numpy(), abs=0.05 * float(theirs.abs().max())
    )
    assert (env.variables, env.reward_threshold) == (real.variables, real.reward_threshold)
    for one, other in zip(env.default_variables(), real.default_variables(), strict=True):
        assert one.edges == pytest.approx(other.edges, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_the_compiled_twin_equals_the_torch_one(name):
    run = Run(compose("experiment=general", f"env={name}", "seeds=21", "env.max_steps=170"))
    run.engine.advance(100)  # so that some reach the goal
    expected = played((run.agent, run.env), "torch", rounds=(1,))
    assert_same(played((run.agent, run.env), "cpu", rounds=(1,)), expected)
    assert expected["ends"].any() == (name in PUMPED)


@given(st.floats(-1000, 1000))
def test_sine_and_cosine_are_accurate_at_any_angle(angle):
    assert sin_cos_anywhere(angle) == pytest.approx((np.sin(angle), np.cos(angle)), abs=1e-15, rel=0)

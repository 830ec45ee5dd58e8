import math

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import ttnn
from ttnn.compiler.primitives import sin_cos, taylor_series
from ttnn.config import build
from ttnn.config.presets import compose


@pytest.mark.slow
def test_cartpole_v1_matches_gymnasium_step_by_step():
    env, real = build.build_env(compose("env=cartpole_v1"), 1), gymnasium.make("CartPole-v1")
    assert env.params == ttnn.CartPoleParams.v1()
    generator, ends = np.random.default_rng(0), set()
    for policy in ("random", "balance", "drift") * 2:
        real.reset(seed=int(generator.integers(1000)))
        env.reset()
        done = False
        while not done:
            x, v, angle, spin = state = real.unwrapped.state
            env.state[0] = torch.tensor(state)
            lean = {"random": generator.normal(), "balance": angle + 0.3 * spin + 0.02 * x + 0.05 * v}
            action = int(lean.get(policy, angle + 0.3 * spin - 0.08) > 0)
            _, reward, terminated, truncated, _ = real.step(action)
            step = env.step(torch.tensor([action]))
            assert env.state[0].tolist() == pytest.approx(real.unwrapped.state, abs=1e-12, rel=0)
            assert (step.reward.item(), step.terminated.item(), step.truncated.item()) == (
                reward,
                terminated,
                truncated,
            )
            done = terminated or truncated
        assert env.steps.item() == real._elapsed_steps
        ends.add((terminated, step.off_track.item()))
    assert ends == {(False, False), (True, False), (True, True)}


@pytest.mark.parametrize("name", ["cartpole_paper", "cartpole_si"])
def test_a_step_equals_the_equations(name):
    env, (d, v, z, w) = build.build_env(compose(f"env={name}"), 1), (0.5, -0.3, 0.1, 2.0)
    env.state[0] = torch.tensor([d, v, z, w], dtype=torch.float64)
    env.step(torch.tensor([0]))
    radians = math.radians(z) if name == "cartpole_paper" else z
    sin, cos, total, ml = math.sin(radians), math.cos(radians), 0.711 + 0.209, 0.209 * 0.326
    zz = (total * 9.8 * sin - cos * (-10 + ml * w * w * sin)) / (4 / 3 * total * 0.326 - ml * cos * cos)
    dd = (-10 + ml * (w * w * sin - zz * cos)) / total
    v, w = v + 0.02 * dd, w + 0.02 * zz
    assert env.state[0].tolist() == pytest.approx([d + 0.02 * v, v, z + 0.02 * w, w], abs=1e-14)


def test_a_constant_push_leaves_the_track_at_step_30_which_is_not_counted():
    env = ttnn.CartPole(1, ttnn.CartPoleParams(start_angle=0, reward_every=10))
    env.reset()
    outcomes = [env.step(torch.tensor([1])) for _ in range(30)]
    assert {number: step.reward.item() for number, step in enumerate(outcomes, 1) if step.reward} == {
        10: 1,
        20: 1,
        30: -1,
    }
    assert outcomes[-1].off_track and env.steps.item() == 29


@given(st.sampled_from([1, 12, 90]), st.floats(-1, 1))
def test_sine_and_cosine_are_accurate(limit, share):
    angle = math.radians(limit) * share
    sine, cosine = sin_cos(torch.tensor(angle, dtype=torch.float64), taylor_series(math.radians(limit)))
    assert (sine.item(), cosine.item()) == pytest.approx((math.sin(angle), math.cos(angle)), abs=4e-16, rel=0)

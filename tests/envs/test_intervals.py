import logging

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from support import play
from tasks import Coin

import ttnn

SHORT = ("seeds=2", "episodes.warmup=2", "episodes.test=1")


def test_nothing_is_inferred_from_a_name():
    own = type(
        "CartPoleEnv",
        (Coin,),
        {"observation_space": spaces.Box(-1, 1, (4,)), "faces": [[0.0] * 4, [1.0] * 4]},
    )

    def wrapped(change):
        return lambda: gymnasium.wrappers.TransformObservation(gymnasium.make("CartPole-v1"), change, None)

    for task in (own, wrapped(lambda x: x[::-1]), wrapped(lambda x: x * 2), wrapped(lambda x: x + 1)):
        env = ttnn.GymnasiumEnv(1, task, max_steps=30)
        assert [(x.name, x.scale) for x in env.interface.numbers] == [(f"x{i}", 1) for i in range(4)]
        assert ttnn.End.OFF_TRACK not in play(task)["ends"]
    assert ttnn.GymnasiumEnv(1, "CartPole-v0").variables == ttnn.CartPole.variables


@pytest.mark.parametrize(
    ("low", "high", "faces"),
    [(0, 2e6, (2e5, 1.8e6)), (10, np.inf, (10, 60)), (-np.inf, -5, (-5.5, -80)), (-3e7, 3e7, (-1e7, 1e7))],
)
def test_default_edges_lie_within_the_bounds(low, high, faces):
    space = spaces.Box(low, high, (1,), np.float64)
    env = ttnn.GymnasiumEnv(
        1, lambda: Coin(observation_space=space, faces=[[x] for x in faces]), max_steps=20
    )
    (variable,) = env.default_variables()
    assert low < variable.edges[0] and variable.edges[-1] < high
    assert np.searchsorted(variable.edges, faces[0]) != np.searchsorted(variable.edges, faces[1])


def test_values_beyond_guessed_edges_get_a_warning(logged):
    space = spaces.Box(-np.inf, np.inf, (1,))
    ttnn.train(
        "experiment=gymnasium", *SHORT, env=lambda: Coin(observation_space=space, faces=[[50.0], [90.0]])
    )
    assert "Give encoder.edges.x0" in logged(logging.WARNING)


def test_the_critic_says_where_it_starts_and_the_general_setting_needs_no_start(cli):
    printed = cli("train", "env=gymnasium", "env.id=tasks:Coin", "env.max_steps=20", *SHORT).err
    assert (
        "values start at -75" in printed
        and "agent.initial_value" in printed
        and "experiment=general" in printed
    )
    assert (
        ttnn.train("experiment=general", "seeds=4", "episodes.warmup=100", env=Coin).returns[:, -50:].mean()
        > 19
    )

"""The voting agent's recipe: what follows from a task's spaces, and what the user has set."""

import numpy as np
import pytest
from gymnasium import spaces
from support import general_config
from tasks import Quiz

import ttnn
from ttnn.config.section import Custom
from ttnn.runs.run import Run

ONE, MANY, TWO = spaces.Box(-1, 1, (1,)), spaces.Box(-1, 1, (16,)), spaces.Discrete(2)
HEADS, GRID = spaces.MultiDiscrete([2, 2]), spaces.MultiBinary((4, 4))


@pytest.mark.parametrize(
    ("seen", "actions", "changed"),
    [
        (ONE, HEADS, {"rule.trace": 18, "rule.least_exploration": 0.4, "rule.longest_stretch": 1}),
        (
            MANY,
            TWO,
            {
                "columns": 96,
                "width": 1.19,
                "widest": 1.875,
                "rule.value_rate": 0.5,
                "rule.rates_halve_at": 12_000,
            },
        ),
        (
            GRID,
            TWO,
            {"columns": 0, "rule.horizon": 80, "rule.action_rate": 0.3, "rule.rates_halve_at": 300}
            | {"rule.least_rate": 0.14, "rule.least_exploration": 0.08, "rule.longest_stretch": 1},
        ),
    ],
)
def test_the_values_in_force_are_the_documented_ones(seen, actions, changed):
    plain = ttnn.VotingAgent.from_spaces(ONE, TWO).in_force()
    assert ttnn.VotingAgent.from_spaces(seen, actions).in_force() == pytest.approx(plain | changed)


def in_force(seen, actions, *keys):
    def task():
        return Quiz(seen, lambda _: (np.zeros(seen.shape, seen.dtype), 0), actions)

    return Run(general_config(task, 1, *keys), custom=Custom(task)).agent.in_force()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seen", "actions", "key", "value"),
    [
        (ONE, HEADS, "rule.longest_stretch", 16),
        (ONE, HEADS, "rule.least_exploration", 0.5),
        (ONE, HEADS, "rule.trace", 9),  # the default
        (GRID, TWO, "rule.horizon", 500),
        (MANY, TWO, "columns", 20),
        (MANY, TWO, "width", 2),
        (ONE, spaces.MultiDiscrete([1024] * 8), "neurons", 32),
        (TWO, TWO, "calibration_steps", 300),
    ],
)
def test_a_key_that_was_typed_is_in_force(seen, actions, key, value):
    assert in_force(seen, actions, f"agent.{key}={value}")[key] == value != in_force(seen, actions)[key]


def test_a_size_that_cannot_be_in_force_or_is_useless_is_told(warned):
    ttnn.VotingAgent.from_spaces(TWO, TWO, voting={"columns": 5})
    ttnn.VotingAgent.from_spaces(ONE, spaces.MultiDiscrete([1024] * 64))
    assert warned("agent.columns=5 is not in force") == 1 and warned("each column has only 1 neuron,") == 1

"""A run of the voting agent for each kind of recipe, long enough for its rare rules to act.

data/release3_voting/fresh.json has their bits, which were recorded at a943133.
"""

import gymnasium
import numpy as np
from gymnasium import spaces
from tasks import (
    Board,
    Corridor,
    Descent,
    Echo,
    Mixed,
    Quiz,
    Steered,
    Turning,
    forbidden,
    in_noise,
    largest_of_three,
    spiky,
)

BASIC, DEVICE = "agent=voting_basic", "agent=voting_device"


class DiscreteEcho(Echo):
    def __init__(self):
        super().__init__(spaces.Discrete(2), lambda random: (x := int(random.integers(2)), x))


class Rescaling(Quiz):
    """After 2,000 steps its rewards are multiplied by a factor."""

    def __init__(self, factor):
        super().__init__()
        self.factor, self.age = factor, 0

    def step(self, action):
        self.age += 1
        seen, reward, *rest = super().step(action)
        return seen, reward * (self.factor if self.age > 2000 else 1), *rest


class Revealing(Quiz):
    """Its actions have no influence on what it shows, until they do after 5,000 steps."""

    age = 0

    def step(self, action):
        self.age += 1
        seen, *rest = super().step(action)
        return abs(seen) * (2 * action - 1) if self.age > 5000 else seen, *rest


def two_heads():
    def ask(random):
        return (x := random.uniform(-1, 1, 1)), np.repeat(x > 0, 2)

    return Quiz(None, ask, spaces.MultiDiscrete([2, 3]))


def wide():
    """More variables than one column chooses from, and than the memory keeps."""
    return Quiz(
        spaces.Box(-1, 1, (70,), np.float64), lambda random: (x := random.uniform(-1, 1, 70), x[5] > 0)
    )


def matrices():
    """Two arrays of a grid's shape, of which one has fractions, beside a category."""

    def ask(random):
        codes, side = random.integers(0, 4, (4, 4)) * (random.random((4, 4)) < 0.3), int(random.integers(2))
        return (codes.astype(float), random.random((3, 3)), side), int(codes[0, 0] > 0) ^ side

    arrays = (spaces.Box(0, 255, shape, np.float64) for shape in ((4, 4), (3, 3)))
    return Quiz(spaces.Tuple((*arrays, spaces.Discrete(2))), ask)


def no_grid():
    def ask(random):
        return (x := random.random((3, 3))), int(x[1, 1] > 0.5)

    return Quiz(spaces.Box(0, 1, (3, 3), np.float64), ask)


def short(task):
    return lambda: gymnasium.wrappers.TimeLimit(task(), 50)


RECIPES = {  # a task, or None if the keys name one; its steps; and further keys
    "table": (short(lambda: Mixed((7, 1, 3))), 6000),
    "table with a memory": (DiscreteEcho, 12_000),
    "table, basic": (short(lambda: Mixed((7, 1, 3))), 3000, BASIC),
    "plain": (None, 20_000, "env=cartpole_v1"),
    "plain, on the acrobot": (None, 10_000, "env=acrobot_v1"),
    "plain, on the mountain car": (None, 10_000, "env=mountaincar_v0"),
    "plain, with rare punishments": (None, 30_000, "env=cartpole_paper"),
    "plain, with a far goal": (Corridor, 10_000),
    "plain, with an idle variable": (short(lambda: Mixed((0, 2, 500, 0))), 4000, "agent.calibration_steps=6"),
    "plain, with outliers": (spiky, 4000),
    "plain, with a drifting sensor": (lambda: Turning("offset"), 16_000),
    "plain, with a huge cost": (forbidden(1e9), 5000),
    "plain, with rewards that grow": (lambda: Rescaling(1e6), 5000),
    "plain, with rewards that shrink": (lambda: Rescaling(1e-6), 8000),
    "plain, one step ahead": (largest_of_three, 20_000),
    "plain, one step ahead at first": (Revealing, 12_000),
    "basic": (None, 10_000, "env=cartpole_v1", BASIC, "agent.neurons=40"),
    "many variables": (in_noise, 12_000),
    "many variables, with clusters": (in_noise, 8000, "agent.hashing=false", "agent.neurons=24"),
    "many variables, in groups": (wide, 4000),
    "heads": (two_heads, 8000),
    "heads, on a Box": (short(Steered), 4000),
    "heads, joined": (Board, 2000, "agent.heads=false", "agent.grids=false"),
    "grid": (Board, 4000),
    "grid, beside an array that is none": (matrices, 3000),
    "grid that is none": (no_grid, 4000),
    "lone cell": (Descent, 8000),
    "memory": (Echo, 40_000),
    "memory, with clusters": (Echo, 10_000, "agent.hashing=false", "agent.neurons=30"),
    "device": (None, 20_000, "env=cartpole_v1", DEVICE),
    "device, with categories and heads": (short(Steered), 4000, DEVICE),
    "device, with a huge cost": (forbidden(1e9), 5000, DEVICE),
    "device, on a table": (short(lambda: Mixed((7, 1, 3))), 3000, DEVICE),
}

"""Gymnasium tasks as users write them."""

from typing import ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces


class Drift(gymnasium.Env):
    """Four numbers that the actions push about, with rewards of all kinds and both kinds of end."""

    observation_space = spaces.Box(-np.inf, np.inf, (4,), np.float64)
    spans = np.array([0.3, 1.0, 3.0, 20.0])

    def __init__(self, actions=2):
        self.action_space = spaces.Discrete(actions)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place = self.np_random.uniform(-0.5, 0.5, 4)
        return self.place * self.spans, {}

    def step(self, action):
        self.place = self.place + self.np_random.normal(0, 0.05, 4)
        self.place[action % 4] += 0.1 * (-1) ** (action // 2)
        reward = float(self.np_random.choice([0, 0, 0, 1, -1, 0.3, -2.7]))
        return self.place * self.spans, reward, bool(abs(self.place).max() > 1.2), False, {}


class Coin(gymnasium.Env):
    """Shows one of two faces, and pays for naming it, 20 times. Keywords replace any of the attributes."""

    observation_space = spaces.Box(0, 1, (1,), np.float64)
    action_space = spaces.Discrete(2)
    faces: ClassVar = [[0.0], [1.0]]
    pay: ClassVar = [-1.0, 1.0]

    def __init__(self, **attributes):
        vars(self).update(attributes)

    def toss(self):
        self.side = int(self.np_random.integers(2))
        face = self.faces[self.side]
        return np.array(face) if isinstance(face, list) else face

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = 20
        return self.toss(), {}

    def step(self, action):
        assert action in self.action_space
        right, self.left = action - self.action_space.start == self.side, self.left - 1
        return self.toss(), self.pay[int(right)], self.left == 0, False, {}

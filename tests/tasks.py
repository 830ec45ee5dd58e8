"""Tasks, and an agent, as users write them."""

from typing import ClassVar

import gymnasium
import numpy as np
import torch
from gymnasium import spaces

import ttnn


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


class Endless(Coin):
    def step(self, action):
        return self.toss(), 0.0, False, False, {}


class Counter(ttnn.Environment):
    """A batched task: five steps, each of which pays for the action that matches its parity."""

    variables, actions = ("step",), 2

    def start(self, where):
        return self.steps.masked_fill(where, 0).double()[:, None]

    def step(self, action, active=None):
        action, active = self.checked(action, active)
        reward = ((action == self.steps % 2) & active).double()
        self.steps += active
        self.returns += reward
        return ttnn.Step(
            self.steps.double()[:, None], reward, active & (self.steps == 5), torch.zeros_like(active)
        )


class Tally(ttnn.Agent):
    """An agent of one's own: it sums each action's rewards."""

    def __init__(self, seeds, encoder, actions, step=1):
        super().__init__(seeds, encoder, actions)
        self.step = step
        self.register_buffer(
            "sums", torch.zeros(len(self.seeds), encoder.patterns, actions, dtype=torch.int64)
        )
        self.register_buffer("pattern", torch.zeros_like(self.seeds))

    def choose(self, inputs, active):
        self.pattern.copy_(torch.where(active, self.encoder.pattern(inputs), self.pattern))
        return self.sums[torch.arange(len(inputs)), self.pattern].argmax(1)

    def update(self, outcome):
        change = outcome.reward.long() * self.step * self.training
        self.sums[torch.arange(len(change)), self.pattern, self.last_action] += change


class Steered(Drift):
    """Drift behind a Dict with a category and a late mover, and with two numbers as its action."""

    observation_space = spaces.Dict(
        {"gear": spaces.Discrete(40, start=3), "place": Drift.observation_space, "late": spaces.Box(0, 9, ())}
    )

    def __init__(self):
        self.action_space = spaces.Box(-1, 1, (2,))

    def shown(self, place):
        return {"gear": 3 + int(place[0] * 50) % 40, "place": place, "late": max(place[1] - 1.1, 0)}

    def reset(self, **options):
        return self.shown(super().reset(**options)[0]), {}

    def step(self, action):
        place, *rest = super().step(int(3 * action[0] + action[1] + 4))
        return self.shown(place), *rest


class Quiz(gymnasium.Env):
    """Asks 20 questions, and pays 1 for each right answer. ask(random) gives a question and its answer."""

    length = 20

    def __init__(self, space=None, ask=None, actions=None, pay=None):
        """By default the sign task: is this number positive?"""
        self.observation_space = space or spaces.Box(-np.inf, np.inf, (1,), np.float64)
        self.ask = ask or (lambda random: (x := random.uniform(-1, 1, 1), int(x[0] > 0)))
        self.action_space = actions or spaces.Discrete(2)
        self.pay = pay or (lambda action, answer: float(np.mean(action == answer)))

    def question(self):
        observation, self.answer = self.ask(self.np_random)
        return observation

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = self.length
        return self.question(), {}

    def step(self, action):
        reward, self.left = self.pay(action, self.answer), self.left - 1
        return self.question(), reward, self.left == 0, False, {}


class Board(Quiz):
    """A grid beside a number, with two heads and a mask. It asks where one mark lies from the other."""

    def __init__(self):
        space = spaces.Dict({"grid": spaces.MultiBinary((5, 5, 2)), "z": spaces.Box(-1, 1, (1,))})
        super().__init__(space, self.marks, spaces.MultiDiscrete([3, 4]))

    @staticmethod
    def marks(random):
        grid, places = np.zeros((5, 5, 2), np.int8), random.integers(5, size=(2, 2))
        grid[*places.T, [0, 1]] = 1
        return {"grid": grid, "z": random.uniform(-1, 1, 1)}, np.sign(places[1] - places[0]) + 1

    def action_masks(self):
        return [True] * 6 + [False]

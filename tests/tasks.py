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


class Echo(Quiz):
    """Pays for the sign that it showed two steps ago."""

    def reset(self, **options):
        self.signs = [0, 0]
        return super().reset(**options)

    def question(self):
        observation = super().question()
        self.signs.append(self.answer)
        self.answer = self.signs[-3]
        return observation


def in_noise():
    """Three of 60 numbers matter."""
    return Quiz(
        spaces.Box(-1, 1, (60,), np.float64),
        lambda random: (x := random.uniform(-1, 1, 60), int(x[3] > 0.4 * x[17] * x[40])),
    )


class Corridor(gymnasium.Env):
    """Only its far end pays, 40 steps to the right."""

    observation_space, action_space = spaces.Box(0, 1, (1,), np.float64), spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.left = 0, 60
        return np.zeros(1), {}

    def step(self, action):
        self.place, self.left = max(self.place + (1 if action == 2 else -1), 0), self.left - 1
        return np.array([self.place / 40]), float(self.place == 40), self.place == 40, self.left == 0, {}


class Descent(gymnasium.Env):
    """One mark falls through a grid. Only twelve costly moves in a row pay, and each cell hides its own."""

    observation_space, action_space = spaces.MultiBinary((12, 12)), spaces.Discrete(2)
    costly = np.random.default_rng(5).integers(2, size=(12, 12))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.row = self.column = 0
        return self.grid(), {}

    def grid(self):
        return np.outer(np.arange(12) == self.row, np.arange(12) == self.column).astype(np.int8)

    def step(self, action):
        pays = int(action == self.costly[self.row, self.column])
        self.row, self.column = self.row + 1, max(self.column + 2 * pays - 1, 0)
        return self.grid(), (self.column == 12) - pays / 1000, self.row == 12, False, {}


def largest_of_three():
    space = spaces.Box(-np.inf, np.inf, (3,), np.float64)
    return Quiz(space, lambda random: (x := random.normal(size=3), int(x.argmax())), spaces.Discrete(3))


class Turning(Quiz):
    """The sign task, which changes after 12,000 steps of one copy."""

    def __init__(self, change):
        super().__init__()
        self.change, self.age = change, 0

    def question(self):
        return super().question() + 1000 * (self.age > 12_000 and self.change == "offset")

    def step(self, action):
        self.age += 1
        return super().step(1 - action if self.age > 12_000 and self.change == "actions" else action)


def spiky():
    """1% of its readings are a sensor's code for a failure."""

    def ask(random):
        x = random.uniform(-1, 1, 1)
        return x if random.random() > 0.01 else np.array([1e9]), int(x[0] > 0)

    return Quiz(None, ask)


def forbidden(cost):
    return lambda: Quiz(
        actions=spaces.Discrete(3),
        pay=lambda action, answer: -cost if action == 2 else float(action == answer),
    )


class Mixed(Drift):
    def __init__(self, counts):
        super().__init__(3)
        self.counts = counts
        self.observation_space = spaces.Tuple(
            spaces.Discrete(x) if x else spaces.Box(-np.inf, np.inf, ()) for x in counts
        )

    def shown(self):
        places = self.place * (abs(self.place) > [0, 0, 0, 0.7])  # the last is idle at first
        return tuple(int(x * 5 * n) % n if n else float(x) for x, n in zip(places, self.counts, strict=False))

    def reset(self, **options):
        super().reset(**options)
        return self.shown(), {}

    def step(self, action):
        result = super().step(action)
        return self.shown(), *result[1:]


class Monitored(Quiz):
    """The sign task with three actions, which notes the ones that it is given."""

    def __init__(self, taken, **more):
        super().__init__(**{"actions": spaces.Discrete(3)} | more)
        self.taken = taken

    def step(self, action):
        self.taken.append(action)
        return super().step(action)


class Cue(gymnasium.Env):
    """Shows a cue, and pays for naming it two steps later."""

    observation_space, action_space = spaces.Box(-1, 1, (1,), np.float64), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue, self.left = int(self.np_random.integers(2)), 3
        return np.array([2.0 * self.cue - 1]), {}

    def step(self, action):
        self.left -= 1
        return np.zeros(1), float(self.left == 0 and action == self.cue), self.left == 0, False, {}


class Walker(gymnasium.Env):
    """A walker and its goal, on two channels of a grid. Any further channels are empty."""

    action_space = spaces.Discrete(4)

    def __init__(self, shape=(8, 8, 2)):
        self.observation_space = spaces.Box(0, 1, shape, np.uint8)

    def grid(self):
        grid = np.zeros(self.observation_space.shape, np.uint8)
        grid[*self.place, 0] = grid[*self.goal, -1] = 1
        return grid

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.goal = self.np_random.integers(self.observation_space.shape[:2], size=(2, 2))
        self.left = 25
        return self.grid(), {}

    def step(self, action):
        move = [(0, 1), (0, -1), (1, 0), (-1, 0)][action]
        self.place = np.clip(self.place + move, 0, np.subtract(self.observation_space.shape[:2], 1))
        arrived, self.left = bool((self.place == self.goal).all()), self.left - 1
        return self.grid(), float(arrived), arrived, self.left == 0, {}

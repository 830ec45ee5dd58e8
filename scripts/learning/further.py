"""Small tasks of other kinds than Gymnasium's, on which the voting agent's one setting is also checked."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

Result = tuple[Any, float, bool]  # observation, reward, terminated


class Small(gymnasium.Env):
    """A subclass defines `begin` and `act`."""

    limit = 200

    def begin(self) -> Any:
        raise NotImplementedError

    def act(self, action: Any) -> Result:
        raise NotImplementedError

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self.steps = 0
        return self.begin(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        self.steps += 1
        return *self.act(action), self.steps >= self.limit, {}


def unbounded(size: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, (size,), np.float64)


class Puddle(Small):
    """Cross a square to its far corner, round a costly puddle. The best is about -40."""

    observation_space, action_space, limit = unbounded(2), spaces.Discrete(4), 500

    def begin(self) -> Any:
        self.place = self.np_random.uniform(0, 0.2, 2)
        return self.place

    def act(self, action: int) -> Result:
        move = self.np_random.normal(0, 0.01, 2)
        move[action // 2] += 0.05 if action % 2 else -0.05
        self.place = (self.place + move).clip(0, 1)
        depth = max(0.0, 0.25 - float(np.hypot(*(self.place - 0.5))))
        return self.place, -1 - 200 * depth, bool(self.place.min() > 0.9)


class Parking(Small):
    """Stop a mass at a target that changes with the episode, in millimetres. The best is about 0.9."""

    observation_space, action_space, limit = unbounded(3), spaces.Box(-1, 1, (1,)), 100

    def begin(self) -> Any:
        self.place, self.speed, self.target = 0.0, 0.0, self.np_random.uniform(-1000, 1000)
        return np.array([5000 + self.place, self.speed, self.target])

    def act(self, action: np.ndarray) -> Result:
        self.speed = 0.9 * self.speed + 10 * float(action[0])
        self.place = min(max(self.place + self.speed, -1500), 1500)
        near = max(0.0, 1 - abs(self.place - self.target) / 500)
        return np.array([5000 + self.place, self.speed, self.target]), near / 100, False


class KeyAndDoor(Small):
    """Fetch the key from the left end, then reach the right end. Only that pays: 1, within 150 steps."""

    observation_space = spaces.Dict({"has_key": spaces.Discrete(2), "place": unbounded(1)})
    action_space, limit = spaces.Discrete(2), 150

    def begin(self) -> Any:
        self.place, self.has_key = self.np_random.uniform(-2, 2), 0
        return {"has_key": 0, "place": np.array([self.place])}

    def act(self, action: int) -> Result:
        self.place = min(max(self.place + 2 * action - 1 + self.np_random.normal(0, 0.2), -15), 15)
        self.has_key |= self.place < -14
        won = bool(self.has_key and self.place > 14)
        return {"has_key": int(self.has_key), "place": np.array([self.place])}, float(won), won


class Sorting(Small):
    """Name the largest of three numbers, for +1 or -1, 20 times. The end cannot be seen coming."""

    observation_space, action_space = unbounded(3), spaces.Discrete(3)

    def begin(self) -> Any:
        self.numbers = self.np_random.normal(size=3)
        return self.numbers

    def act(self, action: int) -> Result:
        reward = 1.0 if action == self.numbers.argmax() else -1.0
        return self.begin(), reward, self.steps == 20


class Spiky(Sorting):
    """The same, but 1% of the readings are 9999, a sensor's code for a failure."""

    def begin(self) -> Any:
        return np.where(self.np_random.random(3) < 0.01, 9999.0, super().begin())


class Parity(Small):
    """Tell whether an item's number is odd, beside a number that does not matter. The best is 20."""

    observation_space = spaces.Dict({"item": spaces.Discrete(200), "z": unbounded(1)})
    action_space, limit = spaces.Discrete(2), 20

    def begin(self) -> Any:
        self.item = int(self.np_random.integers(200))
        return {"item": self.item, "z": self.np_random.normal(size=1)}

    def act(self, action: int) -> Result:
        reward = float(action == self.item % 2)
        return self.begin(), reward, False


class Catch(Small):
    """Move a paddle under a falling ball, on a board of 12 by 15: +1 or -1."""

    observation_space, action_space = spaces.MultiDiscrete([12, 12, 15]), spaces.Discrete(3)

    def begin(self) -> Any:
        self.paddle, self.ball = 6, int(self.np_random.integers(12))
        return np.array([self.paddle, self.ball, 0])

    def act(self, action: int) -> Result:
        self.paddle, landed = min(max(self.paddle + action - 1, 0), 11), self.steps == 14
        reward = (1.0 if self.paddle == self.ball else -1.0) * landed
        return np.array([self.paddle, self.ball, self.steps]), reward, landed


class Stock(Small):
    """Order 0 to 4 items a day against a seasonal demand, for 60 days. Ordering nothing earns about 0."""

    observation_space, action_space, limit = unbounded(2), spaces.Discrete(5), 60

    def begin(self) -> Any:
        self.stock, self.day = 0, int(self.np_random.integers(14))
        return np.array([self.stock, self.day], float)

    def act(self, action: int) -> Result:
        self.stock, self.day = min(self.stock + action, 30), (self.day + 1) % 14
        sold = min(self.stock, int(self.np_random.poisson(3.0 if self.day < 7 else 0.5)))
        self.stock -= sold
        return np.array([self.stock, self.day], float), 300.0 * sold - 100 * action - 25 * self.stock, False


class Gardener(Small):
    """Walk to the weed on a board of 7 by 7, by one move down and one across at a time. Each weed pays 1."""

    observation_space, action_space, limit = spaces.MultiBinary((7, 7, 2)), spaces.MultiDiscrete([3, 3]), 50

    def begin(self) -> Any:
        self.places = self.np_random.integers(7, size=(2, 2))
        return self._board()

    def _board(self) -> np.ndarray:
        board = np.zeros((7, 7, 2), np.int8)
        board[*self.places.T, [0, 1]] = 1
        return board

    def act(self, action: np.ndarray) -> Result:
        self.places[0] = (self.places[0] + action - 1).clip(0, 6)
        if is_found := bool((self.places[0] == self.places[1]).all()):
            self.places[1] = self.np_random.integers(7, size=2)
        return self._board(), float(is_found), False


class NoisyCartPole(gymnasium.ObservationWrapper):
    """CartPole-v1 in other units, with two channels of noise and two idle ones. The best is 500."""

    def __init__(self) -> None:
        super().__init__(gymnasium.make("CartPole-v1"))
        self.observation_space = unbounded(8)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        scaled = observation.astype(float) * [1e3, 1e-4, 57.3, 1] + [1e5, 0, -90, 0]
        return np.concatenate([[7.0], scaled, self.np_random.normal(size=2), [0.0]])


NAMES = ("Puddle", "Parking", "KeyAndDoor", "Sorting", "Catch", "Stock", "Gardener", "NoisyCartPole")

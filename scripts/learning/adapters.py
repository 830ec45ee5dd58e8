"""Other people's suites behind Gymnasium's interface, and two variants of CartPole. ttnn depends on none."""

import contextlib
import io
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

Step = tuple[Any, float, bool, bool, dict]


class MinAtar(gymnasium.Env):
    """A game's minimal action set, with the default sticky actions and rising difficulty."""

    def __init__(self, game: str = "breakout") -> None:
        from minatar.environment import Environment

        self.game = Environment(game)
        self.moves = self.game.minimal_action_set()
        self.observation_space = spaces.Box(0, 1, tuple(self.game.state_shape()), bool)
        self.action_space = spaces.Discrete(len(self.moves))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self.game.seed(int(self.np_random.integers(2**32)))
        self.game.last_action = 0
        self.game.reset()
        return self.game.state(), {}

    def step(self, action: Any) -> Step:
        reward, is_over = self.game.act(self.moves[action])
        return self.game.state(), float(reward), bool(is_over), False, {}


class Bsuite(gymnasium.Env):
    """These keep their own generator, and some keep a secret across episodes. So they are never reseeded."""

    def __init__(self, name: str = "catch/0", logs: str | None = None) -> None:
        import bsuite

        with contextlib.redirect_stdout(io.StringIO()):
            self.task = bsuite.load_and_record_to_csv(name, logs, True) if logs else bsuite.load_from_id(name)
        self.shape = tuple(size for size in self.task.observation_spec().shape if size > 1) or (1,)
        self.observation_space = spaces.Box(-np.inf, np.inf, self.shape, np.float32)
        self.action_space = spaces.Discrete(self.task.action_spec().num_values)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        return np.asarray(self.task.reset().observation, np.float32).reshape(self.shape), {}

    def step(self, action: Any) -> Step:
        step = self.task.step(action)
        return (
            np.asarray(step.observation, np.float32).reshape(self.shape),
            float(step.reward),
            step.last(),
            False,
            {},
        )


class CartPoleInNoise(gymnasium.ObservationWrapper):
    """CartPole-v1 with twelve more inputs, which are noise."""

    def __init__(self) -> None:
        super().__init__(gymnasium.make("CartPole-v1"))
        self.observation_space = spaces.Box(-np.inf, np.inf, (16,), np.float64)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return np.concatenate([observation, self.np_random.random(12)])


class SwappedCartPole(gymnasium.Wrapper):
    """CartPole-v1, whose two actions change places once this copy has begun so many episodes."""

    def __init__(self, after: int = 800) -> None:
        super().__init__(gymnasium.make("CartPole-v1"))
        self.episodes_left = after

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        self.episodes_left -= 1
        return self.env.reset(seed=seed)

    def step(self, action: Any) -> Any:
        return self.env.step(action if self.episodes_left >= 0 else 1 - action)

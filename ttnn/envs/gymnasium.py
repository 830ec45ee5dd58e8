"""Any Gymnasium task with discrete actions and a few observed variables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import rng
from ttnn.envs import cartpole
from ttnn.envs.base import Environment, Step
from ttnn.errors import SettingError, TTNNError
from ttnn.nn.encoder import MAX_INTERVALS, Categories, Intervals, Variable

MAX_VARIABLES = 16
MAX_ACTIONS = 1024
DEFAULT_PATTERNS = 256
UNBOUNDED = 1e6


def _make(task: str, max_steps: int | None, kwargs: Mapping[str, Any]) -> Any:
    try:
        import gymnasium
    except ImportError:
        raise TTNNError("env=gymnasium: Gymnasium is not installed; run pip install gymnasium") from None
    try:
        env = gymnasium.make(task, max_episode_steps=max_steps, disable_env_checker=True, **kwargs)
    except (gymnasium.error.Error, ImportError, TypeError, ValueError, KeyError) as error:
        raise SettingError(
            "env.id", task, f"Gymnasium cannot make it: {' '.join(str(error).split())}"
        ) from None

    spaces, seen, actions = gymnasium.spaces, env.observation_space, env.action_space
    if not isinstance(actions, spaces.Discrete) or not 2 <= actions.n <= MAX_ACTIONS:
        raise SettingError(
            "env.id", task, f"its actions are {actions}; only 2 to {MAX_ACTIONS} Discrete ones work"
        )
    box = isinstance(seen, spaces.Box) and 1 <= math.prod(seen.shape) <= MAX_VARIABLES
    if not box and not (isinstance(seen, spaces.Discrete) and 2 <= seen.n <= MAX_INTERVALS):
        allowed = f"a Box of up to {MAX_VARIABLES} numbers, or Discrete with 2 to {MAX_INTERVALS:,} values"
        raise SettingError(
            "env.id", task, f"its observation is {type(seen).__name__}{seen.shape or ''}; must be {allowed}"
        )
    if env.spec is None or env.spec.max_episode_steps is None:
        raise SettingError("env.max_steps", None, f"must be set, since {task} has no time limit of its own")
    return env


class GymnasiumEnv(Environment):
    """One Gymnasium environment for each seed, stepped one by one on the CPU.

    Every episode starts with `reset(seed=...)`, from a hash of the seed and the episode's number, so
    no generator is shared or needs saving. `steps` counts every step, the last one included.
    The variables are x0, x1, ... Those of CartPole have the built-in cart-pole's names and units.
    """

    def __init__(
        self,
        seeds: rng.Seeds,
        task: str,
        *,
        max_steps: int | None = None,
        kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(seeds)
        self._envs = [_make(task, max_steps, kwargs or {}) for _ in range(len(self.key))]
        first = self._envs[0]
        self._space = first.observation_space
        self._first_action, self.actions = int(first.action_space.start), int(first.action_space.n)
        size = math.prod(self._space.shape)
        self._offset = int(getattr(self._space, "start", 0))
        self._is_cartpole = type(first.unwrapped).__name__ == "CartPoleEnv" and size == 4
        self.variables = (
            cartpole.VARIABLES if self._is_cartpole else tuple(f"x{index}" for index in range(size))
        )
        self._scale = np.array([1, 1, 180 / math.pi, 180 / math.pi]) if self._is_cartpole else np.ones(size)
        self._observation = np.zeros((len(self.key), size))

    def default_variables(self) -> list[Variable]:
        """Equal intervals between the space's bounds, or between -1 and 1 where it has none."""
        if hasattr(self._space, "n"):
            return [Categories(int(self._space.n))]
        count = 2
        while count < 16 and (count + 2) ** len(self.variables) <= DEFAULT_PATTERNS:
            count += 2  # an even count puts an edge in the middle
        variables: list[Variable] = []
        for low, high, scale in zip(self._space.low.flat, self._space.high.flat, self._scale, strict=True):
            low, high = (float(low), float(high)) if -UNBOUNDED < low < high < UNBOUNDED else (-1.0, 1.0)
            variables.append(Intervals.equal(low * scale, high * scale, count))
        return variables

    def close(self) -> None:
        for env in self._envs:
            env.close()

    def _see(self, index: int, observation: Any) -> None:
        self._observation[index] = (np.asarray(observation, np.float64).ravel() - self._offset) * self._scale

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.key.device)

    def _start(self, where: Tensor) -> Tensor:
        chosen = where.nonzero().flatten().tolist()
        if chosen:
            starts = (rng.random_bits(self.key, self.episode) & (2**63 - 1)).tolist()
            for index in chosen:
                self._see(index, self._envs[index].reset(seed=starts[index])[0])
        return self._tensor(self._observation)

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        active = self._checked_step(action, active)
        reward, (terminated, truncated, off_track) = np.zeros(len(action)), np.zeros((3, len(action)), bool)
        actions = action.tolist()
        for index in active.nonzero().flatten().tolist():
            outcome = self._envs[index].step(actions[index] + self._first_action)
            observation, reward[index], terminated[index], truncated[index], _ = outcome
            self._see(index, observation)
            if self._is_cartpole and terminated[index]:
                world = self._envs[index].unwrapped
                off_track[index] = abs(world.state[2]) <= world.theta_threshold_radians
        step = Step(*map(self._tensor, (self._observation, reward, terminated, truncated, off_track)))
        self.steps += active
        self.returns += step.reward
        return step

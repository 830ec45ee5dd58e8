"""`env.endless` for a Gymnasium task."""

from typing import Any

import gymnasium


class Endless(gymnasium.Wrapper):
    """It truncates after every `window` steps, and `reset` then lets the task run on."""

    def __init__(self, env: gymnasium.Env, window: int) -> None:
        super().__init__(env)
        self.window = window
        self.is_running = False
        self._steps = 0
        self._latest: Any = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self._steps = 0
        return self._latest if self.is_running else self.env.reset(seed=seed)

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        if not isinstance(result, tuple | list) or len(result) != 5:
            return result  # for the boundary to refuse
        observation, reward, terminated, _, info = result
        self._steps = self._steps + 1
        self._latest = (observation, info)
        self.is_running = not terminated
        return observation, reward, terminated, self._steps >= self.window, info

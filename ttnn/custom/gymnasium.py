"""A user's kernel task as a Gymnasium environment, for other people's agents and checkers."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ttnn.compiler.instance import Instance
from ttnn.custom.tasks import CustomTask, TaskSteps
from ttnn.envs.kernel import End, Stepper
from ttnn.errors import SettingError


class KernelEnv(gymnasium.Env):
    """Wraps a kernel task of one seed."""

    def __init__(self, task: TaskSteps) -> None:
        space: Any = task.space if isinstance(task, CustomTask) else task.actions
        self.task = task
        self._actions = task.interface.actions
        self.action_space = space if hasattr(space, "sample") else spaces.Discrete(task.actions)
        self.observation_space = spaces.Box(-np.inf, np.inf, (len(task.variables),), np.float64)
        self._call: Instance | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_call": None}

    def _run(self, request: int) -> np.ndarray:
        assert self._call is not None
        self._call(request)
        return self._own["observation"][0].copy()

    def _bind(self) -> None:
        if self._call is None:
            self._call = Instance(
                self.task, Stepper(self.task.as_kernel(), len(self._actions.heads), takes_numbers=True)
            )
            self._own = self._call.bound.arrays()
            self._own["is_active"][0] = True

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._bind()
        self._own["task.key"][0] = self.np_random.integers(2**63)
        self._own["task.episode"][0] = 0
        return self._run(Stepper.RESET), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """The numbers of a Box are taken as they come, and cut off at its bounds."""
        self._bind()
        try:
            self._own["choices"][0] = self._actions.numbers_of(action)
        except ValueError as error:
            raise SettingError("action", action, str(error)) from None
        observation = self._run(Stepper.STEP)
        end = self._own["end"][0]
        is_over = self._own["task.steps"][0] >= self.task.as_kernel().max_steps
        return observation, float(self._own["reward"][0]), bool(end >= End.TERMINATED), bool(is_over), {}

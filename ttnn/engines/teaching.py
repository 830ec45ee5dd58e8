"""A user's own controller, which plays a control agent's first steps."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.envs.base import Environment
from ttnn.errors import TTNNError, one_line, show, users_line


class Teacher:
    """controller: from an observation to an action, both as the task has them. steps: of each seed.

    Each episode gets a deep copy of it, so an object with an integral of its own mixes up no two seeds.
    """

    def __init__(self, controller: Callable[[Any], Any], steps: int) -> None:
        self.controller, self.steps = controller, steps
        self._copies: dict[int, Callable[[Any], Any]] = {}

    def pupils(self, agent: Any) -> Tensor:
        """bool [seeds]: those that it has yet to teach."""
        return torch.as_tensor(agent.taught < self.steps)

    def choices(self, env: Environment, observation: Tensor, row: int) -> np.ndarray:
        is_new = not env.steps[row] and not (env.is_endless and env.is_alive[row])
        try:
            if is_new or row not in self._copies:
                self._copies[row] = copy.deepcopy(self.controller)
            action = self._copies[row](env.as_given(row, observation))
        except Exception as error:
            raise TTNNError(f"the teacher failed: {show(one_line(error))}{users_line(error)}") from error
        try:
            return env.interface.actions.choices_near(env.interface.actions.numbers_of(action))
        except ValueError as error:
            raise TTNNError(f"the teacher returned {show(repr(action))}; its action {error}") from None

    def teach(self, agent: Any, env: Environment, observation: Tensor, active: Tensor) -> Tensor:
        """Returns the seeds that it has taught, whose last action is now its own."""
        taught, choices = (
            active & self.pupils(agent),
            np.zeros((len(active), len(agent.head_sizes)), np.int64),
        )
        for row in taught.nonzero().flatten().tolist():
            choices[row] = self.choices(env, observation, row)
        agent.imitate(observation, choices, active=taught)
        return taught

"""A user's own controller, which plays a control agent's first steps."""

import copy
import inspect
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.envs.base import Environment
from ttnn.errors import TTNNError, one_line, show, users_line

JUDGED_AFTER = 50  # of its actions
_STATELESS = (types.ModuleType, type, types.BuiltinFunctionType, int, float, str, tuple, type(None), np.ufunc)


def _outer_state(function: Any) -> tuple[dict[str, Any], list[Any]]:
    """Returns the globals of a function that may hold state, and the cells of its closure."""
    named = inspect.getclosurevars(function).globals
    found = {name: x for name, x in named.items() if not (isinstance(x, _STATELESS) or inspect.isfunction(x))}
    return found, [cell.cell_contents for cell in function.__closure__ or ()]


def has_state(controller: Any) -> bool:
    if not inspect.isfunction(controller):
        return True
    found, cells = _outer_state(controller)
    return bool(found or cells)


def copy_of(controller: Any) -> Any:
    """`deepcopy` returns a function itself, so what it refers to is copied here."""
    if not (inspect.isfunction(controller) and has_state(controller)):
        return copy.deepcopy(controller)
    found, cells = _outer_state(controller)
    shared = {id(x): x for x in cells if isinstance(x, types.ModuleType)}
    found, cells = copy.deepcopy((found, cells), shared)
    closure = tuple(map(types.CellType, cells))
    made = types.FunctionType(
        controller.__code__, controller.__globals__ | found, None, controller.__defaults__, closure
    )
    made.__kwdefaults__ = controller.__kwdefaults__
    return made


class Teacher:
    """A user's controller, which plays a run's first steps while the agent imitates it.

    controller: from an observation to an action, both as the task has them. steps: of each seed.
    Each episode gets a deep copy of it, so an object with an integral of its own mixes up no two seeds.
    """

    def __init__(self, controller: Callable[[Any], Any], steps: int) -> None:
        self.controller = controller
        self.steps = steps
        self._copies: dict[int, Callable[[Any], Any]] = {}
        self._sample: list[tuple[np.ndarray, np.ndarray]] = []  # its first actions, and what became of them

    def pupils(self, agent: Any) -> Tensor:
        """bool [seeds]: those that it has yet to teach."""
        return torch.as_tensor(agent.taught < self.steps)

    def choices(self, env: Environment, observation: Tensor, row: int) -> np.ndarray:
        is_new = not env.steps[row] and not (env.is_endless and env.is_alive[row])
        try:
            if is_new or row not in self._copies:
                self._copies[row] = copy_of(self.controller)
            action = self._copies[row](env.as_given(row, observation))
        except Exception as error:
            raise TTNNError(f"the teacher failed: {show(one_line(error))}{users_line(error)}") from error
        try:
            choices = env.interface.actions.choices_near(env.interface.actions.numbers_of(action))
        except ValueError as error:
            raise TTNNError(f"the teacher returned {show(repr(action))}; its action {error}") from None
        if len(self._sample) < JUDGED_AFTER:
            self._sample.append((env.interface.actions.numbers_of(action, cuts_off=False), choices))
            if len(self._sample) == JUDGED_AFTER:
                env.warn_once(self._doubts(env))
        return choices

    def _doubts(self, env: Environment) -> dict[object, str]:
        """A controller may saturate, but not all the time and far beyond one bound."""
        given, choices = map(np.stack, zip(*self._sample, strict=True))
        played = env.interface.actions.numbers_for(choices)
        lows, highs = env.interface.actions.bounds
        bounds = f"{show(lows.tolist())} to {show(highs.tolist())}"
        if ((given < lows).all(0) | (given > highs).all(0)).any():
            return {"teacher": f"All the teacher's first actions lie outside the Box, {bounds}. Check units."}
        within = given.clip(lows, highs)
        tolerance = 0.1 * np.abs(within - within.mean(0)).mean(0) + 1e-3 * np.abs(within).mean(0)
        if (np.abs(played - within).mean(0) > tolerance).any():
            return {"teacher": f"The Box, {bounds}, is too wide to resolve the teacher's actions. Narrow it."}
        return {}

    def teach(self, agent: Any, env: Environment, observation: Tensor, active: Tensor) -> Tensor:
        """Returns the seeds that it has taught, whose last action is now its own."""
        taught = active & self.pupils(agent)
        choices = np.zeros((len(active), len(agent.head_sizes)), np.int64)
        for row in taught.nonzero().flatten().tolist():
            choices[row] = self.choices(env, observation, row)
        agent.imitate(observation, choices, active=taught)
        return taught

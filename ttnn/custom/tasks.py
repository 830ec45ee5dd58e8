"""The modules that own the state of a user's `KernelTask` or `CartPoleKernel`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ttnn import arguments, memory, rng
from ttnn.compiler.binding import register_state, seed_bytes
from ttnn.compiler.fields import Role, state
from ttnn.compiler.instance import Instance, current
from ttnn.custom import preparing
from ttnn.custom.adapters import GuardedTask, Rng, TaskAdapter
from ttnn.custom.kernels import CartPoleKernel, CustomKernel, KernelTask
from ttnn.envs import cartpole
from ttnn.envs.base import Environment, Step, default_intervals
from ttnn.envs.cartpole import CartPole
from ttnn.envs.kernel import MAX_STEPS, End, Stepper
from ttnn.errors import SettingError
from ttnn.nn.encoder import Variable
from ttnn.spaces import reading
from ttnn.spaces.actions import MAX_ACTIONS, Actions
from ttnn.spaces.interface import MAX_VARIABLES, Interface, Leaf, Number


class TaskSteps(Environment):
    """`reset` and `step` by the kernel, for the torch engine and for a user's own loop."""

    _kernel: GuardedTask

    def _hold(self, own: Any, kernel: GuardedTask, seeds: rng.Seeds) -> None:
        own._rng = Rng(state(Role.EPISODE, "of this episode's random numbers"))
        kernel.guard(own._rng)
        self.custom_kernel = type(own)
        self._kernel = kernel
        self.code_digest, self.identity = preparing.find_state(own, lambda: Stepper(kernel, 1))
        memory.check_seed_memory(seeds, len(self.key), self.seed_bytes())
        register_state(self, kernel, rng.seed_numbers(seeds))

    def as_kernel(self) -> Any:
        return self._kernel

    def seed_bytes(self) -> int:
        return seed_bytes(self._kernel)

    def _call(self, request: int, active: Tensor, choices: Tensor) -> dict[str, Tensor]:
        heads = choices.shape[1]
        call = current(self, heads, lambda _: Instance(self, Stepper(self._kernel, heads)))
        return call(request, is_active=active, choices=choices)

    def reset(self, where: Tensor | None = None) -> Tensor:
        where = arguments.chosen_seeds("where", where, self.key)
        return self._call(Stepper.RESET, where, torch.zeros_like(self.key)[:, None])["observation"].clone()

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        action, active = self.checked_choices(action, active)
        found = self._call(Stepper.STEP, active, action)
        end = found["end"]
        is_over = active & (self.steps >= self._kernel.max_steps)
        observation = found["observation"].clone()
        reward = found["reward"].clone()
        return Step(observation, reward, end >= End.TERMINATED, is_over, end == End.OFF_TRACK)


class CustomCartPole(TaskSteps, CartPole):
    def __init__(
        self,
        seeds: rng.Seeds,
        kind: type[CartPoleKernel],
        params: cartpole.CartPoleParams,
        keywords: Mapping[str, Any],
    ) -> None:
        CartPole.__init__(self, seeds, params)
        cartpole.CartPoleKernel.__init__(own := kind.__new__(kind), params)
        preparing.initialise(own, (), preparing.typed_keywords(kind, keywords, "env.kwargs"))
        self._hold(own, own, seeds)


def _attribute(own: CustomKernel, name: str, example: str) -> Any:
    if (found := getattr(own, name, None)) is None:
        raise preparing.refuse(type(own), f"must set {name}, as in `{name} = {example}`")
    return found


class CustomTask(TaskSteps):
    """Holds the state of a `KernelTask`.

    max_steps: in place of the task's own. fallback_max_steps: for a task that has none.
    """

    def __init__(
        self,
        seeds: rng.Seeds,
        kind: type[KernelTask],
        keywords: Mapping[str, Any],
        *,
        max_steps: int | None = None,
        action_levels: int = 3,
        fallback_max_steps: int | None = None,
    ) -> None:
        super().__init__(seeds)
        own = kind.__new__(kind)
        preparing.initialise(own, (), preparing.typed_keywords(kind, keywords, "env.kwargs"))
        names = _attribute(own, "variables", '("position", "speed")')
        is_listed = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
        if not (is_listed and 0 < len(set(names)) == len(names) <= MAX_VARIABLES):
            raise preparing.refuse(
                kind, 'needs a tuple of different names as its variables, such as ("position",)'
            )
        self.space = _attribute(own, "actions", "3")
        self.variables = tuple(names)
        try:
            limit = (
                max_steps
                or getattr(own, "max_steps", None)
                or fallback_max_steps
                or _attribute(own, "max_steps", "200")
            )
            own.max_steps = limit = arguments.checked_int("max_steps", limit, 1, MAX_STEPS)
            if hasattr(self.space, "sample"):
                actions = reading.read_actions(self.space, action_levels)
            else:
                actions = Actions.numbered([arguments.checked_int("actions", self.space, 2, MAX_ACTIONS)])
        except SettingError as error:
            raise preparing.refuse(kind, f"has {error}") from None
        self._interface = Interface((Leaf((), (len(names),)),), tuple(map(Number, names)), actions)
        self.actions = actions.count
        self._hold(own, TaskAdapter(own, len(names), limit, actions), seeds)

    @property
    def interface(self) -> Interface:
        return self._interface

    def make_smooth(self) -> None:
        if (actions := self._interface.actions).is_continuous and not actions.is_smooth:
            self._interface = dataclasses.replace(self._interface, actions=actions.smooth())
            self.actions = self._interface.actions.count
            self.as_kernel().take_actions(self._interface.actions)

    def default_variables(self) -> list[Variable]:
        return default_intervals(self._interface.numbers, [(-torch.inf, torch.inf)] * len(self.variables))


def is_kernel_task(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, KernelTask | CartPoleKernel)


def is_a_cartpole(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, CartPoleKernel)

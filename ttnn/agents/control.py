"""Continuous actions: one setting for any bounded Box. This is our design, not the paper's."""

import dataclasses
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments, memory, rng
from ttnn.agents.kernel_steps import KernelSteps
from ttnn.agents.layer import checked_counts
from ttnn.compiler.fields import Role
from ttnn.errors import SettingError, TTNNError
from ttnn.kernels.control.agent import ControlKernel
from ttnn.kernels.control.params import ControlParams
from ttnn.kernels.control.showing import CORRECT, END, IMITATE, Showing
from ttnn.kernels.voting.asking import Dealing
from ttnn.modules.calling import Call, ask, current
from ttnn.modules.guard import whole_call
from ttnn.modules.holding import declared_state, hold_state, seed_bytes
from ttnn.params import given_or_default
from ttnn.spaces import telling
from ttnn.spaces.actions import MAX_HEADS, SMOOTH, Actions, Head, Output
from ttnn.spaces.interface import MAX_VARIABLES, Counts, Interface, Number
from ttnn.spaces.reading import read_spaces


def misfit(interface: Interface) -> str:
    """Why a control agent cannot take this task, or nothing."""
    if not interface.actions.is_continuous:
        return "its actions must be a bounded Box of reals; experiment=general takes any others"
    if len(interface.numbers) > MAX_VARIABLES:
        return f"its observation must have at most {MAX_VARIABLES:,} numbers"
    return ""


class ControlAgent(KernelSteps):
    """The winners' rows and a linear term sum to each number of the action, and one TD error teaches both.

    `from_spaces` makes one for a Gymnasium task. It takes that task's observations, and `act` returns its
    actions, as a tensor of [seeds, ...].

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.
    actions: how many numbers an action has. Each lies from -1 to 1.
    """

    stored_kind = "control"
    # These hold the state of the kernel.
    scales: Any
    linear: Any
    rows: Tensor
    taught: Tensor

    def __init__(
        self, seeds: rng.Seeds, variables: Any, actions: int = 1, *, control: ControlParams | None = None
    ) -> None:
        super().__init__(
            seeds, None, [SMOOTH] * (heads := arguments.whole_number("actions", actions, 1, MAX_HEADS))
        )
        self.params = given_or_default("control", control, ControlParams)
        if isinstance(variables, Counts):
            self.spaces = variables.interface
        else:
            numbers = (Number(f"x{place}", count) for place, count in enumerate(checked_counts(variables)))
            box = Actions((Head(SMOOTH, 0, (-1.0, 1.0)),) * heads, (Output(shape=(heads,), dtype="float64"),))
            self.spaces = dataclasses.replace(Interface.flat(tuple(numbers), [2]), actions=box)
        self.interface = self.task_interface = self.spaces
        self._kernel = ControlKernel([x.count for x in self.spaces.numbers], heads, self.params)
        memory.refuse_too_many(seeds, len(self.seeds), seed_bytes(self._kernel))
        hold_state(self, self._kernel, self.seeds)
        ask(self, Dealing)
        self._limits = self.spaces.limits()

    @classmethod
    def from_spaces(
        cls,
        observation_space: Any,
        action_space: Any,
        seeds: rng.Seeds = 1,
        *,
        control: ControlParams | None = None,
    ) -> Self:
        """An agent that takes a Gymnasium task's observations as they come, and returns its actions."""
        try:
            if reason := misfit(interface := read_spaces(observation_space, action_space)):
                raise TTNNError(reason)
        except TTNNError as error:
            raise TTNNError(f"the control agent cannot take this task: {error}") from None
        smooth = dataclasses.replace(interface, actions=interface.actions.smooth())
        return cls(seeds, Counts.of(smooth), len(smooth.actions.heads), control=control)

    @property
    def is_calibrating(self) -> Tensor:
        """bool [seeds]. Until that ends it learns only from a teacher."""
        return torch.as_tensor(self.scales.seen < self.params.calibration_steps)

    def imitate(self, observation: Any, action: Any, *, active: Tensor | None = None) -> None:
        """In place of `act`: one step of a log, or of your own controller, whose action it moves toward.

        If `learn` follows, it also learns the values. From then on it explores gently.
        """
        active = arguments.chosen_seeds("active", active, self.seeds)
        inputs, choices = self.checked_inputs(observation, active), self._choices(action)
        self._show(IMITATE, given=inputs, choices=choices, is_active=active)

    def learn(
        self,
        observation: Any,
        reward: Any,
        terminated: Any,
        truncated: Any,
        off_track: Any = False,
        *,
        active: Tensor | None = None,
        mask: Any = None,
        action: Any = None,
    ) -> None:
        """As `Agent.learn`. action: what the plant was really given, if an interlock may have changed it."""
        if action is None:
            return super().learn(
                observation, reward, terminated, truncated, off_track, active=active, mask=mask
            )
        choices = self._choices(action)
        outcome = self.checked_outcome(observation, reward, terminated, truncated, off_track, active)
        with self.whole_step(self.checked_mask(mask, outcome.inputs, outcome.active)):
            self._show(CORRECT, choices=choices, is_active=outcome.active)
            super().learn(observation, reward, terminated, truncated, off_track, active=active)

    def _choices(self, action: Any) -> Tensor:
        if self._native is None:
            given = arguments.as_tensor("action", action, self.seeds.device).reshape(self.last_action.shape)
            everyone = torch.ones_like(self.seeds, dtype=torch.bool)
            return arguments.choices("action", given, self.seeds, self.head_sizes, everyone).view(
                len(given), -1
            )
        try:
            numbers = self._native.actions.numbers_of(action, (len(self.seeds),))
            return torch.from_numpy(self._native.actions.choices_near(numbers))
        except ValueError as error:
            each = f", for each of the {len(self.seeds)} seeds" if len(self.seeds) > 1 else ""
            raise SettingError("action", action, f"{error}{each}") from None

    def _show(self, request: int, **given: Tensor) -> None:
        with whole_call(self):
            current(self, Showing, lambda _: Call(self, Showing(self._kernel)))(request, **given)

    def extra_repr(self) -> str:
        lines = telling.observation_lines(self.spaces, False, False)
        return "\n".join([*lines, *telling.action_lines(self.spaces.actions)])

    def as_kernel(self) -> ControlKernel:
        return self._kernel

    def stored_arguments(self) -> dict[str, Any]:
        return {"control": self.params.as_dict(), "spaces": dataclasses.asdict(self.spaces)}

    def end_traces(self) -> None:
        was_training = self.training
        self.train()._show(END)
        self.train(was_training)

    def _state_of(self, *roles: Role) -> dict[str, Tensor]:
        return {
            name: self.get_buffer(name) for name, x in declared_state(self._kernel).items() if x.role in roles
        }

    def learned_state(self) -> dict[str, Tensor]:
        return self._state_of(Role.WEIGHT)

    def passing_state(self) -> dict[str, Tensor]:
        return {name: x for name, x in self._state_of(Role.EPISODE).items() if not name.startswith("past_")}

    def input_limits(self) -> np.ndarray:
        return self._limits

    def refuse_width(self, shape: torch.Size, width: int) -> None:
        if width != (needed := len(self.spaces.numbers)):
            raise SettingError("observation.shape", shape, f"must have {needed} columns")

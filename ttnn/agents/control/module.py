"""Continuous actions: one setting for any bounded Box. This is our design, not the paper's."""

import dataclasses
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments, memory, rng
from ttnn.agents.compiled import KernelSteps
from ttnn.agents.control.kernel import ACTIONS, WINS, ControlKernel
from ttnn.agents.control.linear import INPUT_BITS, LARGEST_INPUT
from ttnn.agents.control.params import ControlParams
from ttnn.agents.diagnostics import SCANNED_SEEDS, Diagnostics, Sample, still_calibrating
from ttnn.agents.monitor import RowMonitor
from ttnn.agents.parts import AgentPart, Settings, Size, Task, params_from, spaces_of
from ttnn.agents.voting.diagnostics import VotingDiagnostics
from ttnn.agents.voting.module import checked_counts
from ttnn.compiler.binding import declared_state, register_state, seed_bytes
from ttnn.compiler.fields import Role
from ttnn.compiler.instance import invoke
from ttnn.errors import SettingError, TTNNError
from ttnn.params import given_or_default, setting
from ttnn.spaces.actions import MAX_HEADS, SMOOTH, Actions, Head, Output
from ttnn.spaces.description import action_lines, observation_lines
from ttnn.spaces.interface import MAX_VARIABLES, Counts, Interface, Number
from ttnn.spaces.reading import read_spaces


def misfit(interface: Interface) -> str:
    """Why a control agent cannot take this task, or nothing."""
    if not interface.actions.is_continuous:
        return "its actions must be a bounded Box of floats; experiment=general takes any others"
    if len(interface.numbers) > MAX_VARIABLES:
        return f"its observation must have at most {MAX_VARIABLES:,} numbers"
    return ""


LEAST_SPREAD = 16  # steps of its fixed point


class ControlDiagnostics(Diagnostics):
    monitor = RowMonitor
    discount_key = "agent.control.horizon"
    free_keys = ("control.control", "control.max_noise")
    cost_text = VotingDiagnostics.cost_text
    health_text = (
        "When nearly all neurons are in use, different situations have to share one. "
        "Actions that stay at a bound are right only for a task that calls for full power."
    )

    def totals(self) -> dict[str, float]:
        return {name: float(self.agent.get_buffer(name).double().sum()) for name in ("acted", "at_bounds")}

    def health(self, new: dict[str, float]) -> Sample:
        if not new["acted"]:
            return {}
        used = float((self.agent.rows[:SCANNED_SEEDS, :, WINS] > 0).double().mean())
        return {
            "neurons_in_use": used,
            "actions_at_bounds": new["at_bounds"] / (new["acted"] * len(self.agent.head_sizes)),
        }

    def calibration_note(self) -> list[str]:
        agent = self.agent
        return (
            []
            if agent.taught.all()
            else still_calibrating(agent.is_calibrating, agent.scales.seen, agent.params.calibration_steps)
        )

    def advice(self, latest: Sample) -> str:
        if self.agent.taught.any():
            return ""
        if (share := latest.get("actions_at_bounds", 0)) > 0.8:
            return (
                f"{share:.0%} of its actions stay at a bound. Check that the Box is "
                "wide enough, and that the "
                "reward tells a moderate action from an extreme one."
            )
        if (share := latest.get("neurons_in_use", 0)) > 0.9:
            return f"{share:.0%} of its neurons are in use. Try a larger agent.neurons or agent.width."
        return "Try a larger total_steps, a teacher, or another agent.control.horizon."

    def out_of_range(self, rewards: np.ndarray) -> list[str]:
        scales = self.agent.scales
        unit = 2.0**-INPUT_BITS
        is_large = scales.middle.abs().double() + scales.spread >= 0.99 * LARGEST_INPUT
        is_fine = (scales.spread > 0) & (scales.spread < LEAST_SPREAD)
        lost = [
            x.name
            for x, flag in zip(self.agent.spaces.numbers, (is_large | is_fine).any(0), strict=False)
            if flag
        ]
        if rewards.any() and not LEAST_SPREAD * unit <= rewards.max() <= LARGEST_INPUT * unit:
            lost.append("the reward")
        limits = f"The control agent reads numbers within ±{LARGEST_INPUT * unit:.0e} in steps of {unit:.0e}"
        return [f"{limits}, which does not suit {', '.join(lost)}. Rescale that in the task."] if lost else []

    def connections(self) -> list[Tensor]:
        return [self.agent.rows[..., ACTIONS:]]


class ControlAgent(KernelSteps):
    """The winners' rows and a linear term sum to each number of the action, and one TD error teaches both.

    `from_spaces` makes one for a Gymnasium task. It takes that task's observations, and `act` returns its
    actions, as a tensor of [seeds, ...].

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.
    actions: how many numbers an action has. Each lies from -1 to 1.
    """

    stored_kind = "control"
    diagnostics_class = ControlDiagnostics
    has_heads = is_continuous = True
    # These hold the state of the kernel.
    scales: Any
    linear: Any
    rows: Tensor
    taught: Tensor

    def __init__(
        self, seeds: rng.Seeds, variables: Any, actions: int = 1, *, control: ControlParams | None = None
    ) -> None:
        super().__init__(
            seeds, None, [SMOOTH] * (heads := arguments.checked_int("actions", actions, 1, MAX_HEADS))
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
        memory.check_seed_memory(seeds, len(self.seeds), seed_bytes(self._kernel))
        register_state(self, self._kernel, self.seeds)
        invoke(self, ControlKernel.assign_columns)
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
        inputs = self.checked_inputs(observation, active)
        choices = self._choices(action)
        invoke(self, ControlKernel.demonstrate, inputs, choices, active=active)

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
        with self.atomic_step(self.checked_mask(mask, outcome.inputs, outcome.active)):
            invoke(self, ControlKernel.correct_all, choices, active=outcome.active)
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

    def extra_repr(self) -> str:
        lines = observation_lines(self.spaces, False, False)
        return "\n".join([*lines, *action_lines(self.spaces.actions)])

    def as_kernel(self) -> ControlKernel:
        return self._kernel

    def stored_arguments(self) -> dict[str, Any]:
        return {"control": self.params.as_dict(), "spaces": dataclasses.asdict(self.spaces)}

    def end_traces(self) -> None:
        was_training = self.training
        invoke(self.train(), ControlKernel.end_episode)
        self.train(was_training)

    def _state_of(self, *roles: Role) -> dict[str, Tensor]:
        return {
            name: self.get_buffer(name) for name, x in declared_state(self._kernel).items() if x.role in roles
        }

    def learned_state(self) -> dict[str, Tensor]:
        return self._state_of(Role.WEIGHT)

    def recurrent_state(self) -> dict[str, Tensor]:
        return {name: x for name, x in self._state_of(Role.EPISODE).items() if not name.startswith("past_")}

    def input_limits(self) -> np.ndarray:
        return self._limits

    def check_width(self, shape: torch.Size, width: int) -> None:
        if width != (needed := len(self.spaces.numbers)):
            raise SettingError("observation.shape", shape, f"must have {needed} columns")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlKeys(ControlParams):
    teacher: str | None = setting(
        None,
        "A function from an observation to an action, as `module:name`; in Python, `teacher=`.",
    )
    teacher_steps: int = setting(10_000, "The first steps, which that teacher plays.", 0, 10**12)


def _control(config: Settings, task: Task) -> dict[str, Any]:
    if reason := misfit(spaces_of(task)):
        raise SettingError("env", config.task_label, f"for the control agent, {reason}")
    return {
        "variables": Counts.of(spaces_of(task)),
        "actions": len(spaces_of(task).actions.heads),
        "control": params_from(ControlParams, config.agent),
    }


def _control_size(config: Settings, task: Task) -> Size:
    variables, heads, params = _control(config, task).values()
    return Size(seed_bytes(ControlKernel(list(variables), heads, params)))


CONTROL = AgentPart(ControlAgent, ControlKeys, _control, _control_size, ())

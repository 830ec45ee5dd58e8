"""Many columns that vote: one setting for any task. This is our design, not the paper's."""

import dataclasses
import logging
from collections.abc import Collection
from operator import attrgetter
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ttnn import memory, rng
from ttnn.agents import upgrading
from ttnn.agents.kernel_steps import KernelSteps
from ttnn.agents.layer import checked_counts, volleys_of
from ttnn.agents.noticing import noticed_by
from ttnn.compiler.fields import Role
from ttnn.errors import SettingError, TTNNError
from ttnn.kernels.voting.agent import VotingKernel
from ttnn.kernels.voting.asking import Dealing, Paying, Question
from ttnn.kernels.voting.grid import MOST_CONTEXT
from ttnn.kernels.voting.memory import DELAYS
from ttnn.kernels.voting.params import BEFORE_FORMAT_3, VotingParams
from ttnn.modules.calling import ask
from ttnn.modules.guard import whole_call
from ttnn.modules.holding import declared_state, hold_state, seed_bytes
from ttnn.nn.neurons import NO_SPIKE
from ttnn.params import given_or_default
from ttnn.spaces import telling
from ttnn.spaces.actions import MAX_ACTIONS
from ttnn.spaces.interface import Counts, Interface, Number
from ttnn.spaces.reading import checked_readings, read_spaces

log = logging.getLogger(__name__)

FEW_NEURONS = 16  # of a column, which are worth a warning


def head_sizes(interface: Interface, params: VotingParams) -> tuple[int, ...]:
    actions = interface.actions
    if not params.heads and actions.count > MAX_ACTIONS:
        allowed = (
            f"must be true for {actions.count:,} combinations of actions; one head takes {MAX_ACTIONS:,}"
        )
        raise SettingError("agent.heads", False, allowed)
    return actions.sizes if params.heads else (actions.count,)


class VotingAgent(KernelSteps):
    """Fields feed a layer of clustering columns, whose winning neurons vote on each head of the action.

    It calibrates itself. `from_spaces` makes one for a Gymnasium task, grids included.

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.
    actions: their number; or a list with that of each head.
    """

    takes_masks, stored_kind = True, "voting"
    # These hold the state of the kernel's parts.
    layer: Any
    vote: Any
    rewiring: Any
    notices: Any

    def __init__(
        self, seeds: rng.Seeds, variables: Any, actions: Any = 2, *, voting: VotingParams | None = None
    ) -> None:
        super().__init__(seeds, None, actions)
        self.params = params = given_or_default("voting", voting, VotingParams)
        if isinstance(variables, Counts):
            self.spaces = variables.interface
        else:
            numbers = (Number(f"x{place}", count) for place, count in enumerate(checked_counts(variables)))
            self.spaces = Interface.flat(tuple(numbers), self.head_sizes)
        self.reads_masks, self._kernel = params.masks, VotingKernel(self.spaces, self.head_sizes, params)
        memory.refuse_too_many(seeds, len(self.seeds), seed_bytes(self._kernel))
        hold_state(self, self._kernel, self.seeds)
        if params.integers:
            ask(self, Dealing)
        self.register_load_state_dict_pre_hook(upgrading.agent)
        counts = [number.count for number in self.spaces.numbers]
        self._limits = self.spaces.limits()
        if any(counts):
            self.engine_limits = np.where(counts, self._limits, np.nan)

    @classmethod
    def from_spaces(
        cls,
        observation_space: Any,
        action_space: Any,
        seeds: rng.Seeds = 1,
        *,
        action_levels: int = 3,
        read_as: Any = None,
        voting: VotingParams | None = None,
    ) -> Self:
        """An agent that takes a Gymnasium task's observations as they come, and returns its actions.

        action_levels, read_as: as the keys of `env`. Printing the agent shows how it reads the spaces.
        """
        try:
            interface = read_spaces(observation_space, action_space, action_levels, read_as)
        except SettingError:
            raise
        except TTNNError as error:
            raise TTNNError(f"the voting agent cannot take this task: {error}") from None
        agent = cls(seeds, **arguments_for(interface, given_or_default("voting", voting, VotingParams)))
        agent.interface = agent.task_interface = interface
        for doubt in agent.doubts(checked_readings(read_as or {})):
            log.warning(doubt)
        return agent

    @property
    def is_calibrating(self) -> Tensor:
        """bool [seeds]. Until that ends, every action is random."""
        return self.layer.calibration.seen < self._kernel.layer.calibration.calibration_steps

    @property
    def is_table(self) -> bool:
        """Whether it has a row for each state of a wholly discrete task, and so learns by `table_rule`."""
        return self._kernel.layer.is_table

    def action_values(self, observation: Any) -> Tensor:
        with whole_call(self):
            return self.answers(self.checked_inputs(observation))["values"].clone()

    def extra_repr(self) -> str:
        lines = telling.observation_lines(self.spaces, self.params.grids, self.params.masks)
        return "\n".join([*lines, *telling.action_lines(self.spaces.actions)])

    def in_force(self) -> dict[str, Any]:
        """The values of the keys that its recipe may have adapted to the task."""
        layer, recipe = self._kernel.layer, self._kernel.recipe
        found = {key: getattr(recipe.plan, key) for key in ("columns", "neurons", "width", "widest")}
        found["calibration_steps"] = layer.calibration.calibration_steps
        rule = "table_rule" if self.is_table else "rule"
        return found | {f"{rule}.{key}": value for key, value in recipe.rule.as_dict().items()}

    def doubts(self, given: Collection[str]) -> list[str]:
        """Warnings before any step. given: the parts of the observation whose reading the user has chosen."""
        found, in_force = telling.doubts(self.spaces, self.params.grids, MOST_CONTEXT, given), self.in_force()
        for key in self.params.exact_keys():
            if in_force.get(key, value := attrgetter(key)(self.params)) != value:
                found.append(
                    f"agent.{key}={value} is not in force, since this task's spaces make it {in_force[key]}."
                )
        if not self.is_table and in_force["neurons"] < min(FEW_NEURONS, self.params.neurons):
            found.append(
                "With so many actions, each column has only "
                f"{telling.counted(in_force['neurons'], 'neuron')}, which is too few to tell observations "
                "apart. A value that you set for agent.neurons is kept."
            )
        return found

    def noticed(self) -> dict[object, str]:
        return noticed_by(self)

    def masked_inputs(self) -> Interface | None:
        return self.spaces if self.reads_masks and self.spaces.has_mask else None

    def relies_on_memory(self) -> bool:
        return bool((self.layer.wiring.wired > self.layer.wiring.dealt).any())

    def state_bits(self) -> int:
        counted = (x for name, x in declared_state(self._kernel).items() if name != "last_action")
        return sum(8 * field.nbytes for field in counted if field.role in (Role.WEIGHT, Role.EPISODE))

    def as_kernel(self) -> VotingKernel:
        return self._kernel

    def stored_arguments(self) -> dict[str, Any]:
        # Without the later keys where they change nothing, so that an older device's fingerprint still fits.
        voting = {
            key: x for key, x in self.params.as_dict().items() if (key, x) not in BEFORE_FORMAT_3.items()
        }
        return {"voting": voting, "spaces": dataclasses.asdict(self.spaces)}

    def answers(self, inputs: Tensor) -> dict[str, Tensor]:
        """The state of a `Question`, which the next one overwrites."""
        return ask(self, Question, given=inputs)

    def rescale(self, factors: list[float]) -> None:
        """From now on its inputs come multiplied by these factors."""
        kernel, calibration = self._kernel, self.layer.calibration
        remembered = [factors[x] for x in kernel.memory.inputs] * (2 + DELAYS) + (
            [1.0, 1.0] if kernel.memory.counts else []
        )
        scales = calibration.middle.new_tensor(
            [factors[x] for x in kernel.observed_inputs] + remembered, dtype=torch.float64
        )
        samples = [self.layer.recalibration.samples] if self.params.recalibration else []
        for state in (calibration.middle, calibration.spread, *samples):
            state.copy_(state * scales)

    def end_traces(self) -> None:
        ask(self, Paying)

    def learned_state(self) -> dict[str, Tensor]:
        learned = [name for name, field in declared_state(self._kernel).items() if field.role is Role.WEIGHT]
        return {name: self.get_buffer(name) for name in (*learned, "vote.steps")}

    def passing_state(self) -> dict[str, Tensor]:
        return {
            name: self.get_buffer(name)
            for name, field in declared_state(self._kernel).items()
            if field.role in (Role.EPISODE, Role.COUNTER) and ".traces." not in name
        }

    def input_limits(self) -> np.ndarray:
        return self._limits

    def refuse_width(self, shape: torch.Size, width: int) -> None:
        if width != (needed := len(self.spaces.numbers)):
            raise SettingError("observation.shape", shape, f"must have {needed} columns")

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        with whole_call(self):
            return self.answers(inputs)["winners"].clone()

    def input_volley(self, inputs: Tensor) -> Tensor:
        """The first column's."""
        layer = self._kernel.layer
        if layer.is_table:
            states = torch.arange(
                int(layer.calibration.counts[: layer.plan.observed].prod()), device=inputs.device
            )
            return (self.cluster_winners(inputs)[:, :1] != states).to(torch.int16) * NO_SPIKE
        if not layer.columns:
            return super().input_volley(inputs)
        intervals, used = self.answers(inputs)["intervals"], self.layer.wiring.gains[0, :, 0] > 0
        return volleys_of(intervals[:, used] if used.any() else intervals[:, :1])


def arguments_for(interface: Interface, params: VotingParams) -> dict[str, Any]:
    """The keyword arguments for `VotingAgent`."""
    heads = head_sizes(interface, params)
    return {
        "variables": Counts.of(interface),
        "actions": heads if len(heads) > 1 else heads[0],
        "voting": params,
    }

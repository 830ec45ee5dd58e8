"""The voting agent and its layer, as torch modules. They are our design, and not the paper's."""

import dataclasses
import logging
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ttnn import memory, rng, upgrade
from ttnn.agents.base import diagnostics_of
from ttnn.agents.compiled import KernelSteps
from ttnn.agents.parts import AgentPart, Settings, Size, Task, spaces_of
from ttnn.agents.voting.diagnostics import VotingDiagnostics, volleys_of
from ttnn.agents.voting.kernel import VotingKernel
from ttnn.agents.voting.layer import VotingLayer, Winners
from ttnn.agents.voting.notices import warnings_of
from ttnn.agents.voting.params import PRESETS, LayerParams, VotingParams
from ttnn.agents.voting.recipe import Plan
from ttnn.agents.voting.wiring import GAIN_BITS, INTERVAL_BITS, SLOTS
from ttnn.arguments import as_tensor, check_values, checked_int, chosen_seeds
from ttnn.compiler.binding import declared_state, register_state, seed_bytes
from ttnn.compiler.fields import Role
from ttnn.compiler.instance import invoke
from ttnn.errors import SettingError, TTNNError
from ttnn.nn.fixed import ExactModule
from ttnn.nn.neurons import NO_SPIKE
from ttnn.params import given_or_default
from ttnn.spaces import description
from ttnn.spaces.actions import MAX_ACTIONS
from ttnn.spaces.interface import MAX_VALUES, MAX_VARIABLES, Counts, Interface, Number
from ttnn.spaces.reading import checked_readings, read_spaces
from ttnn.upgrade import layer_alone


def checked_counts(counts: Any) -> tuple[int, ...]:
    if not isinstance(counts, Iterable) or getattr(counts, "ndim", 1) == 0:
        counts = [0] * checked_int("variables", counts, 1, MAX_VARIABLES)
    found = tuple(checked_int("variables", count, 0, MAX_VALUES) for count in counts)
    if not 1 <= len(found) <= MAX_VARIABLES:
        raise SettingError("variables", found, f"must have from 1 to {MAX_VARIABLES:,} entries")
    return found


class ColumnLayer(ExactModule):
    """Maps observations in any units to one cluster id for each column, and learns the clusters online.

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.

    The first steps only calibrate. Then the seed wires each column to up to six variables. A column is the
    paper's C-TNN on a 3-hot volley, with STDP so strong that one step saturates a neuron. A new volley takes
    the next fresh neuron; with none left, or after `eval()`, the neuron that shares most spikes with it wins.
    With `hashing`, no neuron is simulated or stored: a hash of the interval numbers names the winner.
    """

    wiring: Any

    def __init__(self, seeds: rng.Seeds, variables: Any, params: LayerParams | None = None) -> None:
        super().__init__()
        numbers = rng.seed_numbers(seeds)
        self.params = params = given_or_default("params", params, LayerParams)
        self.counts = checked_counts(variables)
        plan = Plan.plain(self.counts, params)
        self.columns = plan.columns
        self.neurons = plan.neurons
        self._kernel = VotingLayer(
            self.counts, params, plan, Winners(plan.columns, plan.columns * plan.neurons)
        )
        register_state(self, self._kernel, numbers)
        self.register_load_state_dict_pre_hook(layer_alone)

    def as_kernel(self) -> VotingLayer:
        return self._kernel

    def forward(self, values: Any, active: Tensor | None = None) -> Tensor:
        """Learns, and returns the cluster ids: int64 [seeds, columns], or NO_WINNER while it calibrates.

        values: [seeds, variables]. active: bool [seeds]. Seeds where it is false do not learn.
        """
        active = chosen_seeds("active", active, self.wiring.key)
        return self._step(self._checked(values, active), active)

    def infer(self, values: Any) -> Tensor:
        """Returns the cluster ids, without learning."""
        everyone = torch.ones_like(self.wiring.key, dtype=torch.bool)
        return self._step(self._checked(values, everyone), ~everyone)

    def _step(self, values: Tensor, learns: Tensor) -> Tensor:
        winners = self.wiring.key.new_zeros(len(values), self.columns)
        return invoke(self, VotingLayer.step_alone, values, learns[:, None], winners)[-1]

    def _checked(self, values: Any, active: Tensor) -> Tensor:
        values = as_tensor("values", values, active.device).double()
        shape = (len(active), len(self.counts))
        if values.shape != shape and (shape[0] > 1 or values.shape != shape[1:]):
            raise SettingError("values.shape", values.shape, f"must be {list(shape)}")
        values = values.reshape(shape)
        counts = values.new_tensor(self.counts)
        wrong = ~values.isfinite() | (counts > 0) & ((values < 0) | (values >= counts) | (values % 1 != 0))
        check_values("values", values, wrong & active[:, None], "must be finite, and discrete ones in range")
        return values

    def state_bits(self) -> int:
        """Of one seed: the neurons' patterns, the wiring, and the calibration."""
        if self._kernel.is_table:
            return 0
        slots = min(len(self.counts), SLOTS)
        wires = slots * (2 * GAIN_BITS + (len(self.counts) - 1).bit_length())
        stored = (
            0 if self.params.hashing else self.neurons * slots * INTERVAL_BITS + self.neurons.bit_length()
        )
        return self.columns * (stored + wires) + len(self.counts) * (2 * 64 + 1)

    def extra_repr(self) -> str:
        sizes = f"columns={self.columns}, neurons={self.neurons}"
        return f"seeds={len(self.wiring.key)}, variables={len(self.counts)}, {sizes}"


log = logging.getLogger(__name__)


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

    stored_kind = "voting"
    diagnostics_class = VotingDiagnostics
    takes_masks = has_heads = True
    params_class = VotingParams
    # These hold the state of the kernel's parts.
    layer: Any
    vote: Any
    rewiring: Any
    notices: Any

    def __init__(
        self, seeds: rng.Seeds, variables: Any, actions: Any = 2, *, voting: VotingParams | None = None
    ) -> None:
        super().__init__(seeds, None, actions)
        self.params = params = given_or_default("voting", voting, self.params_class)
        if isinstance(variables, Counts):
            self.spaces = variables.interface
        else:
            numbers = (Number(f"x{place}", count) for place, count in enumerate(checked_counts(variables)))
            self.spaces = Interface.flat(tuple(numbers), self.head_sizes)
        self.reads_masks = params.masks
        self._kernel = self._make_kernel()
        memory.check_seed_memory(seeds, len(self.seeds), seed_bytes(self._kernel))
        register_state(self, self._kernel, self.seeds)
        if params.integers:
            invoke(self, VotingKernel.assign_columns)
        self.register_load_state_dict_pre_hook(upgrade.agent)
        counts = [number.count for number in self.spaces.numbers]
        self._limits = self.spaces.limits()
        if any(counts):
            self.engine_limits = np.where(counts, self._limits, np.nan)

    def _make_kernel(self) -> VotingKernel:
        return VotingKernel(self.spaces, self.head_sizes, self.params)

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
        **more: Any,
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
        agent = cls(
            seeds, **arguments_for(interface, given_or_default("voting", voting, cls.params_class)), **more
        )
        agent.interface = agent.task_interface = interface
        for doubt in diagnostics_of(agent).startup_warnings(checked_readings(read_as or {})):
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
        return self.query(self.checked_inputs(observation))["values"]

    def extra_repr(self) -> str:
        lines = description.observation_lines(self.spaces, self.params.grids, self.params.masks)
        return "\n".join([*lines, *description.action_lines(self.spaces.actions)])

    def in_force(self) -> dict[str, Any]:
        """The values of the keys that its recipe may have adapted to the task."""
        layer = self._kernel.layer
        recipe = self._kernel.recipe
        found = {key: getattr(recipe.plan, key) for key in ("columns", "neurons", "width", "widest")}
        found["calibration_steps"] = layer.calibration.calibration_steps
        rule = "table_rule" if self.is_table else "rule"
        return found | {f"{rule}.{key}": value for key, value in recipe.rule.as_dict().items()}

    def pending_warnings(self) -> dict[object, str]:
        return warnings_of(self)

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
        return {"voting": self.params.as_dict(), "spaces": dataclasses.asdict(self.spaces)}

    def query(self, inputs: Tensor) -> dict[str, Tensor]:
        """Returns what it makes of an observation, and changes no state."""
        sizes = (self._kernel.layer.columns, self._kernel.layer.columns, SLOTS)
        arrays = [
            *(self.seeds.new_zeros(len(inputs), size) for size in sizes),
            inputs.new_zeros(len(inputs), self._kernel.actions),
        ]
        return dict(
            zip(
                ("winners", "is_known", "intervals", "values"),
                invoke(self, VotingKernel.query, inputs, *arrays)[1:],
                strict=True,
            )
        )

    def end_traces(self) -> None:
        invoke(self, VotingKernel.end_traces)

    def learned_state(self) -> dict[str, Tensor]:
        learned = [name for name, field in declared_state(self._kernel).items() if field.role is Role.WEIGHT]
        return {name: self.get_buffer(name) for name in (*learned, "vote.steps")}

    def recurrent_state(self) -> dict[str, Tensor]:
        return {
            name: self.get_buffer(name)
            for name, field in declared_state(self._kernel).items()
            if field.role in (Role.EPISODE, Role.COUNTER) and ".traces." not in name
        }

    def input_limits(self) -> np.ndarray:
        return self._limits

    def check_width(self, shape: torch.Size, width: int) -> None:
        if width != (needed := len(self.spaces.numbers)):
            raise SettingError("observation.shape", shape, f"must have {needed} columns")

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        return self.query(inputs)["winners"]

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
        intervals = self.query(inputs)["intervals"]
        used = self.layer.wiring.gains[0, :, 0] > 0
        return volleys_of(intervals[:, used] if used.any() else intervals[:, :1])


def arguments_for(interface: Interface, params: VotingParams) -> dict[str, Any]:
    """The keyword arguments for `VotingAgent`."""
    heads = head_sizes(interface, params)
    return {
        "variables": Counts.of(interface),
        "actions": heads if len(heads) > 1 else heads[0],
        "voting": params,
    }


def voting_arguments(config: Settings, task: Task) -> dict[str, Any]:
    return arguments_for(spaces_of(task), config.agent.params)


def _size(config: Settings, task: Task) -> Size:
    interface = spaces_of(task)
    params = config.agent.params
    return Size(seed_bytes(VotingKernel(interface, head_sizes(interface, params), params)))


VOTING_AGENTS = {
    name: AgentPart(VotingAgent, params, voting_arguments, _size, ()) for name, params in PRESETS.items()
}

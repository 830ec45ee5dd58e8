"""The voting agent's layer of columns, alone."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents import upgrading
from ttnn.arguments import as_tensor, chosen_seeds, refuse_values, whole_number
from ttnn.errors import SettingError
from ttnn.kernels.voting.asking import LayerStep
from ttnn.kernels.voting.clusters import HOT
from ttnn.kernels.voting.layer import Layer, Winners
from ttnn.kernels.voting.params import LayerParams
from ttnn.kernels.voting.recipe import Plan
from ttnn.kernels.voting.wiring import GAIN_BITS, INTERVAL_BITS, INTERVALS, SLOTS
from ttnn.modules.calling import ask
from ttnn.modules.holding import hold_state
from ttnn.nn.exact import ExactModule
from ttnn.nn.neurons import NO_SPIKE
from ttnn.params import given_or_default
from ttnn.spaces.interface import MAX_VALUES, MAX_VARIABLES


def checked_counts(counts: Any) -> tuple[int, ...]:
    if not isinstance(counts, Iterable) or getattr(counts, "ndim", 1) == 0:
        counts = [0] * whole_number("variables", counts, 1, MAX_VARIABLES)
    found = tuple(whole_number("variables", count, 0, MAX_VALUES) for count in counts)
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
        self.columns, self.neurons = plan.columns, plan.neurons
        self._kernel = Layer(self.counts, params, plan, Winners(plan.columns, plan.columns * plan.neurons))
        hold_state(self, self._kernel, numbers)
        self.register_load_state_dict_pre_hook(upgrading.layer_alone)

    def as_kernel(self) -> Layer:
        return self._kernel

    def forward(self, values: Any, active: Tensor | None = None) -> Tensor:
        """values: [seeds, variables]. Returns int64 [seeds, columns], with NO_WINNER while it calibrates.

        active: bool [seeds]. Seeds where it is false do not learn.
        """
        active = chosen_seeds("active", active, self.wiring.key)
        return ask(self, LayerStep, given=self._checked(values, active), learns=active)["winners"].clone()

    def infer(self, values: Any) -> Tensor:
        """The cluster ids, without learning."""
        everyone = torch.ones_like(self.wiring.key, dtype=torch.bool)
        return ask(self, LayerStep, given=self._checked(values, everyone), learns=~everyone)[
            "winners"
        ].clone()

    def _checked(self, values: Any, active: Tensor) -> Tensor:
        values, shape = as_tensor("values", values, active.device).double(), (len(active), len(self.counts))
        if values.shape != shape and (shape[0] > 1 or values.shape != shape[1:]):
            raise SettingError("values.shape", values.shape, f"must be {list(shape)}")
        values, counts = values.reshape(shape), values.new_tensor(self.counts)
        wrong = ~values.isfinite() | (counts > 0) & ((values < 0) | (values >= counts) | (values % 1 != 0))
        refuse_values("values", values, wrong & active[:, None], "must be finite, and discrete ones in range")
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


def intervals_of(patterns: Tensor) -> Tensor:
    """Unpacks stored volleys into intervals, as [..., SLOTS]."""
    shifts = torch.arange(SLOTS, dtype=patterns.dtype, device=patterns.device) * INTERVAL_BITS
    return (patterns[..., None] >> shifts) % INTERVALS


def volleys_of(intervals: Tensor) -> Tensor:
    """Turns intervals, [..., slots], into 3-hot volleys, int16 [..., lines]."""
    line = torch.arange(INTERVALS + HOT - 1, device=intervals.device) - (intervals % INTERVALS)[..., None]
    return torch.where((line >= 0) & (line < HOT), 0, NO_SPIKE).flatten(-2).to(torch.int16)

"""A layer of clustering columns, each of which sees a few of the variables on intervals of its own."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from ttnn import rng
from ttnn.arguments import as_tensor, chosen_seeds, refuse_values, whole_number
from ttnn.description import Description, State
from ttnn.errors import SettingError
from ttnn.nn import wiring
from ttnn.nn.calibration import Calibration
from ttnn.nn.clustering import MAX_NEURONS
from ttnn.nn.exact import ExactModule
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.nn.wiring import GAIN_BITS, INTERVAL_BITS, INTERVALS, SLOTS
from ttnn.params import Params, given_or_default, setting
from ttnn.spaces import MAX_VALUES, MAX_VARIABLES

HOT = 3
MAX_COLUMNS = 1024
MOST_STATES = 1024  # of a wholly discrete task that gets a neuron for each
TABLE_CALIBRATION = 100  # steps, in which such a task's agent has only the rewards to measure


@dataclasses.dataclass(frozen=True, kw_only=True)
class LayerParams(Params):
    columns: int = setting(32, "`voting`: clustering columns.", 1, MAX_COLUMNS)
    neurons: int = setting(256, "`voting`: neurons in each column.", 1, MAX_NEURONS)
    width: float = setting(1.0, "`voting`: of a typical interval, in mean absolute deviations.", 0.1, 20)
    calibration_steps: int = setting(500, "`voting`: steps in which it only measures.", 2, 10**9)


def checked_counts(counts: Any) -> tuple[int, ...]:
    if not isinstance(counts, Iterable) or getattr(counts, "ndim", 1) == 0:
        counts = [0] * whole_number("variables", counts, 1, MAX_VARIABLES)
    found = tuple(whole_number("variables", count, 0, MAX_VALUES) for count in counts)
    if not 1 <= len(found) <= MAX_VARIABLES:
        raise SettingError("variables", found, f"must have from 1 to {MAX_VARIABLES} entries")
    return found


def layer_shape(counts: tuple[int, ...], params: LayerParams) -> tuple[int, int, bool]:
    """Columns and neurons, and whether it is a table: one column with a neuron for each discrete state."""
    states = math.prod(counts)
    return (1, states, True) if 0 < states <= MOST_STATES else (params.columns, params.neurons, False)


def intervals_of(patterns: Tensor) -> Tensor:
    """Returns [..., SLOTS]."""
    return (patterns[..., None] >> INTERVAL_BITS * torch.arange(SLOTS, device=patterns.device)) % INTERVALS


class ColumnLayer(ExactModule):
    """Maps observations in any units to one cluster id for each column, and learns the clusters online.

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.

    The first steps only calibrate. Then the seed wires each column to up to six variables (see `wiring`).
    A column is the paper's C-TNN on a 3-hot volley, with STDP so strong that one step saturates a neuron,
    which then stops learning. Its weights are a copy of that volley, so `patterns` keeps just the volley's
    six interval numbers. A new volley takes the next fresh neuron; with none left, or after `eval()`,
    the neuron that shares most spikes with it wins.
    """

    patterns: Tensor  # int32 [seeds, columns, neurons]
    filled: Tensor  # int32 [seeds, columns]: the neurons that have learned
    gains: Tensor  # int32 [seeds, variables, columns], as are the next two
    offsets: Tensor
    places: Tensor  # the worth of the variable's interval number in a pattern; 0 if the column lacks it
    key: Tensor

    def __init__(self, seeds: rng.Seeds, variables: Any, params: LayerParams | None = None) -> None:
        super().__init__()
        self.params = params = given_or_default("params", params, LayerParams)
        self.counts, key = checked_counts(variables), rng.stream_keys(seeds, rng.Purpose.WIRING)
        self.columns, self.neurons, self.is_table = layer_shape(self.counts, params)
        steps = (
            min(params.calibration_steps, TABLE_CALIBRATION) if self.is_table else params.calibration_steps
        )
        self.calibration = Calibration(len(key), self.counts, steps)
        shapes = {"patterns": (self.columns, 1 if self.is_table else self.neurons), "filled": (self.columns,)}
        shapes |= dict.fromkeys(("gains", "offsets", "places"), (len(self.counts), self.columns))
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros(len(key), *shape, dtype=torch.int32))
        self.register_buffer("key", key)

    def forward(self, values: Any, active: Tensor | None = None) -> Tensor:
        """values: [seeds, variables]. Returns int64 [seeds, columns], with NO_WINNER while it calibrates.

        active: bool [seeds]. Seeds where it is false do not learn.
        """
        active = chosen_seeds("active", active, self.key)
        return self._step(self._checked(values, active), active)

    def infer(self, values: Any) -> Tensor:
        """The cluster ids, without learning."""
        return self._winners(self._checked(values, torch.ones_like(self.key, dtype=torch.bool)))

    def _checked(self, values: Any, active: Tensor) -> Tensor:
        values, shape = as_tensor("values", values, self.key.device).double(), self.gains.shape[:2]
        if values.shape != shape and (shape[0] > 1 or values.shape != shape[1:]):
            raise SettingError("values.shape", values.shape, f"must be {list(shape)}")
        values, counts = values.reshape(shape), torch.tensor(self.counts, device=self.key.device)
        wrong = ~values.isfinite() | (counts > 0) & ((values < 0) | (values >= counts) | (values % 1 != 0))
        refuse_values("values", values, wrong & active[:, None], "must be finite, and discrete ones in range")
        return values

    def _step(self, values: Tensor, active: Tensor) -> Tensor:
        was_done = self.calibration.is_done
        if self.calibration.training:
            self.calibration.measure(values, active)
        if len(rows := (self.calibration.is_done & ~was_done).nonzero()[:, 0]) and not self.is_table:
            dealt = wiring.deal(self.key[rows], self.calibration.idle[rows], self._gains(), self.columns)
            self.gains[rows], self.offsets[rows], self.places[rows] = dealt.int()
        winners = self._winners(values).masked_fill(~was_done[:, None], NO_WINNER)
        if self.training and not self.is_table:
            fresh = (winners == self.filled) & active[:, None]
            self.patterns[(*fresh.nonzero(as_tuple=True), winners[fresh])] = self._patterns(values)[fresh]
            self.filled += fresh
        return winners

    def _gains(self) -> Tensor:
        return wiring.gain_table(self.counts, self.params.width).to(self.key.device)

    def _patterns(self, values: Tensor) -> Tensor:
        """Returns int32 [seeds, columns]: each column's volley, as its interval numbers side by side."""
        intervals = (self.calibration(values)[..., None] * self.gains + self.offsets) >> GAIN_BITS
        return (intervals % INTERVALS * self.places).sum(1).int()

    def _winners(self, values: Tensor) -> Tensor:
        winners = self._states(values) if self.is_table else self._clusters(self._patterns(values))
        return winners.masked_fill(~self.calibration.is_done[:, None], NO_WINNER)

    def _states(self, values: Tensor) -> Tensor:
        state = torch.zeros_like(self.key)
        for position, count in zip(self.calibration(values).unbind(1), self.counts, strict=True):
            state = state * count + position.clamp(max=count - 1)
        return state[:, None]

    def _clusters(self, patterns: Tensor) -> Tensor:
        learned = self.patterns[..., : max(int(self.filled.max()), 1)]
        numbers = torch.arange(learned.shape[2], dtype=torch.int32, device=patterns.device)
        filled = self.filled[..., None]
        winners = torch.where(learned == patterns[..., None], numbers, filled).amin(2).minimum(self.filled)
        lacking = (winners == self.filled) & (self.filled >= (self.neurons if self.training else 1))
        apart = (intervals_of(learned[lacking]) - intervals_of(patterns[lacking])[:, None]).abs()
        missed = apart.clamp(max=HOT).sum(2).masked_fill(numbers >= filled[lacking], HOT * SLOTS + 1)
        winners[lacking] = (missed * self.neurons + numbers).argmin(1).int()
        return winners.long()

    def _volleys(self, patterns: Tensor) -> Tensor:
        """Returns int16 [..., lines]."""
        line = torch.arange(INTERVALS + HOT - 1, device=patterns.device) - intervals_of(patterns)[..., None]
        return torch.where((line >= 0) & (line < HOT), 0, NO_SPIKE).flatten(-2).to(torch.int16)

    def state_bits(self) -> int:
        """Of one seed: the neurons' patterns, the wiring, and the calibration."""
        if self.is_table:
            return 0
        slots = min(len(self.counts), SLOTS)
        wires = slots * (2 * GAIN_BITS + (len(self.counts) - 1).bit_length()) + self.neurons.bit_length()
        return self.columns * (self.neurons * slots * INTERVAL_BITS + wires) + len(self.counts) * (2 * 64 + 1)

    def describe(self) -> Description:
        wires, patterns = (
            (len(self.counts), self.columns),
            (self.columns, 1 if self.is_table else self.neurons),
        )
        return self.calibration.describe() | Description(
            numbers={
                "learns_clusters": self.training,
                "observed": len(self.counts),
                "columns": self.columns,
                "neurons": self.neurons,
                "is_table": self.is_table,
            },
            state={
                "patterns": State(self.patterns, torch.int32, patterns, (0, INTERVALS**SLOTS - 1)),
                "filled": State(self.filled, torch.int32, (self.columns,), (0, self.neurons)),
                **{
                    name: State(getattr(self, name), torch.int32, wires)
                    for name in ("gains", "offsets", "places")
                },
                "wiring_key": State(self.key, torch.int64),
            },
            tables={"counts": torch.tensor(self.counts), "gain_table": self._gains().cpu()},
        )

    def extra_repr(self) -> str:
        return f"seeds={len(self.key)}, counts={self.counts}, columns={self.columns}, neurons={self.neurons}"

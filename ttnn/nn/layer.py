"""A layer of clustering columns, each of which sees a few of the variables on intervals of its own."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ttnn import rng
from ttnn.arguments import as_tensor, chosen_seeds, refuse_values, whole_number
from ttnn.errors import SettingError
from ttnn.nn import upgrading
from ttnn.nn.calibration import Calibration
from ttnn.nn.clustering import MAX_NEURONS
from ttnn.nn.integers import IntegerCalibration
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.nn.part import Part, Role, anyone, is_sizing
from ttnn.nn.recalibration import Recalibration
from ttnn.nn.wiring import GAIN_BITS, INTERVAL_BITS, INTERVALS, SLOTS, Wiring
from ttnn.params import Params, given_or_default, setting
from ttnn.spaces.interface import MAX_VALUES, MAX_VARIABLES

HOT = 3
MAX_COLUMNS = 1024
MOST_STATES = 1024  # of a wholly discrete task that gets a neuron for each
TABLE_CALIBRATION = 100  # steps, in which such a task's agent has only the rewards to measure
COLUMNS_FOR_A_NUMBER, COLUMNS_FOR_A_CATEGORY = 8, 2  # beside a grid
# The hash is the top of a weighted sum, modulo 2³². These weights came from a search for a lattice in which
# near volleys seldom share a neuron, in any number of the first slots. A random hash does much worse.
HASH_PLACES = (2654538035, 1202829003, 2288362701, 965290299, 2787876407, 1287642461)
WORD = 2**32 - 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class LayerParams(Params):
    columns: int = setting(32, "`voting`: clustering columns.", 1, MAX_COLUMNS)
    neurons: int = setting(256, "`voting`: neurons in each column.", 1, MAX_NEURONS)
    width: float = setting(1.0, "`voting`: of a typical interval, in mean absolute deviations.", 0.1, 20)
    widest: float = setting(1.85, "`voting`: intervals are up to so many times wider or narrower.", 1.01, 10)
    calibration_steps: int = setting(500, "`voting`: steps in which it only measures.", 2, 10**9)
    hashing: bool = setting(False, "`voting`: a hash of its volley names a column's winner.")
    categories: bool = setting(False, "`voting`: keep the values of a discrete variable apart.")
    recalibration: bool = setting(False, "`voting`: mend scales that outliers or a drift have spoiled.")


class Plan(NamedTuple):
    """A layer's size."""

    observed: int  # its first variables, to which calibration wires columns
    columns: int  # that calibration wires
    neurons: int
    is_table: bool  # whether the one such column has a neuron for each discrete state
    spare: int = 0  # columns that may be grown later
    input_scale: float = 0.0  # if it takes whole inputs
    widths: tuple[float, float] | None = None  # in place of the parameters' `width` and `widest`


def checked_counts(counts: Any) -> tuple[int, ...]:
    if not isinstance(counts, Iterable) or getattr(counts, "ndim", 1) == 0:
        counts = [0] * whole_number("variables", counts, 1, MAX_VARIABLES)
    found = tuple(whole_number("variables", count, 0, MAX_VALUES) for count in counts)
    if not 1 <= len(found) <= MAX_VARIABLES:
        raise SettingError("variables", found, f"must have from 1 to {MAX_VARIABLES:,} entries")
    return found


def plain_plan(counts: tuple[int, ...], params: LayerParams) -> Plan:
    if 0 < (states := math.prod(counts)) <= MOST_STATES:
        return Plan(len(counts), 1, states, True)
    return Plan(len(counts), params.columns, params.neurons, False)


def intervals_of(patterns: Tensor) -> Tensor:
    """Returns [..., SLOTS]."""
    shifts = torch.arange(SLOTS, dtype=patterns.dtype, device=patterns.device) * INTERVAL_BITS
    return (patterns[..., None] >> shifts) % INTERVALS


class ColumnLayer(Part):
    """Maps observations in any units to one cluster id for each column, and learns the clusters online.

    variables: their number; or for each one its count of discrete values, with 0 for a continuous one.

    The first steps only calibrate. Then the seed wires each column to up to six variables (see `wiring`).
    A column is the paper's C-TNN on a 3-hot volley, with STDP so strong that one step saturates a neuron,
    which then stops learning. Its weights are a copy of that volley, so `patterns` keeps just the volley's
    six interval numbers. A new volley takes the next fresh neuron; with none left, or after `eval()`,
    the neuron that shares most spikes with it wins. With `hashing`, no neuron is simulated or stored:
    a hash of the interval numbers names the winner.
    """

    patterns: Tensor
    filled: Tensor
    places: Tensor

    def __init__(
        self,
        seeds: rng.Seeds,
        variables: Any,
        params: LayerParams | None = None,
        *,
        _plan: Plan | None = None,
    ) -> None:
        numbers = rng.seed_numbers(seeds)
        super().__init__(len(numbers))
        self.params = params = given_or_default("params", params, LayerParams)
        self.counts = tuple(variables) if _plan else checked_counts(variables)
        self.plan = plan = _plan or plain_plan(self.counts, params)
        self.columns, self.neurons, self.is_table = plan.columns + plan.spare, plan.neurons, plan.is_table
        steps = (
            min(params.calibration_steps, TABLE_CALIBRATION) if plan.is_table else params.calibration_steps
        )
        self.calibration = (
            IntegerCalibration(len(numbers), self.counts, steps, plan.input_scale)
            if plan.input_scale
            else Calibration(len(numbers), self.counts, steps)
        )
        self.recalibration = Recalibration(len(numbers), len(self.counts), steps, params.recalibration)
        width, widest = plan.widths or (params.width, params.widest)
        self.wiring = Wiring(numbers, self.columns, len(self.counts), width, widest, params.categories)
        self.clusters = not params.hashing and self.columns > plan.is_table
        stored = (self.columns, self.neurons) if self.clusters else (self.columns * (not params.hashing), 1)
        patterns, neurons = (0, INTERVALS**SLOTS - 1), (0, self.neurons)
        self.declare(
            "patterns",
            Role.WEIGHT,
            "the volley that each neuron has learned",
            *stored,
            dtype=torch.int32,
            within=patterns,
        )
        self.declare(
            "filled",
            Role.WEIGHT,
            "the neurons that have learned one",
            stored[0],
            dtype=torch.int32,
            within=neurons,
        )
        self.constant("places", HASH_PLACES if params.hashing else [INTERVALS**slot for slot in range(SLOTS)])
        self.may_deal = True
        if plan.input_scale and not is_sizing():  # so that a device can keep its wiring in ROM
            self._deal(torch.ones(len(numbers), dtype=torch.bool), None)
        self.register_load_state_dict_pre_hook(upgrading.layer)

    def numbers(self) -> dict[str, int | float]:
        return {
            "observed_variables": self.plan.observed,
            "base_columns": self.plan.columns,
            "neurons": self.neurons,
            "is_table": self.is_table,
            "hashes": self.params.hashing,
            "clusters": self.clusters,
            "learns_clusters": self.training and self.clusters,
            "interval_mask": MAX_VALUES - 1 if self.params.hashing else INTERVALS - 1,
        }

    def forward(self, values: Any, active: Tensor | None = None) -> Tensor:
        """values: [seeds, variables]. Returns int64 [seeds, columns], with NO_WINNER while it calibrates.

        active: bool [seeds]. Seeds where it is false do not learn.
        """
        active = chosen_seeds("active", active, self.wiring.key)
        return self.step(self._checked(values, active), active)[0]

    def infer(self, values: Any) -> Tensor:
        """The cluster ids, without learning."""
        return self.winners(self._checked(values, torch.ones_like(self.wiring.key, dtype=torch.bool)))

    def _checked(self, values: Any, active: Tensor) -> Tensor:
        values, shape = as_tensor("values", values, active.device).double(), self.calibration.middle.shape
        if values.shape != shape and (shape[0] > 1 or values.shape != shape[1:]):
            raise SettingError("values.shape", values.shape, f"must be {list(shape)}")
        values, counts = values.reshape(shape), self.calibration.counts
        wrong = ~values.isfinite() | (counts > 0) & ((values < 0) | (values >= counts) | (values % 1 != 0))
        refuse_values("values", values, wrong & active[:, None], "must be finite, and discrete ones in range")
        return values

    def step(
        self, values: Tensor, active: Tensor, taken_over: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the winners, the variables' positions, and which winners have not learned their volley.

        taken_over: bool [seeds, 1 + observed]: whether a grid spikes, and which variables are its cells.
        """
        was_done = self.calibration.is_done
        if self.calibration.training:
            self.calibration.measure(values, active)
            if not self.plan.input_scale:
                self._deal(self.calibration.is_done & ~was_done, taken_over)
        positions = self.calibration(values)
        winners = self.winners_at(positions).masked_fill(~was_done[:, None], NO_WINNER)
        is_inexact = torch.zeros_like(winners, dtype=torch.bool)
        if self.clusters:
            patterns, place = self.patterns_of(positions).int(), winners.clamp(min=0)[..., None]
            is_clustered = (torch.arange(self.columns, device=place.device) >= self.is_table) & (winners >= 0)
            known = self.patterns.gather(2, place)[..., 0]
            fresh = (winners == self.filled) & active[:, None] & is_clustered & self.training
            self.patterns.scatter_(2, place, torch.where(fresh, patterns, known)[..., None])
            self.filled += fresh
            is_inexact = is_clustered & ~fresh & (known != patterns)
        self.recalibration.watch(self.calibration, values, was_done, active)
        return winners, positions, is_inexact

    def _deal(self, due: Tensor, taken_over: Tensor | None) -> None:
        if due.is_cuda:
            # Dealing takes thousands of kernels. So a GPU is asked instead, but only while it calibrates.
            if not self.may_deal:
                return
            self.may_deal, due_here = not bool(self.calibration.is_done.all()), bool(due.any())
        if not (due_here if due.is_cuda else anyone(due)):
            return
        observed, most = self.plan.observed, self.plan.columns
        counts, idle = self.calibration.counts[:observed], self.calibration.idle[:, :observed]
        present, columns = torch.ones_like(idle), torch.full_like(self.wiring.key, most)
        if taken_over is not None:
            present = ~taken_over[:, 1:]
            few = (
                (present * torch.where(counts == 0, COLUMNS_FOR_A_NUMBER, COLUMNS_FOR_A_CATEGORY))
                .sum(1)
                .clamp(max=most)
            )
            columns = torch.where(taken_over[:, 0], few, columns)
        self.wiring.deal(counts, idle, present, columns * due, 0 if self.is_table else most)
        self.wiring.put("dealt", due, columns)
        self.wiring.put("wired", due, columns)

    def winners(self, values: Tensor) -> Tensor:
        return self.winners_at(self.calibration(values))

    def patterns_of(self, positions: Tensor) -> Tensor:
        """Returns int64 [seeds, columns]: each column's interval numbers, side by side or hashed."""
        intervals = self.wiring(positions) & int(self.numbers()["interval_mask"])
        return (intervals * self.places[:, None]).sum(1) & WORD

    def winners_at(self, positions: Tensor) -> Tensor:
        winners = patterns = self.patterns_of(positions)
        if self.params.hashing:
            winners = (patterns >> 16) * self.neurons >> 16
        elif self.clusters:
            winners = self._clusters(patterns.int())
        if self.is_table:
            state = torch.zeros_like(self.wiring.key)
            for variable, count in enumerate(self.counts[: self.plan.observed]):
                state = state * count + positions[:, variable].clamp(max=count - 1)
            winners = torch.cat([state[:, None], winners[:, 1:]], 1)
        is_silent = torch.arange(self.columns, device=positions.device) >= self.wiring.wired[:, None]
        return winners.masked_fill(is_silent, NO_WINNER)

    def _clusters(self, patterns: Tensor) -> Tensor:
        is_cpu = patterns.device.type == "cpu"
        learned = self.patterns[..., : max(int(self.filled.max()), 1)] if is_cpu else self.patterns
        numbers = torch.arange(learned.shape[2], dtype=torch.int32, device=patterns.device)
        filled = self.filled[..., None]
        winners = torch.where(learned == patterns[..., None], numbers, filled).amin(2).minimum(self.filled)
        lacking = (winners == self.filled) & (self.filled >= (self.neurons if self.training else 1))
        some = lacking if is_cpu else ...  # elsewhere all are searched, so that no shape depends on a value
        apart = (intervals_of(learned[some]) - intervals_of(patterns[some])[..., None, :]).abs()
        missed = apart.clamp(max=HOT).sum(-1).masked_fill(numbers >= filled[some], HOT * SLOTS + 1)
        winners[some] = torch.where(
            lacking[some], (missed * self.neurons + numbers).argmin(-1).int(), winners[some]
        )
        return winners.long()

    def forget(self, is_column: Tensor) -> None:
        """is_column: bool [seeds, columns]. Their neurons are fresh again."""
        if self.clusters:
            self.filled.masked_fill_(is_column, 0)

    def state_bits(self) -> int:
        """Of one seed: the neurons' patterns, the wiring, and the calibration."""
        if self.columns == self.is_table:
            return 0
        slots = min(len(self.counts), SLOTS)
        wires = slots * (2 * GAIN_BITS + (len(self.counts) - 1).bit_length())
        stored = (self.neurons * slots * INTERVAL_BITS + self.neurons.bit_length()) * self.clusters
        return self.columns * (stored + wires) + len(self.counts) * (2 * 64 + 1)

    def extra_repr(self) -> str:
        sizes = f"columns={self.columns}, neurons={self.neurons}"
        return f"seeds={self.seed_count}, variables={len(self.counts)}, {sizes}"


def volleys_of(intervals: Tensor) -> Tensor:
    """From [..., slots] to int16 [..., lines]: the 3-hot volley."""
    line = torch.arange(INTERVALS + HOT - 1, device=intervals.device) - (intervals % INTERVALS)[..., None]
    return torch.where((line >= 0) & (line < HOT), 0, NO_SPIKE).flatten(-2).to(torch.int16)

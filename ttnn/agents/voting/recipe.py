"""How the voting agent's size and its rule follow from its settings and from a task's spaces."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from ttnn.agents.voting.params import MAX_COLUMNS, LayerParams, VoteParams, VotingParams
from ttnn.agents.voting.wiring import COLUMNS_FOR_A_CATEGORY, COLUMNS_FOR_A_NUMBER, MOVING_SLOTS
from ttnn.compiler.fields import Part
from ttnn.spaces.interface import Interface, Kind

# Factors of the rule's keys: for a task with a grid, for one with several heads, and else for many variables.
FOR_GRIDS = {
    "horizon": 0.4,
    "action_rate": 1.5,
    "rates_halve_at": 0.2,
    "least_rate": 2.0,
    "least_exploration": 2.0,
    "longest_stretch": 0,
}
FOR_HEADS = {"trace": 2.0, "least_exploration": 10.0, "longest_stretch": 0}
FOR_MANY = {"value_rate": 1.25, "rates_halve_at": 8.0}
MANY_VARIABLES = 7  # from which `widening` also makes intervals wider, and more alike
WIDER, MORE_ALIKE = 1.4, 0.75
PLAIN_VARIABLES = 8
WIDE_COLUMNS = 256  # `widening` stops here, or at a quarter of the variables
SPARE_COLUMNS = 32
SPIKE_ROWS = 2**19
SPIKE_VOTERS = 64
MOST_ROW_BYTES = 27_000_000
LEVELLING_STEPS = 61  # a prime, so that episodes of one length do not always meet it at the same steps
MOST_STATES = 1024  # of a wholly discrete task that gets a neuron for each
MOST_PROBED = 64  # variables of a task for which it may try looking one step ahead


class Reading(NamedTuple):
    """A task's observation, as the switches have it read."""

    interface: Interface
    params: VotingParams

    @property
    def counts(self) -> list[int]:
        """For each input, its number of discrete values, or 0."""
        return [number.count for number in self.interface.numbers]

    def inputs(self, *kinds: Kind) -> list[int]:
        """The places of the inputs that are read as one of these kinds."""
        read_as: dict[str, str] = {} if self.params.grids else {"grid": "numbers", "matrix": "numbers"}
        if not self.params.masks or all(leaf.kind == "mask" for leaf in self.interface.leaves):
            read_as["mask"] = "numbers"
        return [
            index
            for leaf, place in self.interface.places()
            if read_as.get(leaf.kind, leaf.kind) in kinds
            for index in range(place.start, place.stop)
        ]

    @property
    def observed(self) -> list[int]:
        """The inputs that are the columns' variables: all but a sure grid's cells and an action mask."""
        return self.inputs("numbers", "text", "matrix")


class Plan(NamedTuple):
    """A layer's size."""

    observed: int  # its first variables, to which calibration wires columns
    columns: int  # that calibration wires
    neurons: int
    is_table: bool  # whether the one such column has a neuron for each discrete state
    width: float
    widest: float
    spare: int = 0  # columns that may be grown later
    is_brief: bool = True  # whether a table calibrates for fewer steps
    slots: int = MOVING_SLOTS  # the most moving variables of a column

    @classmethod
    def plain(cls, counts: Sequence[int], params: LayerParams, may_be_table: bool = True) -> Self:
        if may_be_table and 0 < (states := math.prod(counts)) <= MOST_STATES:
            return cls(len(counts), 1, states, True, params.width, params.widest)
        return cls(len(counts), params.columns, params.neurons, False, params.width, params.widest)


@dataclasses.dataclass
class Recipe(Part):
    """All that the rule needs to know of the task and of the switches."""

    rule: VoteParams  # the rates in force
    lone_rule: VoteParams | None  # those of a step with one winner, which is then a table's row with no trace
    averages: bool  # whether a value is the mean of the winners' rows, and not their sum
    teaches_advantage: bool  # whether a worse action is taught twice its shortfall
    cuts_traces: bool  # whether a worse action ends all traces, as in Watkins's Q(λ)
    centres: bool  # whether all values share a learned offset, and large errors are clipped
    levels_every: int  # steps, after which the winners' rows move toward their mean; 0 for never
    ages_by_row: bool  # whether rates and exploration fall with each row's wins, and not with episodes
    seeks: bool  # whether it explores more until rewards have come
    stretches: bool  # whether the horizon and the trace follow the gaps between rewards
    probed: int  # the variables by which it tests whether one step ahead is enough; 0 for no such test
    reassigns: bool  # whether columns leave useless variables
    voters: int  # a value is the winners' sum over this
    banks: int  # of rows: one for each column, and then those that spikes share
    plan: Plan

    @classmethod
    def of(cls, reading: Reading, heads: Sequence[int]) -> Self:
        params = reading.params
        counts = reading.counts
        observed = [counts[x] for x in reading.observed]
        has_spikes = bool(reading.inputs("grid", "matrix"))
        plan, spike_rows = _sized(reading, observed, heads, has_spikes)
        rule_name = "table_rule" if plan.is_table else "rule"
        exact = params.exact_keys()
        rule = getattr(params, rule_name)
        kept = [x.removeprefix(f"{rule_name}.") for x in exact]
        has_many = params.widening and not plan.is_table and len(observed) >= MANY_VARIABLES
        if has_many:
            wider = {"width": plan.width * WIDER, "widest": max(plan.widest * MORE_ALIKE, 1.01)}
            plan = plan._replace(**{key: x for key, x in wider.items() if key not in exact})  # type: ignore[arg-type]
        if has_spikes:
            rule = _scaled(rule, FOR_GRIDS, kept)
        if len(heads) > 1:
            rule = _scaled(rule, FOR_HEADS, kept)
        elif has_many and not has_spikes:
            rule = _scaled(rule, FOR_MANY, kept)
        is_probed = params.time_scale and not has_spikes and len(observed) <= MOST_PROBED
        # Among few variables, one that seems useless costs little, and may matter together with others.
        has_choice = len(observed) > PLAIN_VARIABLES and not plan.is_table and not reading.inputs("grid")
        return cls(
            rule=rule,
            lone_rule=params.table_rule if has_spikes else None,
            averages=has_spikes,
            teaches_advantage=has_spikes,
            cuts_traces=len(heads) == 1,
            centres=params.centring and len(heads) > 1,
            levels_every=LEVELLING_STEPS if params.levelling and not has_spikes else 0,
            ages_by_row=params.row_rates,
            seeks=params.seeking,
            stretches=params.time_scale,
            probed=len(observed) if is_probed else 0,
            reassigns=params.rewiring and has_choice,
            voters=SPIKE_VOTERS if has_spikes else plan.columns,
            banks=plan.columns + plan.spare + math.ceil(spike_rows / plan.neurons),
            plan=plan,
        )


def _sized(reading: Reading, observed: list[int], heads: Sequence[int], has_spikes: bool) -> tuple[Plan, int]:
    """Returns the rows for spikes too."""
    params = reading.params
    has_grid = bool(reading.inputs("grid"))
    exact = reading.params.exact_keys()
    plan = Plan.plain(observed, params, may_be_table=not has_spikes)
    columns = plan.columns
    spare = SPARE_COLUMNS if params.memory and observed and not has_grid else 0
    if params.widening and not plan.is_table and "columns" not in exact:
        # An array that may be a grid seldom needs columns at all.
        variables = len(observed) - len(reading.inputs("matrix")) * 3 // 4
        most = min(max(WIDE_COLUMNS, math.ceil(len(observed) / MOVING_SLOTS)), MAX_COLUMNS)
        columns = max(columns, min(columns * variables // params.grows_above, most))
    if has_grid:
        columns = min(columns, sum(COLUMNS_FOR_A_CATEGORY if x else COLUMNS_FOR_A_NUMBER for x in observed))

    rows = MOST_ROW_BYTES // (4 * (2 + sum(heads))) if params.widening else 2**62
    spike_rows = min(SPIKE_ROWS, rows * 3 // 4) if has_spikes else 0
    neurons = min(params.neurons, max(1, (rows - spike_rows) // max(columns + spare, 1)))
    if "neurons" in exact:
        neurons = params.neurons
    if plan.is_table:
        neurons = max(plan.neurons, neurons if spare else 0)
        spare = min(spare, max(rows // neurons - 1, 0))
    is_brief = "calibration_steps" not in exact
    return plan._replace(columns=columns, neurons=neurons, spare=spare, is_brief=is_brief), spike_rows


def _scaled(rule: VoteParams, factors: dict[str, float], kept: Sequence[str]) -> VoteParams:
    """Scales the rule's keys, within each one's own limits."""
    changes = {}
    for field, value in rule.entries():
        if field.name in factors and field.name not in kept:
            limits = field.metadata["rule"]
            least = min(value, 2**-13) if limits.low == 0 else limits.low  # no rate may vanish
            changes[field.name] = type(value)(min(max(value * factors[field.name], least), limits.high))
    return rule.updated(changes)

"""The voting agent's settings, and how its size and its rule follow from a task's spaces."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

from ttnn.errors import SettingError
from ttnn.nn.clustering import MAX_NEURONS
from ttnn.nn.fields.base import Inputs
from ttnn.nn.layer import (
    COLUMNS_FOR_A_CATEGORY,
    COLUMNS_FOR_A_NUMBER,
    MAX_COLUMNS,
    LayerParams,
    Plan,
    plain_plan,
)
from ttnn.nn.rule import VoteParams, VoteSwitches
from ttnn.nn.wiring import MOVING_SLOTS
from ttnn.params import setting

TABLE_RULE = VoteParams(
    horizon=135,
    trace=1,
    value_rate=0.01,
    action_rate=0.4,
    rates_halve_at=300,
    least_rate=0.1,
    least_exploration=0.2,
    longest_stretch=1,
)
BASIC_RULE = VoteParams(
    horizon=230,
    trace=9.7,
    value_rate=0.44,
    action_rate=0.2,
    rates_halve_at=330,
    exploration=0.037,
    exploration_halves_at=30,
)
BASIC_TABLE_RULE = VoteParams(
    horizon=135,
    trace=1,
    value_rate=0.01,
    action_rate=0.28,
    rates_halve_at=1800,
    exploration=0.075,
    exploration_halves_at=100,
    least_episode=1,
    hope_of_mean=0.9,
    hope_of_best=0.6,
)
DEVICE_RULE = VoteParams(
    trace=11, action_rate=0.25, rates_halve_at=100, least_rate=0.2, exploration=0.05, least_exploration=0.01
)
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
"""Factors of the rule's keys: for a task with a grid, with several heads, and else with many variables."""
MANY_VARIABLES = 7  # from which `widening` also makes intervals wider, and more alike
WIDER, MORE_ALIKE = 1.4, 0.75

FOR_INTEGERS = {"row_rates": True} | dict.fromkeys(("recalibration", "grids", "memory", "time_scale"), False)

# `columns` is for so many variables. More get more columns, and beyond so many of those, one for four.
PLAIN_VARIABLES, WIDE_COLUMNS = 8, 256
SPARE_COLUMNS = 32
SPIKE_ROWS, SPIKE_VOTERS = 2**19, 64
MOST_ROW_BYTES = 27_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class VotingParams(VoteSwitches, LayerParams):
    """A wholly discrete task of up to 1,024 states gets a row for each, and learns by `table_rule`."""

    columns: int = setting(48, "`voting`: clustering columns.", 1, MAX_COLUMNS)
    width: float = setting(0.85, "`voting`: of a typical interval, in mean absolute deviations.", 0.1, 20)
    widest: float = setting(2.5, "`voting`: intervals are up to so many times wider or narrower.", 1.01, 10)
    neurons: int = setting(1024, "`voting`: neurons in each column.", 1, MAX_NEURONS)
    hashing: bool = setting(True, "`voting`: a hash of its volley names a column's winner.")
    categories: bool = setting(True, "`voting`: keep the values of a discrete variable apart.")
    recalibration: bool = setting(True, "`voting`: mend scales that outliers or a drift have spoiled.")
    widening: bool = setting(
        True, "`voting`: for many variables, more columns and wider intervals, within 32 MB."
    )
    masks: bool = setting(True, "`voting`: look for the task's action mask.")
    heads: bool = setting(
        True, "`voting`: a head for each number of an action, not one for all combinations."
    )
    grids: bool = setting(True, "`voting`: read a grid as things in places, not as a row of numbers.")
    memory: bool = setting(True, "`voting`: grow columns on delayed inputs, where those explain its errors.")
    rewiring: bool = setting(True, "`voting`: deal columns again that see a useless variable.")
    integers: bool = setting(False, "`voting`: whole inputs and saturating 16-bit rows, for a device.")
    input_scale: float = setting(
        4096.0, "With `integers`: an input or a reward of 1 is counted as this.", 1e-9, 1e9
    )
    rule: VoteParams = setting(VoteParams(), "")
    table_rule: VoteParams = setting(TABLE_RULE, "")

    @classmethod
    def basic(cls, **changes: Any) -> "VotingParams":
        """Release 2's agent, bit for bit: every part is switched off."""
        return BasicVotingParams().updated(changes)

    @classmethod
    def device(cls, **changes: Any) -> "VotingParams":
        """That of `experiment=device`."""
        return DeviceVotingParams().updated(changes)

    def _check(self) -> None:
        for name, needed in FOR_INTEGERS.items() if self.integers else ():
            if getattr(self, name) != needed:
                raise SettingError(name, not needed, f"must be {str(needed).lower()} with integers=true")

    def switches(self) -> dict[str, bool]:
        return {field.name: value for field, value in self.entries() if isinstance(value, bool)}


def _with_defaults(name: str, defaults: dict[str, Any]) -> Any:
    rules = {field.name: (field.type, field.metadata["rule"]) for field in dataclasses.fields(VotingParams)}
    fields = [
        (key, rules[key][0], setting(x, *dataclasses.astuple(rules[key][1]))) for key, x in defaults.items()
    ]
    kind = dataclasses.make_dataclass(name, fields, bases=(VotingParams,), frozen=True, kw_only=True)
    kind.__module__ = __name__
    return kind


_FIRST_SIZES = LayerParams().as_dict()  # of release 2, which suit few neurons
ALL_OFF = dict.fromkeys(VotingParams().switches(), False)
BasicVotingParams = _with_defaults(
    "BasicVotingParams", _FIRST_SIZES | ALL_OFF | {"rule": BASIC_RULE, "table_rule": BASIC_TABLE_RULE}
)
_ON_A_DEVICE = dict.fromkeys(("integers", "hashing", "categories", "masks", "heads", "row_rates"), True)
DeviceVotingParams = _with_defaults(
    "DeviceVotingParams", _FIRST_SIZES | ALL_OFF | _ON_A_DEVICE | {"columns": 24, "rule": DEVICE_RULE}
)


class Layout(NamedTuple):
    """What the spaces make of the settings."""

    plan: Plan
    banks: int  # of rows: one for each column, and then those that spikes share
    voters: int
    rule: VoteParams

    @classmethod
    def of(cls, inputs: Inputs, observed: tuple[int, ...], remembers: bool, has_spikes: bool) -> Self:
        """observed: the counts of values of the variables to which calibration wires columns."""
        params: VotingParams = inputs.params
        plan = (
            Plan(len(observed), params.columns, params.neurons, False)
            if has_spikes
            else plain_plan(observed, params)
        )
        columns, spare = plan.columns, SPARE_COLUMNS * (remembers and bool(observed))
        if params.widening and not plan.is_table:
            # An array that may be a grid seldom needs columns at all.
            variables = len(observed) - len(inputs.columns("matrix")) * 3 // 4
            most = min(max(WIDE_COLUMNS, math.ceil(len(observed) / MOVING_SLOTS)), MAX_COLUMNS)
            columns = max(columns, min(columns * variables // PLAIN_VARIABLES, most))
        if inputs.columns("grid"):
            columns = min(
                columns, sum(COLUMNS_FOR_A_CATEGORY if count else COLUMNS_FOR_A_NUMBER for count in observed)
            )

        rows = MOST_ROW_BYTES // (4 * (2 + sum(inputs.heads))) if params.widening else 2**62
        spike_rows = min(SPIKE_ROWS, rows * 3 // 4) * has_spikes
        neurons = min(params.neurons, max(1, (rows - spike_rows) // max(columns + spare, 1)))
        if plan.is_table:
            neurons = max(plan.neurons, neurons * bool(spare))
            spare = min(spare, max(rows // neurons - 1, 0))
        rule = params.table_rule if plan.is_table else params.rule
        has_many = params.widening and not plan.is_table and len(observed) >= MANY_VARIABLES
        kinds = [FOR_GRIDS] * has_spikes + [FOR_HEADS] * (len(inputs.heads) > 1)
        for factors in kinds or [FOR_MANY] * has_many:
            rule = _scaled(rule, factors)
        if has_many:
            plan = plan._replace(widths=(params.width * WIDER, max(params.widest * MORE_ALIKE, 1.01)))
        plan = plan._replace(
            columns=columns, neurons=neurons, spare=spare, input_scale=params.input_scale * params.integers
        )
        return cls(
            plan,
            columns + spare + math.ceil(spike_rows / neurons),
            SPIKE_VOTERS if has_spikes else columns,
            rule,
        )


def _scaled(rule: VoteParams, factors: dict[str, float]) -> VoteParams:
    """Within each key's own limits."""
    changes = {}
    for field, value in rule.entries():
        if field.name in factors:
            limits = field.metadata["rule"]
            least = min(value, 2**-13) if limits.low == 0 else limits.low  # no rate may vanish
            changes[field.name] = type(value)(min(max(value * factors[field.name], least), limits.high))
    return rule.updated(changes)

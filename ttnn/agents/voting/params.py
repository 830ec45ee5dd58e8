"""The voting agent's settings."""

import dataclasses
from operator import attrgetter
from typing import Any, ClassVar

from ttnn.errors import SettingError
from ttnn.nn import fixed
from ttnn.nn.clustering import MAX_NEURONS
from ttnn.params import Params, setting

FADE_BITS, SHARE_BITS, RATE_BITS = 8, 16, 24  # the fraction bits of trace decays, of shares, and of rates
SHARE_ONE = 1 << SHARE_BITS
OLDEST = 2**20  # ages stop here
LONGEST_HORIZON, LONGEST_TRACE = 10_000, 1000
MAX_COLUMNS = 1024


@dataclasses.dataclass(frozen=True, kw_only=True)
class VoteParams(Params):
    """An age is a row's count of wins with `row_rates`, and else the agent's count of episodes."""

    horizon: float = setting(
        200.0, "Steps that it looks ahead: the discount is 1 − 1/horizon.", 1, LONGEST_HORIZON
    )
    trace: float = setting(9.0, "Steps that an eligibility trace lasts: λ is 1 − 1/trace.", 1, LONGEST_TRACE)
    value_rate: float = setting(0.4, "The values' first learning rate, as a share of the TD error.", 0, 1)
    action_rate: float = setting(0.2, "The same for the weights of the action taken.", 0, 1)
    rates_halve_at: int = setting(
        1500, "The age at which both have halved: a row's wins, or episodes without `row_rates`.", 1, OLDEST
    )
    least_rate: float = setting(0.07, "With `row_rates`: the share of both rates that never fades.", 0, 1)
    exploration: float = setting(0.1, "The share of random actions, at first.", 0, 1)
    exploration_halves_at: int = setting(3, "The age at which that has halved.", 1, OLDEST)
    least_exploration: float = setting(
        0.04, "With `row_rates`: a further share of that, which never fades.", 0, 1
    )
    least_episode: int = setting(16, "Without `row_rates`: the age is min(episodes, steps / this).", 1, 10**9)
    hope_of_mean: float = setting(
        0.89, "Values start optimistic, at this × the first mean reward × horizon,", 0, 100
    )
    hope_of_best: float = setting(0.42, "plus this × the best of the first rewards.", 0, 10_000)
    longest_stretch: int = setting(
        8, "With `time_scale`: horizon and trace grow by up to this factor.", 1, 16
    )

    def _check(self) -> None:
        fixed.check_representable(self, "value_rate", "action_rate", one=2**13)
        fixed.check_representable(self, "exploration", one=1 << SHARE_BITS)


@dataclasses.dataclass(frozen=True, kw_only=True)
class VoteSwitches(Params):
    row_rates: bool = setting(True, "Rates and exploration fall with each row's wins, not with episodes.")
    seeking: bool = setting(True, "Explore more, and hold random actions, until rewards have come.")
    time_scale: bool = setting(True, "The horizon and the trace follow the task's time scale.")
    levelling: bool = setting(True, "Now and then, move each winner's row toward the winners' mean.")
    centring: bool = setting(True, "With several heads, centre the rewards and clip large errors.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class LayerParams(Params):
    columns: int = setting(32, "Clustering columns.", 1, MAX_COLUMNS)
    neurons: int = setting(256, "Neurons in each column.", 1, MAX_NEURONS)
    width: float = setting(1.0, "Of a typical interval, in mean absolute deviations.", 0.1, 20)
    widest: float = setting(1.85, "Intervals are up to so many times wider or narrower.", 1.01, 10)
    calibration_steps: int = setting(500, "Steps in which it only measures.", 2, 10**9)
    hashing: bool = setting(False, "A hash of its volley names a column's winner.")
    categories: bool = setting(False, "Keep the values of a discrete variable apart.")
    recalibration: bool = setting(False, "Correct scales that outliers or a drift have spoiled.")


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
ADAPTED = (
    "columns",
    "neurons",
    "width",
    "widest",
    "calibration_steps",
    *(f"{rule}.{key}" for rule in ("rule", "table_rule") for key in VoteParams().as_dict()),
)
"""The keys that the recipe may adapt to a task."""


def _key_names(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not all(name in ADAPTED for name in given):
        raise ValueError(f"must be null, or a list of some of {', '.join(ADAPTED[:7])} and the like")
    return tuple(name for name in ADAPTED if name in given)


FOR_INTEGERS = {"row_rates": True} | dict.fromkeys(("recalibration", "grids", "memory", "time_scale"), False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class VotingParams(VoteSwitches, LayerParams):
    """A wholly discrete task of up to 1,024 states gets a row for each, and learns by `table_rule`."""

    grows_above: ClassVar[int] = 8  # variables, from which `widening` adds columns in proportion
    columns: int = setting(48, "Clustering columns.", 1, MAX_COLUMNS)
    width: float = setting(0.85, "Of a typical interval, in mean absolute deviations.", 0.1, 20)
    widest: float = setting(2.5, "Intervals are up to so many times wider or narrower.", 1.01, 10)
    neurons: int = setting(1024, "Neurons in each column.", 1, MAX_NEURONS)
    hashing: bool = setting(True, "A hash of its volley names a column's winner.")
    categories: bool = setting(True, "Keep the values of a discrete variable apart.")
    recalibration: bool = setting(True, "Correct scales that outliers or a drift have spoiled.")
    widening: bool = setting(True, "For many variables, more columns and wider intervals, within 32 MB.")
    masks: bool = setting(True, "Look for the task's action mask.")
    heads: bool = setting(True, "A head for each number of an action, not one for all combinations.")
    grids: bool = setting(True, "Read a grid as things in places, not as a row of numbers.")
    memory: bool = setting(True, "Grow columns on delayed inputs, where those explain its errors.")
    rewiring: bool = setting(True, "Reassign columns that see a useless variable.")
    integers: bool = setting(False, "Integer inputs and saturating 16-bit rows, for a device.")
    input_scale: float = setting(
        4096.0, "With `integers`: an input or a reward of 1 is counted as this.", 1e-9, 1e9
    )
    exact: tuple | None = setting(
        None,
        "The keys that no task changes, as `[columns,rule.trace]`. Null means all that you have set.",
        parse=_key_names,
    )
    rule: VoteParams = setting(VoteParams(), "")
    table_rule: VoteParams = setting(TABLE_RULE, "")

    @classmethod
    def basic(cls, **changes: Any) -> "VotingParams":
        """That of `agent=voting_basic`: a smaller agent, with every part switched off."""
        return BasicVotingParams().updated(changes)

    @classmethod
    def device(cls, **changes: Any) -> "VotingParams":
        """The settings of `experiment=device`."""
        return DeviceVotingParams().updated(changes)

    def _check(self) -> None:
        if self.integers:
            for name, needed in FOR_INTEGERS.items():
                if getattr(self, name) != needed:
                    raise SettingError(name, not needed, f"must be {str(needed).lower()} with integers=true")

    def exact_keys(self) -> tuple[str, ...]:
        if self.exact is not None:
            return self.exact
        defaults = type(self)()
        return tuple(key for key in ADAPTED if attrgetter(key)(self) != attrgetter(key)(defaults))

    def switches(self) -> dict[str, bool]:
        return {field.name: value for field, value in self.entries() if isinstance(value, bool)}


def with_defaults(base: type[VotingParams], name: str, defaults: dict[str, Any]) -> Any:
    rules = {field.name: (field.type, field.metadata["rule"]) for field in dataclasses.fields(base)}
    fields = [
        (key, rules[key][0], setting(x, *dataclasses.astuple(rules[key][1]))) for key, x in defaults.items()
    ]
    kind = dataclasses.make_dataclass(name, fields, bases=(base,), frozen=True, kw_only=True)
    kind.__module__ = base.__module__
    return kind


_SMALL_SIZES = LayerParams().as_dict()  # which suit few neurons
ALL_OFF = dict.fromkeys(VotingParams().switches(), False)
BasicVotingParams = with_defaults(
    VotingParams,
    "BasicVotingParams",
    _SMALL_SIZES | ALL_OFF | {"rule": BASIC_RULE, "table_rule": BASIC_TABLE_RULE},
)
_ON_A_DEVICE = dict.fromkeys(("integers", "hashing", "categories", "masks", "heads", "row_rates"), True)
DeviceVotingParams = with_defaults(
    VotingParams,
    "DeviceVotingParams",
    _SMALL_SIZES | ALL_OFF | _ON_A_DEVICE | {"columns": 24, "rule": DEVICE_RULE},
)
PRESETS = {"voting": VotingParams, "voting_basic": BasicVotingParams, "voting_device": DeviceVotingParams}

"""The control agent's settings."""

import dataclasses

from ttnn.agents.voting.params import LONGEST_HORIZON, MAX_COLUMNS
from ttnn.nn import fixed
from ttnn.nn.clustering import MAX_NEURONS
from ttnn.params import Params, setting

RATE_BITS = 20  # the fraction bits of rates and shares
RATE_ONE = 1 << RATE_BITS


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlRule(Params):
    horizon: float = setting(
        100.0, "Steps that it looks ahead; the discount is 1 − 1/horizon.", 1, LONGEST_HORIZON
    )
    trace: float = setting(11.0, "Steps that an eligibility trace lasts; λ is 1 − 1/trace.", 1, 100)
    value_rate: float = setting(0.85, "The first learning rate of the rows' values.", 0, 1)
    action_rate: float = setting(0.12, "The same for the rows' actions.", 0, 1)
    linear_rate: float = setting(0.01, "The same for the linear term, with 4 variables.", 0, 1)
    noise: float = setting(
        0.29, "Its standard deviation in new states with one head, as a share of the range.", 0, 1
    )
    least_noise: float = setting(
        0.075, "Its standard deviation in well-known states, and after a teacher.", 0, 1
    )

    def _check(self) -> None:
        fixed.check_representable(self, "value_rate", "action_rate", "linear_rate", one=2**14)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlParams(Params):
    """The settings of `ControlAgent`. Its columns are like those of the voting agent."""

    columns: int = setting(48, "Columns, for up to 8 variables.", 1, MAX_COLUMNS)
    neurons: int = setting(4096, "Neurons in each column.", 1, MAX_NEURONS)
    width: float = setting(1.2, "Of a typical interval, in mean absolute deviations.", 0.1, 20)
    widest: float = setting(2.0, "Intervals are up to so many times wider or narrower.", 1.01, 10)
    calibration_steps: int = setting(500, "Steps in which it only measures.", 2, 10**9)
    max_noise: float = setting(1.0, "The most that exploring moves an action, as a share of its range.", 0, 1)
    control: ControlRule = setting(ControlRule(), "")


def as_rate(share: float) -> int:
    return round(share * RATE_ONE)

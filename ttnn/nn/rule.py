"""The settings of the vote: its learning rule's numbers, and the switches of its parts."""

import dataclasses

from ttnn.nn import fixed
from ttnn.params import Params, setting

FADE_BITS, SHARE_BITS, RATE_BITS = 8, 16, 24  # the fraction bits of trace decays, of shares, and of rates
OLDEST = 2**20
LONGEST_HORIZON, LONGEST_TRACE = 10_000, 1000
REVIEW_STEPS = 128  # between two looks at the tallies of the time scale and the wiring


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
        fixed.refuse_vanishing(self, "value_rate", "action_rate", one=2**13)
        fixed.refuse_vanishing(self, "exploration", one=1 << SHARE_BITS)


@dataclasses.dataclass(frozen=True, kw_only=True)
class VoteSwitches(Params):
    row_rates: bool = setting(
        True, "`voting`: rates and exploration fall with each row's wins, not with episodes."
    )
    seeking: bool = setting(True, "`voting`: explore more, and hold random actions, until rewards have come.")
    time_scale: bool = setting(True, "`voting`: the horizon and the trace follow the task's time scale.")
    centring: bool = setting(True, "`voting`: with several heads, centre the rewards and clip large errors.")

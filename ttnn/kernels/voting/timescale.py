"""The horizon and the trace follow the task: they are longer where rewards are rare."""

import numpy as np

from ttnn.compiler.fields import Part, Role, state
from ttnn.kernels.base import clamp
from ttnn.kernels.voting.params import FADE_BITS, SHARE_ONE
from ttnn.kernels.voting.recipe import Recipe
from ttnn.nn.fixed import to_fixed

SHORT_RING, LONG_RING = 32, 128  # slots, one for each recent step
LONG_TRACE = 10  # steps, beyond which a trace needs the long ring
GAP_BITS, LONGEST_WAIT = 4, 2**20  # the mean gap is over about 16 rewards, and in 16ths
GAPS_AHEAD = 8  # that the horizon should span


class TimeScale(Part):
    """`stretch` multiplies the horizon and the trace. It is 0 while the agent looks only one step ahead.

    The stretch makes the horizon span eight of the mean gaps between rewards. A positive reward never widens
    that mean, since it is the discount that makes an agent hurry to a goal.
    """

    def __init__(self, recipe: Recipe) -> None:
        rule = recipe.rule
        self.longest = rule.longest_stretch if recipe.stretches else 1
        self.slots = LONG_RING if recipe.stretches and rule.trace * self.longest > LONG_TRACE else SHORT_RING
        self.gap_per_stretch = max(1, int(rule.horizon * (1 << GAP_BITS) / GAPS_AHEAD))
        scales = [(1.0, 1.0), *((rule.horizon * x, rule.trace * x) for x in range(1, self.longest + 1))]
        self.discounts = np.array([to_fixed(1 - 1 / horizon, SHARE_ONE) for horizon, _ in scales], np.int32)
        # By stretch: the fades, from the oldest age to age 0, and how many of them are above 0.
        self.fades = np.array([_fades(*scale, self.slots)[::-1] for scale in scales], np.uint16)
        self.lifetimes = (self.fades > 0).sum(1, dtype=np.int32)
        self.stretch = state(
            Role.WEIGHT, "the factor of horizon and trace", value=1, within=(0, self.longest)
        )
        self.wait = state(Role.WEIGHT, "steps since the last reward")
        self.gap = state(Role.WEIGHT, "their mean at a reward, in 16ths")

    def count(self, reward: float) -> None:
        self.wait = min(self.wait + 1, LONGEST_WAIT)
        if reward != 0:
            mean = self.gap >> GAP_BITS
            self.gap += (min(self.wait, mean) if reward > 0 else self.wait) - mean
            self.wait = 0
            if self.stretch:
                self.stretch = clamp(self.gap // self.gap_per_stretch, 1, self.longest)


def _fades(horizon: float, trace: float, slots: int) -> list[int]:
    """(γλ) to the power of each age, in 256ths."""
    shares = [1.0]
    while len(shares) < slots:
        shares.append(shares[-1] * (1 - 1 / trace) * (1 - 1 / horizon))
    return [to_fixed(share, 1 << FADE_BITS) for share in shares]

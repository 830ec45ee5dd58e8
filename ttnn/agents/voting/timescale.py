"""The horizon and the trace follow the task: longer where rewards are rare, and one step for a bandit."""

import numpy as np

from ttnn.agents.voting.params import FADE_BITS, SHARE_ONE
from ttnn.agents.voting.recipe import Recipe
from ttnn.compiler.fields import Part, Role, state
from ttnn.compiler.primitives import Array, clamp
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


CLASSES = 4  # of a head's choices, by their remainder
# The test starts after 200 random actions, decides at 600, and halves its counts at 2,048.
LEAST_TRIALS, DECIDING_TRIALS, MOST_TRIALS = 200, 600, 2048
LEAST_OUTCOMES = 16
PROBING_CHANCE = 10_000  # extra ε until it decides, in 65,536ths
HINTED_INFLUENCE, SURE_INFLUENCE, HINTED_LOSS, SURE_LOSS = 10, 25, 1, 16  # squares of standard scores
MEAN_BITS, LARGEST_LOSS = 8, 255
TRIALS, TERMINATIONS, MOVES = 0, 1, 2  # in `outcomes`; each variable then has its rises and its falls
MEAN, LOSS, SQUARES = 0, 1, 2  # in `losses`


class BanditTest(Part):
    """If random actions show no hint of an influence on the next observation, it looks one step ahead.

    It explores more at first, and keeps that horizon for as long as worse actions earn less at once.
    One sure sign of an influence ends that, and the test, for good.
    """

    stored_as = "time"

    def __init__(self, time: TimeScale, heads: int, variables: int) -> None:
        self.time = time
        self.variables = variables
        heads = heads if variables else 0
        self.plans = state(Role.WEIGHT, "whether actions have shown an influence", dtype=np.bool_)
        self.probes = state(Role.WEIGHT, "whether it is trying a horizon of one step", dtype=np.bool_)
        meaning = "by head and class of action: trials, terminations, and each variable's rises and falls"
        self.outcomes = state(Role.WEIGHT, meaning, heads, CLASSES, MOVES + 2 * variables, dtype=np.int32)
        meaning = "the mean reward; after worse actions, differences from it and their squares"
        self.losses = state(Role.WEIGHT, meaning, 3)
        self.before = state(Role.EPISODE, "the positions at the last action", variables, dtype=np.int32)
        meaning = "1 + each head's class, if its choice was random"
        self.tried = state(Role.EPISODE, meaning, heads, dtype=np.int32, within=(0, CLASSES))
        self.was_worse = state(Role.EPISODE, "whether a choice was not the best", dtype=np.bool_)

    def is_running(self) -> bool:
        return self.variables != 0 and not self.plans

    def note_choice(self, head: int, choice: int, is_drawn: bool) -> None:
        self.tried[head] = 1 + choice % CLASSES if is_drawn else 0

    def note_positions(self, positions: Array, is_worse: bool) -> None:
        for variable in range(self.variables):
            self.before[variable] = positions[variable]
        self.was_worse = is_worse

    def tally(self, positions: Array, sixteenths: int, terminated: bool) -> None:
        """Counts what has followed the last action.

        sixteenths: the reward, in 16ths of the unit.
        """
        for head in range(len(self.tried)):
            kind = self.tried[head] - 1
            if kind >= 0:
                self.outcomes[head, kind, TRIALS] += 1
                self.outcomes[head, kind, TERMINATIONS] += terminated
                for variable in range(self.variables):
                    self.outcomes[head, kind, MOVES + 2 * variable] += (
                        positions[variable] > self.before[variable]
                    )
                    self.outcomes[head, kind, MOVES + 2 * variable + 1] += (
                        positions[variable] < self.before[variable]
                    )
        reward = clamp(sixteenths, -LARGEST_LOSS, LARGEST_LOSS)
        if not self.losses[MEAN]:
            self.losses[MEAN] = reward << MEAN_BITS
        excess = reward - (self.losses[MEAN] >> MEAN_BITS)
        self.losses[MEAN] += excess
        if self.was_worse:
            self.losses[LOSS] += excess
            self.losses[SQUARES] += excess * excess

    def _count(self, head: int, outcome: int) -> int:
        count = 0
        for kind in range(CLASSES):
            count += self.outcomes[head, kind, outcome]
        return count

    def _review_head(self, head: int, all_trials: int) -> bool:
        """Sets `plans` if its actions surely have an influence. Returns whether there is a hint of one."""
        is_hinted = False
        for outcome in range(TERMINATIONS, self.outcomes.shape[2]):
            total = self._count(head, outcome)
            if min(total, all_trials - total) >= LEAST_OUTCOMES:
                for kind in range(CLASSES):
                    trials = self.outcomes[head, kind, TRIALS]
                    excess = self.outcomes[head, kind, outcome] * all_trials - total * trials
                    variance = trials * (all_trials - trials) * total * (all_trials - total)
                    is_hinted |= excess * excess * all_trials > HINTED_INFLUENCE * variance
                    self.plans |= excess * excess * all_trials > SURE_INFLUENCE * variance
        if all_trials >= MOST_TRIALS:
            for kind in range(CLASSES):
                for outcome in range(self.outcomes.shape[2]):
                    self.outcomes[head, kind, outcome] >>= 1
        return is_hinted

    def review(self, voted: bool) -> bool:
        """Returns whether the agent has just begun or ceased to look only one step ahead."""
        fewest = MOST_TRIALS
        is_hinted = False
        was_myopic = self.time.stretch == 0
        for head in range(len(self.tried)):
            trials = self._count(head, TRIALS)
            fewest = min(fewest, trials)
            is_hinted |= self._review_head(head, trials)
        loss = self.losses[LOSS]
        squares = self.losses[SQUARES]
        if self.plans or not voted:
            is_myopic = False
        elif fewest < DECIDING_TRIALS:
            is_myopic = was_myopic or (fewest >= LEAST_TRIALS and not is_hinted)
        else:
            is_myopic = loss < 0 and loss * loss > (HINTED_LOSS if was_myopic else SURE_LOSS) * squares
        self.probes = is_myopic and fewest < DECIDING_TRIALS
        if is_myopic != was_myopic:
            self.time.stretch = 0 if is_myopic else 1
        if squares >= 2**28:
            self.losses[LOSS] >>= 1
            self.losses[SQUARES] >>= 1
        return is_myopic != was_myopic

"""A test of whether the task is a bandit, in which no action changes what is observed next."""

import numpy as np

from ttnn.compiler.fields import Part, Role, state
from ttnn.kernels.base import Array, clamp
from ttnn.kernels.voting.timescale import TimeScale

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

    It explores more at first, and keeps that horizon for as long as worse actions are paid less at once.
    One sure sign of an influence ends that, and the test, for good.
    """

    stored_as = "time"

    def __init__(self, time: TimeScale, heads: int, variables: int) -> None:
        self.time, self.variables, heads = time, variables, heads if variables else 0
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
        """sixteenths: the reward, in 16ths of the unit."""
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
            for kind in range(CLASSES if min(total, all_trials - total) >= LEAST_OUTCOMES else 0):
                trials = self.outcomes[head, kind, TRIALS]
                excess = self.outcomes[head, kind, outcome] * all_trials - total * trials
                variance = trials * (all_trials - trials) * total * (all_trials - total)
                is_hinted |= excess * excess * all_trials > HINTED_INFLUENCE * variance
                self.plans |= excess * excess * all_trials > SURE_INFLUENCE * variance
        for kind in range(CLASSES if all_trials >= MOST_TRIALS else 0):
            for outcome in range(self.outcomes.shape[2]):
                self.outcomes[head, kind, outcome] >>= 1
        return is_hinted

    def review(self, voted: bool) -> bool:
        """Returns whether the agent has just begun or ceased to look only one step ahead."""
        fewest, is_hinted, was_myopic = MOST_TRIALS, False, self.time.stretch == 0
        for head in range(len(self.tried)):
            trials = self._count(head, TRIALS)
            fewest = min(fewest, trials)
            is_hinted |= self._review_head(head, trials)
        loss, squares = self.losses[LOSS], self.losses[SQUARES]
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

"""The horizon and the trace follow the task: longer where rewards are rare, one step where no plan helps."""

import torch
from torch import Tensor

from ttnn.nn import fixed
from ttnn.nn.choosing import Choice
from ttnn.nn.part import Part, Role, anyone
from ttnn.nn.rule import FADE_BITS, SHARE_BITS, VoteParams

SHORT_RING, LONG_RING, LONG_FROM = 32, 128, 10  # slots, slots, and a trace's steps
GAP_BITS, LONGEST_WAIT = 4, 2**20  # the mean gap is over about 16 rewards, and in 16ths
GAPS_AHEAD = 8  # that the horizon should span
CLASSES = 4  # of a head's values, by their remainder
MOST_WATCHED = 64  # variables
LEAST_TRIALS, MOST_TRIALS, LEAST_OUTCOMES = 400, 2048, 16
SURE_INFLUENCE, SURE_LOSS = 25, 16  # squares of standard scores
MEAN_BITS, LARGEST_LOSS = 8, 255


class TimeScale(Part):
    """`stretch` multiplies the horizon and the trace. It is 0 while the agent looks only one step ahead.

    The stretch makes the horizon span eight of the mean gaps between rewards. It becomes 0 if random actions
    have shown no influence on what is observed next, while worse actions are paid less at once.
    One sure sign of such an influence ends that, and the tallying, for good.
    """

    stretch: Tensor
    wait: Tensor
    gap: Tensor
    plans: Tensor
    outcomes: Tensor
    before: Tensor
    tried: Tensor
    was_worse: Tensor
    losses: Tensor
    discounts: Tensor
    fades: Tensor

    def __init__(self, seeds: int, rule: VoteParams, heads: int, variables: int, is_on: bool) -> None:
        """variables: those that tell all of the observation; 0 if there is more to it."""
        super().__init__(seeds)
        self.longest = rule.longest_stretch if is_on else 1
        self.slots = LONG_RING if is_on and rule.trace * self.longest > LONG_FROM else SHORT_RING
        self.watched = variables if is_on and variables <= MOST_WATCHED else 0
        self.gap_per_stretch = max(1, int(rule.horizon * (1 << GAP_BITS) / GAPS_AHEAD))
        heads, size = heads * bool(self.watched), self.watched
        self.declare(
            "stretch", Role.WEIGHT, "the factor of horizon and trace", fill=1, within=(0, self.longest)
        )
        self.declare("wait", Role.WEIGHT, "steps since the last reward")
        self.declare("gap", Role.WEIGHT, "their mean at a reward, in 16ths")
        self.declare("plans", Role.WEIGHT, "whether actions have shown an influence", dtype=torch.bool)
        meaning = "by head and class of action: trials, terminations, and each variable's rises and falls"
        self.declare("outcomes", Role.WEIGHT, meaning, heads, CLASSES, 2 + 2 * size, dtype=torch.int32)
        self.declare(
            "losses",
            Role.WEIGHT,
            "the mean reward; after worse actions, differences from it and their squares",
            3,
        )
        self.declare("before", Role.EPISODE, "the positions at the last action", size, dtype=torch.int32)
        self.declare(
            "tried",
            Role.EPISODE,
            "1 + each head's class, if its choice was random",
            heads,
            dtype=torch.int32,
            within=(0, CLASSES),
        )
        self.declare("was_worse", Role.EPISODE, "whether a choice was not the best", dtype=torch.bool)
        scales = [(1.0, 1.0), *((rule.horizon * x, rule.trace * x) for x in range(1, self.longest + 1))]
        self.constant(
            "discounts", [fixed.to_fixed(1 - 1 / horizon, 1 << SHARE_BITS) for horizon, _ in scales]
        )
        self.constant(
            "fades", [_fades(*scale, self.slots) for scale in scales], torch.int32
        )  # by stretch and age

    def numbers(self) -> dict[str, int | float]:
        return {
            "longest_stretch": self.longest,
            "gap_per_stretch": self.gap_per_stretch,
            "watched_variables": self.watched,
        }

    def note(self, positions: Tensor, choice: Choice, voted: Tensor, active: Tensor) -> None:
        if self.watched and anyone(watches := active & ~self.plans):
            self.put("before", watches, positions[:, : self.watched].int())
            self.put("tried", watches, ((1 + choice.values % CLASSES) * choice.is_drawn).int())
            self.put("was_worse", watches, choice.is_worse.any(1) & voted)

    def tally(self, positions: Tensor, reward: Tensor, terminated: Tensor, active: Tensor) -> None:
        """reward: in 16ths of the unit."""
        if not (self.watched and anyone(watches := active & ~self.plans)):
            return
        after = positions[:, : self.watched]
        moves = torch.stack([after > self.before, after < self.before], 2).flatten(1)
        outcome = torch.cat([watches[:, None], terminated[:, None], moves], 1) & watches[:, None]
        is_class = self.tried[..., None] == 1 + torch.arange(CLASSES, device=active.device)
        self.outcomes += is_class[..., None] & outcome[:, None, None]
        self.losses[:, 0] += (reward << MEAN_BITS) * (watches & (self.losses[:, 0] == 0))
        mean = self.losses[:, 0] >> MEAN_BITS
        loss = (reward - mean).clamp(-LARGEST_LOSS, LARGEST_LOSS) * self.was_worse
        self.losses += torch.stack([reward - mean, loss, loss * loss], 1) * watches[:, None]

    def count(self, is_rewarded: Tensor, active: Tensor) -> None:
        if self.longest > 1:
            self.put("wait", active, (self.wait + 1).clamp(max=LONGEST_WAIT))
            self.put(
                "gap", is_rewarded := is_rewarded & active, self.gap + self.wait - (self.gap >> GAP_BITS)
            )
            self.wait.masked_fill_(is_rewarded, 0)
            stretch = (self.gap // self.gap_per_stretch).clamp(1, self.longest)
            self.put("stretch", is_rewarded & (self.stretch > 0), stretch)

    def review(self, due: Tensor) -> Tensor:
        """Returns where it has just begun to look only one step ahead."""
        if not (self.watched and anyone(due := due & ~self.plans)):
            return torch.zeros_like(due)
        own, everyone = self.outcomes.long(), self.outcomes.sum(2, keepdim=True)
        trials, all_trials = own[..., :1], everyone[..., :1]
        excess = own * all_trials - everyone * trials
        variance = trials * (all_trials - trials) * everyone * (all_trials - everyone)
        is_common = torch.minimum(everyone, all_trials - everyone) >= LEAST_OUTCOMES
        is_sure = is_common & (excess * excess * all_trials > SURE_INFLUENCE * variance)
        self.plans |= due & is_sure.flatten(1).any(1)
        _, loss, squares = self.losses.unbind(1)
        is_paid_at_once = (loss < 0) & (loss * loss > SURE_LOSS * squares)
        begins = (
            due
            & ~self.plans
            & is_paid_at_once
            & (all_trials.amin((1, 2, 3)) >= LEAST_TRIALS)
            & (self.stretch > 0)
        )
        self.stretch.masked_fill_(begins, 0)
        self.put("stretch", due & self.plans, self.stretch.clamp(min=1))
        self.put("outcomes", due[:, None] & (all_trials[:, :, 0, 0] >= MOST_TRIALS), self.outcomes >> 1)
        self.losses[:, 1:] >>= (due & (squares >= 2**28)).long()[:, None]
        return begins


def _fades(horizon: float, trace: float, slots: int) -> list[int]:
    shares = [1.0]
    while len(shares) < slots:
        shares.append(shares[-1] * (1 - 1 / trace) * (1 - 1 / horizon))
    return [fixed.to_fixed(share, 1 << FADE_BITS) for share in shares]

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
# Random choices: from which it may try looking one step ahead, at which it decides, and at which they halve.
LEAST_TRIALS, DECIDING_TRIALS, MOST_TRIALS = 200, 600, 2048
LEAST_OUTCOMES = 16
PROBING_CHANCE = 10_000  # of a random choice meanwhile, in 65,536ths
HINTED_INFLUENCE, SURE_INFLUENCE, HINTED_LOSS, SURE_LOSS = 10, 25, 1, 16  # squares of standard scores
MEAN_BITS, LARGEST_LOSS = 8, 255


class TimeScale(Part):
    """`stretch` multiplies the horizon and the trace. It is 0 while the agent looks only one step ahead.

    The stretch makes the horizon span eight of the mean gaps between rewards. A positive reward never widens
    that mean, since it is the discount that makes an agent hurry to a goal.

    If random actions show no hint of an influence on what is observed next, it probes: it looks one step
    ahead, and explores more. It keeps that horizon for as long as worse actions are paid less at once.
    One sure sign of an influence ends that, and the tallying, for good.
    """

    stretch: Tensor
    wait: Tensor
    gap: Tensor
    plans: Tensor
    probes: Tensor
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
        self.declare("probes", Role.WEIGHT, "whether it is trying a horizon of one step", dtype=torch.bool)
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
        reward = reward.clamp(-LARGEST_LOSS, LARGEST_LOSS)
        self.losses[:, 0] += (reward << MEAN_BITS) * (watches & (self.losses[:, 0] == 0))
        mean = self.losses[:, 0] >> MEAN_BITS
        loss = (reward - mean) * self.was_worse
        self.losses += torch.stack([reward - mean, loss, loss * loss], 1) * watches[:, None]

    def count(self, reward: Tensor, active: Tensor) -> None:
        if self.longest > 1:
            self.put("wait", active, (self.wait + 1).clamp(max=LONGEST_WAIT))
            is_rewarded, mean = active & (reward != 0), self.gap >> GAP_BITS
            self.gap += (torch.where(reward > 0, self.wait.minimum(mean), self.wait) - mean) * is_rewarded
            self.wait.masked_fill_(is_rewarded, 0)
            stretch = (self.gap // self.gap_per_stretch).clamp(1, self.longest)
            self.put("stretch", is_rewarded & (self.stretch > 0), stretch)

    def review(self, due: Tensor, voted: Tensor) -> Tensor:
        """Returns where it has just begun or ceased to look only one step ahead."""
        if not (self.watched and anyone(due := due & ~self.plans)):
            return torch.zeros_like(due)
        own, everyone = self.outcomes.long(), self.outcomes.sum(2, keepdim=True)
        trials, all_trials = own[..., :1], everyone[..., :1]
        excess = own * all_trials - everyone * trials
        variance = trials * (all_trials - trials) * everyone * (all_trials - everyone)
        is_common = torch.minimum(everyone, all_trials - everyone) >= LEAST_OUTCOMES
        is_hinted, is_sure = (
            (is_common & (excess * excess * all_trials > score * variance)).flatten(1).any(1)
            for score in (HINTED_INFLUENCE, SURE_INFLUENCE)
        )
        self.plans |= due & is_sure
        (_, loss, squares), fewest = self.losses.unbind(1), all_trials.amin((1, 2, 3))
        was_myopic = self.stretch == 0
        is_paid = (loss < 0) & (loss * loss > torch.where(was_myopic, HINTED_LOSS, SURE_LOSS) * squares)
        is_early = fewest < DECIDING_TRIALS
        is_myopic = (
            torch.where(is_early, was_myopic | (fewest >= LEAST_TRIALS) & ~is_hinted, is_paid) & ~is_sure
        )
        is_myopic &= voted
        self.put("probes", due, is_myopic & is_early)
        self.put("stretch", has_changed := due & (is_myopic != was_myopic), (~is_myopic).long())
        self.put("outcomes", due[:, None] & (all_trials[:, :, 0, 0] >= MOST_TRIALS), self.outcomes >> 1)
        self.losses[:, 1:] >>= (due & (squares >= 2**28)).long()[:, None]
        return has_changed


def _fades(horizon: float, trace: float, slots: int) -> list[int]:
    shares = [1.0]
    while len(shares) < slots:
        shares.append(shares[-1] * (1 - 1 / trace) * (1 - 1 / horizon))
    return [fixed.to_fixed(share, 1 << FADE_BITS) for share in shares]

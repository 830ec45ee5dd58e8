"""The vote: a row of weights for each neuron of a layer, and one broadcast third factor for them all."""

import dataclasses

import torch
from torch import Tensor

from ttnn import rng
from ttnn.description import Description, State
from ttnn.nn import fixed
from ttnn.nn.exact import ExactModule
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.rewards import LARGEST_WORTH, RewardScale
from ttnn.params import Params, setting

TRACE_STEPS = 32
FADE_BITS, SHARE_BITS, RATE_BITS = 8, 16, 24  # the fraction bits of fades, of shares, and of rates
LARGEST_CHANGE = 2**23 - 1  # times a fade, it fits 32 bits
REPEATS = 30_000  # in 65,536ths: the share of the calibration's actions that repeat the last one
OLDEST = 2**20
DRAWS = 2  # in a step: whether to explore, and which action


@dataclasses.dataclass(frozen=True, kw_only=True)
class VoteParams(Params):
    horizon: float = setting(230.0, "Steps that it looks ahead: the discount is 1 − 1/horizon.", 1, 10_000)
    trace: float = setting(9.7, "Steps that a trace lasts: λ is 1 − 1/trace.", 1, 1000)
    value_rate: float = setting(0.44, "Share of the error that the values take up, at first.", 0, 1)
    action_rate: float = setting(0.2, "The same for the weights of the action taken.", 0, 1)
    rates_halve_at: int = setting(330, "The age, in episodes, at which both have halved.", 1, OLDEST)
    exploration: float = setting(0.037, "Share of random actions, at first.", 0, 1)
    exploration_halves_at: int = setting(30, "The age at which that has halved.", 1, OLDEST)
    least_episode: int = setting(16, "It ages by at most one episode in so many steps.", 1, 10**9)
    hope_of_mean: float = setting(0.89, "Values start at this × the first mean reward × horizon,", 0, 100)
    hope_of_best: float = setting(0.42, "plus this × the best of the first rewards.", 0, 10_000)

    def _check(self) -> None:
        fixed.refuse_vanishing(self, "value_rate", "action_rate", one=2**13)
        fixed.refuse_vanishing(self, "exploration", one=1 << SHARE_BITS)


def rounded_shift(value: Tensor, places: int) -> Tensor:
    return (value + (1 << places - 1)) >> places


class Vote(ExactModule):
    """Watkins's Q(λ) on the winning neurons' rows. `rows`: int32 [seeds, columns, neurons, 1 + actions].

    A row has a value, then a weight for each action. An action's worth is the hope plus the mean, over the
    winning rows, of value and weight. The third factor is

        reward + discount × the next step's highest worth − the worth of the action taken

    and a row takes it up through the fading trace of its latest win. A worse, random action ends all traces.
    """

    rows: Tensor
    traced: Tensor  # int16 [seeds, columns, TRACE_STEPS]: a ring of the latest steps' winners
    taken: Tensor  # int16 [seeds, TRACE_STEPS]: and of their actions
    worth: Tensor  # of the latest action, times the number of columns
    voted: Tensor  # whether the latest step had winners
    steps: Tensor
    episodes: Tensor  # since the first reward
    key: Tensor

    def __init__(self, seeds: Tensor, columns: int, neurons: int, actions: int, params: VoteParams) -> None:
        super().__init__()
        self.params, count = params, len(seeds)
        self.scale = RewardScale(count)
        self.register_buffer("rows", torch.zeros(count, columns, neurons, 1 + actions, dtype=torch.int32))
        self.register_buffer(
            "traced", torch.full((count, columns, TRACE_STEPS), NO_WINNER, dtype=torch.int16)
        )
        self.register_buffer("taken", torch.zeros(count, TRACE_STEPS, dtype=torch.int16))
        self.register_buffer("voted", torch.zeros(count, dtype=torch.bool))
        for name in ("worth", "steps", "episodes"):
            self.register_buffer(name, torch.zeros_like(seeds))
        self.register_buffer("key", rng.stream_keys(seeds, rng.Purpose.TIES))

    def _numbers(self) -> dict[str, int]:
        params, columns = self.params, self.rows.shape[1]
        return {
            "discount": fixed.to_fixed(1 - 1 / params.horizon, 1 << SHARE_BITS),
            "value_rate": fixed.to_fixed(params.value_rate / columns, 1 << RATE_BITS),
            "action_rate": fixed.to_fixed(params.action_rate / columns, 1 << RATE_BITS),
            "exploration": fixed.to_fixed(params.exploration, 1 << SHARE_BITS),
        }

    def _hopes(self) -> tuple[float, float]:
        return self.params.hope_of_mean * self.params.horizon, self.params.hope_of_best

    def _fades(self) -> Tensor:
        """By age."""
        shares = [1.0]
        while len(shares) < TRACE_STEPS:
            shares.append(shares[-1] * (1 - 1 / self.params.trace) * (1 - 1 / self.params.horizon))
        return torch.tensor([fixed.to_fixed(x, 1 << FADE_BITS) for x in shares], device=self.key.device)

    def _age(self) -> Tensor:
        return torch.minimum(self.episodes, self.steps // self.params.least_episode).clamp(max=OLDEST)

    def worths(self, winners: Tensor) -> Tensor:
        """winners: [seeds, columns]. Returns int64 [seeds, actions], times the number of columns."""
        index = winners.clamp(min=0)[..., None, None].expand(-1, -1, 1, self.rows.shape[3])
        sums = self.rows.gather(2, index).sum((1, 2))
        return sums[:, 1:] + sums[:, :1] + self.scale.hope[:, None] * self.rows.shape[1]

    def forward(self, winners: Tensor, last_action: Tensor, active: Tensor) -> Tensor:
        """Returns the actions, [seeds]. Without winners they are random, and often repeat the last."""
        worths, voted, halved = self.worths(winners), winners[:, 0] >= 0, self.params.exploration_halves_at**2
        lot = rng.random_below(self.key, DRAWS * self.steps, 1 << SHARE_BITS)
        chance = self._numbers()["exploration"] * halved // (halved + self._age() ** 2) * self.training
        is_best = worths == worths.amax(1, keepdim=True)
        candidates = is_best | ((lot < chance) | ~voted)[:, None]
        rank = rng.random_below(self.key, DRAWS * self.steps + 1, candidates.sum(1))
        action = (candidates.cumsum(1) <= rank[:, None]).sum(1)
        action = torch.where(~voted & (lot < REPEATS), last_action, action)

        latest = (torch.arange(TRACE_STEPS, device=lot.device) == self.steps[:, None] % TRACE_STEPS) & active[
            :, None
        ]
        ended = ~is_best.gather(1, action[:, None])[..., None] | (self.traced == winners[..., None])
        self.traced.masked_fill_(ended & active[:, None, None], NO_WINNER)
        self.traced.copy_(torch.where(latest[:, None], winners[..., None], self.traced))
        self.taken.copy_(torch.where(latest, action[:, None], self.taken))
        self.worth.copy_(torch.where(active & voted, worths.gather(1, action[:, None])[:, 0], self.worth))
        self.voted.copy_(torch.where(active, voted, self.voted))
        self.steps += active
        return action

    def reinforce(self, reward: Tensor, following: Tensor, terminated: Tensor, active: Tensor) -> None:
        """following: [seeds, columns], the winners of the next observation. The others are [seeds]."""
        if not self.training:
            return
        self.scale.measure(reward, active & ~self.voted, active & self.voted, *self._hopes())
        numbers, (seeds, columns, _, width) = self._numbers(), self.rows.shape
        future = rounded_shift(self.worths(following).amax(1) * numbers["discount"], SHARE_BITS) * ~terminated
        target = (self.scale(reward) * columns + future).clamp(
            -LARGEST_WORTH * columns, LARGEST_WORTH * columns
        )
        error = (target - self.worth) * (active & self.voted)

        ages = (self.steps[:, None] - 1 - torch.arange(TRACE_STEPS, device=error.device)) % TRACE_STEPS
        first, halved = self.traced.long().clamp(min=0) * width, self.params.rates_halve_at
        for name, place in (("value_rate", first), ("action_rate", first + 1 + self.taken[:, None])):
            rate = numbers[name] * halved // (halved + self._age())
            change = rounded_shift(error * rate, RATE_BITS).clamp(-LARGEST_CHANGE, LARGEST_CHANGE)
            faded = rounded_shift(change[:, None] * self._fades()[ages], FADE_BITS).int()
            self.rows.view(seeds, columns, -1).scatter_add_(2, place, faded[:, None] * (self.traced >= 0))

    def end_episode(self, ended: Tensor) -> None:
        self.traced.masked_fill_(ended[:, None, None], NO_WINNER)
        if self.training:
            self.episodes += ended & (self.scale.rewarded > 0)

    def state_bits(self) -> int:
        _, columns, neurons, width = self.rows.shape
        trace = columns * neurons.bit_length() + (width - 2).bit_length()
        return 32 * self.rows[0].numel() + int((self._fades() > 0).sum()) * trace

    def describe(self, columns: int, neurons: int, actions: int) -> Description:
        ages = ("rates_halve_at", "exploration_halves_at", "least_episode")
        numbers = {"learns_rows": self.training, "repeats": REPEATS} | {
            x: getattr(self.params, x) for x in ages
        }
        numbers |= dict(zip(("hope_of_mean", "hope_of_best"), self._hopes(), strict=True))
        state = {
            "rows": State(self.rows, torch.int32, (columns, neurons, 1 + actions)),
            "traced": State(self.traced, torch.int16, (columns, TRACE_STEPS), (NO_WINNER, neurons - 1)),
            "taken": State(self.taken, torch.int16, (TRACE_STEPS,), (0, actions - 1)),
            "voted": State(self.voted, torch.bool),
            "worth": State(self.worth, torch.int64),
            "steps": State(self.steps, torch.int64, (), (0, 2**61)),
            "episodes": State(self.episodes, torch.int64, (), (0, 2**61)),
            "tie_key": State(self.key, torch.int64),
        }
        own = Description("", numbers | self._numbers(), state, {"fades": self._fades().cpu()})
        return self.scale.describe() | own

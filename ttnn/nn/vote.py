"""The vote: a row of weights for each neuron of a layer, and one broadcast third factor for them all."""

from typing import NamedTuple

import torch
from torch import Tensor

from ttnn import rng
from ttnn.nn import fixed, upgrading
from ttnn.nn.choosing import SHARE_ONE, Choice, Heads
from ttnn.nn.health import Health
from ttnn.nn.integers import IntegerRewardScale
from ttnn.nn.part import Part, Role, anyone, rounded_shift
from ttnn.nn.rewards import COARSER_BITS, RewardScale
from ttnn.nn.rule import OLDEST, RATE_BITS, SHARE_BITS, VoteParams, VoteSwitches
from ttnn.nn.timescale import PROBING_CHANCE, TimeScale
from ttnn.nn.traces import MOST_WINS, NARROW_CREDIT_BITS, NARROW_WINS, ROW_RATE_BITS, Traces, Winners

LARGEST_CHANGE = 2**23 - 1  # times a fade, it fits 32 bits
UNIT_BITS, FINE_UNIT_BITS = 12, 14  # rates by row fall lower, and need the finer unit
SIZE_BITS = 10  # the mean size of the error is over about 1,024 steps, and in 1,024ths
CENTRING, CLIP = 0.3, 10  # the share of an error that all values take up; the largest one, in mean sizes


class Shape(NamedTuple):
    """A vote's size."""

    banks: int  # of rows: one for each column, and more for spikes
    neurons: int  # rows in each
    places: int  # the most winners of a step
    voters: int  # a value is the sum of the winners' rows over this
    heads: tuple[int, ...]
    variables: int  # see `TimeScale`
    lone_rates: tuple[float, float] | None = None  # of a value and an action, if there are spikes

    @property
    def has_spikes(self) -> bool:
        """So that the count of winners varies from step to step."""
        return self.lone_rates is not None


class Vote(Part):
    """Watkins's Q(λ) on the winning neurons' rows. `rows`: [seeds, banks, neurons, 1 + actions].

    A row has a state value, then a weight for each value of each head. An action's value is the optimistic
    start, plus the winning rows' state values, plus the mean over the heads of their weights for it.
    The third factor is the TD error

        reward + discount × the next step's highest action value − the value of the action taken

    and a row takes it up through the trace of its latest win. With one head, a worse action ends all traces.

    With spikes, a value is the mean of the winners' rows, since sums of ever different numbers of rows can
    diverge. And a worse action is taught twice its shortfall (advantage learning): on a grid, a wasted step
    costs so little that the noise of shared rows would hide it. A lone winner is a table's row, and
    learns at a table's rates and with no trace, so that optimism travels back along a path.
    """

    rows: Tensor
    worth: Tensor
    voted: Tensor
    was_frozen: Tensor
    error_size: Tensor
    errors_seen: Tensor
    steps: Tensor
    episodes: Tensor
    key: Tensor
    first_rates: Tensor
    novelties: Tensor

    def __init__(
        self, seeds: Tensor, shape: Shape, rule: VoteParams, switches: VoteSwitches, scale: RewardScale
    ) -> None:
        super().__init__(count := len(seeds))
        self.shape, self.params, self.by_row = shape, rule, switches.row_rates
        self.centres = switches.centring and len(shape.heads) > 1
        self.scale, narrow = scale, isinstance(scale, IntegerRewardScale)
        wins = range((NARROW_WINS if narrow else MOST_WINS) + 1)
        self.heads = Heads(count, shape.heads, rule.exploration, switches.seeking)
        self.time = TimeScale(count, rule, len(shape.heads), shape.variables, switches.time_scale)
        least = rule.least_rate if self.by_row else 1.0
        shares = (least + (1 - least) * rule.rates_halve_at / (rule.rates_halve_at + x) for x in wins)
        rates = [fixed.to_fixed(share, 1 << ROW_RATE_BITS) for share in shares]
        self.traces = Traces(
            count, shape.banks * shape.neurons, shape.places, shape.heads, self.time.slots, rates, narrow
        )
        self.health = Health(count)
        self.largest_weight = self.scale.largest_value
        self.register_load_state_dict_pre_hook(upgrading.vote)
        size = (shape.banks, shape.neurons, 1 + sum(shape.heads))
        self.declare(
            "rows",
            Role.WEIGHT,
            "a state value, and a weight for each action",
            *size,
            dtype=torch.int16 if narrow else torch.int32,
        )
        self.declare("worth", Role.EPISODE, "the value of the latest action, times the voters")
        self.declare("voted", Role.EPISODE, "whether the latest step had winners", dtype=torch.bool)
        self.declare("was_frozen", Role.COUNTER, "whether it left no trace", dtype=torch.bool)
        self.declare(
            "error_size", Role.WEIGHT, "the mean size of the TD error, in 1,024ths", within=(0, 2**61)
        )
        self.declare("errors_seen", Role.WEIGHT, "up to 1,024 of them", within=(0, 1 << SIZE_BITS))
        self.declare("steps", Role.COUNTER, "actions so far", within=(0, 2**61))
        self.declare("episodes", Role.WEIGHT, "episodes since the first reward", within=(0, 2**61))
        self.declare_key("key", rng.stream_keys(seeds, rng.Purpose.TIES), "tie_key")
        # The winners share each change.
        one, first_rates = 1 << RATE_BITS + NARROW_CREDIT_BITS * narrow, []
        for winners in range(shape.places + 1):
            own = (
                shape.lone_rates if winners == 1 and shape.lone_rates else (rule.value_rate, rule.action_rate)
            )
            sharing = shape.voters if shape.has_spikes else max(winners, 1)
            first_rates.append([fixed.to_fixed(rate / sharing, one) for rate in own])
        self.constant("first_rates", first_rates, torch.int32)
        halved = rule.exploration_halves_at
        chances = (rule.exploration * halved / (halved + max(x - 1, 0)) for x in wins)
        self.constant("novelties", [fixed.to_fixed(x, SHARE_ONE) for x in chances], torch.int32)

    def numbers(self) -> dict[str, int | float]:
        rule, voters = self.params, self.shape.voters
        return {
            name: getattr(rule, name)
            for name in ("horizon", "rates_halve_at", "exploration_halves_at", "least_episode")
        } | {
            "learns_rows": self.training,
            "by_row": self.by_row,
            "has_spikes": self.shape.has_spikes,
            "voters": voters,
            "row_count": self.shape.banks * self.shape.neurons,
            "row_size": self.rows.shape[3],
            "exploration": fixed.to_fixed(rule.exploration, SHARE_ONE),
            "least_exploration": fixed.to_fixed(rule.exploration * rule.least_exploration, SHARE_ONE),
            "centring": fixed.to_fixed(CENTRING / voters, 1 << RATE_BITS) * self.centres,
        }

    @property
    def weights(self) -> Tensor:
        return self.rows.flatten(1, 2)

    def _age(self) -> Tensor:
        return torch.minimum(self.episodes, self.steps // self.params.least_episode).clamp(max=OLDEST)

    def _sums(self, winners: Winners) -> Tensor:
        sums = self.traces.sums(self.weights, winners)
        if self.shape.has_spikes:
            return sums * self.shape.voters // winners.spiked.sum(1, keepdim=True).clamp(min=1)
        return sums

    def _value(self, sums: Tensor, weights: Tensor) -> Tensor:
        """weights: [seeds, heads]. Returns an action's value, times the voters."""
        return sums[:, 0] + self.scale.hope * self.shape.voters + weights.sum(1) // weights.shape[1]

    def action_values(self, winners: Winners) -> Tensor:
        """float64 [seeds, actions], in the task's units. Each head's are with the others at their best."""
        sums = self._sums(winners)
        best = self.heads.best(sums[:, 1:], None)
        own_best = best.repeat_interleave(self.heads.head_sizes, 1, output_size=sums.shape[1] - 1)
        gaps = (sums[:, 1:] - own_best).double() / (1 + self.shape.has_spikes)
        values = self._value(sums, best)[:, None] + gaps / best.shape[1]
        per_reward = self.scale.in_units(torch.full_like(values[:, 0], self.scale.scale)).masked_fill(
            self.scale.rewarded == 0, 1
        )
        return values / (per_reward * (self.scale.unit * self.shape.voters))[:, None]

    def _chance(self, winners: Winners) -> Tensor:
        """Of a random choice, in 65,536ths."""
        numbers, halved = self.numbers(), self.params.exploration_halves_at**2
        chance = int(numbers["exploration"]) * halved // (halved + self._age() ** 2)
        if self.by_row:
            novelty = (self.novelties[self.traces.wins(winners.rows)] * winners.spiked).sum(1)
            lasting = int(numbers["least_exploration"]) // self.time.stretch.clamp(min=1) ** 2
            chance = lasting + novelty // winners.spiked.sum(1).clamp(min=1)
        return (
            chance + self.heads.extra_chance(self.steps) + PROBING_CHANCE * self.time.probes
        ) * self.training

    def forward(
        self, winners: Winners, voted: Tensor, mask: Tensor | None, last: Tensor, active: Tensor
    ) -> Choice:
        """voted: [seeds], false while it calibrates. last: [seeds, heads], the previous action."""
        slot, traces = self.steps % self.traces.slots, active & voted
        if self.training:
            self.traces.end(self.weights, active & self.was_frozen)
            self.traces.begin(self.weights, winners, slot, traces)
        sums = self._sums(winners)
        choice = self.heads(
            sums[:, 1:], mask, last, self._chance(winners), self.key, self.steps, voted, active
        )
        action = choice.values + self.heads.head_starts
        if self.training:
            self.traces.note_action(action, slot, traces)
            if len(self.shape.heads) == 1:
                self.traces.end(self.weights, traces & choice.is_worse[:, 0], but=slot)
            self.health.count("random_choices", choice.is_random.sum(1), traces)
        weights = sums.gather(1, 1 + action)
        if self.shape.has_spikes:
            weights = weights + self.heads.best(sums[:, 1:], mask) >> 1
        self.put("worth", traces, self._value(sums, weights))
        self.put("voted", active, voted)
        self.was_frozen.masked_fill_(active, not self.training)
        self.steps += active
        return choice

    def reinforce(
        self, reward: Tensor, following: Winners, mask: Tensor | None, terminated: Tensor, active: Tensor
    ) -> tuple[Tensor, Tensor]:
        """following, mask: of the next observation. Returns the TD target and error, times the voters."""
        learns, voters, time = active & self.voted, self.shape.voters, self.time
        reward = self.scale.given(reward)
        self.scale.measure(reward, active & ~self.voted, learns, self.params.horizon, self.heads.finds)
        self.heads.count(reward, terminated, active)
        sums, limit = self._sums(following), self.scale.largest_value * voters
        best = self._value(sums, self.heads.best(sums[:, 1:], mask))
        future = rounded_shift(best * time.discounts[time.stretch], SHARE_BITS) * ~terminated
        wanted = self.scale(reward) * voters + future
        target = wanted.clamp(-limit, limit)
        error = (target - self.worth) * learns
        self.put("error_size", learns, self.error_size + error.abs() - (self.error_size >> SIZE_BITS))
        self.errors_seen += learns & (self.errors_seen < 1 << SIZE_BITS)
        self._take_up(error)
        time.count(reward, active)

        is_cut = self.scale.is_too_large(reward) | (target != wanted)
        for name, amount in (("steps", 1), ("errors", error.abs() >> 4), ("cut_off", is_cut)):
            self.health.count(name, amount, learns)
        if self.scale.mends and anyone(coarser := self.scale.mend(reward, is_cut, learns)):
            self.traces.end(self.weights, coarser)
            self.put("rows", coarser, self.rows >> COARSER_BITS)
        return target, error

    def mean_error(self) -> Tensor:
        return self.error_size // self.errors_seen.clamp(min=1)

    def _take_up(self, error: Tensor) -> None:
        if self.centres:
            self.scale.hope += rounded_shift(error * int(self.numbers()["centring"]), RATE_BITS)
            largest = CLIP * self.mean_error()
            error = torch.maximum(torch.minimum(error, largest), -largest)
        latest = (self.steps - 1) % self.traces.slots
        winners = self.traces.lengths.gather(1, latest[:, None])[:, 0].long()
        rates = self.first_rates[winners].long()
        if len(self.shape.heads) == 1:
            # One step ahead there is no future to share, and one action's cost would only blur the others.
            for_action = torch.stack([torch.zeros_like(error), rates.amax(1)], 1)
            rates = torch.where(self.time.stretch[:, None] == 0, for_action, rates)
        if not self.by_row:
            rates = rates * self.params.rates_halve_at // (self.params.rates_halve_at + self._age()[:, None])
        changes = rounded_shift(error[:, None] * rates, RATE_BITS).clamp(-LARGEST_CHANGE, LARGEST_CHANGE)
        stretch = self.time.stretch.masked_fill((winners == 1) & self.shape.has_spikes, 0)
        self.traces.add_credit(changes, self.time.fades[stretch], latest)

    def end_episode(self, ended: Tensor) -> None:
        self.heads.restart(Role.EPISODE, ended)
        if self.training:
            self.traces.end(self.weights, ended)
            self.episodes += ended & (self.scale.rewarded > 0)

    def forget(self, is_bank: Tensor) -> None:
        """is_bank: bool [seeds, banks]. Their rows are new again, and are owed nothing."""
        if anyone(is_bank):
            self.rows.masked_fill_(is_bank[..., None, None], 0)
            self.traces.marks.view(*self.rows.shape[:3]).masked_fill_(is_bank[..., None], 0)

"""The vote: Q(λ) on the winners' rows, with one broadcast third factor for them all.

    Q(action) = optimism + the winners' state values + the mean over the heads of their weights for it
    TD error  = reward + discount × the next step's highest Q − the Q of the action taken

Each row takes up the error through the trace of its latest win. All values are kept times the voters.
"""

from collections.abc import Sequence

import numpy as np

from ttnn.agents.kernel import AgentKernel
from ttnn.agents.voting.layer import Winners
from ttnn.agents.voting.params import OLDEST, RATE_BITS, SHARE_BITS, SHARE_ONE
from ttnn.agents.voting.policy import DRAWS_OF_A_STEP, LOWEST, NEXT_HEAD, REPEATS, Heads
from ttnn.agents.voting.recipe import Recipe
from ttnn.agents.voting.rewards import COARSER_BITS, IntegerRewardScale, RewardScale
from ttnn.agents.voting.timescale import PROBING_CHANCE, BanditTest, TimeScale
from ttnn.agents.voting.traces import NARROW_CREDIT_BITS, VALUES, WEIGHTS, Traces
from ttnn.compiler.fields import Part, Role, mode, state
from ttnn.compiler.primitives import COUNTS, clamp, random_below, rounded_shift, stream
from ttnn.nn.fixed import to_fixed
from ttnn.rng import Purpose

SIZE_BITS = 10  # the mean size of the error is over about 1,024 steps, and in 1,024ths
LEVELLING_FROM = 2**20  # steps; before that, the rows still have to move apart
CENTRING, CLIP = 0.3, 10  # the share of an error that all values take up; the largest one, in mean sizes


class Health(Part):
    """Running totals for the reports, of the steps on which it has learned."""

    def __init__(self) -> None:
        self.steps = state(Role.HEALTH, "steps of learning", known_as="health_steps")
        self.errors = state(Role.HEALTH, "the sum of their TD errors' sizes, over 16")
        self.random_choices = state(Role.HEALTH, "their heads' random choices")
        self.cut_off = state(Role.HEALTH, "those whose reward or target was cut off")
        self.volleys = state(Role.HEALTH, "a sample of their volleys")
        self.unmatched = state(Role.HEALTH, "those of them that no neuron had met")


class Vote(Part):
    def __init__(
        self, agent: AgentKernel, recipe: Recipe, won: Winners, sizes: Sequence[int], scale: RewardScale
    ) -> None:
        rule = recipe.rule
        is_narrow = isinstance(scale, IntegerRewardScale)
        self.agent = agent
        self.recipe = recipe
        self.won = won
        self.scale = scale
        self.training = mode()
        self.time = TimeScale(recipe)
        self.bandit = BanditTest(self.time, len(sizes), recipe.probed)
        self.traces = Traces(recipe, won, sizes, self.time.slots, is_narrow)
        self.heads = Heads(agent, self.traces, recipe, sizes)
        self.health = Health()

        self.rates_halve_at = rule.rates_halve_at
        self.least_episode = rule.least_episode
        self.exploration = to_fixed(rule.exploration, SHARE_ONE)
        self.exploration_halves_at = rule.exploration_halves_at
        self.least_exploration = to_fixed(rule.exploration * rule.least_exploration, SHARE_ONE)
        self.centring = to_fixed(CENTRING / max(recipe.voters, 1), 1 << RATE_BITS) if recipe.centres else 0
        self.has_lone_rule = recipe.lone_rule is not None
        # By the count of winners, who share each change: the rate of the values, and that of the weights.
        counts = np.arange(won.most_winners + 1)[:, None]
        rates = np.tile([rule.value_rate, rule.action_rate], (len(counts), 1)).astype(float)
        if recipe.lone_rule is not None:
            rates[1] = recipe.lone_rule.value_rate, recipe.lone_rule.action_rate
        sharing = recipe.voters if recipe.averages else np.maximum(counts, 1)
        one = 1 << RATE_BITS + (NARROW_CREDIT_BITS if is_narrow else 0)
        self.first_rates = np.rint(rates / sharing * one).astype(np.int32)

        self.q_taken = state(Role.EPISODE, "the value of the latest action", stored="worth", known_as="worth")
        self.voted = state(Role.EPISODE, "whether the latest step had winners", dtype=np.bool_)
        self.was_frozen = state(Role.COUNTER, "whether it left no trace", dtype=np.bool_)
        self.error_size = state(Role.WEIGHT, "the mean size of the TD error, in 1,024ths", within=COUNTS)
        self.errors_seen = state(Role.WEIGHT, "up to 1,024 of them", within=(0, 1 << SIZE_BITS))
        self.steps = state(Role.COUNTER, "actions so far", within=COUNTS)
        self.episodes = state(Role.WEIGHT, "episodes since the first reward", within=COUNTS)
        self.key = stream(Purpose.TIES, known_as="tie_key")

    def act(self, voted: bool) -> bool:
        """Sets `last_action`. Returns whether it is worse than the best. voted: false while calibrating."""
        traces = self.traces
        recipe = self.recipe
        slot = self.steps & self.traces.slots - 1
        learns = self.training and voted
        chance = 0
        weights = 0
        is_worse = False
        self.voted = voted
        if self.training and self.was_frozen:
            traces.end()
        if learns:
            chance = self._exploration(traces.begin(slot))
            if recipe.levels_every and self.steps >= LEVELLING_FROM and self.steps % recipe.levels_every == 0:
                traces.level()
            traces.sum_rows()
        else:
            traces.sum_rows_with_pending()
        self._average()

        for head in range(traces.heads):
            best = self.heads.best_weight(head)
            self.agent.last_action[head] = choice = self._choose(head, best, chance)
            weight = self.heads.weight(head, choice)
            is_worse |= weight != best
            # On a grid, a wasted step costs so little that the noise of shared rows would hide it.
            weights += weight + best >> 1 if recipe.teaches_advantage else weight
            if learns:
                traces.taken[slot, head] = self.heads.starts[head] + choice
        if learns and is_worse and recipe.cuts_traces:
            traces.end(kept=slot)
        if voted:
            self.q_taken = self.q_value(weights)
        self.was_frozen = not self.training
        self.steps += 1
        return is_worse

    def _choose(self, head: int, best: int, chance: int) -> int:
        """ε-greedy. A calibrating agent acts at random, and often repeats its last choice."""
        heads = self.heads
        draw = DRAWS_OF_A_STEP * self.steps + head * NEXT_HEAD
        lot = random_below(self.key, draw, SHARE_ONE)
        explores = lot < chance or not self.voted
        repeats = (self.training and heads.held[head] > 0) if self.voted else lot < REPEATS
        repeats = repeats and heads.may_repeat(head)
        choice = (
            heads.last(head)
            if repeats
            else heads.drawn(head, LOWEST if explores else best, self.key, draw + 1)
        )
        if self.training and self.voted:
            self.health.random_choices += explores or repeats
            if self.recipe.seeks:
                hold = heads.held[head] if repeats else heads.hold_time(self.key, draw) if explores else 0
                heads.held[head] = max(hold - 1, 0)
        if self.training and self.bandit.is_running():
            self.bandit.note_choice(head, choice, explores and not repeats)
        return choice

    def _exploration(self, novelty: int) -> int:
        """ε, in 65,536ths. novelty: the sum of the chances that the winners ask for."""
        chance = self.heads.extra_chance(self.steps) if self.recipe.seeks else 0
        if self.bandit.variables and self.bandit.probes:
            chance += PROBING_CHANCE
        if self.recipe.ages_by_row:
            stretch = max(self.time.stretch, 1)
            return chance + self.least_exploration // (stretch * stretch) + novelty // max(self.won.count, 1)
        halved = self.exploration_halves_at * self.exploration_halves_at
        age = self._age()
        return chance + self.exploration * halved // (halved + age * age)

    def learn(self, reward: float, terminated: bool) -> int:
        """Learns from a reward in the form that `RewardScale.given` returns. Returns the TD target."""
        scale = self.scale
        heads = self.heads
        target = 0
        if not (self.voted and scale.rewarded):
            scale.measure(reward, not self.voted, self.has_succeeded())
        if self.recipe.seeks:
            heads.rewards_met += reward != 0
            heads.successes += reward > 0 or terminated
        if self.voted:
            wanted = scale.in_fixed_point(reward) * self.recipe.voters
            if not terminated:
                wanted += rounded_shift(
                    self.best_q_value() * self.time.discounts[self.time.stretch], SHARE_BITS
                )
            limit = scale.largest_value * self.recipe.voters
            target = clamp(wanted, -limit, limit)
            self._apply_td_error(target - self.q_taken)

            is_cut = scale.is_too_large(reward) or target != wanted
            self.health.cut_off += is_cut
            if scale.rescales and scale.rescale(reward, is_cut):
                self.traces.shrink(COARSER_BITS)
        if self.time.longest > 1:
            self.time.count(reward)
        return target

    def _apply_td_error(self, error: int) -> None:
        traces = self.traces
        latest = self.latest_slot()
        self.error_size += abs(error) - (self.error_size >> SIZE_BITS)
        self.errors_seen = min(self.errors_seen + 1, 1 << SIZE_BITS)
        self.health.steps += 1
        self.health.errors += abs(error) >> 4
        if self.centring:
            self.scale.optimism += rounded_shift(error * self.centring, RATE_BITS)
            error = clamp(error, -CLIP * self.mean_error(), CLIP * self.mean_error())

        winners = traces.lengths[latest]
        value_rate = self.first_rates[winners, VALUES]
        action_rate = self.first_rates[winners, WEIGHTS]
        if self.bandit.variables and traces.heads == 1 and not self.time.stretch:
            # One step ahead there is no future to share, and one action's cost would only blur the others.
            value_rate, action_rate = 0, max(value_rate, action_rate)
        # A lone winner has no trace, so that optimism travels back along a path.
        stretch = 0 if self.has_lone_rule and winners == 1 else self.time.stretch
        traces.add_credit(
            self._change(error, value_rate), self._change(error, action_rate), latest, self.time, stretch
        )

    def _change(self, error: int, first_rate: int) -> int:
        if self.recipe.ages_by_row:  # then each row multiplies it by its own rate
            return rounded_shift(error * first_rate, RATE_BITS)
        rate = first_rate * self.rates_halve_at // (self.rates_halve_at + self._age())
        return rounded_shift(error * rate, RATE_BITS)

    def end_episode(self) -> None:
        for head in range(self.traces.heads):
            self.heads.held[head] = 0
        if self.training:
            self.traces.end()
            self.episodes += self.scale.rewarded > 0

    def q_value(self, weights: int) -> int:
        """The value of an action whose heads' weights have this sum."""
        return self.traces.sums[0] + self.scale.optimism * self.recipe.voters + weights // self.traces.heads

    def best_q_value(self) -> int:
        """The value of the best action, for the winners as they are now."""
        self.traces.sum_rows_with_pending()
        self._average()
        weights = 0
        for head in range(self.traces.heads):
            weights += self.heads.best_weight(head)
        return self.q_value(weights)

    def _average(self) -> None:
        """Sums of ever different numbers of rows could diverge."""
        if self.recipe.averages:
            for entry in range(self.traces.row_size):
                self.traces.sums[entry] = (
                    self.traces.sums[entry] * self.recipe.voters // max(self.won.count, 1)
                )

    def _age(self) -> int:
        return min(self.episodes, self.steps // self.least_episode, OLDEST)

    def latest_slot(self) -> int:
        return self.steps - 1 & self.traces.slots - 1

    def mean_error(self) -> int:
        if self.errors_seen == 1 << SIZE_BITS:
            return self.error_size >> SIZE_BITS
        return self.error_size // max(self.errors_seen, 1)

    def has_succeeded(self) -> bool:
        return self.recipe.seeks and self.heads.successes > 0

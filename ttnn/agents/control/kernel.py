"""The control agent's rule: an actor and a critic in the same rows, which one TD error teaches.

    action = mean of the winners' action weights + linear term + noise
    value  = level + mean of the winners' values

A step waits in a delay line until its λ-return is known. Then its winners learn by three factors: that they
won, the noise that was played, and the error of the λ-return over that error's usual size in those rows.
"""

import math
from collections.abc import Sequence

import numpy as np

from ttnn.agents.control.linear import (
    ACTION_BITS,
    ACTION_ONE,
    LARGEST_FEATURE,
    LARGEST_WEIGHT,
    LinearTerm,
    MovingScales,
    rounded_quotient,
)
from ttnn.agents.control.params import RATE_BITS, RATE_ONE, ControlParams, as_rate
from ttnn.agents.kernel import AgentKernel
from ttnn.agents.voting.layer import VotingLayer, Winners
from ttnn.agents.voting.params import LayerParams
from ttnn.agents.voting.recipe import PLAIN_VARIABLES, WIDE_COLUMNS, Plan
from ttnn.compiler.fields import Role, scratch, state
from ttnn.compiler.primitives import COUNTS, Array, clamp, random_bits, rounded_shift, stream
from ttnn.rng import Purpose
from ttnn.spaces.actions import SMOOTH, SMOOTH_BITS

VALUE, WINS, ERROR_SIZE, ACTIONS = range(4)  # the entries of a row, which ends with a weight for each head
LEVEL_BITS = ACTION_BITS + 1 - SMOOTH_BITS  # from an action to a head's choice
MOST_WINS, LARGEST_VALUE = 2**20, 2**30
LARGEST_RETURN = 2**26  # the unit of reward doubles until the largest reward, earned for ever, is below this
FINEST_UNIT = -16  # as a power of two, in the steps in which rewards come

ROW_RATES_HALVE_AT, LEAST_ROW_RATE = 150, as_rate(0.05)  # by a row's wins
LINEAR_RATE_HALVES_AT, LEAST_LINEAR_RATE = 20_000, as_rate(0.15)  # by steps
NOISE_HALVES_AT = 17_000  # wins of a row
LEVEL_STEPS, ROW_SIZE_STEPS, SIZE_STEPS = 10, 20, 1000  # over which the level and the errors' sizes average
LOCAL_TENTHS = 9  # An error's usual size is nine tenths that of its own rows, and one tenth that of all.
LARGEST_THIRD_FACTOR = as_rate(2.5)
LEAK = as_rate(0.0004)  # of a row's action weights, beside their rate
MARGIN = round(1.25 * ACTION_ONE)  # an action beyond this is pulled back
SMOOTHING, LARGEST_JUMP = as_rate(0.04), ACTION_ONE // 5  # and toward the last one, by this share of the gap
SMOOTHING_STEPS = 2**20  # kept up for longer, that pull wears a controller's gain down
VARIABLES_OF_A_COLUMN = 3
IMITATING_RATE = as_rate(0.3)
IMITATING_ROW_RATE = as_rate(0.1)
GENTLER = 5  # after a teacher, actions learn so many times more slowly


def _faded(least: int, halves_at: int, age: int) -> int:
    """A share that falls from 1 toward `least`."""
    return least + (RATE_ONE - least) * halves_at // (halves_at + age)


class ControlKernel(AgentKernel):
    """An actor-critic on the voting agent's columns.

    counts: for each variable its number of discrete values, or 0. heads: the numbers of an action.
    """

    kind = "control"
    plays_in_lanes = False
    weight_rows = ("rows", ACTIONS)

    def __init__(self, counts: Sequence[int], heads: int, params: ControlParams) -> None:
        super().__init__([SMOOTH] * heads)
        self.allowed = scratch(0, dtype=np.bool_)
        self.heads = heads
        rule = params.control
        columns = params.columns * max(len(counts), PLAIN_VARIABLES) // PLAIN_VARIABLES
        self.voters = columns = min(columns, max(params.columns, WIDE_COLUMNS))
        self.row_count = rows = columns * params.neurons
        self.won = Winners(columns, rows)
        self.scales = MovingScales(counts, params.calibration_steps)
        plan = Plan(
            len(counts),
            columns,
            params.neurons,
            False,
            params.width,
            params.widest,
            slots=VARIABLES_OF_A_COLUMN,
        )
        hashed = LayerParams(hashing=True, categories=True)
        self.layer = VotingLayer(counts, hashed, plan, self.won, calibration=self.scales)
        self.linear = LinearTerm(len(counts), heads)

        discount = 1 - 1 / rule.horizon
        fade = discount * (1 - 1 / rule.trace)
        fades = [1.0]
        while len(fades) <= 3 / (1 - fade):
            fades.append(fades[-1] * fade)
        self.discount = as_rate(discount)
        self.fades = np.array([as_rate(x) for x in fades], np.int32)
        self.largest_reward = int(LARGEST_RETURN / rule.horizon)
        self.value_rate = as_rate(rule.value_rate)
        self.action_rate = as_rate(rule.action_rate)
        # The linear term's step is shared among all variables, so it grows with the root of their number.
        self.linear_rate = as_rate(min(rule.linear_rate * math.sqrt(len(counts)) / 2, 1))
        # With more heads each gets a weaker signal from the reward, which the smoothing must not drown.
        self.smoothing = SMOOTHING // heads**2
        self.max_noise = int(2 * params.max_noise * ACTION_ONE)
        # The heads' noises add up, so each gets less. Unlike a power, these roots are the same everywhere.
        noise = rule.noise / math.sqrt(math.sqrt(math.sqrt(heads)))
        self.first_noise, self.least_noise = (
            min(round(2 * share * ACTION_ONE), self.max_noise // 2) for share in (noise, rule.least_noise)
        )

        meaning = "each neuron's value, wins, usual error, and action weights"
        self.rows = state(Role.WEIGHT, meaning, rows, ACTIONS + heads, dtype=np.int32)
        self.level = state(Role.WEIGHT, "the part of the value that all states share")
        self.error_size = state(Role.WEIGHT, "the usual error of all steps")
        self.unit = state(
            Role.WEIGHT, "of reward, as a power of two", value=FINEST_UNIT, within=(FINEST_UNIT, 60)
        )
        self.learned = state(Role.WEIGHT, "steps that have left the delay line", within=COUNTS)
        self.is_gentle = state(Role.WEIGHT, "whether it has had a teacher", dtype=np.bool_)
        self.taught = state(Role.COUNTER, "steps that it has imitated")
        self.key = stream(Purpose.EXPLORATION)
        self.draws = state(Role.COUNTER, "taken from that stream")
        self.acted = state(Role.HEALTH, "steps")
        self.at_bounds = state(Role.HEALTH, "heads aimed at a bound")

        # The delay line is a ring. The latest action is in the slot after the steps that wait.
        self.slots = slots = len(fades)
        self.oldest = state(Role.EPISODE, "the slot of the first step that waits", within=(0, slots - 1))
        self.waiting = state(Role.EPISODE, "steps in the delay line", within=(0, slots - 1))
        self.awaits_outcome = state(Role.EPISODE, "whether the latest action is in it", dtype=np.bool_)
        self.has_value = state(Role.EPISODE, "whether `learn` has valued the next state", dtype=np.bool_)
        self.aims = state(Role.EPISODE, "the latest action without its noise", heads, dtype=np.int32)

        def past(meaning: str, *shape: int, dtype: type = np.int32, **more: object) -> Array:
            return state(Role.EPISODE, f"of each step: {meaning}", slots, *shape, dtype=dtype, **more)

        self.past_rows = past("its winners", columns, within=(0, rows - 1))
        self.past_features = past("its features", len(counts) + 1, within=(-LARGEST_FEATURE, LARGEST_FEATURE))
        self.past_noise = past("its noise", heads)
        self.past_pulls = past("the pull on its action", heads)
        self.past_values = past("its value then", dtype=np.int64)
        self.past_errors = past("its λ-return so far, less that value", dtype=np.int64)
        self.past = scratch(len(counts) + 1, dtype=np.int32, within=(-LARGEST_FEATURE, LARGEST_FEATURE))

    def look(self, observation: Array) -> None:
        for variable in range(self.scales.variables):
            self.scales.read(variable, observation[variable])
        self.scales.locate()
        self.layer.find_winners()

    def _mean(self, entry: int) -> int:
        """The mean of this entry over the winners' rows."""
        total = 0
        for column in range(self.voters):
            total += self.rows[self.won.winners[column], entry]
        return total // self.voters

    def _aim(self, head: int) -> int:
        """The action without noise, which may lie beyond its bounds."""
        aim = self._mean(ACTIONS + head) + self.linear.output(head, self.scales.features)
        return clamp(aim, -8 * ACTION_ONE, 8 * ACTION_ONE)

    def _deviation(self) -> int:
        """The noise's standard deviation, which is large where the winners are new."""
        if self.is_gentle:
            return self.least_noise
        novelty = 0
        for column in range(self.voters):
            wins = max(self.rows[self.won.winners[column], WINS], 0)
            novelty += (NOISE_HALVES_AT << 16) // (NOISE_HALVES_AT + wins)
        return self.least_noise + ((self.first_noise - self.least_noise) * (novelty // self.voters) >> 16)

    def _noise(self, deviation: int) -> int:
        """The sum of three uniform numbers, which is nearly normal."""
        bits = random_bits(self.key, self.draws)
        self.draws += 1
        total = (bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF)
        return clamp((2 * total - 3 * 0xFFFF) * deviation >> 16, -self.max_noise, self.max_noise)

    def _pull(self, head: int, aim: int) -> int:
        """Back from far beyond a bound, and toward the last action, which keeps it from chattering."""
        smooths = self.waiting > 0 and self.learned < SMOOTHING_STEPS
        jump = self.aims[head] - clamp(aim, -ACTION_ONE, ACTION_ONE) if smooths else 0
        return (
            clamp(aim, -MARGIN, MARGIN)
            - aim
            + rounded_shift(clamp(jump, -LARGEST_JUMP, LARGEST_JUMP) * self.smoothing, RATE_BITS)
        )

    def _latest(self) -> int:
        return (self.oldest + self.waiting) % self.slots

    def _remember(self) -> int:
        """Puts this step into the delay line, with no noise as yet. Returns its slot."""
        if self.awaits_outcome:  # the last action had none, so this state does not follow from those before
            self.end_episode()
        slot = self._latest()
        if not self.has_value:
            self.past_values[slot] = self.level + self._mean(VALUE)
        self.past_errors[slot] = 0
        self.has_value = False
        self.awaits_outcome = self.scales.is_done()
        for column in range(self.voters):
            self.past_rows[slot, column] = self.won.winners[column]
        for feature in range(self.scales.variables + 1):
            self.past_features[slot, feature] = self.scales.features[feature]
        for head in range(self.heads):
            self.past_noise[slot, head] = 0
            self.past_pulls[slot, head] = 0
        return slot

    def act(self, observation: Array) -> int:
        slot, deviation = 0, 0
        if self.training:
            slot = self._remember()
            deviation = self._deviation()
            self.acted += 1
            if not (self.is_gentle and self.scales.is_done()):  # moving scales would shift what was taught
                self.scales.measure()
        else:
            self.end_episode()
        for head in range(self.heads):
            aim = self._aim(head)
            noise = 0
            if self.training:
                self.past_noise[slot, head] = noise = self._noise(deviation)
                self.past_pulls[slot, head] = 0 if self.is_gentle else self._pull(head, aim)
                self.aims[head] = clamp(aim, -ACTION_ONE, ACTION_ONE)
                self.at_bounds += abs(aim) >= ACTION_ONE
            action = clamp(aim + noise, -ACTION_ONE, ACTION_ONE)
            self.last_action[head] = rounded_shift(action + ACTION_ONE, LEVEL_BITS)
        return self.last_action[0]

    def correct(self, head: int, choice: int) -> None:
        """The plant was given this choice in place of the agent's, so that is the noise that was played."""
        if self.awaits_outcome and choice != self.last_action[head]:
            noise = (choice << LEVEL_BITS) - ACTION_ONE - self.aims[head]
            self.past_noise[self._latest(), head] = clamp(noise, -ACTION_ONE, ACTION_ONE)
        self.last_action[head] = choice

    def imitate(self) -> None:
        """In place of `act`: moves its own action toward the one in `last_action`."""
        if not self.training:
            return
        self._remember()
        self.scales.measure()
        self.taught = self.taught + 1
        self.is_gentle = True
        for head in range(self.heads):
            aim = self._aim(head)
            shown = (self.last_action[head] << LEVEL_BITS) - ACTION_ONE
            # A teacher at a bound may have meant any action beyond it.
            is_beyond = abs(shown) == ACTION_ONE and aim * shown > ACTION_ONE * ACTION_ONE
            self.linear.change[head] = 0 if is_beyond else shown - aim
            self.aims[head] = shown
        for column in range(self.voters):
            for head in range(self.heads):
                change = self.linear.change[head] * IMITATING_ROW_RATE >> RATE_BITS
                self._add(self.won.winners[column], ACTIONS + head, change, LARGEST_WEIGHT)
        self.linear.move(self.scales.features, IMITATING_RATE)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        if not self.awaits_outcome:
            return
        earned = self._in_units(self.scales.to_fixed(reward))
        latest = self._latest()
        value = 0 if terminated else self.level + self._mean(VALUE)
        error = earned + rounded_shift(value * self.discount, RATE_BITS) - self.past_values[latest]
        for age in range(self.waiting + 1):
            slot = latest - age + (self.slots if age > latest else 0)
            self.past_errors[slot] += rounded_shift(error * self.fades[age], RATE_BITS)
        if self.waiting == self.slots - 1:
            self._update_oldest()
        else:
            self.waiting += 1
        self.past_values[self._latest()] = value
        self.has_value = True
        self.awaits_outcome = False

    def end_episode(self) -> None:
        if self.training:
            for _ in range(self.waiting):
                self._update_oldest()
        self.waiting = 0
        self.has_value = False
        self.awaits_outcome = False

    def _add(self, row: int, entry: int, change: int, largest: int) -> None:
        self.rows[row, entry] = clamp(self.rows[row, entry] + change, -largest, largest)

    def _update_oldest(self) -> None:
        """The oldest step leaves the delay line, and teaches its winners and the linear term."""
        slot = self.oldest
        change = self.linear.change
        self.oldest = (slot + 1) % self.slots
        self.learned = self.learned + 1
        size = min(abs(self.past_errors[slot]), LARGEST_VALUE)
        self.error_size += rounded_quotient(size - self.error_size, min(self.learned, SIZE_STEPS))
        values, sizes = 0, 0
        for column in range(self.voters):
            row = self.past_rows[slot, column]
            steps = clamp(self.rows[row, WINS] + 1, 1, ROW_SIZE_STEPS)
            self.rows[row, ERROR_SIZE] += rounded_quotient(size - self.rows[row, ERROR_SIZE], steps)
            values = values + self.rows[row, VALUE]
            sizes = sizes + self.rows[row, ERROR_SIZE]
        usual = (LOCAL_TENTHS * (sizes // self.voters) + (10 - LOCAL_TENTHS) * self.error_size) // 10
        third = self.past_errors[slot] * RATE_ONE // max(usual, 1)
        third = clamp(third, -LARGEST_THIRD_FACTOR, LARGEST_THIRD_FACTOR)
        for head in range(self.heads):
            change[head] = (third * self.past_noise[slot, head] >> RATE_BITS) + self.past_pulls[slot, head]
        # The values have moved since this step. Against the old ones, a high rate would overshoot.
        error = self.past_values[slot] + self.past_errors[slot] - self.level - values // self.voters
        error = clamp(error, -LARGEST_VALUE, LARGEST_VALUE)
        self.level = clamp(self.level + rounded_quotient(error, LEVEL_STEPS), -LARGEST_VALUE, LARGEST_VALUE)
        slower = GENTLER if self.is_gentle else 1
        self._teach_rows(slot, error * self.value_rate >> RATE_BITS, self.action_rate // slower)
        for feature in range(self.scales.variables + 1):
            self.past[feature] = self.past_features[slot, feature]
        share = _faded(LEAST_LINEAR_RATE, LINEAR_RATE_HALVES_AT, self.learned)
        self.linear.move(self.past, (self.linear_rate * share >> RATE_BITS) // slower)

    def _teach_rows(self, slot: int, value_change: int, action_rate: int) -> None:
        for column in range(self.voters):
            row = self.past_rows[slot, column]
            share = _faded(LEAST_ROW_RATE, ROW_RATES_HALVE_AT, max(self.rows[row, WINS], 0))
            self._add(row, WINS, 1, MOST_WINS)
            self._add(row, VALUE, rounded_shift(value_change * share, RATE_BITS), LARGEST_VALUE)
            for head in range(self.heads):
                change = self.linear.change[head] * share - self.rows[row, ACTIONS + head] * LEAK >> RATE_BITS
                self._add(row, ACTIONS + head, rounded_shift(change * action_rate, RATE_BITS), LARGEST_WEIGHT)

    def _in_units(self, reward: int) -> int:
        """The unit of reward grows with the largest reward so far, and all values are counted anew."""
        unit = self.unit
        while abs(reward) >> max(unit, 0) > self.largest_reward >> max(-unit, 0):
            unit += 1
        if unit > self.unit:
            shift = min(unit - self.unit, 62)
            self.unit = unit
            self.level = rounded_shift(self.level, shift)
            self.error_size = self.error_size >> shift
            if self.learned:
                for row in range(self.row_count):
                    self.rows[row, VALUE] = rounded_shift(self.rows[row, VALUE], shift)
                    self.rows[row, ERROR_SIZE] >>= shift
            for slot in range(self.slots):
                self.past_values[slot] = rounded_shift(self.past_values[slot], shift)
                self.past_errors[slot] = rounded_shift(self.past_errors[slot], shift)
        return rounded_shift(reward, unit) if unit > 0 else reward * (1 << -unit)

    def assign_columns(self) -> None:
        self.layer.assign()

    def correct_all(self, choices: Array) -> None:
        for head in range(self.heads):
            self.correct(head, choices[head])

    def demonstrate(self, observation: Array, choices: Array) -> None:
        self.last_action[:] = choices
        self.look(observation)
        self.imitate()

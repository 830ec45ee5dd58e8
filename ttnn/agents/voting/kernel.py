"""The voting agent's step: from an observation through the layer and the grids to the vote, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ttnn.agents.kernel import AgentKernel
from ttnn.agents.voting.grid import Grids
from ttnn.agents.voting.layer import VotingLayer, Winners
from ttnn.agents.voting.memory import Memory
from ttnn.agents.voting.notices import MISSING_ACT, WATCH_STEPS, Notices
from ttnn.agents.voting.params import VotingParams
from ttnn.agents.voting.recipe import Reading, Recipe
from ttnn.agents.voting.rewards import FINE_UNIT_BITS, UNIT_BITS, IntegerRewardScale, RewardScale
from ttnn.agents.voting.rewiring import Rewiring
from ttnn.agents.voting.rule import SIZE_BITS, Vote
from ttnn.agents.voting.traces import wins_of
from ttnn.agents.voting.wiring import SLOTS
from ttnn.compiler.fields import mode
from ttnn.compiler.primitives import Array
from ttnn.errors import SettingError
from ttnn.nn.neurons import NO_WINNER
from ttnn.spaces.interface import MAX_VARIABLES, Interface

REVIEW_STEPS = 128  # between two looks at the tallies of the bandit test and of the wiring
SAMPLE_STEPS = 16  # between two looks at the volleys, for the reports
SETTLED_WINS = 300  # before which a table's errors say more of its own row than of any memory


class VotingKernel(AgentKernel):
    kind = "voting"
    plays_in_lanes = False
    weight_rows = ("vote.traces.rows", 0)  # their path, and the place of a row's first weight

    def __init__(self, interface: Interface, heads: Sequence[int], params: VotingParams) -> None:
        super().__init__(heads)
        reading = Reading(interface, params)
        input_scale = params.input_scale if params.integers else 0.0
        self.observed = len(interface.numbers)
        self.training = mode("vote")
        self.observed_inputs = np.array(reading.observed, np.int32)
        if len(self.observed_inputs) > MAX_VARIABLES:
            allowed = f"must be true for an observation of more than {MAX_VARIABLES:,} numbers"
            raise SettingError("agent.grids", False, allowed)
        self.recipe = recipe = self._recipe_for(reading, heads)
        self.memory = Memory(reading, heads[0])
        self.grids = Grids(reading, recipe)
        plan = recipe.plan
        self.won = Winners(plan.columns + plan.spare + self.grids.most_spikes, recipe.banks * plan.neurons)
        counts = [interface.numbers[index].count for index in self.observed_inputs] + self.memory.counts
        self.layer = self._layer_for(counts, params, plan, self.won, input_scale)
        scale = (
            IntegerRewardScale(recipe.rule, self.layer.calibration.calibration_steps, input_scale)
            if params.integers
            else RewardScale(
                recipe.rule, FINE_UNIT_BITS if params.row_rates else UNIT_BITS, params.recalibration
            )
        )
        self.vote = Vote(self, recipe, self.won, heads, scale)
        self.rewiring = Rewiring(self.layer, self.vote.traces, recipe.reassigns)
        self.notices = Notices(self.vote.heads, self.layer.calibration, self.grids, len(self.observed_inputs))

    def _recipe_for(self, reading: Reading, heads: Sequence[int]) -> Recipe:
        return Recipe.of(reading, heads)

    def _layer_for(self, *arguments: Any) -> VotingLayer:
        return VotingLayer(*arguments)

    def enter(self) -> None:
        self.layer.enter()

    def look(self, observation: Array) -> None:
        self._see(observation)

    def _see(self, observation: Array) -> None:
        """Finds the winning rows."""
        calibration = self.layer.calibration
        for variable in range(len(self.observed_inputs)):
            calibration.read(variable, observation[self.observed_inputs[variable]])
        if self.memory.is_on:
            self.memory.give(observation, self.last_action[0], calibration, len(self.observed_inputs))
        self.layer.look()
        if self.grids.is_on and calibration.is_done():
            self.grids.spike(observation, self.won)

    def act(self, observation: Array) -> int:
        layer = self.layer
        vote = self.vote
        voted = self.layer.calibration.is_done()
        if layer.widen():
            self._see(observation)
        if self.memory.is_on:
            self.memory.advance(observation)
        if self.grids.is_on and not voted:
            self._watch_grids(observation)
        self.notices.note_act(vote.training, self.memory.is_on and layer.wiring.wired > layer.wiring.dealt)
        if voted and self.grids.is_on:
            self.notices.note_grids()
        if voted and vote.steps % WATCH_STEPS == 0:
            self.notices.note_variables()
        layer.learn()
        is_worse = vote.act(voted)
        if vote.training:
            if vote.bandit.is_running():
                vote.bandit.note_positions(layer.calibration.positions, is_worse and voted)
            if self.rewiring.is_on and voted:
                self.rewiring.note_bins()
            if voted and vote.steps % SAMPLE_STEPS == 0:
                self._sample_volleys()
        return self.last_action[0]

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        vote = self.vote
        given = self.vote.scale.given(reward)
        if not self.notices.awaits_outcome:
            self.notices.misuses |= MISSING_ACT
            return
        if vote.was_frozen:
            return
        if given and vote.voted and vote.scale.rewarded:
            self.notices.note_reward(vote.scale.in_fixed_point(given), vote.scale.unit)
        target = vote.learn(given, terminated)
        is_review = vote.steps % REVIEW_STEPS == 0
        if self.rewiring.is_on and vote.voted and self.won.count == self.layer.wiring.wired:  # so no spikes
            self._rewire(target, is_review)
        if vote.bandit.is_running():
            sixteenths = vote.scale.in_fixed_point(given) * 16 // vote.scale.unit
            vote.bandit.tally(self.layer.calibration.positions, sixteenths, terminated)
            if is_review and vote.bandit.review(vote.voted):
                self._start_over()

    def take_outcome(self, observation: Array, reward: float, end: int) -> None:
        super().take_outcome(observation, reward, end)
        self.notices.awaits_outcome = False

    def end_episode(self) -> None:
        self.vote.end_episode()
        if self.memory.is_on:
            self.memory.end_episode()

    def _watch_grids(self, observation: Array) -> None:
        """Marks the variables that need no column, before the end of the calibration wires them."""
        if self.grids.training:
            self.grids.watch(observation)
        wiring = self.layer.wiring
        wiring.has_spikes = self.grids.has_cell(-1)
        for variable in range(len(self.observed_inputs)):
            wiring.is_cell[variable] = self.grids.has_cell(self.observed_inputs[variable])

    def _rewire(self, target: int, is_review: bool) -> None:
        vote = self.vote
        traces = self.vote.traces
        is_unsettled = (
            self.layer.is_table and wins_of(traces.marks[traces.ring[vote.latest_slot(), 0]]) < SETTLED_WINS
        )
        self.rewiring.tally(
            self.last_action[0], target, 0 if is_unsettled else target - vote.q_taken, vote.mean_error()
        )
        if is_review and vote.errors_seen == 1 << SIZE_BITS:
            self.rewiring.review(vote.steps)
            self.layer.find_winners()

    def _start_over(self) -> None:
        """All that it has learned was about another horizon."""
        vote = self.vote
        vote.traces.forget(0, self.recipe.banks)
        vote.scale.start_optimistic(vote.scale.horizon if vote.time.stretch else 1.0, vote.has_succeeded())
        if self.rewiring.is_on:
            self.rewiring.forget()

    def _sample_volleys(self) -> None:
        layer = self.layer
        health = self.vote.health
        health.volleys += self.won.count
        for place in range(self.won.count):
            is_inexact = layer.clusters.is_on and place < layer.wiring.wired and not layer.has_learned(place)
            health.unmatched += is_inexact or wins_of(self.vote.traces.marks[self.won.winners[place]]) == 1

    def assign_columns(self) -> None:
        """Wires the columns before any calibration, so that a device can keep its wiring in ROM."""
        self.layer.assign()

    def end_traces(self) -> None:
        self.vote.traces.end()

    def query(
        self, observation: Array, winners: Array, is_known: Array, intervals: Array, values: Array
    ) -> None:
        """Fills the arrays with what the agent makes of an observation."""
        layer = self.layer
        self.enter()
        self._see(observation)
        layer.copy_winners(winners)
        for column in range(layer.columns):
            is_known[column] = winners[column] != NO_WINNER and self._has_met(column)
        if layer.columns and layer.calibration.variables:
            for slot in range(SLOTS):
                intervals[slot] = layer.interval(slot, 0)
        self._find_values(values)

    def _has_met(self, column: int) -> bool:
        if self.layer.clusters.is_on:
            return self.layer.has_learned(column)
        return wins_of(self.vote.traces.marks[self.won.winners[column]]) > 0

    def _find_values(self, values: Array) -> None:
        """Finds each head's action values in the task's units, with the other heads at their best."""
        vote = self.vote
        heads = self.vote.heads
        best = vote.best_q_value()
        one = vote.scale.units_of_one() * (vote.scale.unit * vote.recipe.voters)
        for head in range(vote.traces.heads):
            best_weight = heads.best_weight(head)
            for place in range(heads.starts[head], heads.stops[head]):
                gap = (vote.traces.sums[1 + place] - best_weight) / (
                    2 if vote.recipe.teaches_advantage else 1
                )
                values[place] = (best + gap / vote.traces.heads) / one

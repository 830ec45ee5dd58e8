"""Small drivers that ask a layer or a voting agent something, or do one thing to it."""

from typing import Any

import numpy as np

from ttnn.compiler.fields import Part, Role, state
from ttnn.kernels.base import Array
from ttnn.kernels.voting.agent import VotingKernel
from ttnn.kernels.voting.layer import Layer
from ttnn.kernels.voting.traces import wins_of
from ttnn.kernels.voting.wiring import SLOTS
from ttnn.nn.neurons import NO_WINNER


def _copy_winners(layer: Layer, out: Array) -> None:
    for column in range(layer.columns):
        has_won = column < min(layer.won.count, layer.wiring.wired)
        out[column] = layer.won.winners[column] - column * layer.neurons if has_won else NO_WINNER


class LayerStep(Part):
    """A layer alone."""

    def __init__(self, layer: Layer) -> None:
        self.agent = layer
        self.given = state(Role.EXCHANGE, "the variables", layer.calibration.variables, dtype=np.float64)
        self.learns = state(Role.EXCHANGE, "whether this seed learns from them", dtype=np.bool_)
        self.winners = state(Role.EXCHANGE, "each column's cluster id", layer.columns)

    def run(self, _: int) -> int:
        layer = self.agent
        layer.clusters.empty_cache()
        for variable in range(len(self.given)):
            layer.calibration.read(variable, self.given[variable])
        if self.learns:
            layer.widen()
        layer.look()
        _copy_winners(layer, self.winners)
        if self.learns:
            layer.learn()
        return 0


class Question(Part):
    """What an agent makes of an observation. It changes no state."""

    def __init__(self, agent: VotingKernel) -> None:
        self.agent, columns = agent, agent.layer.columns
        self.given = state(Role.EXCHANGE, "the observation", agent.observed, dtype=np.float64)
        self.winners = state(Role.EXCHANGE, "each column's cluster id", columns)
        self.is_known = state(Role.EXCHANGE, "whether it has met this very volley", columns, dtype=np.bool_)
        self.intervals = state(Role.EXCHANGE, "those of the first column", SLOTS)
        self.values = state(
            Role.EXCHANGE, "of each choice, in the task's units", agent.actions, dtype=np.float64
        )

    def run(self, _: int) -> int:
        agent, layer = self.agent, self.agent.layer
        agent.enter()
        agent.look(self.given)
        _copy_winners(layer, self.winners)
        for column in range(layer.columns):
            self.is_known[column] = self.winners[column] != NO_WINNER and self._has_met(column)
        for slot in range(SLOTS if layer.columns and layer.calibration.variables else 0):
            self.intervals[slot] = layer.interval(slot, 0)
        self._find_values()
        return 0

    def _has_met(self, column: int) -> bool:
        if self.agent.layer.clusters.is_on:
            return self.agent.layer.has_learned(column)
        return wins_of(self.agent.vote.traces.marks[self.agent.won.winners[column]]) > 0

    def _find_values(self) -> None:
        """Finds each head's action values, with the other heads at their best."""
        vote, heads = self.agent.vote, self.agent.vote.heads
        best, one = vote.best_q_value(), vote.scale.units_of_one() * (vote.scale.unit * vote.recipe.voters)
        for head in range(vote.traces.heads):
            best_weight = heads.best_weight(head)
            for place in range(heads.starts[head], heads.stops[head]):
                gap = (vote.traces.sums[1 + place] - best_weight) / (
                    2 if vote.recipe.teaches_advantage else 1
                )
                self.values[place] = (best + gap / vote.traces.heads) / one


class Dealing(Part):
    """Wires the columns before any calibration, so that a device can keep its wiring in ROM."""

    def __init__(self, agent: Any) -> None:
        self.agent = agent

    def run(self, _: int) -> int:
        self.agent.layer.deal()
        return 0


class Paying(Part):
    """Ends all traces, so that the rows hold all that they have learned."""

    def __init__(self, agent: VotingKernel) -> None:
        self.agent = agent

    def run(self, _: int) -> int:
        self.agent.vote.traces.end()
        return 0

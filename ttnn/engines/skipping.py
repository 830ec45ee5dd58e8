"""Skips the steps of an agent with an encoder for as long as they would change nothing."""

import numpy as np

from ttnn.agents.kernel import AgentKernel
from ttnn.agents.paper.kernels import ENDLESS_STAY, MOST_PATTERNS
from ttnn.agents.paper.reinforcement import ReinforcementKernel
from ttnn.compiler.fields import Part, Role, exempt, fixed, scratch, state
from ttnn.compiler.primitives import clamp
from ttnn.compiler.tracking import CHANGED, STALE
from ttnn.envs.kernel import MAX_STEPS
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.reinforcement import MAX_WINDOW, NO_ACTION

UNKNOWN = -1  # in place of a pattern that is not remembered
# Several numbers share a word, so that a skipped step touches few cache lines. The action comes lowest.
BITS, MASK = 16, 2**16 - 1
LAST_EPOCH = 2**62


def can_skip(agent: AgentKernel) -> bool:
    return isinstance(agent, ReinforcementKernel) and int(agent.encoder.patterns) <= MOST_PATTERNS


class Skipping(Part):
    """Remembers the cluster id and the action of each pattern whose full step has changed nothing.

    While such a pattern lasts, a step needs nothing but the task. When it gives way to another, `skip` notes
    the time, and `catch_up` later makes the traces from those times.
    A *stay* is a pattern whose step has changed only the clustering weights, and whose STDP is applied later.
    """

    def __init__(self, agent: ReinforcementKernel) -> None:
        self.agent = agent
        patterns = int(agent.encoder.patterns)
        rows = agent.age.size
        self.has_deadlines = fixed(getattr(agent, "search", 0) != 0)
        self.is_event = scratch(dtype=np.bool_)  # whether the step has a reward or an end, or is a start
        # The pattern for which `last_action` is remembered.
        self.current = scratch(within=(UNKNOWN, patterns - 1))
        self.row = scratch(within=(NO_WINNER, rows - 1))  # its cluster id
        self.is_staying = scratch(dtype=np.bool_)
        self.deadline = scratch()
        self.epoch = scratch()  # grows with each change
        self.floor = scratch()  # the least epoch that holds now
        self.remembered = scratch(patterns)  # the epoch in which it holds, 1 + the cluster id, and the action
        self.traced_at = scratch()  # the time up to which the agent's traces are true
        self.spikes = scratch(1 + rows)  # the time and the action of each row's latest; first NO_WINNER's
        self.skipped = state(Role.EXCHANGE, "steps so far")
        self.obstacles = state(Role.EXCHANGE, "the agent's `_changes` at the latest step that had any")

    def begin(self, now: int, is_starting: bool) -> None:
        self.forget()
        self.traced_at = now
        self.floor = self.epoch
        self.is_event = is_starting
        self.current = UNKNOWN
        self.is_staying = False

    def is_due(self, now: int) -> bool:
        """Whether a step with no reward and no end needs more than the last action again."""
        return self.agent._pattern != self.current or (self.has_deadlines and now > self.deadline)

    @exempt
    def _note_spike(self, time: int) -> None:
        self.spikes[1 + self.row] = time << BITS | self.agent.last_action[0]

    @exempt
    def skip(self, now: int) -> bool:
        """Takes the remembered action, or returns False if there is none."""
        entry = self.remembered[self.agent._pattern]
        if self.is_event or entry < self.floor:
            return False
        self._note_spike(now - 1)
        self.current = self.agent._pattern
        self.row = (entry >> BITS & MASK) - 1
        self.agent.last_action[0] = entry & MASK
        return True

    @exempt
    def catch_up(self, now: int) -> None:
        """Gives the agent's state the steps that have been skipped up to this time."""
        agent = self.agent
        lag = clamp(now - self.traced_at, 0, MAX_STEPS)
        if lag == 0:
            return
        for row in range(agent.rows):
            spike = self.spikes[1 + row]
            age = agent.age[row]
            taken = agent.taken[row]
            since = now - (spike >> BITS)
            agent.age[row] = min(since if since < lag else age + lag, MAX_WINDOW)
            agent.taken[row] = spike & MASK if since < lag else taken
        if self.row != NO_WINNER:
            agent.age[self.row] = 0
            agent.taken[self.row] = agent.last_action[0]
        agent._catch_up(self.row)
        if self.is_staying:
            agent._finish_stay(lag)
        self.skipped += lag

    def forget(self) -> None:
        if self.epoch >= LAST_EPOCH:
            self.epoch = 0
            for pattern in range(len(self.remembered)):
                self.remembered[pattern] = 0
        self.epoch += 1 << 2 * BITS

    def before_step(self, skipped_until: int, now: int) -> None:
        self.catch_up(skipped_until)
        self.traced_at = now
        self.deadline = now + ENDLESS_STAY
        self.current = UNKNOWN
        self.is_staying = False
        self.agent._marks = 0

    def after_step(self, action: int, now: int) -> None:
        changes = self.agent._changes
        was_event = self.is_event
        self.is_event = False
        if changes & (STALE | CHANGED):
            self.forget()
        # All that is remembered has been seen while no drawn action was held.
        self.floor = self.epoch if self.agent.held == NO_ACTION else 2 * LAST_EPOCH - 1
        if was_event or not self._has_usual_traces(action):
            return
        self.row = self.agent._marked_row
        if not changes:
            self.current = self.agent._pattern
            if self.agent.held == NO_ACTION:
                self.remembered[self.agent._pattern] = self.epoch | 1 + self.row << BITS | action
            return
        self.obstacles = changes
        steps = self.agent._stay() if changes == STALE else 0
        if steps:
            self.current = self.agent._pattern
            self.is_staying = True
            self.deadline = now + steps

    def _has_usual_traces(self, action: int) -> bool:
        """Whether the step has done to the traces just what `catch_up` would."""
        agent = self.agent
        return agent._marks == 1 and agent._marked_action == action and agent._marked_row >= NO_WINNER

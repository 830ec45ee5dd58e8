"""Drives an agent's kernel on a task's, through whole episodes."""

from typing import Any, cast

import numpy as np

from ttnn.agents.kernel import AgentKernel
from ttnn.compiler.arithmetic import differs
from ttnn.compiler.fields import MOST_ROUNDS, RARE, Part, Role, exempt, fixed, scratch, state
from ttnn.compiler.tracking import STALE
from ttnn.engines.skipping import Skipping, can_skip
from ttnn.envs.kernel import NOT_DONE, End, TaskKernel

PATIENCE = 32  # skipped steps for which a GPU's thread lets the others of its warp wait


class Player(Part):
    """A seed alternates between `advance`, which steps the task, and `skip` or else `full_step`.

    episodes: the most that each seed plays, and so the length of its record.
    is_endless: whether a time limit ends an episode only for the record.
    skips: whether steps may be skipped, which only compiled code can do.
    """

    def __init__(
        self,
        agent: AgentKernel,
        task: TaskKernel,
        episodes: int,
        is_endless: bool = False,
        skips: bool = True,
    ) -> None:
        self.agent: Any = agent
        self.task = task
        self.is_endless = fixed(is_endless)
        self.has_skipping = fixed(skips and can_skip(agent))
        if self.has_skipping.value:
            self.skipping = Skipping(cast(Any, agent))
            self.switches = {"is_tracked": True}
        role = Role.EPISODE if is_endless else Role.EXCHANGE
        self.is_alive = state(role, "whether the task runs on", dtype=np.bool_, stored="task.is_alive")
        self.observation = scratch(task.observed, dtype=np.float64)
        self.reward = scratch(dtype=np.float64)  # of the latest step that is not skippable
        self.end = scratch()
        self.clock = scratch()  # counts the calls of `advance`
        self.rounds = scratch()  # of a user's loops, in this step
        self.spent = scratch()  # and before it
        self.wanted = state(Role.EXCHANGE, "episodes to play", value=episodes, within=(0, 2**31))
        self.steps_left = state(Role.EXCHANGE, "after which no further episode starts")
        self.finished = state(Role.EXCHANGE, "episodes played", within=(0, 2**31))
        self.is_playing = state(Role.EXCHANGE, "whether an action awaits its step", dtype=np.bool_)
        self.steps = state(Role.EXCHANGE, "of each episode", episodes, dtype=np.int32)
        self.returns = state(Role.EXCHANGE, "of each episode", episodes, dtype=np.float64, value=np.nan)
        self.ends = state(Role.EXCHANGE, "their codes of `End`", episodes, dtype=np.int8)

    def run(self, turns: int) -> int:
        """Takes at most so many full steps, perhaps to mid-episode. Returns whether more is to come."""
        self.begin()
        for _ in range(turns):
            if self.skip_steps() and not self.full_step():
                break
        return self.leave()

    def begin(self) -> None:
        """Is called when the scratch memory may be that of another seed."""
        self.spent = 0
        self.agent.enter()
        if self.has_skipping:
            self.agent._forget_clusters()
        if self._skips():
            self.skipping.begin(self.clock, not self.is_playing)

    def leave(self) -> bool:
        """Returns whether more is to come."""
        if self._skips():
            self.skipping.catch_up(self.clock)
        return self._has_more()

    def skip_steps(self) -> bool:
        """Returns whether it has stopped at a step that needs `full_step`."""
        if not self.is_playing:
            return True
        for _ in range(PATIENCE):
            if self.spent > MOST_ROUNDS:  # so that the call ends in time
                break
            self.clock += 1
            if self.advance() and not self.skip():
                return True
        return False

    @exempt
    def advance(self) -> int:
        """Steps the task. Returns 0 if the agent need only repeat its action."""
        self.spent += self.rounds
        self.rounds = 0
        self.task.receive(self.agent.last_action)
        reward, end = self.task.take_step(self.agent.last_action[0])
        self._observe()
        if not self._skips():
            self.reward = reward
            self.end = end
            return True
        if end != NOT_DONE or (self.agent.training and differs(reward, 0.0)):
            self.reward = reward
            self.end = end
            self.skipping.is_event = True
            return RARE
        return self.skipping.is_due(self.clock)

    def skip(self) -> bool:
        return self._skips() and self.skipping.skip(self.clock)

    def full_step(self) -> bool:
        """Lets the agent learn from the task's step and act again. Returns False once it has finished."""
        if self._skips():
            self.skipping.before_step(self.clock - self.is_playing, self.clock)
            self.task.show(self.observation)  # again, which spares `advance` the stores
        if self.has_skipping:
            self.agent._changes = 0
        while True:  # twice if an episode ends, which keeps a single copy of `look` in the code
            is_starting = not self.is_playing
            if is_starting and not self._start():
                return False
            self.agent.look(self.observation)
            if is_starting or self._learn():
                break
        action = self.agent.take_action(self.observation)
        if self._skips():
            self.skipping.after_step(action, self.clock)
        if self.has_skipping and self.agent._changes & STALE:
            self.agent._forget_clusters()
        return True

    def _skips(self) -> bool:
        return self.has_skipping and self.agent._may_skip()

    def _observe(self) -> None:
        self.task.show(self.observation)
        if self.has_skipping:
            self.agent._note_pattern(self.observation)

    def _has_more(self) -> bool:
        return self.finished < self.wanted and self.steps_left > 0

    def _start(self) -> bool:
        """Starts the next episode, or returns False if there is none."""
        if not self._has_more():
            return False
        if self.is_endless and self.is_alive:
            self.task.count_episode()
        else:
            self.task.reset()
        self._observe()
        self.is_playing = True
        if self._skips():
            self.skipping.forget()  # so that the count of skipped steps is the same in any rounds
        return True

    def _learn(self) -> bool:
        """Returns whether the episode goes on."""
        is_quiet = self._skips() and not self.skipping.is_event
        reward = 0.0 if is_quiet else self.reward
        end = NOT_DONE if is_quiet else self.end
        if self.is_endless:
            self.is_alive = end < End.TERMINATED
        self.agent.take_outcome(
            self.observation, reward, NOT_DONE if self.is_endless and self.is_alive else end
        )
        if end != NOT_DONE:
            self._record(end)
        return end == NOT_DONE

    def _record(self, end: int) -> None:
        self.steps[self.finished] = self.task.steps
        self.returns[self.finished] = self.task.returns
        self.ends[self.finished] = end
        self.steps_left -= max(self.task.steps, 1)
        self.finished += 1
        self.is_playing = False

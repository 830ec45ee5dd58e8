"""Drives an agent's kernel on a task's, through whole episodes."""

import numpy as np

from ttnn.kernels.base import GOING_ON, AgentKernel, TaskKernel
from ttnn.language.fields import Part, Role, scratch, state


class Player(Part):
    """episodes: the most that each seed plays, and so the length of its record."""

    def __init__(self, agent: AgentKernel, task: TaskKernel, episodes: int) -> None:
        self.agent, self.task = agent, task
        self.observation = scratch(task.observed, dtype=np.float64)
        self.wanted = state(Role.EXCHANGE, "episodes to play", value=episodes, within=(0, 2**31))
        self.steps_left = state(Role.EXCHANGE, "after which no further episode starts")
        self.finished = state(Role.EXCHANGE, "episodes played", within=(0, 2**31))
        self.is_playing = state(Role.EXCHANGE, "whether an episode is under way", dtype=np.bool_)
        self.steps = state(Role.EXCHANGE, "of each episode", episodes, dtype=np.int32)
        self.returns = state(Role.EXCHANGE, "likewise", episodes, dtype=np.float64, value=np.nan)
        self.ends = state(Role.EXCHANGE, "their codes of `End`", episodes, dtype=np.int8)

    def run(self, steps: int) -> int:
        """Plays at most so many steps, and may stop within an episode. Returns whether more is to come."""
        agent, task = self.agent, self.task
        agent.enter()
        has_looked = False
        for _ in range(steps):
            if not self.is_playing:
                if not self._has_more():
                    break
                task.reset()
                self.is_playing = True
            if not has_looked:
                self._look()
            reward, end = task.take_step(agent.take_action(self.observation))
            self._look()
            agent.take_outcome(self.observation, reward, end)
            has_looked = end == GOING_ON
            if end != GOING_ON:
                self._record(end)
        return self._has_more()

    def _has_more(self) -> bool:
        return self.finished < self.wanted and self.steps_left > 0

    def _look(self) -> None:
        self.task.observe(self.observation)
        self.agent.look(self.observation)

    def _record(self, end: int) -> None:
        self.steps[self.finished] = self.task.steps
        self.returns[self.finished] = self.task.returns
        self.ends[self.finished] = end
        self.steps_left -= max(self.task.steps, 1)
        self.finished += 1
        self.is_playing = False

"""Drives an agent's kernel on a task's, through whole episodes."""

import numpy as np

from ttnn.kernels.base import GOING_ON, AgentKernel, End, TaskKernel
from ttnn.language.fields import MOST_ROUNDS, Part, Role, fixed, scratch, state


class Player(Part):
    """episodes: the most that each seed plays, and so the length of its record.

    is_endless: whether a time limit ends an episode only for the record.
    """

    def __init__(self, agent: AgentKernel, task: TaskKernel, episodes: int, is_endless: bool = False) -> None:
        self.agent, self.task, self.is_endless = agent, task, fixed(is_endless)
        role = Role.EPISODE if is_endless else Role.EXCHANGE
        self.is_alive = state(role, "whether the task runs on", dtype=np.bool_, stored="task.is_alive")
        self.observation = scratch(task.observed, dtype=np.float64)
        self.rounds = scratch()
        self.wanted = state(Role.EXCHANGE, "episodes to play", value=episodes, within=(0, 2**31))
        self.steps_left = state(Role.EXCHANGE, "after which no further episode starts")
        self.finished = state(Role.EXCHANGE, "episodes played", within=(0, 2**31))
        self.is_playing = state(Role.EXCHANGE, "whether an episode is under way", dtype=np.bool_)
        self.steps = state(Role.EXCHANGE, "of each episode", episodes, dtype=np.int32)
        self.returns = state(Role.EXCHANGE, "of each episode", episodes, dtype=np.float64, value=np.nan)
        self.ends = state(Role.EXCHANGE, "their codes of `End`", episodes, dtype=np.int8)

    def run(self, steps: int) -> int:
        """Plays at most so many steps, and may stop within an episode. Returns whether more is to come."""
        agent, task = self.agent, self.task
        agent.enter()
        has_looked, spent = False, 0
        for _ in range(steps):
            if spent > MOST_ROUNDS:  # of a user's loops, so that Ctrl-C is heard in time
                break
            self.rounds = 0
            if not self.is_playing:
                if not self._has_more():
                    break
                if self.is_endless and self.is_alive:
                    task.count_episode()
                else:
                    task.reset()
                self.is_playing = True
            if not has_looked:
                self._look()
            action = agent.take_action(self.observation)
            task.receive(agent.last_action)
            reward, end = task.take_step(action)
            self._look()
            if self.is_endless:
                self.is_alive = end < End.TERMINATED
            agent.take_outcome(
                self.observation, reward, GOING_ON if self.is_endless and self.is_alive else end
            )
            has_looked, spent = end == GOING_ON, spent + self.rounds
            if end != GOING_ON:
                self._record(end)
        return self._has_more()

    def _has_more(self) -> bool:
        return self.finished < self.wanted and self.steps_left > 0

    def _look(self) -> None:
        self.task.show(self.observation)
        self.agent.look(self.observation)

    def _record(self, end: int) -> None:
        self.steps[self.finished] = self.task.steps
        self.returns[self.finished] = self.task.returns
        self.ends[self.finished] = end
        self.steps_left -= max(self.task.steps, 1)
        self.finished += 1
        self.is_playing = False


class Stepper(Part):
    """Drives a task's kernel one step at a time. heads: how many choices an action has.

    takes_numbers: whether it is given the action's own numbers in place of choices.
    """

    RESET, STEP = 0, 1

    def __init__(self, task: TaskKernel, heads: int, takes_numbers: bool = False) -> None:
        self.task, self.rounds, self.takes_numbers = task, scratch(), fixed(takes_numbers)
        self.is_active = state(Role.EXCHANGE, "whether this seed takes part", dtype=np.bool_)
        self.choices = state(
            Role.EXCHANGE, "each head's", heads, dtype=np.float64 if takes_numbers else np.int64
        )
        self.observation = state(Role.EXCHANGE, "afterwards", task.observed, dtype=np.float64)
        self.reward = state(Role.EXCHANGE, "of the step", dtype=np.float64)
        self.end = state(Role.EXCHANGE, "its code of `End`, or GOING_ON")

    def run(self, request: int) -> int:
        self.reward, self.end, self.rounds = 0.0, GOING_ON, 0
        if self.is_active and request == self.RESET:
            self.task.reset()
        elif self.is_active:
            if self.takes_numbers:
                self.task.receive_numbers(self.choices)
            else:
                self.task.receive(self.choices)
            self.reward, self.end = self.task.take_step(int(self.choices[0]))
        self.task.show(self.observation)
        return 0

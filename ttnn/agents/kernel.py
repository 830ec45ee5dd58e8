"""The base of every agent's kernel, and the driver that steps one for a task in Python."""

import sys
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ttnn.compiler.fields import Part, Role, exempt, mode, scratch, state
from ttnn.compiler.primitives import Array, round_half_even
from ttnn.envs.kernel import NOT_DONE, End
from ttnn.spaces.interface import Number


class AgentKernel(Part):
    """An agent defines `act`, and may define the other hooks. An action has one choice for each head."""

    kind: ClassVar[str]  # names its exports
    _structural: tuple[str, ...] = ("actions",)
    plays_in_lanes: ClassVar[bool] = True  # false if its step is too long for that to repay the compiling

    def __init__(self, heads: Sequence[int]) -> None:
        self.actions = sum(heads)
        self.training = mode()
        self.last_action = state(
            Role.EPISODE,
            "each head's choice; 0 at an episode's start",
            len(heads),
            within=(0, max(heads) - 1),
            stored_shape=(len(heads),) if len(heads) > 1 else (),
            is_trace=True,
        )
        # A driver sets these before it calls `act` or `learn`.
        self.is_masked = scratch(dtype=np.bool_)
        self.allowed = scratch(self.actions, dtype=np.bool_)
        self.off_track = scratch(dtype=np.bool_)

    def enter(self) -> None:
        """Called when the scratch memory may be that of another seed, or the state may have been changed."""

    def look(self, observation: Array) -> None:
        """Called once for each observation, for work that `learn` and the next `act` can share."""

    def act(self, observation: Array) -> int:
        """Returns the first head's choice. Those of further heads go into `last_action`."""
        raise NotImplementedError

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        """Takes in what followed the last action. It is not called while the agent is frozen."""

    def end_episode(self) -> None:
        """Called after an episode's last step, also while the agent is frozen."""

    @exempt
    def take_action(self, observation: Array) -> int:
        self.last_action[0] = action = self.act(observation)
        return action

    @exempt
    def take_outcome(self, observation: Array, reward: float, end: int) -> None:
        """Learns from a step, and ends the episode if it is over.

        end: a code of `End`, or NOT_DONE.
        """
        self.off_track = end == End.OFF_TRACK
        if self.training:
            self.learn(observation, reward, end >= End.TERMINATED, end == End.TIME_LIMIT)
        if end != NOT_DONE:
            self.end_episode()
            for head in range(len(self.last_action)):
                self.last_action[head] = 0


# A request is a sum of these.
ENTER = 1  # see `AgentKernel.enter`
LEARN = 2
ACT = 4  # after learning, only if the episode goes on
MASKED = 8  # the mask counts
RAW = 16  # the values are the task's own, so they must be converted and checked
REFUSED = -1


class Server(Part):
    """Steps an agent's kernel for a task in Python.

    numbers: of the task's observations. limits: further ones, as `Agent.input_limits` gives them.
    """

    def __init__(
        self,
        agent: AgentKernel,
        heads: Sequence[int],
        numbers: Sequence[Number],
        limits: np.ndarray,
        largest_reward: float = sys.float_info.max,
    ) -> None:
        self.agent = agent
        self.largest_reward = float(largest_reward)
        largest = sys.float_info.max
        self.head_sizes = np.array(heads, np.int64)
        self.starts = np.array([number.start for number in numbers], float)
        self.scales = np.array([number.scale for number in numbers], float)
        self.is_discrete = np.array([number.count > 0 for number in numbers], np.bool_)
        self.lowest = np.where(self.is_discrete, 0.0, -largest)
        self.highest = np.where(self.is_discrete, [number.count - 1.0 for number in numbers], largest)
        for bounds, further, tighter in zip(
            (self.lowest, self.highest), limits, (np.fmax, np.fmin), strict=True
        ):
            bounds[: len(further)] = tighter(bounds[: len(further)], further)
        self.observation = scratch(len(numbers), dtype=np.float64)
        self.rounds = scratch()
        self.is_active = state(Role.EXCHANGE, "whether this seed takes part", dtype=np.bool_, value=True)
        self.given = state(Role.EXCHANGE, "the observation", len(numbers), dtype=np.float64)
        self.mask = state(
            Role.EXCHANGE, "1 for each action that is allowed", agent.allowed.size, dtype=np.float64
        )
        self.reward = state(Role.EXCHANGE, "of the step to learn from", dtype=np.float64)
        self.end = state(Role.EXCHANGE, "its code of `End`, or NOT_DONE", within=(-1, 2))

    def run(self, request: int) -> int:
        """Returns the first head's choice, or REFUSED, with nothing changed, for an impossible value."""
        agent = self.agent
        learns = request & LEARN != 0
        self.rounds = 0
        if not self.is_active:
            return 0
        if request & ENTER:
            agent.enter()
        if not request & (LEARN | ACT):
            return 0
        goes_on = not learns or self.end == NOT_DONE
        acts = request & ACT != 0 and goes_on
        if request & RAW:
            is_possible = self._convert() and (not learns or abs(self.reward) <= self.largest_reward)
            if not is_possible or (request & MASKED and not self._is_a_mask(goes_on)):
                return REFUSED
        else:
            for place in range(len(self.observation)):
                self.observation[place] = self.given[place]
        agent.is_masked = request & MASKED != 0
        if agent.is_masked:
            for action in range(len(agent.allowed)):
                agent.allowed[action] = self.mask[action] != 0
        if acts or agent.training:
            agent.look(self.observation)
        if learns:
            agent.take_outcome(self.observation, self.reward, self.end)
        return agent.take_action(self.observation) if acts else 0

    def _convert(self) -> bool:
        """Converts the observation as `Interface.converted` does. Returns whether all values are possible."""
        impossible = 0
        for place in range(len(self.observation)):
            self.observation[place] = value = (self.given[place] - self.starts[place]) * self.scales[place]
            is_within = (value >= self.lowest[place]) & (value <= self.highest[place])
            impossible += (not is_within) | (self.is_discrete[place] & (value != round_half_even(value)))
        return impossible == 0

    def _is_a_mask(self, needs_an_action: bool) -> bool:
        first = 0
        for size in self.head_sizes:
            allowed = 0
            for action in range(first, first + size):
                if self.mask[action] != 0 and self.mask[action] != 1:
                    return False
                allowed += self.mask[action] == 1
            if needs_an_action and not allowed:
                return False
            first += size
        return True

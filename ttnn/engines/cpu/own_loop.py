"""The stepped driver for a user's own loop: each call leaves the agent's tensors whole."""

import ctypes
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments
from ttnn.agents.base import Agent
from ttnn.engines.cpu.board import GOING_ON, Arrays
from ttnn.engines.cpu.engine import learner_arrays
from ttnn.engines.cpu.learners import frame as learners
from ttnn.engines.cpu.stepped import LARGEST_PLAIN, PLAIN_FLAGS, PLAIN_NUMBERS, converted, quick_reader
from ttnn.engines.cpu.toolkit.compiling import call, compiled
from ttnn.engines.cpu.toolkit.records import Record, View, word_at, zeros
from ttnn.engines.cpu.watching import Watch
from ttnn.errors import CannotRun, TTNNError
from ttnn.spaces.interface import Interface, Number

ACT, LEARN, CHECKED = 0, 1, 2  # the last is added for observations that the agent has converted and checked
REFUSED = -1


def _serve(driver: View) -> int:
    """Returns the first seed's action; or REFUSED, with nothing changed, for something to be looked into."""
    request, width = driver.request[0], driver.width
    if request < CHECKED:
        for index in range(driver.watched):
            if word_at(driver.watched_addresses[index]) != driver.watched_words[index]:
                return REFUSED
        for index in range(width):
            value = converted(driver, index)
            if value != value or value < driver.lowest[index] or value > driver.highest[index]:
                return REFUSED
            driver.given[index] = value
        if not abs(driver.given_rewards[0]) < np.inf:
            return REFUSED
    learning = request & LEARN
    for seed in range(driver.seeds):
        if driver.active[seed]:
            for index in range(width):
                driver.observations[index * driver.stride] = driver.given[seed * width + index]
            for index in range(driver.actions * driver.is_masked[0]):
                driver.allowed[index] = driver.given_masks[seed * driver.actions + index]
            driver.rewards[0], driver.ends[0] = driver.given_rewards[seed], driver.given_ends[seed]
            call(driver.learner_entry, (driver.learner, learners.ENTER, 0, 0, seed, 0))
            call(driver.learner_entry, (driver.learner, learners.STEP, 0, learning, 1 - learning, 1))
            call(driver.learner_entry, (driver.learner, learners.LEAVE, 1 - learning, 0, 0, 0))
    return int(driver.chosen[0])


class CompiledAgent:
    """`act` and `learn` of a built-in agent, compiled. The rest, such as `eval()`, is the agent's own."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self._bind(1)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "agent":
            raise AttributeError(name)
        found = getattr(self.agent, name)
        if name in ("train", "eval"):  # so that `fast = fast.eval()` stays fast
            return lambda *given, **named: found(*given, **named) and self
        return found

    def __reduce__(self) -> tuple[type, tuple[Agent]]:
        return CompiledAgent, (self.agent,)

    def _bind(self, width: int) -> None:
        """Reads the agent as it is now. width: of the observations that come, unless it has an interface."""
        try:
            self._bind_arrays(learner_arrays(self.agent), width)
        except CannotRun as reason:
            raise TTNNError(f"compile_agent cannot run this agent: {reason}") from None

    def _bind_arrays(self, arrays: Arrays, width: int) -> None:
        agent, needed = self.agent, self.agent.input_limits()
        flat = Interface.flat((Number(""),) * max(width, needed.shape[1]), agent.head_sizes)
        interface, seeds = agent.interface or flat, arrays.seeds
        self._width = width = len(interface.numbers)
        limits = np.full((2, width), np.nan)
        limits[:, : needed.shape[1]] = needed
        board, request = learners.single_board(arrays, width), zeros(1)
        self._learner = learners.Learner(arrays, board, lanes=1)
        self._given, self._active = zeros((seeds, width), np.float64), np.ones(seeds, np.uint8)
        self._rewards, self._ends = zeros(seeds, np.float64), zeros(seeds)
        self._masks, self._is_masked = zeros((seeds, len(board["allowed"])), np.uint8), board["is_masked"]
        fields = {
            "actions": len(board["allowed"]),
            "given_masks": self._masks,
            "seeds": seeds,
            "width": width,
            "request": request,
            "lowest": limits[0],
            "highest": limits[1],
        }
        fields |= {
            "given": self._given,
            "given_rewards": self._rewards,
            "given_ends": self._ends,
            "active": self._active,
        }
        fields |= {"learner": self._learner.record.address, "learner_entry": self._learner.entry.address}
        self._watch = watch = Watch(agent)
        fields |= {
            "watched": len(watch.words),
            "watched_addresses": watch.addresses,
            "watched_words": watch.words,
        }
        self._record = Record(fields | board | interface.tables, constant=True)
        self._call = compiled("the-driver-of-your-own-loop", _serve, self._record.type).quick_call
        self._address, self._request = ctypes.c_int64(self._record.address), request.data
        self._reward: Any = self._rewards.data
        self._end = self._ends.data
        is_quick = seeds == 1 and not (agent.reads_masks and interface.has_mask)
        self._read = quick_reader(interface, self._given[0]) if is_quick else lambda _: False
        self._last_action = agent.last_action.numpy()
        self._is_plain = agent.interface is None or interface.actions.is_plain

    def _follow_changes(self) -> None:
        if self._watch.sees_a_change():
            self._bind(self._width)

    def _serve_checked(self, request: int, inputs: Tensor, active: Tensor, mask: Tensor | None) -> None:
        width = inputs.shape[1] - bool(self.agent.encoder and self.agent.encoder.feeds_back)
        if width != self._width:
            rewards, ends = self._rewards, self._ends
            self._bind(width)
            self._rewards[:], self._ends[:] = rewards, ends
        self._given[:, :width], self._active[:] = inputs[:, :width].numpy(), active.numpy()
        if mask is not None:
            self._masks[:], self._is_masked[0] = mask.numpy(), 1
        self._request[0] = request + CHECKED
        self._call(self._address)
        self._active[:], self._rewards[:], self._is_masked[0] = 1, 0, 0

    def act(self, observation: Any, *, active: Tensor | None = None, mask: Any = None) -> Any:
        """As `Agent.act`."""
        if self._watch.suspects_a_change():
            self._follow_changes()
        self._request[0] = ACT
        usual = active is None and mask is None and self._read(observation)
        if not usual or self._call(self._address) == REFUSED:
            self._follow_changes()
            active = arguments.chosen_seeds("active", active, self.agent.seeds)
            inputs = self.agent.checked_inputs(observation, active)
            self._serve_checked(ACT, inputs, active, self.agent.checked_mask(mask, observation, active))
        action = torch.from_numpy(self._last_action.copy())
        return action if self._is_plain else self.agent.for_the_task(action)

    def learn(
        self,
        observation: Any,
        reward: Any,
        terminated: Any,
        truncated: Any,
        off_track: Any = False,
        *,
        active: Tensor | None = None,
        mask: Any = None,
    ) -> None:
        """As `Agent.learn`."""
        if self._watch.suspects_a_change():
            self._follow_changes()
        usual = (
            type(reward) in PLAIN_NUMBERS
            and abs(reward) < LARGEST_PLAIN
            and type(terminated) in PLAIN_FLAGS
            and type(truncated) in PLAIN_FLAGS
        )
        if usual and active is None and mask is None and off_track is False and self._read(observation):
            self._request[0], self._reward[0] = LEARN, float(reward)
            self._end[0] = 1 if terminated else 0 if truncated else GOING_ON
            if self._call(self._address) != REFUSED:
                return
        self._follow_changes()
        outcome = self.agent.checked_outcome(observation, reward, terminated, truncated, off_track, active)
        mask = self.agent.checked_mask(mask, observation, outcome.active & ~outcome.done)
        self._rewards[:] = outcome.reward.numpy()
        self._ends[:] = np.where(outcome.done.numpy(), outcome.end.numpy(), GOING_ON)
        self._serve_checked(LEARN, outcome.inputs, outcome.active, mask)

"""What stands between a user's kernel and a driver: its random numbers, and checks of what it gives."""

import math
from typing import Any

import numpy as np

from ttnn.agents.kernel import AgentKernel
from ttnn.compiler.fields import Part, Role, exempt, fixed, scratch, state
from ttnn.compiler.primitives import Array, random_below, random_bits
from ttnn.envs.kernel import TaskKernel
from ttnn.spaces.actions import Actions, Output

MOST_CHOICES = 2**31
EPISODE_KEY_OFFSET = 1 << 61  # where the keys of a task's episodes lie in its stream, apart from its starts


class Rng(Part):
    """A user's random numbers, from the stream whose key is this field."""

    stored_as = "dice"

    def __init__(self, key: Any) -> None:
        self.key = key
        self.draws = state(Role.COUNTER, "random numbers taken so far", known_as="dice_draws")

    def share(self) -> float:
        self.draws += 1
        return (random_bits(self.key, self.draws) >> 11 & 2**53 - 1) * 2.0**-53

    def below(self, count: int) -> int:
        assert 1 <= count <= MOST_CHOICES, "random_below takes a count from 1 to 2**31"
        self.draws += 1
        return random_below(self.key, self.draws, count)


class GuardedAgent(AgentKernel):
    is_trusted = False

    @exempt
    def take_action(self, observation: Array) -> int:
        action = self.act(observation)
        assert 0 <= action < self.actions, "act must return an action from 0 to below their count"
        self.last_action[0] = action
        return action


class AgentAdapter(GuardedAgent):
    """Keeps the attributes that drivers need out of the way of those of a `KernelAgent`."""

    kind = "own"

    def __init__(self, own: Any, variables: int, actions: int) -> None:
        super().__init__([actions])
        self.own = own
        # The test vectors of an export keep within these, since the agent may index a table by its inputs.
        meaning = "the lowest and the highest of each variable so far, and of the rewards"
        shape = (2, variables + 1)
        first = np.full(shape, [[math.inf], [-math.inf]])
        self.extremes = state(Role.HEALTH, meaning, *shape, dtype=np.float64, value=first)

    def _note(self, place: int, value: float) -> None:
        self.extremes[0, place] = min(self.extremes[0, place], value)
        self.extremes[1, place] = max(self.extremes[1, place], value)

    def act(self, observation: Array) -> int:
        if self.training:
            for variable in range(self.extremes.shape[1] - 1):
                self._note(variable, observation[variable])
        return self.own.act(observation)

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        self._note(self.extremes.shape[1] - 1, reward)
        self.own.learn(observation, reward, terminated, truncated)

    def end_episode(self) -> None:
        self.own.end_episode()


class GuardedTask(TaskKernel):
    """It observes just once for each step, since `observe` may draw random numbers."""

    is_trusted = False
    _rng: Rng

    def guard(self, rng: Rng) -> None:
        self._rng = rng
        self._observed = state(
            Role.EPISODE,
            "the latest observation",
            self.observed,
            dtype=np.float64,
            has_fixed_shape=True,
            stored="seen",
        )

    def _observe_once(self) -> None:
        for variable in range(len(self._observed)):
            self._observed[variable] = 0.0
        self.observe(self._observed)
        for value in self._observed:
            assert abs(value) < math.inf, "observe has given NaN or infinity"

    def show(self, out: Array) -> None:
        for variable in range(len(self._observed)):
            out[variable] = self._observed[variable]

    def reset(self) -> None:
        # An episode's random numbers depend only on the seed and on the episode's number.
        self._rng.key = random_bits(self.key, EPISODE_KEY_OFFSET + self.episode)
        self._rng.draws = 0
        super().reset()
        self._observe_once()

    def take_step(self, action: int) -> tuple[float, int]:
        reward, end = super().take_step(action)
        assert abs(reward) <= 1e28, "step has given a reward that is NaN, or beyond ±1e28"
        self._observe_once()
        return reward, end


class TaskAdapter(GuardedTask):
    """Keeps the drivers' attributes out of the way of a `KernelTask`'s.

    It turns the agent's choices into the task's own action.
    """

    kind = "own"
    _structural = (*TaskKernel._structural, "sizes", "firsts")

    def __init__(self, own: Any, variables: int, max_steps: int, actions: Actions) -> None:
        super().__init__(variables, max_steps, [(0.0, 0.0)])
        self.own = own
        self.is_single = fixed(actions.outputs == (Output(),))
        self.take_actions(actions)

    def take_actions(self, actions: Actions) -> None:
        is_integer = all(np.dtype(output.dtype or int).kind != "f" for output in actions.outputs)
        self.is_integer = fixed(is_integer)
        sizes = actions.sizes
        self.sizes = np.array(sizes)
        self.firsts = np.cumsum([0, *sizes[:-1]])
        self.values = np.concatenate(actions.values_by_output()).astype(
            np.int64 if is_integer else np.float64
        )
        self.action = scratch(len(sizes), dtype=self.values.dtype)

    @exempt
    def receive(self, choices: Array) -> None:
        """An agent with one head numbers the combinations, with the last head fastest."""
        left = choices[0]
        for head in range(len(self.action) - 1, -1, -1):
            if len(choices) > 1 or len(self.action) == 1:
                choice = choices[head]
            else:
                left, choice = left // self.sizes[head], left % self.sizes[head]
            self.action[head] = self.values[self.firsts[head] + choice]

    def receive_numbers(self, numbers: Array) -> None:
        for head in range(len(self.action)):
            if self.is_integer:
                self.action[head] = round(numbers[head])
            else:
                self.action[head] = numbers[head]

    def start(self) -> None:
        self.own.start()

    def step(self, action: int) -> tuple[float, bool]:
        if self.is_single:
            return self.own.step(self.action[0])
        return self.own.step(self.action)

    def observe(self, out: Array) -> None:
        self.own.observe(out)

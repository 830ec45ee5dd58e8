"""A task in Python, and the agent's kernel called once a step, seed after seed."""

import importlib
from typing import Any, NamedTuple

import numpy as np

from ttnn.agents.base import Agent
from ttnn.agents.kernel import ACT, ENTER, LEARN, MASKED, RAW, REFUSED, Server
from ttnn.compiler.binding import bind
from ttnn.compiler.fields import Layout
from ttnn.envs.gym.boundary import MAX_REWARD, Copy
from ttnn.envs.kernel import NOT_DONE, End
from ttnn.spaces.interface import Interface
from ttnn.spaces.masks import may_hold_mask
from ttnn.spaces.quick import is_usual_outcome, quick_reader

TIME_LIMIT, TERMINATED, OFF_TRACK = map(int, End)
STEP = LEARN | ACT | RAW


class Served(NamedTuple):
    """A `Server` of an agent, in a form that can be sent to a worker."""

    backend: str  # the name of its module
    server: Server
    state: dict[str, np.ndarray]  # in the tensors' own memory
    modes: dict[str, bool]
    reads_masks: bool

    @staticmethod
    def of(agent: Agent, interface: Interface, backend: str) -> "Served":
        server = Server(agent.as_kernel(), agent.head_sizes, interface.numbers, np.zeros((2, 0)), MAX_REWARD)
        bound = bind(server, {"agent": agent}, agent.seeds).check_limits()
        return Served(backend, server, bound.arrays(), bound.modes, agent.reads_masks)


class SteppedDriver:
    def __init__(self, agent: Served, interface: Interface) -> None:
        runner = importlib.import_module(agent.backend).Runner(Layout(agent.server), agent.state, agent.modes)
        self._agent = agent
        self._interface = interface
        self._runner = runner

    def _take_mask(self, row: int, task: Copy, has_ended: bool) -> int:
        """Returns MASKED if there is one, and else 0."""
        if (allowed := task.allowed(has_ended)) is None:
            return 0
        self._agent.state["mask"][row] = self._interface.actions.for_heads(
            allowed, self._agent.server.head_sizes
        )
        return MASKED

    def _episode(self, row: int, task: Copy, start: int, read: Any) -> tuple[int, float, int]:
        """Returns its steps, return and `End`. Anything unusual goes to the task's slower boundary."""
        # Local names are quicker to look up, and memory views take a single number faster than arrays do.
        run = self._runner.of_seed(row)
        state = self._agent.state
        reads_masks = self._agent.reads_masks
        given = state["given"][row]
        choices = state["agent.last_action"][row]
        actions = self._interface.actions
        rewards: Any = state["reward"].data
        ends: Any = state["end"].data
        is_plain = actions.is_plain
        is_endless = task.recipe.window is not None
        task.reset(start)
        given[:] = task.given
        masked = self._take_mask(row, task, False) if reads_masks else 0
        has_masks = task.mask_holders or self._interface.has_mask
        action = run(ACT | RAW | masked)
        step = task.env.step
        steps = 0
        total = 0.0
        while True:
            try:
                result = step(action if is_plain else actions.for_the_task(choices))
            except (Exception, SystemExit) as error:
                raise task.failure("step", error) from error
            usual = type(result) is tuple and len(result) == 5
            if usual:
                observation, reward, terminated, truncated, info = result
            if not (usual and is_usual_outcome(reward, terminated, truncated) and read(observation)):
                _, reward, terminated, truncated = task.checked(result)
                given[:] = task.given
                observation, info = task.latest
            masked = 0
            goes_on = is_endless and truncated and not terminated
            if reads_masks and (has_masks or may_hold_mask(info)):
                task.latest = (observation, info)
                task.given = given
                masked = self._take_mask(row, task, (terminated or truncated) and not goes_on)
            rewards[row] = reward = float(reward)
            end = TIME_LIMIT if truncated else NOT_DONE
            if terminated:
                end = OFF_TRACK if task.is_off_track() else TERMINATED
            ends[row] = NOT_DONE if goes_on else end
            action = run((LEARN | RAW if goes_on else STEP) | masked)
            if action == REFUSED:
                task.checked(result)
            steps = steps + 1
            total = total + reward
            if end != NOT_DONE:
                return steps, total, end

    def play(self, row: int, task: Copy, starts: np.ndarray, budget: int) -> list[tuple[int, float, int]]:
        """The seed in this row of the agent's state plays an episode from each start, while it has steps."""
        episodes: list[tuple[int, float, int]] = []
        read = quick_reader(self._interface, self._agent.state["given"][row])
        self._runner.run(row, row + 1, ENTER)
        while len(episodes) < len(starts) and budget > 0:
            episodes.append(self._episode(row, task, int(starts[len(episodes)]), read))
            budget -= episodes[-1][0]
        return episodes

"""An agent's `act` and `learn` by its compiled kernel."""

import contextlib
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments
from ttnn.agents.base import Agent, Outcome
from ttnn.agents.kernel import ACT, ENTER, LEARN, MASKED, RAW, REFUSED, Server
from ttnn.compiler.binding import GLOBAL_HOOKS, check_unaltered, describe
from ttnn.compiler.instance import Instance, current
from ttnn.compiler.values import KernelError
from ttnn.envs.kernel import NOT_DONE, End
from ttnn.errors import CannotRun, TTNNError
from ttnn.signals import lock_of
from ttnn.spaces.interface import Interface, Number
from ttnn.spaces.quick import PLAIN_FLAGS, PLAIN_TYPES, is_usual_outcome, quick_reader

TIME_LIMIT = int(End.TIME_LIMIT)
TERMINATED = int(End.TERMINATED)
_MASK_ENTRIES = PLAIN_FLAGS | {int}


class Steps(Instance):
    """`choose` and `update` take what the agent has checked, for any seeds on any device.

    `act` and `learn` are a short cut for one seed on the CPU, and for arguments in their usual forms. They
    decline all else and change nothing then, so that the agent's general checks can convert or refuse it.
    width: of the observations that come, unless the agent has an interface.
    """

    def __init__(self, agent: Agent, width: int = 0) -> None:
        limits = agent.input_limits()
        flat = Interface.flat((Number(""),) * max(width, limits.shape[1]), agent.head_sizes)
        interface = agent.interface or flat
        super().__init__(agent, Server(agent.as_kernel(), agent.head_sizes, interface.numbers, limits))
        self.width = len(interface.numbers)
        self._versions = [-1]
        fields = self.bound.layout.fields
        buffers = self.bound.buffers
        self._cached = [x for path, x in buffers.items() if fields[path].is_cached and x.numel()]
        self._is_counted = self.bound.seeds == 1 and not any(x.is_inference() for x in self._cached)
        modules = [vars(module) for module in agent.modules()]
        self.hooks = [
            *GLOBAL_HOOKS,
            *(x[name] for x in modules for name in ("_forward_hooks", "_forward_pre_hooks")),
        ]
        self._read: Any = lambda observation: False
        self._lock = lock_of(agent)
        self._told = 0
        try:
            check_unaltered(agent)
        except CannotRun:
            return
        if self.bound.seeds == 1 and self.bound.device.type == "cpu":
            own = self.bound.arrays()
            self._read = quick_reader(interface, own["given"][0])
            self._mask = own["mask"][0]
            # Memory views take a single number several times faster than arrays do.
            self._reward: Any = own["reward"].data
            self._end: Any = own["end"].data
            self._is_active: Any = own["is_active"].data
            self._last_action = agent.last_action.numpy()
            self._is_plain = interface.actions.is_plain or not agent.interface
            self._takes_masks = agent.takes_masks and interface.actions.sizes == agent.head_sizes
            self._misuses, self._doubts = (
                own[name].data if name in own else [0]
                for name in ("agent.notices.misuses", "agent.notices.doubts")
            )
            self._observed_mask = None
            if (spaces := agent.masked_inputs()) is not None:
                self._observed_mask = self._plain_mask(spaces, own["given"][0])

    def _plain_mask(self, spaces: Interface, given: np.ndarray) -> np.ndarray | None:
        """A view of the observation's mask. The short cut is closed unless that is one flag an action."""
        places = [place for leaf, place in spaces.places() if leaf.kind == "mask"]
        with contextlib.suppress(ValueError):
            (table,) = spaces.mask_tables
            (place,) = places
            if (
                len(table.flags) == len(given[place]) == len(self._mask)
                and not spaces.tables["starts"][place].any()
            ):
                return given[place]
        self._read = lambda observation: False
        return None

    def _entering(self) -> tuple[int, list[int]]:
        """ENTER, unless the results that the kernel has cached are sure to hold still.

        Also returns the versions, which count only once the call has been made.
        """
        if not (self._is_counted and self._cached):
            return ENTER, self._versions
        versions = [self._changes[1], *(tensor._version for tensor in self._cached)]
        return 0 if versions == self._versions else ENTER, versions

    def _serve(
        self, request: int, inputs: Tensor, active: Tensor, mask: Tensor | None, **more: Tensor
    ) -> None:
        if mask is not None:
            request = request | MASKED
            more = more | {"mask": mask}
        enter, versions = self._entering()
        self(request | enter, given=inputs[:, : self.width], is_active=active, **more)
        self._versions = versions

    def choose(self, inputs: Tensor, active: Tensor, mask: Tensor | None) -> None:
        """The actions go into the agent's `last_action`."""
        self._serve(ACT, inputs, active, mask)

    def update(self, outcome: Outcome, mask: Tensor | None) -> None:
        end = outcome.end.masked_fill(~outcome.done, NOT_DONE)
        self._serve(LEARN, outcome.inputs, outcome.active, mask, reward=outcome.reward, end=end)

    def _takes(self, mask: Any) -> bool:
        if type(mask) is np.ndarray:
            is_usual = mask.shape == self._mask.shape and mask.dtype in PLAIN_TYPES
        else:
            is_usual = (
                type(mask) is list and len(mask) == len(self._mask) and set(map(type, mask)) <= _MASK_ENTRIES
            )
            is_usual = is_usual and 0 <= min(mask) <= max(mask) <= 1
        if is_usual and self._takes_masks:
            self._mask[:] = mask
        return is_usual and self._takes_masks

    def _serves(self, agent: Agent, request: int, mask: Any) -> bool:
        if mask is None:
            mask = self._observed_mask
        elif self._observed_mask is not None:
            if not self._takes(mask):
                return False
            mask = self._mask * self._observed_mask
        if mask is not None and not self._takes(mask):
            return False
        enter, versions = self._entering()
        self._is_active[0] = True
        try:
            if self.runner.run(0, 1, request | enter | (RAW if mask is None else RAW | MASKED)) == REFUSED:
                return False
        except KernelError as fault:
            raise self.explained(fault) from None
        self._versions = versions
        if self._misuses[0] | self._doubts[0] != self._told:
            self._told = self._misuses[0] | self._doubts[0]
            agent.warn_once()
        return True

    def act(self, agent: Agent, observation: Any, mask: Any) -> Any:
        """Returns None if it declines."""
        with self._lock:
            if agent._is_predicting or not (self._read(observation) and self._serves(agent, ACT, mask)):
                return None
            action = torch.from_numpy(self._last_action.copy())
        return action if self._is_plain else agent.for_the_task(action)

    def learn(
        self, agent: Agent, observation: Any, reward: Any, terminated: Any, truncated: Any, mask: Any
    ) -> bool:
        """Returns False if it declines."""
        with self._lock:
            if not (is_usual_outcome(reward, terminated, truncated) and self._read(observation)):
                return False
            self._reward[0] = float(reward)
            self._end[0] = TERMINATED if terminated else TIME_LIMIT if truncated else NOT_DONE
            return self._serves(agent, LEARN, mask)


class KernelSteps(Agent):
    def act(self, observation: Any, *, active: Tensor | None = None, mask: Any = None) -> Any:
        """As `Agent.act`."""
        if (
            active is None
            and (action := current(self, Steps, Steps).act(self, observation, mask)) is not None
        ):
            return action
        return super().act(observation, active=active, mask=mask)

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
        is_usual = active is None and off_track is False
        if not (
            is_usual
            and current(self, Steps, Steps).learn(self, observation, reward, terminated, truncated, mask)
        ):
            super().learn(observation, reward, terminated, truncated, off_track, active=active, mask=mask)

    def _steps_for(self, inputs: Tensor) -> Steps:
        """An agent with an encoder takes observations of any width, and its kernel may read them all."""
        steps = current(self, Steps, Steps)
        width = inputs.shape[1] - bool(self.encoder and self.encoder.feeds_back)
        return steps if steps.width == width else current(self, width, lambda _: Steps(self, width))

    # The kernel writes `last_action`, but a subclass may rely on its changing only after these two.
    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        before = self.last_action.clone()
        self._steps_for(inputs).choose(inputs, active, self.step_mask)
        chosen = self.last_action.clone()
        self.last_action.copy_(before)
        return chosen

    def update(self, outcome: Outcome) -> None:
        before = self.last_action.clone()
        self._steps_for(outcome.inputs).update(outcome, self.step_mask)
        self.last_action.copy_(before)


class CompiledAgent:
    """`act` and `learn` of a built-in agent, compiled. The rest, such as `eval()`, is the agent's own."""

    agent: Agent
    _steps: Steps

    def __init__(self, agent: Agent) -> None:
        vars(self)["agent"] = agent
        self._made(0)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "agent":
            raise AttributeError(name)
        found = getattr(self.agent, name)
        if name in ("train", "eval"):  # so that `fast = fast.eval()` stays fast
            return lambda *given, **named: found(*given, **named) and self
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.agent, name, value)

    def __reduce__(self) -> tuple[type, tuple[Agent]]:
        return CompiledAgent, (self.agent,)

    def _made(self, width: int) -> Steps:
        try:
            if self.agent.seeds.device.type != "cpu":
                raise CannotRun("it runs on the CPU only")
            describe(self.agent)
        except CannotRun as reason:
            raise TTNNError(f"compile_agent cannot run this agent: {reason}") from None
        steps = vars(self)["_steps"] = Steps(self.agent, width)
        return steps

    def _current(self) -> Steps:
        steps = self._steps
        return steps if steps.is_current() and not any(steps.hooks) else self._made(steps.width)

    def _for(self, inputs: Tensor) -> Steps:
        """Further observations of this width can then take the short cut."""
        width = inputs.shape[1] - bool(self.agent.encoder and self.agent.encoder.feeds_back)
        return self._current() if width == self._steps.width else self._made(width)

    def act(self, observation: Any, *, active: Tensor | None = None, mask: Any = None) -> Any:
        """As `Agent.act`."""
        agent = self.agent
        steps = self._current()
        if active is None and (action := steps.act(agent, observation, mask)) is not None:
            return action
        active = arguments.chosen_seeds("active", active, agent.seeds)
        inputs = agent.checked_inputs(observation, active)
        with agent.atomic_step(mask := agent.checked_mask(mask, inputs, active)):
            self._for(inputs).choose(inputs, active, mask)
            return agent.for_the_task(agent.last_action.clone())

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
        agent = self.agent
        steps = self._current()
        if (
            active is None
            and off_track is False
            and steps.learn(agent, observation, reward, terminated, truncated, mask)
        ):
            return
        outcome = agent.checked_outcome(observation, reward, terminated, truncated, off_track, active)
        with agent.atomic_step(
            mask := agent.checked_mask(mask, outcome.inputs, outcome.active & ~outcome.done)
        ):
            self._for(outcome.inputs).update(outcome, mask)


def compile_agent(agent: Agent) -> CompiledAgent:
    """A built-in agent's `act` and `learn` in compiled code, for a loop of your own on the CPU.

    They take, check and return the same as the agent's, and work in place on its tensors. The voting agent's
    own methods are compiled already.
    """
    return (
        agent if isinstance(agent, CompiledAgent) else CompiledAgent(arguments.of_kind("agent", agent, Agent))
    )

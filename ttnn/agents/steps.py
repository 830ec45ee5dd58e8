"""Calls an agent's compiled kernel for one step at a time."""

import contextlib
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent, Outcome
from ttnn.agents.kernel import ACT, ENTER, LEARN, MASKED, RAW, REFUSED, Server
from ttnn.compiler.binding import GLOBAL_HOOKS, check_unaltered
from ttnn.compiler.instance import Instance
from ttnn.compiler.values import KernelError
from ttnn.envs.kernel import NOT_DONE, End
from ttnn.errors import CannotRun
from ttnn.signals import lock_of
from ttnn.spaces.interface import Interface, Number
from ttnn.spaces.quick import PLAIN_FLAGS, PLAIN_TYPES, is_usual_outcome, quick_reader

TIME_LIMIT = int(End.TIME_LIMIT)
TERMINATED = int(End.TERMINATED)
RAW_ACT = RAW | ACT
RAW_LEARN = RAW | LEARN
MASK_ENTRIES = PLAIN_FLAGS | {int}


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
        fields = self.bound.layout.fields
        cached = [x for path, x in self.bound.buffers.items() if fields[path].is_cached and x.numel()]
        # Only these tensors' versions can show that the kernel's cache still holds.
        self._cached = cached if self.bound.seeds == 1 and not any(x.is_inference() for x in cached) else []
        self._versions: list[int] = []
        self.hooks = [*GLOBAL_HOOKS]
        for module in agent.modules():
            self.hooks += [module._forward_hooks, module._forward_pre_hooks]
        self._lock = lock_of(agent)
        self._read: Any = lambda observation: False
        if self.bound.seeds == 1 and self.bound.device.type == "cpu":
            with contextlib.suppress(CannotRun):
                self._open_short_cut(agent, interface)

    def _open_short_cut(self, agent: Agent, interface: Interface) -> None:
        check_unaltered(agent)
        arrays = self.bound.arrays()
        self._run = self.runner.of_seed(0)
        self._mask = arrays["mask"][0]
        self._takes_masks = agent.takes_masks and interface.actions.sizes == agent.head_sizes
        self._observed_mask = None
        if (spaces := agent.masked_inputs()) is not None:
            self._observed_mask = self._mask_within(spaces, arrays["given"][0])
        self._last_action = agent.last_action.numpy()
        self._is_plain = interface.actions.is_plain or not agent.interface
        # Memory views take a single number several times faster than arrays do.
        views: dict[str, Any] = {name: array.data for name, array in arrays.items()}
        self._reward = views["reward"]
        self._end = views["end"]
        self._is_active = views["is_active"]
        self._misuses = views.get("agent.notices.misuses", [0])
        self._doubts = views.get("agent.notices.doubts", [0])
        self._warned = 0
        self._read = quick_reader(interface, arrays["given"][0])

    def _mask_within(self, spaces: Interface, observation: np.ndarray) -> np.ndarray:
        """Returns a view of the observation's mask, which must have one flag for each action."""
        places = [place for leaf, place in spaces.places() if leaf.kind == "mask"]
        with contextlib.suppress(ValueError):
            (table,) = spaces.mask_tables
            (place,) = places
            has_flags = len(table.flags) == len(observation[place]) == len(self._mask)
            if self._takes_masks and has_flags and not spaces.tables["starts"][place].any():
                return observation[place]
        raise CannotRun("its mask needs the general reader")

    def _cache_flag(self) -> int:
        """Returns ENTER if the weights may have changed, so that the kernel clears its cache."""
        versions = [self._changes[1], *(tensor._version for tensor in self._cached)]
        has_changed = versions != self._versions
        self._versions = versions
        return ENTER * has_changed

    def _serve(
        self, request: int, inputs: Tensor, active: Tensor, mask: Tensor | None, **more: Tensor
    ) -> None:
        if mask is not None:
            request |= MASKED
            more["mask"] = mask
        self._versions = []  # since an inactive seed would not clear its cache
        self(request | ENTER, given=inputs[:, : self.width], is_active=active, **more)

    def choose(self, inputs: Tensor, active: Tensor, mask: Tensor | None) -> None:
        """The actions go into the agent's `last_action`."""
        self._serve(ACT, inputs, active, mask)

    def update(self, outcome: Outcome, mask: Tensor | None) -> None:
        end = outcome.end.masked_fill(~outcome.done, NOT_DONE)
        self._serve(LEARN, outcome.inputs, outcome.active, mask, reward=outcome.reward, end=end)

    def _copy_mask(self, mask: Any) -> bool:
        """Returns whether it has a usual form. The kernel checks its values."""
        if type(mask) is np.ndarray:
            is_usual = mask.shape == self._mask.shape and mask.dtype in PLAIN_TYPES
        else:
            is_list = type(mask) is list and len(mask) == len(self._mask)
            is_usual = is_list and set(map(type, mask)) <= MASK_ENTRIES and 0 <= min(mask) <= max(mask) <= 1
        if not (is_usual and self._takes_masks):
            return False
        self._mask[...] = mask
        return True

    def _short_cut(self, agent: Agent, request: int, mask: Any) -> bool:
        if mask is not None:
            if not self._copy_mask(mask):
                return False
            if self._observed_mask is not None:
                self._mask *= self._observed_mask
            request |= MASKED
        elif self._observed_mask is not None:
            self._mask[...] = self._observed_mask
            request |= MASKED
        self._is_active[0] = True
        try:
            if self._run(request | (self._cache_flag() if self._cached else ENTER)) == REFUSED:
                return False
        except BaseException as error:
            self._versions = []  # the kernel may not have cleared its cache
            if isinstance(error, KernelError):
                raise self.explained(error) from None
            raise
        if (warnings := self._misuses[0] | self._doubts[0]) != self._warned:
            self._warned = warnings
            agent.warn_once()
        return True

    def act(self, agent: Agent, observation: Any, mask: Any) -> Any:
        """Returns None if it declines."""
        with self._lock:
            is_usual = not agent._is_predicting and self._read(observation)
            if not (is_usual and self._short_cut(agent, RAW_ACT, mask)):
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
            return self._short_cut(agent, RAW_LEARN, mask)

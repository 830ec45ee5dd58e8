"""The modules that own the state of a user's `KernelAgent` or `TLearningKernel`."""

import dataclasses
import itertools
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import memory, rng
from ttnn.agents.kernel_steps import KernelSteps
from ttnn.agents.tlearning import TLearningAgent
from ttnn.compiler.fields import Part, Role, fixed, is_ours, mode, scratch, state
from ttnn.kernels import tlearning
from ttnn.kernels.base import AgentKernel
from ttnn.kernels.guarding import AgentAdapter, Dice
from ttnn.kernels.own import KernelAgent, TLearningKernel
from ttnn.kernels.random import stream
from ttnn.kernels.serving import Server
from ttnn.kernels.stays import has_stays
from ttnn.modules import preparing
from ttnn.modules.calling import Call, current
from ttnn.modules.holding import PartState, first_seeds, hold_state, seed_bytes
from ttnn.spaces.interface import Counts, Interface, Number

MOST_PICTURED = 64  # seeds


class OwnSteps(KernelSteps):
    _kernel: AgentKernel

    def _hold(self, own: Any, kernel: AgentKernel, keywords: Mapping[str, Any]) -> None:
        own._dice = Dice(stream(rng.Purpose.OWN, known_as="dice_key"))
        self.own_kernel, self.keywords, self._kernel = type(own), dict(keywords), kernel
        numbers, limits = [Number("")], np.zeros((2, 0))
        self.code_digest, self.identity = preparing.find_state(
            own, lambda: Server(kernel, self.head_sizes, numbers, limits)
        )
        memory.refuse_too_many(len(self.seeds), len(self.seeds), seed_bytes(kernel))
        hold_state(self, kernel, self.seeds)

    def as_kernel(self) -> Any:
        return self._kernel

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"keywords": self.keywords}

    def passing_state(self) -> dict[str, Tensor]:
        """Returns all state, since a user's methods may write to any of it."""
        return dict(self.state_dict(keep_vars=True))

    def learned_state(self) -> dict[str, Tensor]:
        return {name: x for name, x in super().learned_state().items() if "dice." not in name}


class OwnAgent(OwnSteps):
    stored_kind = "kernel"

    def __init__(
        self,
        seeds: rng.Seeds,
        kind: type[KernelAgent],
        keywords: Mapping[str, Any],
        variables: Counts,
        actions: int,
    ) -> None:
        super().__init__(seeds, None, actions)
        self.spaces: Interface = variables.interface
        own, keywords = kind.__new__(kind), preparing.typed_keywords(kind, keywords, "agent", skipped=2)
        counts = (len(variables), actions) if kind.__init__ is not KernelAgent.__init__ else ()
        preparing.initialise(own, counts, keywords)
        own.training = mode()
        self._hold(own, AgentAdapter(own, len(variables), actions), keywords)
        if not hasattr(self, "own"):  # whose mode the user's kernel reads
            self.add_module("own", PartState())

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"spaces": dataclasses.asdict(self.spaces)}

    def input_limits(self) -> np.ndarray:
        return np.full((2, len(self.spaces.numbers)), [[-sys.float_info.max], [sys.float_info.max]])


class Sight(Part):
    """What a `TLearningKernel` makes of an observation."""

    def __init__(self, agent: TLearningKernel, width: int) -> None:
        self.agent, self.rounds = agent, scratch()
        self.given = state(Role.EXCHANGE, "the observation, and the last action", width, dtype=np.float64)
        self.volley = state(Role.EXCHANGE, "each line's spike time", agent.volley.size, dtype=np.int16)
        self.winner = state(Role.EXCHANGE, "the cluster id")

    def run(self, feeds_back: int) -> int:
        agent, self.rounds = self.agent, 0
        if feeds_back:
            agent.last_action[0] = int(self.given[len(self.given) - 1])
        agent.encode(self.given)
        for line in range(len(self.volley)):
            self.volley[line] = agent.volley[line]
        self.winner = agent.winner()[0]
        return 0


class OwnTLearning(OwnSteps, TLearningAgent):
    """The paper's columns hold its weights, so that explorers and reports find them where they always are."""

    def __init__(
        self, seeds: rng.Seeds, kind: type[TLearningKernel], keywords: Mapping[str, Any], **columns: Any
    ) -> None:
        vars(self)["own_kernel"] = kind
        TLearningAgent.__init__(self, seeds, **columns)
        tlearning.TLearningKernel.__init__(own := kind.__new__(kind), *self.kernel_arguments())
        preparing.initialise(own, (), keywords := preparing.typed_keywords(kind, keywords, "agent"))
        own._has_the_ramp = fixed(is_ours(kind.response) and is_ours(kind.integrate))
        preparing.fix_shapes(own, ("rows", "neurons", "lines", "actions"))
        self._hold(own, own, keywords)
        if has_stays(own):
            own._has_stays = fixed(True)
            own.cluster_weights.within = (0, own.cluster_max)

    def _sight(self, inputs: Tensor) -> dict[str, Tensor]:
        """Its methods may draw random numbers or write to its state, so that is put back."""
        before, width = {name: x.clone() for name, x in self.state_dict().items()}, inputs.shape[1]
        try:
            call = current(self, (Sight, width), lambda _: Call(self, Sight(self.as_kernel(), width)))
            return call(self.encoder.feeds_back, given=inputs)
        finally:
            for name, own in self.state_dict().items():
                own.copy_(before[name])

    def input_volley(self, inputs: Tensor) -> Tensor:
        return self._sight(inputs)["volley"].clone()

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        return self._sight(inputs)["winner"].clone()

    def cluster_ids(self, rows: slice) -> Tensor:
        """Returns the winner for a value within each combination of intervals."""
        agent = first_seeds(self, min(rows.stop or MOST_PICTURED, MOST_PICTURED)).eval()
        width = max(self.encoder.needed, len(self.task_interface.numbers) if self.task_interface else 0)
        inputs, winners = (
            torch.zeros(len(agent.seeds), width + self.encoder.feeds_back, dtype=torch.float64),
            [],
        )
        for values in itertools.product(*(_middles(kind.edges) for kind in self.encoder.variables.values())):
            inputs[:, list(self.encoder.variables)] = torch.tensor(values, dtype=torch.float64)
            winners.append(agent.cluster_winners(inputs))
        return torch.stack(winners, 1)[rows].to(self.seeds.device)


def _middles(edges: tuple[float, ...]) -> list[float]:
    """The outer intervals count as wide as their neighbours."""
    first, last = (edges[1] - edges[0], edges[-1] - edges[-2]) if edges[1:] else (1.0, 1.0)
    return [
        (low + high) / 2 for low, high in itertools.pairwise((edges[0] - first, *edges, edges[-1] + last))
    ]


def is_an_agent(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, KernelAgent | TLearningKernel)

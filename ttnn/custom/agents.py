"""Builds a user's agent: a torch module as it is, and a kernel within a module that holds its state."""

import dataclasses
import inspect
import itertools
import pkgutil
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import memory, rng
from ttnn.agents.base import Agent
from ttnn.agents.columns import Column
from ttnn.agents.compiled import KernelSteps
from ttnn.agents.kernel import AgentKernel, Server
from ttnn.agents.network.kernel import WiredColumns
from ttnn.agents.network.module import NetworkAgent
from ttnn.agents.paper import kernels
from ttnn.agents.paper.modules import CriticAgent, QLearningAgent, TLearningAgent
from ttnn.agents.paper.stays import has_stays
from ttnn.compiler.binding import PartState, first_seeds, preserved, register_state, seed_bytes
from ttnn.compiler.fields import fixed, is_ours, mode
from ttnn.compiler.instance import invoke
from ttnn.compiler.primitives import Array, stream
from ttnn.custom import preparing
from ttnn.custom.adapters import AgentAdapter, Rng
from ttnn.custom.kernels import CustomColumn, KernelAgent, Layer, LayerAsAgent
from ttnn.custom.preparing import parameters_of
from ttnn.errors import SettingError, TTNNError, one_line, show, users_line
from ttnn.spaces.interface import Counts, Interface, Number

MOST_PICTURED = 64  # seeds


AGENT_METHODS = ("encode", "fade", "reinforce", "choose", "respond", "act", "learn", "end_episode")


def _positional(kind: type) -> int:
    """Returns how many arguments its `__init__` takes before its keywords."""
    return 2 * issubclass(kind, KernelAgent | Layer)


def _typed(kind: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    return preparing.typed_keywords(kind, keywords, "agent", _positional(kind))


class CustomKernelAgent(KernelSteps):
    _kernel: Any

    def _prepare(self, own: Any, kernel: AgentKernel) -> None:
        own._rng = Rng(stream(rng.Purpose.OWN, known_as="dice_key"))
        numbers = [Number("")]
        limits = np.zeros((2, 0))
        self.code_digest, self.identity = preparing.find_state(
            own, lambda: Server(kernel, self.head_sizes, numbers, limits)
        )

    def _hold(self, kind: type, own: Any, kernel: AgentKernel, keywords: Mapping[str, Any]) -> None:
        self.custom_kernel = kind
        self.keywords = dict(keywords)
        self._kernel = kernel
        self._prepare(own, kernel)
        memory.check_seed_memory(len(self.seeds), len(self.seeds), seed_bytes(kernel))
        register_state(self, kernel, self.seeds)

    def as_kernel(self) -> Any:
        return self._kernel

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"keywords": self.keywords}

    def recurrent_state(self) -> dict[str, Tensor]:
        """Returns all state, since a user's methods may write to any of it."""
        return dict(self.state_dict(keep_vars=True))

    def learned_state(self) -> dict[str, Tensor]:
        return {name: x for name, x in super().learned_state().items() if "dice." not in name}


class CustomAgent(CustomKernelAgent):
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
        own = kind.__new__(kind)
        keywords = _typed(kind, keywords)
        counts = (len(variables), actions) if kind.__init__ is not KernelAgent.__init__ else ()
        preparing.initialise(own, counts, keywords)
        own.training = mode()
        self._hold(kind, own, AgentAdapter(own, len(variables), actions), keywords)
        if not hasattr(self, "own"):  # whose mode the user's kernel reads
            self.add_module("own", PartState())

    def stored_arguments(self) -> dict[str, Any]:
        return super().stored_arguments() | {"spaces": dataclasses.asdict(self.spaces)}

    def input_limits(self) -> np.ndarray:
        return np.full((2, len(self.spaces.numbers)), [[-sys.float_info.max], [sys.float_info.max]])


def rule_of(kind: Any, base: type, set_up: Callable[[Any], None], keywords: Mapping[str, Any]) -> Any:
    """Returns a built-in kernel with the methods of a user's class.

    set_up: gives it its built-in attributes.
    """
    is_layer = issubclass(kind, Layer)
    is_agent = issubclass(base, kernels.TLearningKernel)
    if not is_agent:
        for name in AGENT_METHODS:
            if not is_ours(getattr(kind, name, Column)):
                raise preparing.refuse(kind, f"replaces {name}, which a layer's columns do not have")
    wanted = [kind, *([LayerAsAgent] if is_layer and is_agent else []), base]
    bases = [x for x in wanted if not any(other is not x and issubclass(other, x) for other in wanted)]
    rule = object.__new__(preparing.mixed(*bases) if bases[1:] else bases[0])
    set_up(rule)
    arguments = (
        (getattr(rule, "_fields", [range(rule.lines)] * rule.columns), rule._params) if is_layer else ()
    )
    preparing.initialise(rule, arguments, keywords)
    return rule


def _encode_and_race(agent: Any, inputs: Array, volley: Array, winner: Array) -> None:
    if agent.encoder.feeds_back:
        agent.last_action[0] = int(inputs[len(inputs) - 1])
    agent.encode(inputs)
    volley[:] = agent.volley
    winner[0] = agent.winner()[0]


class CustomColumns(CustomKernelAgent, TLearningAgent):
    """The paper's columns hold its weights, so that explorers and reports find them where they always are."""

    built_in: Any = TLearningAgent

    def __init__(self, seeds: rng.Seeds, kind: Any, keywords: Mapping[str, Any], **columns: Any) -> None:
        vars(self)["custom_kernel"] = kind
        self.built_in.__init__(self, seeds, **columns)
        plain = self.built_in.as_kernel(self)
        keywords = _typed(kind, keywords)
        rule = rule_of(
            kind, type(plain), lambda rule: vars(rule).update(vars(plain), _has_stays=fixed(False)), keywords
        )
        rule._has_the_ramp = fixed(
            is_ours(kind.response) and is_ours(kind.integrate) and not rule._has_step.value
        )
        preparing.fix_shapes(rule, ("rows", "neurons", "lines", "actions"))
        self._hold(kind, rule, rule, keywords)
        if has_stays(rule):
            rule._has_stays = fixed(True)
            rule.cluster_weights.within = (0, rule.cluster_max)

    def _look(self, inputs: Tensor) -> list[Tensor]:
        """Its methods may draw random numbers or write to its state, so that is put back."""
        volley = torch.zeros_like(self.clustering.weights[..., 0])
        with preserved(self.state_dict().values()):
            return invoke(self, _encode_and_race, inputs, volley, torch.zeros_like(self.seeds)[:, None])

    def input_volley(self, inputs: Tensor) -> Tensor:
        return self._look(inputs)[1]

    def cluster_winners(self, inputs: Tensor) -> Tensor:
        return self._look(inputs)[2][:, 0]

    def cluster_ids(self, rows: slice) -> Tensor:
        """Returns the winner for a value within each combination of intervals."""
        agent = first_seeds(self, min(rows.stop or MOST_PICTURED, MOST_PICTURED)).eval()
        width = max(self.encoder.needed, len(self.task_interface.numbers) if self.task_interface else 0)
        inputs = torch.zeros(len(agent.seeds), width + self.encoder.feeds_back, dtype=torch.float64)
        winners = []
        for values in itertools.product(*(_middles(kind.edges) for kind in self.encoder.variables.values())):
            inputs[:, list(self.encoder.variables)] = torch.tensor(values, dtype=torch.float64)
            winners.append(agent.cluster_winners(inputs))
        return torch.stack(winners, 1)[rows].to(self.seeds.device)


class CustomCritic(CustomColumns, CriticAgent):
    built_in = CriticAgent


class CustomQLearning(CustomColumns, QLearningAgent):
    built_in = QLearningAgent


class CustomNetwork(CustomKernelAgent, NetworkAgent):
    def __init__(self, seeds: rng.Seeds, kind: type, keywords: Mapping[str, Any], **network: Any) -> None:
        vars(self).update(custom_kernel=kind, keywords=_typed(kind, keywords))
        NetworkAgent.__init__(self, seeds, **network)

    def _make_columns(self, *sizes: Any) -> WiredColumns:
        rule = rule_of(
            self.custom_kernel, WiredColumns, lambda rule: rule._set_up_wired(*sizes), self.keywords
        )
        preparing.fix_shapes(rule, ("columns", "lines", "neurons"))
        return rule

    def _make_kernel(self) -> Any:
        kernel: Any = super()._make_kernel()
        self._prepare(kernel.layer.spiking, kernel)
        return kernel


WRAPPERS: dict[type, Any] = {
    TLearningAgent: CustomColumns,
    CriticAgent: CustomCritic,
    QLearningAgent: CustomQLearning,
    NetworkAgent: CustomNetwork,
}
"""The module that holds a user's column, for each built-in agent that can take one."""


def _middles(edges: tuple[float, ...]) -> list[float]:
    """The outer intervals count as wide as their neighbours."""
    first, last = (edges[1] - edges[0], edges[-1] - edges[-2]) if edges[1:] else (1.0, 1.0)
    return [
        (low + high) / 2 for low, high in itertools.pairwise((edges[0] - first, *edges, edges[-1] + last))
    ]


def is_kernel_agent(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, KernelAgent | CustomColumn)


KEY = "agent._target_"


KINDS = "a subclass of ttnn.Agent, KernelAgent, TLearningKernel or kernel.Layer"


def _is_a_kind(kind: Any) -> bool:
    return is_kernel_agent(kind) or (isinstance(kind, type) and issubclass(kind, Agent))


def name_of(kind: Any) -> str:
    if not _is_a_kind(kind):
        raise SettingError("agent", kind, f"must be {KINDS}, the class itself")
    return f"{kind.__module__}.{kind.__qualname__}"


def imported(target: str) -> type:
    """Only for a name that the user has typed, never for one from a stored run."""
    try:
        kind = pkgutil.resolve_name(target)
    except Exception as error:
        where = "" if isinstance(error, ImportError | AttributeError) else users_line(error)
        raise SettingError(KEY, target, f"cannot be imported: {show(one_line(error))}{where}") from error
    if not _is_a_kind(kind):
        raise SettingError(KEY, target, f"must name {KINDS}, as module.Class")
    return kind


def keywords_of(kind: Any) -> list[str]:
    """Those that it names, and those of the classes that it passes the rest on to."""
    if is_kernel_agent(kind):
        return list(parameters_of(kind, _positional(kind)))
    names: list[str] = []
    for base in kind.__mro__:
        if "__init__" in vars(base) and issubclass(base, Agent):
            parameters = list(inspect.signature(base.__init__).parameters.values())[1:]
            names += [x.name for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
            if not any(x.kind in (x.VAR_KEYWORD, x.VAR_POSITIONAL) for x in parameters):
                break
    return names


def built(
    kind: Any, base: type, seeds: rng.Seeds, offered: Mapping[str, Any], given: Mapping[str, Any]
) -> Agent:
    """Makes an agent from a user's class.

    base: the built-in agent that it changes.
    offered: what that would get. given: the user's own keywords.
    """
    if is_kernel_agent(kind):
        return (CustomAgent if issubclass(kind, KernelAgent) else WRAPPERS[base])(
            seeds, kind, given, **offered
        )
    name = kind.__name__
    names = keywords_of(kind)
    if offered.get("previous_action") and "previous_action" not in names:
        raise SettingError(
            "encoder.previous_action", True, f"must be false, since {name} does not take previous_action"
        )
    taken = {key: value for key, value in offered.items() if key in names}
    try:
        agent = kind(seeds, **taken | dict(given))
    except TTNNError:
        raise
    except Exception as error:
        call = f"{name}({', '.join(['seeds', *(f'{key}=' for key in taken | dict(given))])})"
        raise TTNNError(f"{call} failed: {show(one_line(error))}{users_line(error)}") from error
    _check_buffers(agent, len(rng.seed_numbers(seeds)))
    return agent


def _check_buffers(agent: Agent, seeds: int) -> None:
    """A run that resumed without some of the state would go wrong without a word."""
    for path, module in agent.named_modules(prefix=type(agent).__name__):
        for key, value in vars(module).items():
            if isinstance(value, Tensor):
                raise TTNNError(
                    f"{path}.{key} is a tensor that no checkpoint would hold; use register_buffer, "
                    "with persistent=False for a constant"
                )
    for key, buffer in agent.state_dict().items():
        if buffer.shape[:1] != (seeds,):
            raise TTNNError(
                f"{type(agent).__name__}.{key} has the shape {list(buffer.shape)}; "
                "state must be [seeds, ...], and a constant needs persistent=False"
            )

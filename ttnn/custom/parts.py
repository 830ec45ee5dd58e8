"""Which built-in agent a user's class changes, and which keys of a configuration go to that class."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from ttnn.agents.base import Agent
from ttnn.agents.paper.config import encoder_arguments
from ttnn.agents.parts import AgentPart, Settings, Size, Task, spaces_of
from ttnn.agents.table import AGENTS
from ttnn.custom.agents import WRAPPERS, CustomAgent, is_kernel_agent, keywords_of
from ttnn.custom.kernels import KernelAgent
from ttnn.params import Params, keywords, setting
from ttnn.spaces.interface import Counts


@dataclasses.dataclass(frozen=True, kw_only=True)
class CustomAgentKeys(Params):
    _target_: str | None = setting(
        None, "An `Agent`, `KernelAgent`, `TLearningKernel` or `kernel.Layer` of your own, as `module.Class`."
    )
    kwargs: dict = setting({}, "Keywords for that class; `agent.KEY=X` sets them too.", parse=keywords)


@dataclasses.dataclass(frozen=True, kw_only=True)
class UnsortedKeys(Params):
    """What a configuration holds for a class that has not been imported yet."""

    base: dict = setting({}, "For the built-in agent that it changes.", parse=keywords)
    offered: dict = setting({}, "For the class, if it has such keywords.", parse=keywords)


def _kernel_arguments(config: Settings, task: Task) -> dict[str, Any]:
    return {"variables": Counts.of(spaces_of(task)), "actions": task.actions}


def _unknown_size(config: Settings, task: Task) -> Size:
    return Size(0)


OPTIONAL_SECTIONS = ("encoder", "clustering", "reinforcement", "table")
ALL_AGENTS = AGENTS | {
    "kernel": AgentPart(CustomAgent, Params, _kernel_arguments, _unknown_size, ()),
    "module": AgentPart(Agent, Params, encoder_arguments, _unknown_size, ("encoder",)),
    "custom": AgentPart(Agent, UnsortedKeys, encoder_arguments, _unknown_size, OPTIONAL_SECTIONS),
}


def base_name(kind: type, chosen: Any) -> str:
    """Returns the row of the agent that a class changes. chosen: the one that the configuration names."""
    chosen_kind = AGENTS[chosen].kind if chosen in list(AGENTS) else None
    if is_kernel_agent(kind):
        return (
            "kernel" if issubclass(kind, KernelAgent) else chosen if chosen_kind in WRAPPERS else "tlearning"
        )
    rows = {part.kind: name for name, part in reversed(ALL_AGENTS.items())} | {
        Agent: "module",
        chosen_kind: chosen,
    }
    return next(rows[base] for base in kind.__mro__ if base in rows)


def sorted_keys(agent: Mapping[str, Any], kind: type, known: Collection[str]) -> dict[str, Any]:
    """Sorts them into the class's keywords and the keys of its base. known: those of any built-in agent."""
    name = base_name(kind, agent["base"].get("name"))
    names = keywords_of(kind)
    of_base = {field.name for field in dataclasses.fields(ALL_AGENTS[name].params)}
    kwargs = {
        key: x for key, x in agent["offered"].items() if key != "name" and (key in names or key not in known)
    }
    kwargs |= {key: x for key, x in agent["kwargs"].items() if key in names or key not in of_base}
    base_keys = {key: x for key, x in (agent["base"] | agent["kwargs"]).items() if key in of_base}
    return base_keys | {"name": name, "_target_": agent["_target_"], "kwargs": kwargs}

"""An agent of the user's own: finding its class, and calling it with what it takes."""

import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Agent
from ttnn.agents.own import OwnAgent, OwnTLearning, is_an_agent
from ttnn.errors import SettingError, TTNNError, one_line, show, users_line
from ttnn.kernels.own import KernelAgent
from ttnn.modules.preparing import parameters_of

KEY = "agent._target_"


KINDS = "a subclass of ttnn.Agent, KernelAgent or TLearningKernel"


def _is_a_kind(kind: Any) -> bool:
    return is_an_agent(kind) or (isinstance(kind, type) and issubclass(kind, Agent))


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
    if is_an_agent(kind):
        return list(parameters_of(kind, 2 * issubclass(kind, KernelAgent)))
    names: list[str] = []
    for base in kind.__mro__:
        if "__init__" in vars(base) and issubclass(base, Agent):
            parameters = list(inspect.signature(base.__init__).parameters.values())[1:]
            names += [x.name for x in parameters if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
            if not any(x.kind in (x.VAR_KEYWORD, x.VAR_POSITIONAL) for x in parameters):
                break
    return names


def built(kind: Any, seeds: rng.Seeds, offered: Mapping[str, Any], given: Mapping[str, Any]) -> Agent:
    """offered: what a built-in agent would get. given: the user's own keywords."""
    if is_an_agent(kind):
        return (OwnAgent if issubclass(kind, KernelAgent) else OwnTLearning)(seeds, kind, given, **offered)
    name, names = kind.__name__, keywords_of(kind)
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
    _refuse_unsaved_state(agent, len(rng.seed_numbers(seeds)))
    return agent


def _refuse_unsaved_state(agent: Agent, seeds: int) -> None:
    """A run that resumed without some of the state would go wrong without a word."""
    for path, module in agent.named_modules(prefix=type(agent).__name__):
        for key, value in vars(module).items():
            if isinstance(value, Tensor):
                raise TTNNError(
                    f"{path}.{key} is a tensor that no checkpoint would hold; use register_buffer, "
                    "with persistent=False for a constant"
                )
    for key, state in agent.state_dict().items():
        if state.shape[:1] != (seeds,):
            raise TTNNError(
                f"{type(agent).__name__}.{key} has the shape {list(state.shape)}; "
                "state must be [seeds, ...], and a constant needs persistent=False"
            )

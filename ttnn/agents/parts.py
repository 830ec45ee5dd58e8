"""What a configuration needs to know of an agent, and what an agent needs to know of its task."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from ttnn.agents.base import Agent
from ttnn.errors import SettingError, TTNNError
from ttnn.params import P, Params
from ttnn.spaces.interface import Interface

Settings: TypeAlias = Any
"""A whole `Config`, as the parts read it. The schema lists the parts, so they cannot import it."""


class Input(NamedTuple):
    name: str
    column: int
    edges: tuple[float, ...]
    categorical: bool = False


class Task(NamedTuple):
    """What an agent needs to know of its environment. Checkpoints hold it, so agents load without one."""

    actions: int
    inputs: tuple[Input, ...]  # of the encoder, for an agent that has fixed intervals
    first_reward: float  # of one step, played only if `agent.initial_value` is null
    interface: Interface | None = None  # None if the checkpoint does not describe the spaces

    def as_json(self) -> dict[str, Any]:
        interface = self.interface and dataclasses.asdict(self.interface)
        return self._asdict() | {"inputs": [part._asdict() for part in self.inputs], "interface": interface}

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Task":
        inputs = tuple(Input(**part | {"edges": tuple(part["edges"])}) for part in stored["inputs"])
        interface = Interface.from_json(stored["interface"]) if stored.get("interface") else None
        if type(stored["actions"]) is not int or (interface and interface.actions.count != stored["actions"]):
            raise ValueError("actions must be their number")
        return Task(stored["actions"], inputs, float(stored["first_reward"]), interface)


class Size(NamedTuple):
    """The estimated size of one seed."""

    state_bytes: int
    eager_bytes: int = 0  # what a step of the torch engine needs besides
    rows: int = 0  # of action weights


class AgentPart(NamedTuple):
    kind: type[Agent]
    params: type[Params]
    arguments: Callable[[Settings, Task], dict[str, Any]]  # of `kind`, after the seeds
    size: Callable[[Settings, Task], Size]
    sections: tuple[str, ...]  # of the configuration, among those that only some agents read
    explorable: bool = False
    knows_warmup: bool = False  # whether it acts on the warm-up's length

    def check_config(self, config: Settings) -> None:
        if config.exploration.part.kind is not None and not self.explorable:
            raise SettingError(
                "exploration", config.exploration.name, f"must be none for agent={config.agent_label}"
            )
        if config.encoder.previous_action and "table" in self.sections:
            raise SettingError(
                "encoder.previous_action", True, f"must be false for agent={config.agent_label}"
            )


def spaces_of(task: Task) -> Interface:
    if task.interface is None:
        raise TTNNError("the stored run is damaged: it lacks the task's spaces, which this agent needs")
    return task.interface


def params_from(kind: type[P], section: Any, **changes: Any) -> P:
    return kind(**{field.name: getattr(section, field.name) for field in dataclasses.fields(kind)} | changes)

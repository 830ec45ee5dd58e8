"""What a run knows of its task, and what its user has handed over from Python."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ttnn.spaces.interface import Interface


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
    interface: Interface | None = None  # release 1 did not store it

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


class Own(NamedTuple):
    """Code cannot be stored, so a run's configuration holds only the names of these."""

    env: Callable[..., Any] | None = None
    agent: type | None = None
    teacher: Callable[[Any], Any] | None = None

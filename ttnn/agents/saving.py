"""An agent alone in a file: how to make it again, and its whole state."""

import dataclasses
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ttnn import files, tensor_files
from ttnn.agents.base import Agent
from ttnn.agents.critic import CriticAgent
from ttnn.agents.handset import HandSetAgent
from ttnn.agents.qlearning import QLearningAgent
from ttnn.agents.tlearning import TLearningAgent
from ttnn.agents.voting import VotingAgent
from ttnn.errors import TTNNError
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Encoder, Intervals
from ttnn.params import Params
from ttnn.spaces.interface import Counts, Interface

RECIPE = "agent"  # the entry of the metadata that tells such a file from a checkpoint
_COLUMNS = {"clustering": "clustering", "reinforcement": "reinforcement"}
KINDS: dict[str, tuple[type[Agent], dict[str, str]]] = {
    "voting": (VotingAgent, {"voting": ""}),
    "qlearning": (QLearningAgent, _COLUMNS | {"qlearning": ""}),
    "critic": (CriticAgent, _COLUMNS | {"critic": "critic"}),
    "tlearning": (TLearningAgent, _COLUMNS),
    "optimal": (HandSetAgent, {"reinforcement": "reinforcement"}),
    "own": (Agent, {}),
}
"""Subclasses first. Each has its arguments that are parameter sets, with the module that holds them."""


def recipe_of(agent: Agent) -> dict[str, Any]:
    """Plain values, from which `arguments_of` makes its constructor's arguments again."""
    name, (kind, sets) = next(row for row in KINDS.items() if isinstance(agent, row[1][0]))
    recipe: dict[str, Any] = {"name": name, "actions": agent.head_sizes}
    if type(agent) is not kind:
        recipe["class"] = f"{type(agent).__module__}.{type(agent).__qualname__}"
    for argument, module in sets.items():
        params: Params = agent.get_submodule(module).params  # type: ignore[assignment]
        recipe[argument] = params.as_dict()
    if isinstance(agent, VotingAgent):
        recipe["spaces"] = dataclasses.asdict(agent.spaces)
    if isinstance(agent, QLearningAgent):
        recipe["warmup"] = agent.warmup
    if agent.encoder is not None:
        variables = [
            (x, kind.count if isinstance(kind, Categories) else kind.edges)
            for x, kind in agent.encoder.variables.items()
        ]
        recipe["encoder"] = {"variables": variables, "hot": agent.encoder.hot}
    return dict(json.loads(json.dumps(recipe)))


def arguments_of(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """After the seeds."""
    heads, name = recipe["actions"], recipe["name"]
    arguments = {key: recipe[key] for key in (*KINDS[name][1], "warmup") if key in recipe}
    arguments["actions"] = heads[0] if len(heads) == 1 else heads
    if "spaces" in recipe:
        arguments["variables"] = Counts.of(Interface.from_json(recipe["spaces"]))
    if "encoder" in recipe:
        variables = {
            x: Categories(kind) if isinstance(kind, int) else Intervals(kind)
            for x, kind in recipe["encoder"]["variables"]
        }
        if variables.pop(PREVIOUS_ACTION, None):
            arguments["previous_action"] = True
        arguments["encoder"] = Encoder(variables, recipe["encoder"]["hot"])
    if name == "optimal":
        arguments["weights"] = torch.zeros(
            arguments["encoder"].patterns, arguments.pop("actions"), dtype=torch.int64
        )
    return arguments


def save(agent: Agent, given: str | os.PathLike[str]) -> None:
    path = files.as_path("path", given, "a file")
    if path.name in files.RESULTS:
        raise TTNNError(f"{path} is the name of a run's own file; choose another")
    if path.exists() and not (path.is_file() and is_saved_agent(path)):
        raise TTNNError(f"{path} exists and is no saved agent, so it is left alone; choose another path")
    interface = agent.interface or agent.task_interface
    recipe = recipe_of(agent) | {
        "interface": interface and dataclasses.asdict(interface),
        "is_native": agent.interface is not None,
    }
    with files.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    tensor_files.write(path, agent.state_dict(), {RECIPE: json.dumps(recipe)})


def is_saved_agent(path: Path) -> bool:
    try:
        return path.is_file() and (path.stat().st_size == 0 or RECIPE in tensor_files.metadata_of(path))
    except TTNNError:
        return False


class SavedAgent(NamedTuple):
    path: Path
    recipe: dict[str, Any]
    tensors: dict[str, Tensor]
    seeds: list[int]
    own_class: str | None  # the name of a user's class

    @staticmethod
    def read(path: Path) -> "SavedAgent":
        tensors, metadata = tensor_files.read(path)
        with tensor_files.reading(path, RECIPE):
            recipe, seeds = json.loads(metadata[RECIPE]), [int(seed) for seed in tensors["seeds"]]
            return SavedAgent(path, recipe, tensors, seeds, recipe.get("class") and str(recipe["class"]))

    def agent(self, rows: slice, make: Callable[..., Agent] | None = None) -> Agent:
        """make: takes the seeds and the arguments, in place of the built-in class."""
        with tensor_files.reading(self.path, RECIPE):
            seeds, arguments = self.seeds[rows], arguments_of(self.recipe)
            agent = make(seeds, arguments) if make else KINDS[self.recipe["name"]][0](seeds, **arguments)
            agent.task_interface = self.recipe["interface"] and Interface.from_json(self.recipe["interface"])
            agent.interface = agent.task_interface if self.recipe["is_native"] else None
            state = {name: tensor[rows] for name, tensor in self.tensors.items()}
        tensor_files.fill(agent, state, self.path)
        return agent

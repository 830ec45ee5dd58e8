"""Makes an agent again from the file that `saving` has written."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ttnn import tensor_files, upgrade
from ttnn.agents.base import Agent
from ttnn.agents.saving import RECIPE
from ttnn.custom.agents import built
from ttnn.custom.parts import ALL_AGENTS
from ttnn.errors import TTNNError
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Encoder, Intervals
from ttnn.spaces.interface import Counts, Interface

KINDS = {part.kind.stored_kind: part.kind for part in ALL_AGENTS.values()}
PLAIN_ARGUMENTS = ("voting", "control", "clustering", "reinforcement", "qlearning", "critic", "warmup")


def arguments_of(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments for its constructor."""
    heads = recipe["actions"]
    name = recipe["name"]
    arguments = {key: recipe[key] for key in PLAIN_ARGUMENTS if key in recipe}
    arguments["actions"] = heads[0] if len(heads) == 1 else heads
    if name == "control":
        arguments["actions"] = len(heads)
    if "spaces" in recipe:
        arguments["variables"] = Counts.of(Interface.from_json(recipe["spaces"]))
    if "encoder" in recipe:
        variables = {
            x: Categories(kind) if isinstance(kind, int) else Intervals(kind)
            for x, kind in recipe["encoder"]["variables"]
        }
        if variables.pop(PREVIOUS_ACTION, None):
            arguments["previous_action"] = True
        times = recipe["encoder"].get("times")
        arguments["encoder"] = Encoder(variables, recipe["encoder"]["hot"], times and times[: len(variables)])
    if name == "optimal":
        arguments["weights"] = torch.zeros(
            arguments["encoder"].patterns, arguments.pop("actions"), dtype=torch.int64
        )
    return arguments


def warn_of_changed_code(module: Any, digest: str | None, state: Mapping[str, Tensor]) -> None:
    """Warns if a user's kernel has changed since it was stored. digest, state: as they were stored."""
    if digest and digest != module.code_digest and module.custom_kernel is not None:
        changed = f"The code of {module.custom_kernel.__name__} has changed since this was stored"
        forms = [
            {name: (x.dtype, x.shape[1:]) for name, x in side.items()}
            for side in (state, module.state_dict())
        ]
        for name in forms[1]:
            if forms[0].get(name) != forms[1][name]:
                raise TTNNError(
                    f"{changed}, and its {name} no longer fits; undo that change, or start a new run"
                )
        module.warn_once(
            {"code": f"{changed}. It goes on with the new code, so no single version gives these results."}
        )


class SavedAgent(NamedTuple):
    path: Path
    recipe: dict[str, Any]
    tensors: dict[str, Tensor]
    seeds: list[int]
    custom_class: str | None  # the name of a user's class

    @staticmethod
    def read(path: Path) -> "SavedAgent":
        tensors, metadata = tensor_files.read(path)
        with tensor_files.reading(path, RECIPE):
            recipe = upgrade.recipe(json.loads(metadata[RECIPE]))
            seeds = [int(seed) for seed in tensors["seeds"]]
            return SavedAgent(path, recipe, tensors, seeds, recipe.get("class") and str(recipe["class"]))

    def untrained(self, seeds: list[int], kind: type | None) -> Agent:
        with tensor_files.reading(self.path, RECIPE):
            base = KINDS[self.recipe["name"]]
            arguments = arguments_of(self.recipe)
            agent = (
                built(kind, base, seeds, arguments, self.recipe.get("keywords", {}))
                if kind
                else base(seeds, **arguments)
            )
            agent.task_interface = self.recipe["interface"] and Interface.from_json(self.recipe["interface"])
        return agent

    def agent(self, rows: slice, kind: type | None) -> Agent:
        agent = self.untrained(self.seeds[rows], kind)
        with tensor_files.reading(self.path, RECIPE):
            agent.interface = agent.task_interface if self.recipe["is_native"] else None
            state = {name: tensor[rows] for name, tensor in self.tensors.items()}
        warn_of_changed_code(agent, self.recipe.get("code"), state)
        tensor_files.fill(agent, state, self.path)
        return agent

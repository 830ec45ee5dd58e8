"""Makes an agent again from the file that `saving` has written."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ttnn import tensor_files
from ttnn.agents.base import Agent
from ttnn.agents.control import ControlAgent
from ttnn.agents.critic import CriticAgent
from ttnn.agents.handset import HandSetAgent
from ttnn.agents.qlearning import QLearningAgent
from ttnn.agents.saving import RECIPE
from ttnn.agents.tlearning import TLearningAgent
from ttnn.agents.voting import VotingAgent
from ttnn.errors import TTNNError
from ttnn.kernels.voting.params import BEFORE_FORMAT_3
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Encoder, Intervals
from ttnn.spaces.interface import Counts, Interface

KINDS: dict[str, type[Agent]] = {
    kind.stored_kind: kind
    for kind in (VotingAgent, ControlAgent, QLearningAgent, CriticAgent, TLearningAgent, HandSetAgent, Agent)
}
PLAIN_ARGUMENTS = ("voting", "control", "clustering", "reinforcement", "qlearning", "critic", "warmup")


def arguments_of(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments for its constructor."""
    heads, name = recipe["actions"], recipe["name"]
    arguments = {key: recipe[key] for key in PLAIN_ARGUMENTS if key in recipe}
    arguments["actions"] = heads[0] if len(heads) == 1 else heads
    if name == "control":
        arguments["actions"] = len(heads)
    if "voting" in recipe:
        arguments["voting"] = BEFORE_FORMAT_3 | recipe["voting"]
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


def tell_of_changed_code(module: Any, digest: str | None, state: Mapping[str, Tensor]) -> None:
    """Warns if a user's kernel has changed since it was stored. digest, state: as they were stored."""
    if digest and digest != module.code_digest and module.own_kernel is not None:
        changed = f"The code of {module.own_kernel.__name__} has changed since this was stored"
        forms = [
            {name: (x.dtype, x.shape[1:]) for name, x in side.items()}
            for side in (state, module.state_dict())
        ]
        for name in (name for name in forms[1] if forms[0].get(name) != forms[1][name]):
            raise TTNNError(f"{changed}, and its {name} no longer fits; undo that change, or start a new run")
        module.tell(
            {"code": f"{changed}. It goes on with the new code, so no single version gives these results."}
        )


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
            agent = make(seeds, arguments) if make else KINDS[self.recipe["name"]](seeds, **arguments)
            agent.task_interface = self.recipe["interface"] and Interface.from_json(self.recipe["interface"])
            agent.interface = agent.task_interface if self.recipe["is_native"] else None
            state = {name: tensor[rows] for name, tensor in self.tensors.items()}
        tell_of_changed_code(agent, self.recipe.get("code"), state)
        tensor_files.fill(agent, state, self.path)
        return agent

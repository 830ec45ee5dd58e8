"""Writes an agent alone into a file: how to make it again, and its whole state."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import Tensor

from ttnn import files, tensor_files
from ttnn.compiler.fields import is_ours
from ttnn.errors import TTNNError
from ttnn.nn.encoder import Categories
from ttnn.signals import atomic_call

RECIPE = "agent"  # the entry of the metadata that tells such a file from a checkpoint


def recipe_of(agent: Any) -> dict[str, Any]:
    """Plain values, from which `loading.arguments_of` makes its constructor's arguments again."""
    recipe: dict[str, Any] = {"name": agent.stored_kind, "actions": agent.head_sizes}
    if not is_ours(kind := agent.custom_kernel or type(agent)):
        recipe["class"] = f"{kind.__module__}.{kind.__qualname__}"
    recipe |= agent.stored_arguments()
    if agent.encoder is not None:
        variables = [
            (x, kind.count if isinstance(kind, Categories) else kind.edges)
            for x, kind in agent.encoder.variables.items()
        ]
        recipe["encoder"] = {"variables": variables, "hot": agent.encoder.hot}
        if any(agent.encoder.times):
            recipe["encoder"]["times"] = agent.encoder.times
    return dict(json.loads(json.dumps(recipe)))


def save(agent: Any, given: str | os.PathLike[str], tensors: Mapping[str, Tensor] | None = None) -> None:
    """Writes the agent to a file, which must be new or hold a saved agent.

    tensors: in place of its own state.
    """
    path = files.as_path("path", given, "a file")
    if path.name in files.RESULTS:
        raise TTNNError(f"{path} is the name of a run's own file; choose another")
    if path.exists() and not (path.is_file() and is_saved_agent(path)):
        raise TTNNError(f"{path} exists and is no saved agent, so it is left alone; choose another path")
    interface = agent.interface or agent.task_interface
    recipe = recipe_of(agent) | {
        "interface": interface and dataclasses.asdict(interface),
        "code": agent.code_digest,
        "is_native": agent.interface is not None,
    }
    with files.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_call(agent):
        snapshot = tensors or {name: state.to("cpu", copy=True) for name, state in agent.state_dict().items()}
    tensor_files.write(path, snapshot, {RECIPE: json.dumps(recipe)})


def is_saved_agent(path: Path) -> bool:
    try:
        return path.is_file() and (path.stat().st_size == 0 or RECIPE in tensor_files.metadata_of(path))
    except TTNNError:
        return False

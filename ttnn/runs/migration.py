"""From the JSON of older formats to today's. `agents/upgrading.py` does the same for tensors."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ttnn.config.schema import Config
from ttnn.config.task import Task
from ttnn.kernels.voting.params import ALL_OFF, BEFORE_FORMAT_3
from ttnn.spaces.actions import Actions, Head, Output

RENAMED_ENGINES = {"numba": "cpu", "triton": "cuda"}


def config_of(stored: Mapping[str, Any], version: int) -> Config:
    if stored.get("engine") in RENAMED_ENGINES:
        stored = {**stored, "engine": RENAMED_ENGINES[stored["engine"]]}
    if version == 1 and "columns" in (agent := stored["agent"]):
        name = "voting_basic" if agent["name"] == "voting" else agent["name"]
        is_used = name == "voting_basic" or agent.get("_target_")
        stored = {**stored, "agent": agent | {"name": name} | (ALL_OFF if is_used else {})}
    if version < 3 and stored["env"]["name"] != "gymnasium":  # where `env.id` had no effect
        stored = {
            **stored,
            "env": {key: x for key, x in stored["env"].items() if key != "id" or ":" not in x},
        }
    if version < 3 and "columns" in stored["agent"]:
        stored = {**stored, "agent": stored["agent"] | BEFORE_FORMAT_3}
    return Config().updated(stored)


def _actions(stored: Mapping[str, Any]) -> Actions:
    """It listed every combination of a Box's levels, with the last number changing fastest."""
    if not stored["grid"]:
        return Actions((Head(stored["actions"], stored["first_action"]),))
    grid = np.array(stored["grid"], float)
    size = math.prod(grid.shape[1:])
    levels, flat = round(len(grid) ** (1 / size)), grid.reshape(len(grid), size)
    values = (flat[np.arange(levels) * levels ** (size - 1 - head), head] for head in range(size))
    output = Output(shape=grid.shape[1:], dtype=stored["grid_type"])
    return Actions(tuple(Head(levels, 0, tuple(x.tolist())) for x in values), (output,))


def task_of(stored: Mapping[str, Any], version: int) -> Task:
    if version == 1 and (interface := stored.get("interface")):
        stored = {**stored, "interface": interface | {"actions": dataclasses.asdict(_actions(interface))}}
    return Task.from_json(stored)

"""Brings what earlier releases have stored up to today's format. Nothing else knows an old format.

Format 1 is that of releases 1 and 2, format 2 that of release 3, and format 3 that of release 4.
"""

import dataclasses
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.voting.layer import VotingLayer
from ttnn.agents.voting.params import ALL_OFF
from ttnn.agents.voting.rule import Vote
from ttnn.agents.voting.traces import TRACED
from ttnn.agents.voting.wiring import INTERVALS, SLOTS
from ttnn.compiler.binding import declared_state
from ttnn.errors import TTNNError, show
from ttnn.spaces.actions import Actions, Head, Output

RENAMED_ENGINES = {"numba": "cpu", "triton": "cuda"}
VOTING_BEFORE_3 = {"levelling": False, "exact": []}
LATER_KEYS: dict[str, dict[str, Any]] = {
    "voting": VOTING_BEFORE_3,
    "clustering": {"first_rate": 0.0, "stdp_every": 1},
}
"""The keys that older recipes lack, with the values that give their behaviour."""
SCRATCH = ("volley", "potentials", "off_track", "highest")
"""Working memory, which format 3 stored by another rule than today's. It may be missing, or left over."""
HARMLESS = r"-m|--config-name=config|hydra/sweeper=optuna|hydra\.sweeper\.[\w.]+=\d+|hydra\.mode=MULTIRUN"


def config(stored: Mapping[str, Any], version: int, shared: Mapping[str, Any]) -> Mapping[str, Any]:
    """Upgrades a stored configuration.

    shared: the default of each key that any built-in agent has.
    """
    if version >= 4:
        return stored
    agent = dict(stored["agent"])
    env = dict(stored["env"])
    if version == 1 and "columns" in agent:
        agent["name"] = "voting_basic" if agent["name"] == "voting" else agent["name"]
        agent |= ALL_OFF if agent["name"] == "voting_basic" or agent.get("_target_") else {}
    if version < 3 and env["name"] != "gymnasium" and ":" in env.get("id", ""):  # where it had no effect
        del env["id"]
    if version < 3 and "columns" in agent:
        agent |= VOTING_BEFORE_3
    if agent.get("_target_"):  # its class took any key of a built-in agent that was not at its default
        named = {key: agent.pop(key) for key in ("_target_", "kwargs") if key in agent}
        offered = {key: x for key, x in agent.items() if x != shared.get(key, x)}
        base = agent | ({} if agent["name"].startswith("voting") else {"name": "tlearning"})
        agent = named | {"name": "custom", "base": base, "offered": offered}
    return {
        **stored,
        "agent": agent,
        "env": env,
        "engine": RENAMED_ENGINES.get(stored["engine"], stored["engine"]),
    }


def task(stored: Mapping[str, Any], version: int) -> Mapping[str, Any]:
    if version == 1 and (interface := stored.get("interface")):
        return {**stored, "interface": interface | {"actions": dataclasses.asdict(_actions(interface))}}
    return stored


def recipe(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {key: LATER_KEYS[key] | x if key in LATER_KEYS else x for key, x in stored.items()}


def without_later_keys(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `recipe`, so that the fingerprint in an older device's state still fits."""
    return {
        key: {name: x for name, x in part.items() if (name, x) not in LATER_KEYS[key].items()}
        if key in LATER_KEYS
        else part
        for key, part in stored.items()
    }


def sweep_command(path: Path, typed: Sequence[str]) -> list[str]:
    """Returns the arguments of a sweep of format 3, which has stored only those. typed: by the user, now."""
    try:
        stored = [text + "" for text in json.loads(path.read_text("utf-8"))]
    except (OSError, ValueError, TypeError):
        raise TTNNError(f"{path} cannot be read; resume each unfinished job by itself") from None
    stored = [
        x for x in stored if not re.match(rf"[+~]*hydra[./]launcher|engine=({'|'.join(RENAMED_ENGINES)})$", x)
    ]
    for text in stored:
        is_plain = not re.search(r"^-|hydra|_target_|teacher|\$|env.*:", text) or re.fullmatch(HARMLESS, text)
        if not is_plain and text not in typed:
            raise TTNNError(f"this sweep imports code; repeat {show(text)} on the command line to allow that")
    return stored


def _actions(stored: Mapping[str, Any]) -> Actions:
    """It listed every combination of a Box's levels, with the last number changing fastest."""
    if not stored["grid"]:
        return Actions((Head(stored["actions"], stored["first_action"]),))
    grid = np.array(stored["grid"], float)
    size = math.prod(grid.shape[1:])
    levels = round(len(grid) ** (1 / size))
    flat = grid.reshape(len(grid), size)
    values = (flat[np.arange(levels) * levels ** (size - 1 - head), head] for head in range(size))
    output = Output(shape=grid.shape[1:], dtype=stored["grid_type"])
    return Actions(tuple(Head(levels, 0, tuple(x.tolist())) for x in values), (output,))


ONLY_BASIC = (
    "this state is of a voting agent without the later parts; make the agent with voting=VotingParams.basic()"
)


def layer_alone(module: Any, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    if prefix + "places" in state:
        _layer(module.as_kernel(), state, prefix)


def agent(module: Any, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """What an older format lacks gets its first values."""
    if prefix + "vote.steps" in state and prefix + "notices.awaits_outcome" not in state:
        # Such a file does not say whether `learn` comes next, which it may within an episode.
        steps = state[prefix + "vote.steps"]
        is_within = state.get(prefix + "fields.memory.clock", steps) > 0
        state[prefix + "notices.awaits_outcome"] = is_within
        state[prefix + "notices.was_masked"] = torch.zeros_like(is_within)
    if prefix + "vote.traced" in state:
        _layer(module.as_kernel().layer, state, prefix + "layer.")
        _vote(module.as_kernel().vote, state, prefix + "vote.")
        for name, field in declared_state(module.as_kernel()).items():
            state.setdefault(prefix + name, torch.full_like(module.get_buffer(name), field.value))


def _layer(part: VotingLayer, state: dict[str, Tensor], prefix: str) -> None:
    """Its wiring had a gain, an offset and a slot's place for every variable in every column."""
    if part.hashes or part.recalibration.samples.is_used or part.plan.spare:
        raise TTNNError(ONLY_BASIC)
    gains, offsets, places = (state.pop(prefix + name) for name in ("gains", "offsets", "places"))
    slots = INTERVALS ** torch.arange(SLOTS, device=places.device)
    is_wire = places[:, None] == slots[:, None, None]  # [seeds, slots, variables, columns]
    variables = torch.arange(places.shape[1], device=places.device)[:, None]
    for name, values in (("sources", variables), ("gains", gains[:, None]), ("offsets", offsets[:, None])):
        state[f"{prefix}wiring.{name}"] = (is_wire * values).sum(2).int()
    columns = (state[prefix + "calibration.seen"] >= part.calibration.calibration_steps) * places.shape[2]
    state |= {prefix + "wiring.dealt": columns, prefix + "wiring.wired": columns}
    state[prefix + "wiring.key"] = state.pop(prefix + "key")


def _vote(part: Vote, state: dict[str, Tensor], prefix: str) -> None:
    """Its rows had no pending updates, and its ring had a place for every column."""
    traced = state.pop(prefix + "traced").long().mT
    taken = state.pop(prefix + "taken")
    seeds, slots, columns = traced.shape
    sizes = (part.traces.slots, part.won.most_winners, len(part.heads.starts))
    if part.recipe.ages_by_row or (slots, columns, 1) != sizes:
        raise TTNNError(ONLY_BASIC)
    neurons = part.traces.neurons
    is_traced = traced >= 0
    rows = traced.clamp(0, neurons - 1) + torch.arange(columns, device=traced.device) * neurons
    marks = (TRACED + torch.arange(slots, device=traced.device)[:, None]) * is_traced
    traces = {
        "marks": rows.new_zeros(seeds, columns * neurons).scatter_add_(1, rows.flatten(1), marks.flatten(1)),
        "ring": rows,
        "lengths": is_traced.any(2) * columns,
        "taken": taken[..., None],
    }
    state |= {f"{prefix}traces.{name}": values.int() for name, values in traces.items()}

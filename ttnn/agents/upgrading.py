"""Hooks of `load_state_dict`, which take the voting agent's state as files of older formats have it."""

from typing import Any

import torch
from torch import Tensor

from ttnn.errors import TTNNError
from ttnn.kernels.voting.layer import Layer
from ttnn.kernels.voting.rule import Vote
from ttnn.kernels.voting.traces import TRACED
from ttnn.kernels.voting.wiring import INTERVALS, SLOTS
from ttnn.modules.holding import declared_state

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
        state[prefix + "notices.awaits_outcome"], state[prefix + "notices.was_masked"] = (
            is_within,
            torch.zeros_like(is_within),
        )
    if prefix + "vote.traced" in state:
        _layer(module.as_kernel().layer, state, prefix + "layer.")
        _vote(module.as_kernel().vote, state, prefix + "vote.")
        for name, field in declared_state(module.as_kernel()).items():
            state.setdefault(prefix + name, torch.full_like(module.get_buffer(name), field.value))


def _layer(part: Layer, state: dict[str, Tensor], prefix: str) -> None:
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
    """Its rows were always paid in full, and its ring had a place for every column."""
    traced, taken = state.pop(prefix + "traced").long().mT, state.pop(prefix + "taken")
    seeds, slots, columns = traced.shape
    sizes = (part.traces.slots, part.won.most_winners, len(part.heads.starts))
    if part.recipe.ages_by_row or (slots, columns, 1) != sizes:
        raise TTNNError(ONLY_BASIC)
    neurons, is_traced = part.traces.neurons, traced >= 0
    rows = traced.clamp(0, neurons - 1) + torch.arange(columns, device=traced.device) * neurons
    marks = (TRACED + torch.arange(slots, device=traced.device)[:, None]) * is_traced
    own = {
        "marks": rows.new_zeros(seeds, columns * neurons).scatter_add_(1, rows.flatten(1), marks.flatten(1)),
        "ring": rows,
        "lengths": is_traced.any(2) * columns,
        "taken": taken[..., None],
    }
    state |= {f"{prefix}traces.{name}": values.int() for name, values in own.items()}

"""Hooks of `load_state_dict`, which let the voting agent's parts take release 2's state."""

from typing import Any

import torch
from torch import Tensor

from ttnn.errors import TTNNError
from ttnn.nn.part import declared_state
from ttnn.nn.traces import TRACED
from ttnn.nn.wiring import INTERVALS, SLOTS

ONLY_BASIC = "this state is of release 2's voting agent; make the agent with voting=VotingParams.basic()"


def _fill_in(part: Any, state: dict[str, Tensor], prefix: str) -> None:
    """With the first values of all that has been added since."""
    for name, declared, tensor in declared_state(part):
        if tensor.numel():
            state.setdefault(prefix + name, torch.full_like(tensor, declared.fill))


def layer(part: Any, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Its wiring had a gain, an offset and a slot's place for every variable in every column."""
    part.may_deal = True
    if prefix + "places" not in state:
        return
    if part.params.hashing or part.params.recalibration or part.plan.spare:
        raise TTNNError(ONLY_BASIC)
    gains, offsets, places = (state.pop(prefix + name) for name in ("gains", "offsets", "places"))
    slots = INTERVALS ** torch.arange(SLOTS, device=places.device)
    is_wire = places[:, None] == slots[:, None, None]  # [seeds, slots, variables, columns]
    variables = torch.arange(places.shape[1], device=places.device)[:, None]
    for name, values in (("sources", variables), ("gains", gains[:, None]), ("offsets", offsets[:, None])):
        state[f"{prefix}wiring.{name}"] = (is_wire * values).sum(2).int()
    columns = (state[prefix + "calibration.seen"] >= part.calibration.steps) * places.shape[2]
    state |= {prefix + "wiring.dealt": columns, prefix + "wiring.wired": columns}
    state[prefix + "wiring.key"] = state.pop(prefix + "key")
    _fill_in(part, state, prefix)


def vote(part: Any, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """Its rows were always paid in full, and its ring had a place for every column."""
    if prefix + "traced" not in state:
        return
    traced, taken = state.pop(prefix + "traced").long().mT, state.pop(prefix + "taken")
    seeds, slots, columns = traced.shape
    if part.by_row or (slots, columns, 1) != (part.traces.slots, part.shape.places, len(part.shape.heads)):
        raise TTNNError(ONLY_BASIC)
    neurons, is_traced = part.shape.neurons, traced >= 0
    rows = traced.clamp(0, neurons - 1) + torch.arange(columns, device=traced.device) * neurons
    marks = (TRACED + torch.arange(slots, device=traced.device)[:, None]) * is_traced
    own = {
        "marks": rows.new_zeros(seeds, columns * neurons).scatter_add_(1, rows.flatten(1), marks.flatten(1)),
        "ring": rows,
        "lengths": is_traced.any(2) * columns,
        "taken": taken[..., None],
    }
    state |= {f"{prefix}traces.{name}": values.int() for name, values in own.items()}
    _fill_in(part, state, prefix)

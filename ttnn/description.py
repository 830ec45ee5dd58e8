"""A module's kernel as flat numbers and tensors, for the Verilog and a device's state."""

from typing import Any, NamedTuple

import numpy as np
from torch import Tensor, nn

from ttnn.compiler.binding import Bound, bind, refuse_altered
from ttnn.compiler.fields import Kind, Limits, is_ours


class State(NamedTuple):
    tensor: Tensor  # one of the module's own buffers
    within: Limits | None


class Description(NamedTuple):
    """The keys are the fields' flat names. Rates and weights are in fixed point."""

    kind: str
    numbers: dict[str, Any]
    state: dict[str, State]
    tables: dict[str, np.ndarray]  # the same for all seeds


def bound_of(module: Any) -> Bound:
    """Binds the kernel of an agent or a task to its buffers."""
    return bind(module.as_kernel(), module, next(module.buffers()))


def describe(module: Any) -> Description:
    """Describes a built-in agent or task as it is now.

    Raises `CannotRun` unless that tells the whole truth.
    """
    refuse_altered(module)
    layout, buffers, modes = bound_of(module).refuse_impossible()
    found = Description(
        getattr(layout.kernel, "kind", "") if is_ours(type(layout.kernel)) else "own", {}, {}, {}
    )
    for path, field in layout.fields.items():
        name = layout.flat_name(path)
        if field.kind is Kind.STATE:
            found.state[name] = State(buffers[path], field.within)
        elif field.kind is not Kind.SCRATCH:
            settings: dict[str, Any] = found.tables if field.shape else found.numbers
            settings[name] = modes.get(path, field.value)
    return found


def refuse_impossible_state(whole: nn.Module) -> None:
    """Raises a ValueError for loaded state that no built-in agent can have reached."""
    names = {id(tensor): name for name, tensor in whole.named_buffers()}
    for agent in (
        x for x in whole.modules() if getattr(x, "stored_kind", "own") != "own" and is_ours(type(x))
    ):
        layout, buffers, _ = bound_of(agent)
        for path, tensor in buffers.items():
            within = layout.fields[path].within
            if tensor.is_floating_point() and tensor.isnan().any():
                raise ValueError(f"{names[id(tensor)]} holds NaN")
            if within and tensor.numel() and not within[0] <= tensor.min() <= tensor.max() <= within[1]:
                raise ValueError(f"{names[id(tensor)]} must be within {within[0]} to {within[1]}")

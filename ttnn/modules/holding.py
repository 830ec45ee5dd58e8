"""Gives a module a buffer for all the state that a kernel declares."""

import copy
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ttnn import rng
from ttnn.compiler.binding import torch_type
from ttnn.compiler.fields import Field, Kind, Layout, Part, Role
from ttnn.nn.exact import ExactModule

Module = TypeVar("Module", bound=nn.Module)


class PartState(ExactModule):
    """The buffers of one part of a kernel."""


def declared_state(kernel: Part) -> dict[str, Field]:
    """Returns a kernel's state fields, by their names in `state_dict()`."""
    layout = Layout(kernel)
    fields = layout.of_kind(Kind.STATE)
    return {layout.stored_name(path): field for path, field in fields.items() if field.is_stored}


def seed_bytes(kernel: Part) -> int:
    return sum(field.nbytes for field in declared_state(kernel).values())


def hold_state(module: nn.Module, kernel: Part, seeds: Tensor) -> None:
    """The buffers get their first values. Those of a part that is switched off are not stored."""
    layout = Layout(kernel)
    for path, field in layout.of_kind(Kind.STATE).items():
        owner, (*steps, name) = module, layout.stored_name(path).split(".")
        for step in steps:
            if not hasattr(owner, step):
                owner.add_module(step, PartState())
            owner = owner.get_submodule(step)
        if hasattr(owner, name):  # the paper's own modules have theirs already
            continue
        if field.role is Role.KEY:
            state = rng.stream_keys(seeds, field.value)
        else:
            state = torch.empty((len(seeds), *field.buffer_shape), dtype=torch_type(field.dtype))
            state.copy_(torch.from_numpy(np.array(field.value, field.dtype)))
        owner.register_buffer(name, state, persistent=field.is_stored)


def first_seeds(module: Module, count: int) -> Module:
    """A copy on the CPU, of just so many seeds."""
    state = [*module.state_dict(keep_vars=True).values()]
    state += [x for part in module.modules() if isinstance(part, PartState) for x in part.buffers()]
    return copy.deepcopy(module, {id(x): x[:count].to("cpu", copy=True) for x in state}).cpu()

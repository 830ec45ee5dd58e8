"""A module as plain numbers and tensors: all that a compiled engine or an exporter knows of it."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules import module as torch_modules

from ttnn.errors import CannotRun


class State(NamedTuple):
    """One of the module's own buffers, and what compiled code may assume of it."""

    tensor: Tensor
    dtype: torch.dtype
    shape: tuple[int, ...] = ()  # after the seed dimension
    within: tuple[int, int] | None = None  # the lowest and the highest value


@dataclasses.dataclass(frozen=True)
class Description:
    """`kind` names the compiled counterpart. Rates and weights are in fixed point."""

    kind: str = ""
    numbers: Mapping[str, int | float] = dataclasses.field(default_factory=dict)
    state: Mapping[str, State] = dataclasses.field(default_factory=dict)
    tables: Mapping[str, Tensor] = dataclasses.field(default_factory=dict)  # the same for all seeds

    def __or__(self, other: "Description") -> "Description":
        return Description(
            other.kind or self.kind,
            {**self.numbers, **other.numbers},
            {**self.state, **other.state},
            {**self.tables, **other.tables},
        )


GLOBAL_HOOKS = (torch_modules._global_forward_hooks, torch_modules._global_forward_pre_hooks)


def _is_ours(thing: object) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("ttnn.")


def refuse_altered(whole: nn.Module) -> None:
    """A subclass, a hook or a replaced method may do anything, and only torch would call it."""
    if any(GLOBAL_HOOKS):
        raise CannotRun("it would not call torch's global forward hooks")
    for name, module in whole.named_modules():
        kind = type(module)
        if not _is_ours(kind):
            raise CannotRun(f"it has only the built-in agents, columns and tasks, not {kind.__name__}")
        name = name or kind.__name__
        if module._forward_hooks or module._forward_pre_hooks:
            raise CannotRun(f"it would not call the hook on {name}")
        replaced = [key for key, value in vars(module).items() if callable(value) and hasattr(kind, key)]
        for base in filter(_is_ours, kind.__mro__):
            replaced += [key for key, value in vars(base).items() if callable(value) and not _is_ours(value)]
        if replaced:
            raise CannotRun(f"it would not call the replaced {name}.{replaced[0]}")


def _refuse_misshapen(name: str, state: State, seeds: int, device: torch.device) -> None:
    """Compiled code follows raw pointers, so a tensor that a user has replaced could corrupt memory."""
    tensor, shape = state.tensor, [seeds, *state.shape]
    found = (tensor.dtype, list(tensor.shape), tensor.device, tensor.is_contiguous())
    if found != (state.dtype, shape, device, True):
        raise CannotRun(f"it needs {name} as a contiguous {state.dtype}{shape} on {device}")
    if state.within and tensor.numel():
        (low, high), (least, most) = state.within, torch.aminmax(tensor)
        if least < low or most > high:
            raise CannotRun(f"it needs the values of {name} within {low} to {high}")


def describe(module: nn.Module) -> Description:
    """Of a built-in agent or task as it is now. Raises `CannotRun` unless that tells the whole truth."""
    refuse_altered(module)
    description: Description = module.describe()  # type: ignore[operator]
    names = {id(tensor): name for name, tensor in module.named_buffers()}
    first = next(iter(description.state.values())).tensor
    for key, state in description.state.items():
        _refuse_misshapen(names.get(id(state.tensor), key), state, len(first), first.device)
    return description


def refuse_impossible_state(whole: nn.Module) -> None:
    """Raises a ValueError for loaded state that no built-in agent can have reached."""
    names = {id(tensor): name for name, tensor in whole.named_buffers()}
    for agent in (x for x in whole.modules() if hasattr(x, "describe_as") and _is_ours(type(x))):
        for key, (tensor, _, _, within) in agent.describe().state.items():  # type: ignore[operator]
            if tensor.is_floating_point() and tensor.isnan().any():
                raise ValueError(f"{names.get(id(tensor), key)} holds NaN")
            if within and tensor.numel() and not within[0] <= tensor.min() <= tensor.max() <= within[1]:
                raise ValueError(f"{names.get(id(tensor), key)} must be within {within[0]} to {within[1]}")

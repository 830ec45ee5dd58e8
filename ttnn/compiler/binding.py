"""Gives a module the buffers that a kernel declares, and binds the kernel's state to them."""

import contextlib
import copy
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules import module as torch_modules

from ttnn import rng
from ttnn.compiler.fields import Field, Kind, Layout, Limits, Part, Role, is_ours
from ttnn.errors import CannotRun
from ttnn.nn.fixed import ExactModule

GLOBAL_HOOKS = (torch_modules._global_forward_hooks, torch_modules._global_forward_pre_hooks)


@functools.cache
def torch_type(dtype: np.dtype) -> torch.dtype:
    return getattr(torch, dtype.name)


class Bound(NamedTuple):
    """The keys are the paths of the layout's fields."""

    layout: Layout
    buffers: dict[str, Tensor]  # each [seeds, ...], as the modules have them
    modes: dict[str, bool]

    @property
    def seeds(self) -> int:
        return len(next(iter(self.buffers.values())))

    @property
    def device(self) -> torch.device:
        return next(iter(self.buffers.values())).device

    def state(self, path: str) -> Tensor:
        """A view of its buffer, [seeds, the field's shape]."""
        field = self.layout.fields[path]
        buffer = self.buffers[path]
        return buffer.view(len(buffer), *field.shape) if field.column is None else buffer[:, field.column]

    def arrays(self) -> dict[str, np.ndarray]:
        """All state, in the tensors' own memory."""
        return {path: self.state(path).numpy() for path in self.buffers}

    def check_limits(self) -> "Bound":
        """Code without checks indexes by these values, so others could corrupt memory."""
        for path, buffer in self.buffers.items():
            if (within := self.layout.fields[path].within) and buffer.numel():
                least, most = torch.aminmax(buffer)
                if least.item() < within[0] or most.item() > within[1]:
                    name = self.layout.stored_name(path)
                    raise CannotRun(f"it needs the values of {name} within {within[0]} to {within[1]}")
        return self


def _found(modules: Any, name: str) -> Any:
    for step in filter(None, name.split(".")):
        modules = modules.get(step) if isinstance(modules, dict) else getattr(modules, step, None)
    return modules


def _checked(name: str, buffer: Any, field: Field, like: Tensor) -> Tensor:
    shape = [len(like), *field.buffer_shape]
    if field.column is not None:
        shape.append(
            max(field.column + 1, buffer.shape[-1]) if isinstance(buffer, Tensor) and buffer.ndim else 1
        )
    wanted = (torch_type(field.dtype), shape, like.device, True)
    if (
        not isinstance(buffer, Tensor)
        or (buffer.dtype, [*buffer.shape], buffer.device, buffer.is_contiguous()) != wanted
    ):
        raise CannotRun(f"it needs {name} as a contiguous {wanted[0]}{shape} on {like.device}")
    return buffer


def bind(kernel: Part, modules: nn.Module | Mapping[str, nn.Module], like: Tensor) -> Bound:
    """Finds and checks the buffer of each state field.

    modules: the kernel's own, or by name those of its parts. like: [seeds], on their device.
    A driver's state, which no module has, gets new tensors.
    """
    layout = Layout(kernel)
    buffers = {}
    for path, field in layout.of_kind(Kind.STATE).items():
        if field.role is Role.EXCHANGE:
            with torch.inference_mode(False):
                buffers[path] = like.new_full(
                    (len(like), *field.shape), field.value, dtype=torch_type(field.dtype)
                )
        else:
            name = layout.stored_name(path)
            buffers[path] = _checked(name, _found(modules, name), field, like)
    return Bound(layout, buffers, modes_of(layout, modules))


def modes_of(layout: Layout, modules: Any) -> dict[str, bool]:
    return {
        path: any(_found(modules, name).training for name in layout.modules_of(path))
        for path in layout.of_kind(Kind.MODE)
    }


def check_unaltered(whole: nn.Module) -> None:
    """A subclass, a hook or a replaced method may do anything, and only torch would call it."""
    if any(GLOBAL_HOOKS):
        raise CannotRun("it would not call torch's global forward hooks")
    seen: set[type] = set()
    for name, module in whole.named_modules():
        kind = type(module)
        if not is_ours(kind):
            raise CannotRun(f"it has only the built-in agents, columns and tasks, not {kind.__name__}")
        name = name or kind.__name__
        if module._forward_hooks or module._forward_pre_hooks:
            raise CannotRun(f"it would not call the hook on {name}")
        replaced = [
            key
            for key, value in vars(module).items()
            if callable(value) and callable(getattr(kind, key, None))
        ]
        for base in filter(is_ours, set(kind.__mro__) - seen):
            seen.add(base)
            replaced += [key for key, value in vars(base).items() if callable(value) and not is_ours(value)]
        if replaced:
            raise CannotRun(f"it would not call the replaced {name}.{replaced[0]}")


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


def register_state(module: nn.Module, kernel: Part, seeds: Tensor) -> None:
    """The buffers get their first values. Those of a part that is switched off are not stored."""
    layout = Layout(kernel)
    for path, field in layout.of_kind(Kind.STATE).items():
        owner = module
        *steps, name = layout.stored_name(path).split(".")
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

    Raises `CannotRun` if a subclass or a hook would make the description wrong.
    """
    check_unaltered(module)
    layout, buffers, modes = bound_of(module).check_limits()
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


def check_state(whole: nn.Module) -> None:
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


@contextlib.contextmanager
def preserved(tensors: Iterable[Tensor]) -> Iterator[None]:
    """Puts their values back afterwards."""
    before = [(tensor, tensor.clone()) for tensor in tensors]
    try:
        yield
    finally:
        for tensor, values in before:
            tensor.copy_(values)

"""Joins a kernel's state to the buffers of torch modules, and refuses what compiled code would misread."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules import module as torch_modules

from ttnn.compiler.fields import Field, Kind, Layout, Part, Role, is_ours
from ttnn.errors import CannotRun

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
        field, buffer = self.layout.fields[path], self.buffers[path]
        return buffer.view(len(buffer), *field.shape) if field.column is None else buffer[:, field.column]

    def arrays(self) -> dict[str, np.ndarray]:
        """All state, in the tensors' own memory."""
        return {path: self.state(path).numpy() for path in self.buffers}

    def refuse_impossible(self) -> "Bound":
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
    """modules: the kernel's own, or by name those of its parts. like: [seeds], on their device.

    A driver's state, which no module has, gets new tensors.
    """
    layout, buffers = Layout(kernel), {}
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


def refuse_altered(whole: nn.Module) -> None:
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

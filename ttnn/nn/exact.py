"""The base of all modules here: their number formats are part of their behaviour."""

from collections.abc import Callable
from typing import Any, Self

from torch import Tensor, nn

CHANGES = [0, 0]
"""Counts of the changes to all such modules, so that a call of a kernel need not look for any.

The first is of their attributes, and the second of their modes.
"""


class ExactModule(nn.Module):
    """Moves between devices as any module does, but casts such as `half()` leave its buffers alone."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "training":
            vars(self)[name] = value
            CHANGES[1] += 1
            return
        is_same = getattr(self, name, CHANGES) is value  # as after `self.steps += 1`
        super().__setattr__(name, value)
        CHANGES[0] += not is_same

    def __delattr__(self, name: str) -> None:
        super().__delattr__(name)
        CHANGES[0] += 1

    def register_buffer(self, name: str, tensor: Tensor | None, persistent: bool = True) -> None:
        super().register_buffer(name, tensor, persistent)
        CHANGES[0] += 1

    def add_module(self, name: str, module: nn.Module | None) -> None:
        super().add_module(name, module)
        CHANGES[0] += 1

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def moved(tensor: Tensor) -> Tensor:
            result = fn(tensor)
            return result if result.dtype == tensor.dtype else tensor.to(result.device)

        CHANGES[0] += 1
        return super()._apply(moved, recurse)

"""Number formats. Weights and their rates have 8 fraction bits, and rewards and values have 16."""

from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn

from ttnn.errors import SettingError
from ttnn.params import Params

WEIGHT_BITS = 8
WEIGHT_ONE = 1 << WEIGHT_BITS
MAX_WEIGHT = 127  # the most that int16 holds
SIGNAL_BITS = 16
SIGNAL_ONE = 1 << SIGNAL_BITS
MAX_SIGNAL = 32_767  # the most that int32 holds


def to_fixed(value: float, one: int = WEIGHT_ONE) -> int:
    """The nearest fixed-point number."""
    return round(value * one)


def to_signal(reward: Tensor) -> Tensor:
    """Rewards as int64 with 16 fraction bits, cut off at ±32,767."""
    return (reward.double().nan_to_num().clamp(-MAX_SIGNAL, MAX_SIGNAL) * SIGNAL_ONE).round().to(torch.int64)


def ceil_weight(stored: Tensor) -> Tensor:
    """The integer weight that inference uses."""
    return (stored + (WEIGHT_ONE - 1)) >> WEIGHT_BITS


def check_representable(params: Params, *names: str, one: int = WEIGHT_ONE) -> None:
    """A rate that rounds to zero would switch learning off without a word."""
    for name in names:
        rate = getattr(params, name)
        if rate and to_fixed(rate, one) == 0:
            raise SettingError(name, rate, f"is zero in fixed point; must be 0, or 1/{one} or more")


def check_max_weight(params: Params, max_weight: int, *names: str) -> None:
    for name in names:
        if getattr(params, name) > max_weight:
            raise SettingError(name, getattr(params, name), f"must be at most max_weight, {max_weight}")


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

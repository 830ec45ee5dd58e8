"""Fixed-point formats: weights and their rates have 8 fraction bits, rewards and values have 16."""

import torch
from torch import Tensor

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
    """The whole weight that inference uses."""
    return (stored + (WEIGHT_ONE - 1)) >> WEIGHT_BITS


def refuse_vanishing(params: Params, *names: str, one: int = WEIGHT_ONE) -> None:
    """A rate that rounds to zero would switch learning off without a word."""
    for name in names:
        rate = getattr(params, name)
        if rate and to_fixed(rate, one) == 0:
            raise SettingError(name, rate, f"is zero in fixed point; must be 0, or 1/{one} or more")


def refuse_above_max_weight(params: Params, max_weight: int, *names: str) -> None:
    for name in names:
        if getattr(params, name) > max_weight:
            raise SettingError(name, getattr(params, name), f"must be at most max_weight, {max_weight}")

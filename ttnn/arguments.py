"""The library's boundary: whatever a caller passes becomes a tensor or a plain number, or is refused."""

import numbers
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.errors import SettingError


def plain(value: Any) -> Any:
    """A numpy scalar, or an array or tensor without dimensions, as Python's own."""
    if isinstance(value, np.generic | np.ndarray | Tensor) and value.ndim == 0:
        return value.item()
    return value


def checked_int(name: str, value: Any, low: int, high: int) -> int:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise SettingError(name, value, f"must be an integer from {low:,} to {high:,}")
    return int(value)


def of_kind(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise SettingError(name, value, f"must be a ttnn.{kind.__name__}, not {type(value).__name__}")
    return value


def as_tensor(name: str, value: Any, device: torch.device | None = None) -> Tensor:
    """Real numbers in any container, in their own type."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
            if array.dtype.kind not in "biuf":
                raise TypeError
        except (TypeError, ValueError, RuntimeError):
            paired = isinstance(value, tuple) and value and isinstance(value[-1], dict)
            advice = "; pass the observation alone, without Gymnasium's info" if paired else ""
            raise SettingError(name, value, f"must be numbers in a regular shape{advice}") from None
        # A copy, since torch takes neither negative strides nor every type and byte order.
        wide = {"b": np.bool_, "f": np.float64}.get(array.dtype.kind, np.int64)
        value = torch.from_numpy(array.astype(wide, order="C"))
    if value.is_complex():
        raise SettingError(name, value.dtype, "must be real numbers")
    return value.detach().to(device)


def check_values(name: str, values: Tensor, wrong: Tensor, allowed: str) -> None:
    """Only on the CPU: elsewhere a look at the values would make every step wait for the device."""
    if values.device.type == "cpu" and wrong.any():
        raise SettingError(name, values[wrong].flatten()[0].item(), allowed)


def for_each_seed(name: str, value: Any, like: Tensor) -> Tensor:
    """Returns [seeds], as `like` is. A single value stands for all seeds."""
    if isinstance(value, bool | float):
        return torch.full_like(like, value, dtype=torch.bool if isinstance(value, bool) else torch.float64)
    tensor = as_tensor(name, value, like.device)
    if tensor.shape not in ((), like.shape):
        raise SettingError(f"{name}.shape", tensor.shape, f"must be {list(like.shape)}")
    return tensor.expand(like.shape)


def flags(name: str, value: Any, like: Tensor) -> Tensor:
    """Returns bool [seeds]."""
    tensor = for_each_seed(name, value, like)
    if tensor.dtype != torch.bool:
        check_values(name, tensor, (tensor != 0) & (tensor != 1), "must be true or false")
    return tensor.bool()


def chosen_seeds(name: str, value: Any, like: Tensor) -> Tensor:
    """Like `flags`, with None for all seeds."""
    return flags(name, True if value is None else value, like)


def indices(name: str, value: Any, like: Tensor, allowed: range, active: Tensor | bool = True) -> Tensor:
    """Returns int64 [seeds]. Unlike a flag, one number does not stand for several seeds."""
    tensor = as_tensor(name, value, like.device)
    if tensor.shape != like.shape and (tensor.ndim or len(like) > 1):
        raise SettingError(f"{name}.shape", tensor.shape, f"must be {list(like.shape)}")
    tensor = tensor.expand(like.shape)
    integers = tensor.long()
    wrong = ((integers != tensor) | (integers < allowed.start) | (integers >= allowed.stop)) & active
    check_values(name, tensor, wrong, f"must be an integer from {allowed.start} to {allowed.stop - 1}")
    return integers


def choices(name: str, value: Any, like: Tensor, sizes: tuple[int, ...], active: Tensor) -> Tensor:
    """`indices` for each head. Returns int64 [seeds, heads], or [seeds] for a single head."""
    if len(sizes) == 1:
        return indices(name, value, like, range(sizes[0]), active)
    tensor = as_tensor(name, value, like.device)
    if tensor.shape != (len(like), len(sizes)):
        raise SettingError(f"{name}.shape", tensor.shape, f"must be {[len(like), len(sizes)]}")
    integers = tensor.long()
    if integers.device.type == "cpu":
        wrong = ((integers != tensor) | (integers < 0) | (integers >= torch.tensor(sizes))) & active[:, None]
        check_values(name, tensor, wrong, f"must be integers from 0 to below {list(sizes)}")
    return integers

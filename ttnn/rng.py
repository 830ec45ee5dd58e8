"""Random numbers as a hash of (seed, purpose, counter).

Torch's generators differ between devices and depend on the batch. This is SplitMix64 in wrapping
int64 arithmetic, so that every engine on every device draws the same numbers for a seed.
"""

import enum
from collections.abc import Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

from ttnn.arguments import as_tensor, checked_int, plain
from ttnn.errors import SettingError

Seeds: TypeAlias = int | Sequence[int] | Tensor
"""The seed numbers of a batch. A single number n stands for the n seeds 1 to n."""

MAX_SEEDS = 1_000_000_000
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
MIX_FIRST = 0xBF58476D1CE4E5B9 - 2**64
MIX_SECOND = 0x94D049BB133111EB - 2**64


class Purpose(enum.IntEnum):
    """Separate streams of one seed. Stored runs depend on these numbers."""

    START = 1
    TIES = 2
    WEIGHTS = 3
    EXPLORATION = 4
    WIRING = 5
    OWN = 6  # for users


def seed_numbers(seeds: Seeds) -> Tensor:
    """Returns int64 [seeds]."""
    seeds = plain(seeds)
    refusal = "must be a count of 1 or more, or a list of integers"
    if isinstance(seeds, int) and not isinstance(seeds, bool) and 1 <= seeds <= MAX_SEEDS:
        return torch.arange(1, seeds + 1)
    numbers = as_tensor("seeds", seeds)
    if numbers.ndim != 1 or len(numbers) == 0 or numbers.is_floating_point() or numbers.dtype == torch.bool:
        raise SettingError("seeds", seeds, refusal)
    return numbers.to("cpu", torch.int64)


def _shift_right(bits: Tensor, places: int) -> Tensor:
    # Torch shifts signed integers arithmetically.
    return (bits >> places) & (2 ** (64 - places) - 1)


def random_bits(key: Tensor, counter: Tensor | int) -> Tensor:
    """Output number `counter` of the SplitMix64 stream whose state is `key`."""
    bits = key + (torch.full_like(key, counter) if isinstance(counter, int) else counter) * GOLDEN + GOLDEN
    bits = (bits ^ _shift_right(bits, 30)) * MIX_FIRST
    bits = (bits ^ _shift_right(bits, 27)) * MIX_SECOND
    return bits ^ _shift_right(bits, 31)


def stream_keys(seeds: Seeds, purpose: Purpose) -> Tensor:
    """Returns int64 [seeds]: each seed's key for one purpose."""
    return random_bits(random_bits(seed_numbers(seeds), 0), int(purpose))


def random_below(key: Tensor, counter: Tensor | int, count: Tensor | int) -> Tensor:
    """Integers from 0 to count - 1, for a count of at most 2**32."""
    return (_shift_right(random_bits(key, counter), 33) * count) >> 31


def random_signed(key: Tensor, counter: Tensor) -> Tensor:
    """float64 in [-1, 1). No operation here rounds."""
    return _shift_right(random_bits(key, counter), 11).double() * 2.0**-52 - 1.0


def seeded_below(seeds: Seeds, counter: Any, count: int) -> Tensor:
    """Integers from 0 to count - 1 that depend on the seed and the counter alone, on any device.

    counter: one number, or [seeds, ...], which is then the result's shape. Use each value once.
    """
    device = counter.device if isinstance(counter, Tensor) else None
    counter = as_tensor("counter", counter)
    key = stream_keys(seeds, Purpose.OWN).to(device)
    if counter.is_floating_point() or counter.shape[:1] not in ((), key.shape):
        raise SettingError("counter", counter, f"must be an integer, or such numbers of [{len(key)}, ...]")
    key = key.view(-1, *[1] * (counter.ndim - 1))
    return random_below(key, counter.long(), checked_int("count", count, 1, 2**31))

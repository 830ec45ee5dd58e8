"""`ttnn.rng`, for one number at a time."""

import numpy as np

from ttnn import rng
from ttnn.engines.fast.toolkit.compiling import inline

GOLDEN, MIX_FIRST, MIX_SECOND = (
    np.uint64(word % 2**64) for word in (rng.GOLDEN, rng.MIX_FIRST, rng.MIX_SECOND)
)


@inline
def random_bits(key: int, counter: int) -> int:
    word = np.uint64(key) + np.uint64(counter + 1) * GOLDEN
    word = (word ^ (word >> np.uint64(30))) * MIX_FIRST
    word = (word ^ (word >> np.uint64(27))) * MIX_SECOND
    return int(np.int64(word ^ (word >> np.uint64(31))))


@inline
def _top_bits(key: int, counter: int, count: int) -> int:
    return int(np.int64(np.uint64(random_bits(key, counter)) >> np.uint64(64 - count)))


@inline
def random_below(key: int, counter: int, count: int) -> int:
    return (_top_bits(key, counter, 31) * count) >> 31


@inline
def random_signed(key: int, counter: int) -> float:
    return _top_bits(key, counter, 53) * 2.0**-52 - 1.0

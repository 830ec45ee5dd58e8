"""`ttnn.rng` for one number at a time: SplitMix64, as a hash of a stream's key and a counter."""

from typing import Any

from ttnn.compiler.arithmetic import wrapping_product, wrapping_sum
from ttnn.compiler.fields import Role, state
from ttnn.rng import GOLDEN, MIX_FIRST, MIX_SECOND, Purpose


def stream(purpose: Purpose, **more: Any) -> Any:
    """Declares the key of one of the seed's streams."""
    return state(Role.KEY, "of a stream of random numbers", value=purpose, **more)


def random_bits(key: int, counter: int) -> int:
    # The masks make these shifts unsigned.
    bits = wrapping_sum(key, wrapping_product(wrapping_sum(counter, 1), GOLDEN))
    bits = wrapping_product(bits ^ (bits >> 30 & 2**34 - 1), MIX_FIRST)
    bits = wrapping_product(bits ^ (bits >> 27 & 2**37 - 1), MIX_SECOND)
    return bits ^ (bits >> 31 & 2**33 - 1)


def random_below(key: int, counter: int, count: int) -> int:
    """From 0 to count - 1, for a count of at most 2³²."""
    return (random_bits(key, counter) >> 33 & 2**31 - 1) * count >> 31


def random_signed(key: int, counter: int) -> float:
    """In [-1, 1). No operation here rounds."""
    return (random_bits(key, counter) >> 11 & 2**53 - 1) * 2.0**-52 - 1.0

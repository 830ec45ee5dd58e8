"""Which arrays of an observation are grids, and which of their axes are the channels."""

import math

import numpy as np

from ttnn.spaces.interface import Leaf

LEAST_SIDE, MAX_SIDE, MAX_FLAT_SIDE = 3, 32, 64  # the last is of a grid without channels
MAX_CHANNELS, FEW_CHANNELS = 256, 16
LARGEST_CODE, BRIGHT = 31, 255
LIMITS = (
    f"a grid has sides of {LEAST_SIDE} to {MAX_SIDE} cells, or up to {MAX_FLAT_SIDE} without channels, "
    f"and at most {MAX_CHANNELS} channels"
)


def fits(leaf: Leaf, most_channels: int = MAX_CHANNELS) -> bool:
    if not 0 <= leaf.row_axis <= len(leaf.shape) - 2:
        return False
    *sides, channels = leaf.grid_shape
    longest = MAX_FLAT_SIDE if len(leaf.shape) == 2 else MAX_SIDE
    return LEAST_SIDE <= min(sides) <= max(sides) <= longest and 1 <= channels <= most_channels


def with_channels(leaf: Leaf, come_first: bool) -> Leaf:
    """Any axes before the last three are stacked frames, which count as further channels."""
    return leaf._replace(row_axis=len(leaf.shape) - (2 if come_first and len(leaf.shape) > 2 else 3))


def as_grids(leaf: Leaf) -> list[Leaf]:
    """The ways in which its shape is that of a grid, the likeliest first.

    Channels come last, as is usual in Gymnasium, unless the last two axes make a square or the sizes ascend.
    """
    if len(leaf.shape) < 3:
        return [leaf] if fits(leaf) else []
    first, middle, last = leaf.shape[-3:]
    come_first = first != middle == last or first < middle < last
    likely, other = with_channels(leaf, come_first), with_channels(leaf, not come_first)
    frames = math.prod(leaf.shape[:-3])
    return [
        x
        for x, most in ((likely, MAX_CHANNELS), (other, FEW_CHANNELS * frames))
        if fits(x, min(most, MAX_CHANNELS))
    ]


def are_codes(values: np.ndarray) -> bool:
    """Whether a grid's cells could have all these values."""
    return bool((((abs(values) <= LARGEST_CODE) & (values % 1 == 0)) | (values == BRIGHT)).all())

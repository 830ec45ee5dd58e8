"""Working memory for compiled code."""

import math
from typing import Any

import numpy as np

CACHE_LINE = 64


def zeros(shape: int | tuple[int, ...], kind: Any = np.int64) -> np.ndarray:
    """On cache lines of its own, so that threads do not slow each other."""
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + 3 * CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE
    return memory[skip : skip + size].view(kind).reshape(shape)

"""Notices quickly that a tensor's memory has moved, so that compiled code never writes to the old place."""

import contextlib
import ctypes
import importlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from ttnn.compiler.fields import Layout, Part
from ttnn.errors import CannotRun

WORD_BYTES = ctypes.sizeof(ctypes.c_size_t)
HEAD_WORDS = 8


def _place_of(pointer: int, owner: int) -> int:
    """The address, in words, at which the object at `owner` keeps this pointer."""
    return owner // WORD_BYTES + [*(ctypes.c_size_t * HEAD_WORDS).from_address(owner)].index(pointer)


class PointerCheck(Part):
    """A tensor points to its C++ object, that to a storage, and that to the data. This reads all three."""

    def __init__(self, tensors: Sequence[Any]) -> None:
        self.kept = [(tensor, tensor.untyped_storage()) for tensor in tensors]
        # In this order, so that it never follows a pointer to an object that may have been freed.
        chains = [(id(x), x._cdata, storage._cdata, storage.data_ptr()) for x, storage in self.kept]
        places = np.array([_place_of(y, x) for chain in chains for x, y in itertools.pairwise(chain)])
        first = int(places.min())
        span: Any = (ctypes.c_size_t * (int(places.max()) - first + 1)).from_address(first * WORD_BYTES)
        self.memory = np.frombuffer(span, np.intp)
        self.places = places - first
        self.expected = self.memory[self.places]

    def run(self, _: int) -> int:
        for pointer in range(len(self.places)):
            if self.memory[self.places[pointer]] != self.expected[pointer]:
                return False
        return True


def watch(tensors: Sequence[Tensor]) -> Callable[[], Any]:
    """Makes a function that is false once `share_memory_`, `set_` or setting `data` has moved one of them."""
    # Asking each tensor takes longer than the voting agent's whole step. The quick way rests on torch's
    # private layout, so it is taken only where the pointers are found in their usual places.
    with contextlib.suppress(AttributeError, ValueError, CannotRun, ImportError, OSError):
        runner = importlib.import_module("ttnn.compiler.cpu").Runner(Layout(PointerCheck(tensors)), {}, {})
        return runner.prepared(0, 1, 0)
    addresses = [tensor.data_ptr() for tensor in tensors]
    return lambda: [tensor.data_ptr() for tensor in tensors] == addresses

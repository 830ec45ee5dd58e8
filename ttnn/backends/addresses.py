"""Tells whether tensors still lie where compiled code was told that they do."""

import contextlib
import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

WORD_BYTES, HEAD_WORDS = ctypes.sizeof(ctypes.c_size_t), 8


def _place_of(pointer: int, owner: int) -> int:
    """The address, in words, at which the object at `owner` keeps this pointer."""
    return owner // WORD_BYTES + [*(ctypes.c_size_t * HEAD_WORDS).from_address(owner)].index(pointer)


def _watcher(pointers: Sequence[tuple[int, int]]) -> Callable[[], bool]:
    """Reads them all in one numpy call. pointers: each one's value, and the address of its owner."""
    places = np.array([_place_of(*pair) for pair in pointers])
    first = int(places.min())
    span: Any = (ctypes.c_size_t * (int(places.max()) - first + 1)).from_address(first * WORD_BYTES)
    read, places = np.frombuffer(span, np.uintp).take, places - first
    expected = read(places).tobytes()
    return lambda: read(places).tobytes() == expected


class _Pointers:
    """A tensor points to its C++ object, that to a storage, and that to the data."""

    def __init__(self, tensors: Sequence[Any]) -> None:
        storages = [tensor.untyped_storage() for tensor in tensors]
        self._kept = [*tensors, *storages]
        self._outer = _watcher(
            [(x._cdata, id(x)) for x in tensors] + [(x.data_ptr(), x._cdata) for x in storages]
        )
        self._inner = _watcher([(y._cdata, x._cdata) for x, y in zip(tensors, storages, strict=True)])

    def are_unchanged(self) -> bool:
        # A C++ object may have been freed unless its tensor still points to it, so the order matters.
        return self._outer() and self._inner()


def watch(tensors: Sequence[Tensor]) -> Callable[[], bool]:
    """Makes a function that is false once `share_memory_`, `set_` or setting `data` has moved one of them."""
    # Asking each tensor takes longer than the voting agent's whole step. The quick way rests on torch's
    # private layout, so it is taken only where the pointers are found in their usual places.
    with contextlib.suppress(AttributeError, ValueError):
        return _Pointers(tensors).are_unchanged
    addresses = [tensor.data_ptr() for tensor in tensors]
    return lambda: [tensor.data_ptr() for tensor in tensors] == addresses

"""Noticing that a user has changed an agent between two calls of its compiled form."""

import ctypes
import functools
import itertools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.description import GLOBAL_HOOKS
from ttnn.nn.exact import CHANGES

WORD = 8  # bytes
TENSOR_WORDS, STORAGE_WORDS, COUNTER_WORDS = 12, 6, 3  # fewer than each of torch's structures has


class _Layout(NamedTuple):
    """Where torch's C++ structures keep four things, in bytes from their starts."""

    storage: int  # in a tensor
    counter: int  # of its writes, likewise
    data: int  # in a storage
    writes: int  # in a counter


def _words(address: int, count: int) -> np.ndarray:
    return np.array((ctypes.c_int64 * count).from_address(address))


def _only(is_it: np.ndarray) -> int:
    (place,) = np.flatnonzero(is_it)
    return int(place) * WORD


@functools.cache
def _layout() -> _Layout | None:
    """Found by trial, since torch promises none. None if a trial has no single answer."""
    with torch.inference_mode(False):
        tensor = torch.zeros(2)
        storage, view, alias = tensor.untyped_storage(), tensor.detach(), tensor.data
        try:
            # A view shares the counter, and `data` gets a new one.
            own, of_view, of_alias = (_words(x._cdata, TENSOR_WORDS) for x in (tensor, view, alias))
            counter = _only((own == of_view) & (own != of_alias) & (own > 2**16))
            before = _words(int(own[counter // WORD]), COUNTER_WORDS)
            tensor.add_(1)
            writes = _only(_words(int(own[counter // WORD]), COUNTER_WORDS) == before + 1)
            data = _only(_words(storage._cdata, STORAGE_WORDS)[:3] == tensor.data_ptr())
            return _Layout(_only(own == storage._cdata), counter, data, writes)
        except (AttributeError, ValueError):
            return None


class Watch:
    """`sees_a_change` compares everything, which takes longer than a step. So two cheap signs come first.

    One is `suspects_a_change`. The other is for compiled code: the word at each of `addresses`, in order,
    must still be that of `words`.
    """

    def __init__(self, agent: Agent) -> None:
        modules = [vars(module) for module in agent.modules()]
        self._hooks = [
            *(x[name] for x in modules for name in ("_forward_hooks", "_forward_pre_hooks")),
            *GLOBAL_HOOKS,
        ]
        self._dictionaries = [*modules, *(x["_modules"] for x in modules), *self._hooks]
        self._copies = [part.copy() for part in self._dictionaries]
        self._buffers = [x["_buffers"].values() for x in modules]
        self._tensors = list(itertools.chain(*self._buffers))  # kept, so that no other takes their memory
        self._storages = [tensor.untyped_storage() for tensor in self._tensors]
        self._marks, self._changes = self._tensors_marks(), CHANGES[0]
        places: list[int] = []
        if layout := _layout():
            for tensor, storage in zip(self._tensors, self._storages, strict=True):
                places += [tensor._cdata + layout.storage, storage._cdata + layout.data]
                if not tensor.is_inference():
                    counter = tensor._cdata + layout.counter
                    places += [counter, int(_words(counter, 1)[0]) + layout.writes]
        self.addresses, self._is_blind = np.array(places, np.int64), layout is None
        self.words = np.array([ctypes.c_int64.from_address(place).value for place in places], np.int64)

    def _tensors_marks(self) -> list[tuple[int, int, int]]:
        tensors: itertools.chain[Tensor] = itertools.chain(*self._buffers)
        return [(id(x), x.data_ptr(), 0 if x.is_inference() else x._version) for x in tensors]

    def suspects_a_change(self) -> bool:
        return CHANGES[0] != self._changes or any(self._hooks) or self._is_blind

    def sees_a_change(self) -> bool:
        changes = CHANGES[0]
        if self._dictionaries != self._copies or self._tensors_marks() != self._marks:
            return True
        self._changes = changes
        return False

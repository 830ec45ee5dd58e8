"""Takes in a task's values in their usual forms, far faster than the general readers do."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ttnn.spaces.interface import Interface, category_of

PLAIN_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
LARGEST_PLAIN = 2.0**63  # a Python int may be beyond any array's type
PLAIN_FLAGS = frozenset({bool, np.bool_})
PLAIN_TYPES = frozenset(map(np.dtype, ("f4", "f8", "i1", "i4", "i8", "u1", "?")))


def is_usual_outcome(reward: Any, terminated: Any, truncated: Any) -> bool:
    return (
        type(reward) in PLAIN_NUMBERS
        and abs(reward) < LARGEST_PLAIN
        and type(terminated) in PLAIN_FLAGS
        and type(truncated) in PLAIN_FLAGS
    )


def quick_reader(interface: Interface, given: np.ndarray) -> Callable[[Any], bool]:
    """Makes a function that copies an observation of the usual form into `given`, and says if it was."""

    def reader(leaves: Sequence[Any], depth: int, first: int) -> Callable[[Any], bool]:
        if len(leaves[0].path) == depth:
            shape = leaves[0].shape
            target = given[first : first + int(np.prod(shape))].reshape(shape)

            def read_text(part: Any) -> bool:
                if type(part) is str:
                    target[...] = category_of(part)
                return type(part) is str

            def read_array(part: Any) -> bool:
                usual = type(part) is np.ndarray and part.shape == shape and part.dtype in PLAIN_TYPES
                if usual or (target.size == 1 and type(part) in PLAIN_NUMBERS and abs(part) < LARGEST_PLAIN):
                    target[...] = part
                    return True
                return False

            return read_text if leaves[0].kind == "text" else read_array
        readers = {}
        for key in dict.fromkeys(leaf.path[depth] for leaf in leaves):
            below = [leaf for leaf in leaves if leaf.path[depth] == key]
            readers[key] = reader(below, depth + 1, first)
            first += sum(int(np.prod(leaf.shape)) for leaf in below)
        in_order = list(readers) == list(range(len(readers)))

        def read_parts(part: Any) -> bool:
            usual = (
                part.keys() == readers.keys()
                if type(part) is dict
                else in_order and type(part) is tuple and len(part) == len(readers)
            )
            return usual and all(read(part[key]) for key, read in readers.items())

        return read_parts

    return reader(interface.leaves, 0, 0)

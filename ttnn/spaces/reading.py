"""From Gymnasium's spaces to an `Interface`."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ttnn.arguments import whole_number
from ttnn.errors import TTNNError, show
from ttnn.spaces.actions import MASK_KEY, MAX_ACTIONS, MAX_HEADS, MAX_LEVELS, Actions, Head, Output
from ttnn.spaces.interface import MAX_VALUES, MAX_VARIABLES, Interface, Leaf, Number

MAX_SIDE, MAX_CHANNELS = 32, 16
MAX_FLAT_SIDE = 64  # of a grid without channels
LEAST_SIDE = 3
MAX_CELLS = 65_536  # times their channels, in all grids
LARGEST_CODE = 31


class _Part(NamedTuple):
    """A space that holds no others."""

    space: Any
    path: tuple[Any, ...] = ()
    in_tuple: tuple[bool, ...] = ()
    words: tuple[str, ...] = ()  # of its name, if a key leads to it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.space.shape or ()))


def _parts(whole: _Part) -> Iterator[_Part]:
    from gymnasium import spaces

    space, path, in_tuple, words = whole
    if isinstance(space, spaces.Dict):
        for key, part in space.spaces.items():
            yield from _parts(_Part(part, (*path, key), (*in_tuple, False), (*words, str(key))))
    elif isinstance(space, spaces.Tuple):
        for index, part in enumerate(space.spaces):
            yield from _parts(_Part(part, (*path, index), (*in_tuple, True), words and (*words, str(index))))
    else:
        yield whole


def _is_array(space: Any) -> bool:
    from gymnasium import spaces

    return isinstance(space, spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary)


def _is_text(space: Any) -> bool:
    """MiniGrid's missions have a space of their own, which like Gymnasium's Text holds strings."""
    return getattr(space, "dtype", None) is not None and np.dtype(space.dtype).kind == "U"


def _counts_and_starts(space: Any, size: int) -> Iterator[tuple[int, int]]:
    from gymnasium import spaces

    if _is_text(space):
        return iter([(MAX_VALUES, 0)])
    if isinstance(space, spaces.Box | spaces.MultiBinary):
        return itertools.repeat((0 if isinstance(space, spaces.Box) else 2, 0), size)
    counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return zip(np.ravel(counts).tolist(), np.ravel(space.start).tolist(), strict=True)


def _has_only_codes(space: Any) -> bool:
    from gymnasium import spaces

    if isinstance(space, spaces.Box):
        reach = max(np.abs(side.astype(float)).max() for side in (space.low, space.high))
        return bool(space.dtype.kind != "f" and reach <= LARGEST_CODE)
    return True


def _leaf(part: _Part) -> Leaf:
    space, path, shape = part.space, part.path, part.shape
    if _is_text(space):
        return Leaf(path, (), "text")
    if not _is_array(space):
        kinds = "Box, Discrete, MultiDiscrete, MultiBinary or Text, or a Tuple or Dict of those"
        raise TTNNError(f"its observation has a {type(space).__name__}; must be {kinds}")
    if path[:1] == (MASK_KEY,):
        return Leaf(path, shape, "mask")
    if len(shape) in (2, 3):
        # Of the first and the last dimension, the channels are the one that is not like the middle one.
        first = len(shape) == 3 and shape[0] != shape[1] and (shape[1] == shape[2] or shape[0] < shape[2])
        for channels_first in (first, not first)[: len(shape) - 1]:
            *sides, channels = (*shape[1:], shape[0]) if channels_first else (*shape, 1)[:3]
            longest = MAX_SIDE if len(shape) == 3 else MAX_FLAT_SIDE
            if min(sides) >= LEAST_SIDE and max(sides) <= longest and 1 <= channels <= MAX_CHANNELS:
                is_sure = _has_only_codes(space) or math.prod(shape) > MAX_VARIABLES
                return Leaf(path, shape, "grid" if is_sure else "matrix", channels_first)
    if len(shape) > 1 and math.prod(shape) > MAX_VARIABLES and sorted(shape)[-2] > MAX_SIDE:
        raise TTNNError(
            f"{Leaf(path, shape).label} is a camera image of {' × '.join(map(str, shape))}, which ttnn "
            "cannot learn from; give it the task's state, or shrink the image to at most 32 × 32 "
            "with gymnasium.wrappers.ResizeObservation and GrayscaleObservation"
        )
    return Leaf(path, shape)


def bounds(space: Any) -> list[tuple[float, float]]:
    """The lowest and highest value of each number of a Box; infinite for the other spaces."""
    pairs: list[tuple[float, float]] = []
    for part in _parts(_Part(space)):
        low, high = (np.broadcast_to(getattr(part.space, x, math.inf), part.shape) for x in ("low", "high"))
        pairs += zip(map(float, low.flat), map(float, high.flat), strict=True)
    return pairs


def _heads(part: _Part, levels: int) -> Iterator[Head]:
    from gymnasium import spaces

    space = part.space
    if not isinstance(space, spaces.Box):
        yield from itertools.starmap(Head, _counts_and_starts(space, math.prod(part.shape)))
        return
    if not space.is_bounded():
        raise TTNNError(
            f"its actions are {show(space)}; a Box must be bounded, as gymnasium.wrappers.TransformAction "
            "can make it"
        )
    for sides in zip(space.low.astype(float).flat, space.high.astype(float).flat, strict=True):
        values = np.linspace(*sides, levels)
        yield Head(levels, 0, tuple((values if space.dtype.kind == "f" else values.round()).tolist()))


def _actions(space: Any, levels: int) -> Actions:
    from gymnasium import spaces

    parts = list(_parts(_Part(space)))
    if not all(_is_array(part.space) for part in parts):
        kinds = "Discrete, MultiDiscrete, MultiBinary or a Box, or a Tuple or Dict of those"
        raise TTNNError(f"its actions are {show(space)}; must be {kinds}")
    if not 1 <= (count := sum(math.prod(part.shape) for part in parts)) <= MAX_HEADS:
        raise TTNNError(f"its actions have {count:,} numbers; must have 1 to {MAX_HEADS}")
    heads = tuple(head for part in parts for head in _heads(part, levels))
    if not 2 <= max(head.size for head in heads) <= MAX_ACTIONS:
        raise TTNNError(f"its actions are {show(space)}; a number must have 2 to {MAX_ACTIONS:,} values")
    outputs = (
        Output(
            x.path, x.in_tuple, x.shape, "" if isinstance(x.space, spaces.Discrete) else x.space.dtype.name
        )
        for x in parts
    )
    return Actions(heads, tuple(outputs))


def read_spaces(observation_space: Any, action_space: Any, action_levels: int = 3) -> Interface:
    """Numbers are named by the keys that lead to them, and without any by their place: x0, x1, ..."""
    actions = _actions(action_space, whole_number("action_levels", action_levels, 2, MAX_LEVELS))
    parts = list(_parts(_Part(observation_space)))
    leaves = [_leaf(part) for part in parts]

    def total(*kinds: str) -> int:
        return sum(math.prod(leaf.shape) for leaf in leaves if leaf.kind in kinds)

    if total("numbers", "text", "mask", "matrix") > MAX_VARIABLES >= total("numbers", "text", "mask"):
        leaves = [leaf._replace(kind="grid") if leaf.kind == "matrix" else leaf for leaf in leaves]
    plain, cells = total("numbers", "text", "mask", "matrix"), total("grid")
    if plain > MAX_VARIABLES or plain + cells == 0:
        raise TTNNError(f"its observation has {plain:,} numbers; must have 1 to {MAX_VARIABLES:,}")
    if cells > MAX_CELLS:
        raise TTNNError(f"its grids have {cells:,} numbers; at most {MAX_CELLS:,} work")
    numbers: dict[str, Number] = {}
    for leaf, part in zip(leaves, parts, strict=True):
        size, key = math.prod(leaf.shape), re.sub(r"\W", "_", "_".join(part.words))
        for index, (count, start) in enumerate(_counts_and_starts(part.space, size)):
            name = (key if size == 1 else f"{key}_{index}") if key else f"x{len(numbers)}"
            while name in numbers:
                name += "_"
            if count > MAX_VALUES:
                raise TTNNError(f"its observation {name} has {count:,} values; at most {MAX_VALUES:,} work")
            numbers[name] = Number(name, count, start)
    return Interface(tuple(leaves), tuple(numbers.values()), actions)

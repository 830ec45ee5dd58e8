"""Reads Gymnasium's spaces into an `Interface`, and finds the grids and the masks among them."""

import dataclasses
import enum
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ttnn.arguments import checked_int
from ttnn.errors import SettingError, TTNNError, show
from ttnn.spaces.actions import MAX_ACTIONS, MAX_HEADS, MAX_LEVELS, Actions, Head, Output
from ttnn.spaces.interface import MAX_VALUES, MAX_VARIABLES, Interface, Leaf, Number
from ttnn.spaces.masks import MASK_NAMES

LEAST_SIDE, MAX_SIDE, MAX_FLAT_SIDE = 3, 32, 64  # the last is of a grid without channels
MAX_CHANNELS, FEW_CHANNELS = 256, 16
LARGEST_CODE = 31
BRIGHT = 255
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
    likely = with_channels(leaf, come_first)
    other = with_channels(leaf, not come_first)
    frames = math.prod(leaf.shape[:-3])
    return [
        x
        for x, most in ((likely, MAX_CHANNELS), (other, FEW_CHANNELS * frames))
        if fits(x, min(most, MAX_CHANNELS))
    ]


def are_codes(values: np.ndarray) -> bool:
    """Whether a grid's cells could have all these values."""
    return bool((((abs(values) <= LARGEST_CODE) & (values % 1 == 0)) | (values == BRIGHT)).all())


UNBOUNDED = 1e30  # tasks put float32's largest number for infinity
MAX_CELLS = 65_536  # times their channels, in all grids
MAX_DEPTH = 32  # of Dicts and Tuples within one another
READINGS = ("numbers", "categories", "grid", "channels_first", "channels_last", "mask")


class _Part(NamedTuple):
    """A space that holds no others."""

    space: Any
    path: tuple[Any, ...] = ()
    in_tuple: tuple[bool, ...] = ()
    words: tuple[str, ...] = ()  # of its name, if a key leads to it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.space.shape or ()))


def _plain_key(key: Any) -> Any:
    """One that a checkpoint can hold, and by which the task's own dict finds the same entry."""
    plain = key.item() if isinstance(key, np.generic) else key.value if isinstance(key, enum.Enum) else key
    if isinstance(plain, tuple):
        plain = tuple(map(_plain_key, plain))
    if not (isinstance(plain, str | int | float | tuple | None) and plain in {key}):
        raise TTNNError(
            f"its spaces have the key {show(repr(key))}; a key must be a text, a number or a tuple of those"
        )
    return plain


def _parts(whole: _Part, is_action: bool = False) -> Iterator[_Part]:
    from gymnasium import spaces

    space, path, in_tuple, words = whole
    if len(path) > MAX_DEPTH:
        raise TTNNError(f"its spaces are nested too deeply; at most {MAX_DEPTH} levels work")
    if isinstance(space, spaces.Dict):
        keys = zip(map(_plain_key, space.spaces), space.spaces.values(), strict=True)
        inner = [_Part(x, (*path, key), (*in_tuple, False), (*words, str(key))) for key, x in keys]
    elif isinstance(space, spaces.Tuple):
        places = enumerate(space.spaces)
        inner = [_Part(x, (*path, at), (*in_tuple, True), words and (*words, str(at))) for at, x in places]
    else:
        yield whole
        return
    for part in inner:
        # An observation's Dict may have an empty part, since the others are found by their keys.
        if not (found := list(_parts(part, is_action))) and (is_action or part.in_tuple[-1]):
            label = ("action" if is_action else "observation") + "".join(f"[{key!r}]" for key in part.path)
            raise TTNNError(
                f"its {label} is an empty {type(part.space).__name__}; leave that out of the space"
            )
        yield from found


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


def _guessed(part: _Part) -> Leaf:
    space = part.space
    leaf = Leaf(part.path, part.shape)
    if any(key in MASK_NAMES for key in leaf.path):
        return leaf._replace(kind="mask")
    for grid in as_grids(leaf)[:1]:
        is_sure = _has_only_codes(space) or math.prod(leaf.shape) > MAX_VARIABLES
        return grid._replace(kind="grid" if is_sure else "matrix")
    shape = leaf.shape
    if len(shape) > 1 and math.prod(shape) > MAX_VARIABLES and sorted(shape)[-2] > MAX_SIDE:
        raise TTNNError(
            f"{leaf.label} is a camera image of {' × '.join(map(str, shape))}, which ttnn "
            "cannot learn from; give it the task's state, or shrink the image to at most 32 × 32 "
            "with gymnasium.wrappers.ResizeObservation and GrayscaleObservation"
        )
    return leaf


def _leaf(part: _Part, reading: str | None) -> Leaf:
    leaf = Leaf(part.path, part.shape)
    if _is_text(part.space):
        if reading not in (None, "categories"):
            raise SettingError(f"read_as.{leaf.name}", reading, "must be categories, since this is a text")
        return Leaf(part.path, (), "text")
    if not _is_array(part.space):
        kinds = "Box, Discrete, MultiDiscrete, MultiBinary or Text, or a Tuple or Dict of those"
        raise TTNNError(f"its observation has a {type(part.space).__name__}; must be {kinds}")
    if reading is None:
        return _guessed(part)
    if reading in ("numbers", "categories", "mask"):
        return leaf._replace(kind="mask" if reading == "mask" else "numbers")
    ways = as_grids(leaf) if reading == "grid" else [with_channels(leaf, reading == "channels_first")]
    if not (ways and fits(ways[0])):
        raise SettingError(f"read_as.{leaf.name}", reading, f"does not fit the shape {leaf.shape}; {LIMITS}")
    return ways[0]._replace(kind="grid")


def _integer_values(part: _Part, name: str) -> Iterator[tuple[int, int]]:
    """The counts and the starts of a Box that is read as categories."""
    for low, high in bounds(part.space):
        if not (low % 1 == 0 == high % 1 and high - low < MAX_VALUES):
            allowed = (
                f"needs integer bounds that are less than {MAX_VALUES:,} apart, not {low:g} and {high:g}"
            )
            raise SettingError(f"read_as.{name}", "categories", allowed)
        yield int(high - low) + 1, int(low)


def checked_readings(given: Any) -> dict[str, str]:
    """Checks the readings, and returns them by the name of a part.

    A single word is for an observation that has no parts.
    """
    named = (
        {str(name): x for name, x in given.items()} if isinstance(given, Mapping) else {"observation": given}
    )
    if not all(isinstance(x, str) and x in READINGS for x in named.values()):
        raise ValueError(f"must be one of {', '.join(READINGS)}, or map the observation's parts to those")
    return named


def _without_misfit_masks(interface: Interface, readings: Mapping[str, str]) -> Interface:
    """A part with a mask's name may be something else, such as another player's mask."""
    leaves = list(interface.leaves)
    for path in {leaf.mask_path for leaf in leaves if leaf.kind == "mask"}:
        members = [x.kind == "mask" and x.mask_path == path for x in leaves]
        alone = (
            x if is_own else x._replace(kind="numbers") for x, is_own in zip(leaves, members, strict=True)
        )
        try:
            _ = dataclasses.replace(interface, leaves=tuple(alone)).mask_tables
        except ValueError as error:
            if (name := leaves[members.index(True)].name) in readings:
                raise SettingError(f"read_as.{name}", "mask", str(error)) from None
            if path != MASK_NAMES[:1]:  # the usual place; an agent that heeds masks refuses that one
                leaves = [
                    x._replace(kind="numbers") if is_own else x
                    for x, is_own in zip(leaves, members, strict=True)
                ]
    return dataclasses.replace(interface, leaves=tuple(leaves))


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
    if (np.abs(np.array([space.low, space.high], float)) >= UNBOUNDED).any():
        raise TTNNError(
            f"its actions are {show(space)}; a Box must be bounded, as gymnasium.wrappers.TransformAction "
            "can make it"
        )
    for sides in zip(space.low.astype(float).flat, space.high.astype(float).flat, strict=True):
        values = np.linspace(*sides, levels)
        yield Head(levels, 0, tuple((values if space.dtype.kind == "f" else values.round()).tolist()))


def read_actions(space: Any, levels: int) -> Actions:
    from gymnasium import spaces

    parts = list(_parts(_Part(space), is_action=True))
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


def read_spaces(
    observation_space: Any, action_space: Any, action_levels: int = 3, read_as: Any = None
) -> Interface:
    """Numbers are named by the keys that lead to them, and without any by their place: x0, x1, ..."""
    actions = read_actions(action_space, checked_int("action_levels", action_levels, 2, MAX_LEVELS))
    parts = list(_parts(_Part(observation_space)))
    names = [Leaf(part.path, ()).name for part in parts]
    try:
        readings = checked_readings({} if read_as is None else read_as)
    except ValueError as error:
        raise SettingError("read_as", read_as, str(error)) from None
    for name in readings.keys() - set(names):
        raise SettingError(f"read_as.{name}", readings[name], f"the observation's parts are {show(names)}")
    leaves = [_leaf(part, readings.get(name)) for part, name in zip(parts, names, strict=True)]

    def total(*kinds: str) -> int:
        return sum(math.prod(leaf.shape) for leaf in leaves if leaf.kind in kinds)

    if total("numbers", "text", "mask", "matrix") > MAX_VARIABLES >= total("numbers", "text", "mask"):
        leaves = [leaf._replace(kind="grid") if leaf.kind == "matrix" else leaf for leaf in leaves]
    plain = total("numbers", "text", "mask", "matrix")
    cells = total("grid")
    if plain > MAX_VARIABLES or plain + cells == 0:
        raise TTNNError(f"its observation has {plain:,} numbers; must have 1 to {MAX_VARIABLES:,}")
    if cells > MAX_CELLS:
        raise TTNNError(f"its grids have {cells:,} numbers; at most {MAX_CELLS:,} work")
    numbers: dict[str, Number] = {}
    for leaf, part in zip(leaves, parts, strict=True):
        size = math.prod(leaf.shape)
        key = re.sub(r"\W", "_", "_".join(part.words))
        is_boxed = readings.get(leaf.name) == "categories" and hasattr(part.space, "low")
        values = _integer_values(part, leaf.name) if is_boxed else _counts_and_starts(part.space, size)
        for index, (count, start) in enumerate(values):
            name = (key if size == 1 else f"{key}_{index}") if key else f"x{len(numbers)}"
            while name in numbers:
                name += "_"
            if count > MAX_VALUES:
                raise TTNNError(f"its observation {name} has {count:,} values; at most {MAX_VALUES:,} work")
            numbers[name] = Number(name, count, start)
    return _without_misfit_masks(Interface(tuple(leaves), tuple(numbers.values()), actions), readings)


def settled(interface: Interface, observations: np.ndarray) -> Interface:
    """An array that only has a grid's shape is no grid if these observations show more than codes in it."""
    leaves = [
        Leaf(x.path, x.shape) if x.kind == "matrix" and not are_codes(observations[:, place]) else x
        for x, place in interface.places()
    ]
    return dataclasses.replace(interface, leaves=tuple(leaves))

"""Action masks: where a task may keep them, the forms that they take, and how several are combined."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttnn.errors import show
from ttnn.spaces.actions import Actions, Output, plain_array

MASK_NAMES = ("action_mask", "action_masks")
"""Of a key in `info` or in the observation, at any depth, and of an attribute or a method of the task."""
NEAR_NAMES = re.compile(
    r"(get_)?((valid|legal|avail(able)?)_(action|move)s?(_masks?)?|(actions?_?)?masks?)", re.I
)
MOST_DEPTH = 8  # of `info`, which may even hold itself
EITHER = 2  # in Gymnasium's mask for a MultiBinary, whose 0 and 1 force those values

Outputs = Sequence[tuple[Output, range]]


class MaskTable(NamedTuple):
    """How to read a flat mask. Each of `flags` is forbidden where its entry has the value `forbidding`."""

    flags: np.ndarray  # places among all heads' values
    entries: np.ndarray  # places in the mask
    forbidding: np.ndarray
    highest: np.ndarray  # value that each entry may have

    def forbid(self, allowed: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Clears the forbidden flags, and returns which rows of the mask are well-formed.

        allowed: [rows, all heads' values]. mask: [rows, entries].
        """
        given = mask[:, self.entries]
        allowed[:, self.flags] &= given != self.forbidding
        return np.asarray(((given == 0) | (given == 1) | (given == self.highest)).all(1))


def _table(actions: Actions, outputs: Outputs, entries: np.ndarray, has_codes: bool) -> MaskTable:
    """Builds the table that reads a mask of these outputs.

    has_codes: whether its entries are integers, and not just flags.
    """
    firsts = np.cumsum([0, *actions.sizes])
    places = [place for _, of_output in outputs for place in of_output]
    discrete = [place for place in places if not actions.heads[place].levels]
    is_binary = all(x.dtype == "int8" for x, _ in outputs) and {actions.sizes[x] for x in discrete} == {2}
    if is_binary and len(entries) == len(places) == len(discrete):
        zeros = firsts[places]
        ones = firsts[places] + 1
        if not has_codes:  # a flag says whether that bit may be set
            return MaskTable(ones, entries, 0 * ones, np.ones_like(ones))
        forbidding = np.repeat([1, 0], len(ones))
        return MaskTable(np.r_[zeros, ones], np.r_[entries, entries], forbidding, 0 * forbidding + EITHER)
    for heads in (places, discrete):
        flags = np.array([x for head in heads for x in range(firsts[head], firsts[head + 1])], int)
        if len(flags) == len(entries):
            return MaskTable(flags, entries, 0 * flags, np.ones_like(flags))
    raise ValueError


def observed_table(actions: Actions, arrays: Sequence[tuple[tuple[Any, ...], range, bool]]) -> MaskTable:
    """For a mask in the observation, which is a ValueError if it does not fit the actions.

    arrays: for each of its arrays the keys that lead to it within the mask, its inputs, and `has_codes`.
    """
    outputs = list(actions.by_output())
    groups = [[x for x in outputs if x[0].path[: len(path)] == path] for path, _, _ in arrays]
    if all(groups):
        tables = [
            _table(actions, x, np.array(inputs, int), codes)
            for x, (_, inputs, codes) in zip(groups, arrays, strict=True)
        ]
        return MaskTable(*map(np.concatenate, zip(*tables, strict=True)))
    return _table(
        actions, outputs, np.array([x for _, inputs, _ in arrays for x in inputs], int), arrays[0][2]
    )


def _is_nested(part: Any) -> bool:
    return part is None or isinstance(part, Mapping | tuple) or np.ndim(part) > 0


def _flattened(mask: Any, rows: int) -> np.ndarray:
    """Gymnasium gives the mask of a MultiDiscrete as a tuple of arrays, one for each head."""
    has_parts = isinstance(mask, tuple) or (isinstance(mask, list) and rows == 1)
    if has_parts and len(mask) and _is_nested(mask[0]):
        return np.concatenate([_flattened(part, rows) for part in mask], 1)
    array = plain_array(mask)
    if array.dtype.kind not in "biuf" or (rows > 1 and (array.ndim < 2 or len(array) != rows)):
        raise ValueError
    return array.reshape(rows, -1)


def _forbid(actions: Actions, allowed: np.ndarray, mask: Any, outputs: Outputs, depth: int = 0) -> None:
    keys = list(dict.fromkeys(output.path[depth] for output, _ in outputs if len(output.path) > depth))
    is_tuple = isinstance(mask, tuple) and len(mask) == len(keys) and any(map(_is_nested, mask))
    if keys and (is_tuple or isinstance(mask, Mapping)):
        for key in keys:
            _forbid(actions, allowed, mask[key], [x for x in outputs if x[0].path[depth] == key], depth + 1)
    elif mask is not None:
        flat = _flattened(mask, len(allowed))
        table = _table(actions, outputs, np.arange(flat.shape[1]), has_codes=flat.dtype.kind in "iu")
        if not table.forbid(allowed, flat).all():
            raise ValueError


def _read(actions: Actions, mask: Any, rows: int) -> np.ndarray:
    """As one mask for the whole batch, or else as a sequence of one mask for each row."""
    errors = (LookupError, TypeError, ValueError, RuntimeError)
    outputs = list(actions.by_output())
    together, apart = np.ones((2, rows, sum(actions.sizes)), bool)
    with contextlib.suppress(*errors):
        _forbid(actions, together, mask, outputs)
        return together
    with contextlib.suppress(*errors):
        for row, row_mask in zip(apart, mask if rows > 1 or _is_nested(mask[0]) else (), strict=True):
            _forbid(actions, row[None], row_mask, outputs)
        return apart
    wanted = f"{sum(actions.sizes)} flags{' for each seed' if rows > 1 else ''}"
    raise ValueError(f"the action mask is {show(repr(mask))}, and must be {wanted}")


def combined(actions: Actions, masks: Sequence[Any], batch: tuple[int, ...] = ()) -> np.ndarray:
    """What all these masks allow: bool [*batch, the heads' sizes summed]. A malformed one is a ValueError.

    A mask has a flag for each value of each head: in one row, or nested as the action is. It may leave out
    the numbers of a Box. For a MultiBinary it may have one entry for each bit.
    """
    allowed = [_read(actions, mask, math.prod(batch)) for mask in masks]
    return np.logical_and.reduce(allowed).reshape(*batch, -1)


def allows_nothing(allowed: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """Returns bool [...]: whether some head has no value left."""
    return np.asarray(~np.logical_or.reduceat(allowed, np.cumsum([0, *sizes])[:-1], -1).all(-1))


def entries_of(info: Any, label: str = "info", depth: int = MOST_DEPTH) -> Iterator[tuple[Any, str, Any]]:
    """Each key of a mapping and of the dicts within it, with its label and its value."""
    if isinstance(info, Mapping) and depth:
        for key, value in info.items():
            if isinstance(value, dict) and key not in MASK_NAMES:
                yield from entries_of(value, f"{label}[{key!r}]", depth - 1)
            elif value is not None:
                yield key, f"{label}[{key!r}]", value


def may_hold_mask(info: Any) -> bool:
    """A quick test, before `entries_of`."""
    if type(info) is not dict:
        return True
    return bool(info) and any(key in MASK_NAMES or isinstance(x, dict) for key, x in info.items())

"""A task's observations as one row of numbers, beside its actions."""

import dataclasses
import functools
import itertools
import math
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from ttnn.errors import TTNNError, show
from ttnn.spaces.actions import Actions, as_key, plain_array
from ttnn.spaces.masks import MASK_NAMES, MaskTable, observed_table

MAX_VARIABLES = 4096  # numbers of an observation, apart from its grids
MAX_VALUES = 65_536  # of one discrete variable

Kind = Literal["numbers", "text", "mask", "grid", "matrix"]
"""A matrix has a grid's shape, and only its values can tell whether it is one."""


class Leaf(NamedTuple):
    """One array of an observation, and the keys and positions that lead to it."""

    path: tuple[Any, ...]
    shape: tuple[int, ...]
    kind: Kind = "numbers"
    row_axis: int = 0  # of a grid; the next axis is across, and all others are channels

    @property
    def name(self) -> str:
        """The part's name, as `read_as` takes it."""
        return re.sub(r"\W", "_", "_".join(map(str, self.path))) or "observation"

    @property
    def grid_shape(self) -> tuple[int, int, int]:
        """Its height, its width and its channels."""
        height, width = self.shape[self.row_axis : self.row_axis + 2]
        return height, width, math.prod(self.shape) // max(height * width, 1)

    @property
    def mask_path(self) -> tuple[Any, ...]:
        """The path of the whole mask that it is, or is a part of."""
        ends = [depth + 1 for depth, key in enumerate(self.path) if key in MASK_NAMES]
        return self.path[: min(ends, default=len(self.path))]

    @property
    def label(self) -> str:
        return "the observation" + "".join(f"[{key!r}]" for key in self.path)


class Number(NamedTuple):
    """One number of an observation. The agent sees (value - start) × scale."""

    name: str
    count: int = 0  # type: ignore[assignment]  # of its values, if it is discrete
    start: int = 0
    scale: float = 1.0
    unit: str = ""  # after scaling


def category_of(text: str) -> int:
    """Two different texts share one with a chance of 1 in 65,536."""
    return zlib.crc32(text.encode("utf-8", "surrogatepass")) % MAX_VALUES


@dataclasses.dataclass(frozen=True)
class Interface:
    """Plain values only, so that a checkpoint can hold it."""

    leaves: tuple[Leaf, ...]
    numbers: tuple[Number, ...]
    actions: Actions

    @staticmethod
    def flat(numbers: tuple[Number, ...], heads: Sequence[int]) -> "Interface":
        return Interface((Leaf((), (len(numbers),)),), numbers, Actions.numbered(heads))

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Interface":
        leaves = tuple(
            Leaf(as_key(path), tuple(map(int, shape)), *rest) for path, shape, *rest in stored["leaves"]
        )
        numbers = tuple(
            Number(str(name), int(count), int(start), float(scale), str(unit))
            for name, count, start, scale, unit in stored["numbers"]
        )
        is_known = all(leaf.kind in get_args(Kind) and min(leaf.shape, default=1) >= 0 for leaf in leaves)
        is_known &= all(0 <= x.row_axis <= len(x.shape) - 2 for x in leaves if x.kind in ("grid", "matrix"))
        is_known &= all(0 <= number.count <= MAX_VALUES for number in numbers)
        if not is_known or sum(math.prod(leaf.shape) for leaf in leaves) != len(numbers):
            raise ValueError("its observation does not fit together")
        return Interface(leaves, numbers, Actions.from_json(stored["actions"]))

    def places(self) -> Iterator[tuple[Leaf, slice]]:
        """Each leaf with its place among the numbers."""
        ends = itertools.accumulate(math.prod(leaf.shape) for leaf in self.leaves)
        return ((x, slice(end - math.prod(x.shape), end)) for x, end in zip(self.leaves, ends, strict=True))

    def _parts(self, heeds_units: bool) -> dict[str, Any]:
        """What an agent relies on, by a label for messages. The order of a Dict's keys is no part of it."""
        parts: dict[str, Any] = {
            leaf.label: (
                [n for n in leaf.shape if n != 1],
                [(x.count, x.start, heeds_units and x.unit) for x in self.numbers[place]],
            )
            for leaf, place in self.places()
        }
        for output, places in self.actions.by_output():
            parts[output.label] = (output.shape, [self.actions.heads[place] for place in places])
        return parts

    def limits(self) -> np.ndarray:
        """[2, numbers]: what an agent takes at the least and at the most. A category may be off by a half."""
        largest = np.finfo(np.float64).max
        return np.array([(-0.5, x.count - 0.5) if x.count else (-largest, largest) for x in self.numbers]).T

    def mismatch(self, trained: "Interface", heeds_units: bool = True) -> str | None:
        """In words: how this task differs from the one that an agent was trained on."""
        now = self._parts(heeds_units)
        then = trained._parts(heeds_units)
        for label in then | now:
            if label not in now or label not in then:
                return f"{label} is {'new' if label in now else 'missing'}"
            if now[label][0] != then[label][0]:
                return f"{label} has another shape"
            if now[label] != then[label]:
                return f"{label} has other values or units"
        names, known = ([x.name for x in side.numbers] for side in (self, trained))
        if len(self.leaves) == 1 and names != known and sorted(names) == sorted(known):
            return "its variables come in another order"
        return None

    def in_order_of(self, trained: "Interface") -> "Interface":
        """As an agent expects it that was trained on the other, from which this has no `mismatch`."""
        by_path = {leaf.path: self.numbers[place] for leaf, place in self.places()}
        numbers = tuple(number for leaf in trained.leaves for number in by_path[leaf.path])
        return Interface(trained.leaves, numbers, trained.actions)

    def flatten(self, observation: Any, batch: tuple[int, ...] = ()) -> np.ndarray:
        """Returns float64 [*batch, numbers], before `start` and `scale`. Another form is a ValueError."""
        parts = []
        for leaf in self.leaves:
            where = leaf.label
            part = observation
            try:
                for depth, key in enumerate(leaf.path):
                    if not isinstance(part, Mapping) and len(part) != self._length(leaf.path[:depth]):
                        raise IndexError
                    part = part[key]
                array = np.asarray(part, object) if leaf.kind == "text" else plain_array(part)
            except (LookupError, TypeError, ValueError, RuntimeError):
                raise ValueError(f"{where} is missing or malformed in {show(repr(observation))}") from None
            if leaf.kind == "text":
                if not all(isinstance(text, str) for text in array.flat):
                    raise ValueError(f"{where} is {show(repr(part))}, and must be a text")
                array = np.array([category_of(text) for text in array.flat])
            if array.dtype.kind not in "biuf":
                raise ValueError(f"{where} is {show(repr(part))}, and must be numbers")
            wanted = (*batch, *leaf.shape)
            if [size for size in array.shape if size != 1] != [size for size in wanted if size != 1]:
                raise ValueError(f"{where} has the shape {array.shape}, and its space says {wanted}")
            parts.append(array.reshape(*batch, -1))
        return np.concatenate(parts, -1, dtype=np.float64)

    def read(self, observation: Any, batch: tuple[int, ...]) -> np.ndarray:
        """`flatten` and `converted`, for what a user has passed."""
        try:
            return self.converted(self.flatten(observation, batch))
        except ValueError as error:
            paired = isinstance(observation, tuple) and observation and isinstance(observation[-1], dict)
            advice = "; pass the observation alone, without its info" if paired else ""
            raise TTNNError(f"{error}{advice}") from None

    def _length(self, path: tuple[Any, ...]) -> int:
        return len({leaf.path[len(path)] for leaf in self.leaves if leaf.path[: len(path)] == path})

    @functools.cached_property
    def has_mask(self) -> bool:
        """Whether the observation holds an action mask."""
        return any(leaf.kind == "mask" for leaf in self.leaves)

    @functools.cached_property
    def mask_tables(self) -> list[MaskTable]:
        """One for each action mask in the observation. One that does not fit the actions is a ValueError."""
        masks: dict[tuple[Any, ...], list[Any]] = {}
        for leaf, place in self.places():
            if leaf.kind == "mask":
                has_codes = any(number.count != 2 for number in self.numbers[place])
                array = (leaf.path[len(leaf.mask_path) :], range(place.start, place.stop), has_codes)
                masks.setdefault(leaf.mask_path, []).append(array)
        try:
            return [observed_table(self.actions, arrays) for arrays in masks.values()]
        except ValueError:
            shapes = ", ".join(str(leaf.shape) for leaf in self.leaves if leaf.kind == "mask")
            raise ValueError(
                f"the action mask in the observation has the shape {shapes}, and must be "
                f"{sum(self.actions.sizes)} flags"
            ) from None

    def observed_mask(self, inputs: np.ndarray, checked: Any = True) -> np.ndarray:
        """From [rows, numbers], to what the masks among those allow: bool [rows, the heads' sizes summed].

        checked: the rows in which a malformed mask is a ValueError.
        """
        allowed = np.ones((len(inputs), sum(self.actions.sizes)), bool)
        for table in self.mask_tables:
            for row in np.flatnonzero(~table.forbid(allowed, inputs) & checked)[:1]:
                given = show(inputs[row, np.unique(table.entries)].tolist())
                raise ValueError(f"the action mask in the observation is {given}, and must be flags")
        return allowed

    @functools.cached_property
    def tables(self) -> dict[str, np.ndarray]:
        """The numbers' counts, starts and scales, each as float64 [numbers]."""
        return {
            f"{name}s": np.array([getattr(x, name) for x in self.numbers], float)
            for name in ("count", "start", "scale")
        }

    def converted(self, values: np.ndarray) -> np.ndarray:
        """Converts what `flatten` gives into what the agent sees.

        Raises ValueError for a value that cannot be.
        """
        count, start, scale = self.tables.values()
        with np.errstate(all="ignore"):
            seen = (values - start) * scale
            wrong = ~np.isfinite(seen) | ((count > 0) & ((seen < 0) | (seen >= count) | (seen % 1 != 0)))
        if wrong.any():
            place = tuple(np.argwhere(wrong)[0])
            part = self.numbers[place[-1]]
            allowed = f"an integer from {part.start} to {part.start + part.count - 1}"
            raise ValueError(
                f"{part.name} is {values[place]:g}, and must be {allowed if part.count else 'finite'}"
            )
        return seen


class Counts(tuple[int, ...]):
    """Each number's count of discrete values, or 0, with the interface that they are of."""

    interface: Interface

    @classmethod
    def of(cls, interface: Interface) -> "Counts":
        counts = cls(number.count for number in interface.numbers)
        counts.interface = interface
        return counts

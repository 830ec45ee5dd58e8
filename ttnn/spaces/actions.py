"""A task's actions as heads. A head is one number of the action, and chooses among a few values."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

MAX_ACTIONS = 1024  # of one head
MAX_HEADS = 64
MAX_LEVELS = 32
SMOOTH_BITS = 14
SMOOTH = 2**SMOOTH_BITS + 1  # the size of a head that stands for a continuous number


class Head(NamedTuple):
    size: int
    start: int = 0
    levels: tuple[float, ...] = ()  # for a number of a Box; of a smooth one, only the two bounds

    @property
    def values(self) -> Any:
        if self.size == SMOOTH and self.levels:
            return np.linspace(self.levels[0], self.levels[-1], SMOOTH)
        return self.levels or range(self.start, self.start + self.size)


class Output(NamedTuple):
    """One array of an action, and the keys and positions that lead to it."""

    path: tuple[Any, ...] = ()
    in_tuple: tuple[bool, ...] = ()  # for each step of the path: whether it is a position, and no key
    shape: tuple[int, ...] = ()
    dtype: str = ""  # none for a Discrete, which takes a Python int

    @property
    def label(self) -> str:
        return "the action" + "".join(f"[{key!r}]" for key in self.path)


def as_key(stored: Any) -> Any:
    """JSON has made lists of all tuples, also of those that are a Dict's keys."""
    return tuple(map(as_key, stored)) if isinstance(stored, list | tuple) else stored


def plain_array(value: Any) -> np.ndarray:
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


@dataclasses.dataclass(frozen=True)
class Actions:
    """An agent with one head for a task with several numbers the combinations, the last head fastest."""

    heads: tuple[Head, ...]
    outputs: tuple[Output, ...] = (Output(),)

    @staticmethod
    def numbered(sizes: Sequence[int]) -> "Actions":
        outputs = (Output() if len(sizes) == 1 else Output(shape=(len(sizes),), dtype="int64"),)
        return Actions(tuple(map(Head, sizes)), outputs)

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Actions":
        heads = tuple(Head(int(size), int(start), tuple(map(float, x))) for size, start, x in stored["heads"])
        outputs = tuple(
            Output(as_key(path), tuple(steps), tuple(map(int, shape)), dtype and np.dtype(dtype).name)
            for path, steps, shape, dtype in stored["outputs"]
        )
        if sum(math.prod(x.shape) for x in outputs) != len(heads) or not all(
            (1 <= x.size <= MAX_ACTIONS or (x.size == SMOOTH and x.levels)) and len(x.values) == x.size
            for x in heads
        ):
            raise ValueError("its actions do not fit together")
        return Actions(heads, outputs)

    @functools.cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(head.size for head in self.heads)

    @property
    def count(self) -> int:
        """The number of all combinations."""
        return math.prod(self.sizes)

    @property
    def is_plain(self) -> bool:
        """Whether the task takes just the number that the agent chose."""
        return self.outputs == (Output(),) and not self.heads[0].start

    @property
    def is_continuous(self) -> bool:
        """Whether all its numbers are those of a Box of floats."""
        return all(x.levels for x in self.heads) and all(np.dtype(x.dtype).kind == "f" for x in self.outputs)

    @property
    def is_smooth(self) -> bool:
        return self.heads[0].size == SMOOTH and self.is_continuous

    def smooth(self) -> "Actions":
        """The same Box, with so many levels that they stand for any number within it."""
        return Actions(tuple(Head(SMOOTH, 0, (x.levels[0], x.levels[-1])) for x in self.heads), self.outputs)

    def choices_near(self, numbers: np.ndarray) -> np.ndarray:
        """For smooth heads: from what `numbers_of` gives, to int64 choices."""
        lows, highs = self.bounds
        shares = (numbers - lows) / np.where(highs > lows, highs - lows, 1)
        return np.asarray(shares * (SMOOTH - 1)).round().astype(np.int64)

    def numbers_for(self, choices: np.ndarray) -> np.ndarray:
        """From [steps, heads] choices to the numbers that they stand for."""
        return np.stack(
            [np.asarray(x.values)[column] for x, column in zip(self.heads, choices.T, strict=True)], 1
        )

    def by_output(self) -> Iterator[tuple[Output, range]]:
        """Each output with the places of its heads."""
        ends = itertools.accumulate(math.prod(output.shape) for output in self.outputs)
        return ((x, range(end - math.prod(x.shape), end)) for x, end in zip(self.outputs, ends, strict=True))

    @functools.cached_property
    def _tables(self) -> list[tuple[Output, slice, np.ndarray, np.ndarray]]:
        """For each output: its heads, all their values in a row, and where each head's begin."""
        tables = []
        for output, places in self.by_output():
            heads = [self.heads[place] for place in places]
            values = np.concatenate([head.values for head in heads] or [[]]).astype(output.dtype or np.int64)
            firsts = np.cumsum([0, *(head.size for head in heads)])[:-1]
            tables.append((output, slice(places.start, places.stop), values, firsts))
        return tables

    def values_by_output(self) -> list[np.ndarray]:
        """All the values of each output's heads in a row, in its own type."""
        return [values for _, _, values, _ in self._tables]

    def choices(self, chosen: Any, array: Callable[[Any], Any] = np.asarray) -> Any:
        """From [..., 1], the number of a combination, to [..., heads]. What has that shape stays."""
        if (chosen := array(chosen)).shape[-1] == len(self.heads):
            return chosen
        strides = [math.prod(self.sizes[head + 1 :]) for head in range(len(self.sizes))]
        return chosen // array(strides) % array(self.sizes)

    def for_the_task(self, chosen: Any, array: Callable[[Any], Any] = np.asarray) -> Any:
        """Converts choices into the task's own action.

        chosen: [heads or 1] for one action as the task takes it, or [seeds, heads or 1] for a batch.
        array: makes the kind of array to work in, such as tensors on some device.
        """
        choices = self.choices(chosen, array)
        parts = []
        for output, places, values, firsts in self._tables:
            part = array(values)[choices[..., places] + array(firsts)].reshape(
                choices.shape[:-1] + output.shape
            )
            parts.append(part if output.dtype or part.ndim else int(part))
        return parts[0] if self.outputs[0].path == () else _nested(self.outputs, parts, 0)

    def numbers_of(self, action: Any, batch: tuple[int, ...] = (), cuts_off: bool = True) -> np.ndarray:
        """From an action as the task takes it, to float64 [*batch, heads], or else a ValueError.

        cuts_off: whether the numbers of a Box are cut off at its bounds.
        """
        parts = []
        try:
            for output in self.outputs:
                part = functools.reduce(operator.getitem, output.path, action)
                parts.append(plain_array(part).astype(float).reshape(*batch, math.prod(output.shape)))
        except (LookupError, TypeError, ValueError, RuntimeError):
            raise ValueError(f"must have the action space's {len(self.heads)} numbers") from None
        numbers = np.concatenate(parts, -1)
        lows, highs = self.bounds
        is_boxed = self._is_boxed
        if not (
            np.isfinite(numbers)
            & (is_boxed | ((numbers.round() == numbers) & (numbers >= lows) & (numbers <= highs)))
        ).all():
            raise ValueError("must be finite, and within the action space")
        return numbers.clip(lows, highs) if cuts_off else numbers

    @functools.cached_property
    def bounds(self) -> np.ndarray:
        """float64 [2, heads]: the lowest and the highest value of each."""
        return np.array([(head.values[0], head.values[-1]) for head in self.heads], float).T

    @functools.cached_property
    def _is_boxed(self) -> np.ndarray:
        return np.array([bool(head.levels) for head in self.heads])

    def name(self, chosen: Any) -> str:
        pairs = zip(self.heads, self.choices(np.atleast_1d(chosen)).tolist(), strict=True)
        return ", ".join(f"{head.values[choice]:g}" for head, choice in pairs)

    def for_heads(self, allowed: np.ndarray, sizes: Iterable[int]) -> np.ndarray:
        """A mask as an agent with these heads takes it."""
        return allowed if tuple(sizes) == self.sizes else self._joined(allowed)

    def _joined(self, allowed: np.ndarray) -> np.ndarray:
        """From a flag for each value of each head, to one for each combination."""
        first, *others = np.split(allowed, np.cumsum(self.sizes)[:-1], -1)
        for head in others:
            first = (first[..., None] & head[..., None, :]).reshape(*allowed.shape[:-1], -1)
        return first


def _nested(outputs: Sequence[Output], parts: Sequence[Any], depth: int) -> Any:
    if len(outputs[0].path) == depth:
        return parts[0]
    whole = {}
    for key, group in itertools.groupby(zip(outputs, parts, strict=True), lambda pair: pair[0].path[depth]):
        below, inner = zip(*group, strict=True)
        whole[key] = _nested(below, inner, depth + 1)
    return tuple(whole.values()) if outputs[0].in_tuple[depth] else whole

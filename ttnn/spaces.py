"""Between a task's own observations and actions, and an agent's row of numbers and numbered actions."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ttnn.arguments import whole_number
from ttnn.errors import TTNNError, show

MAX_VARIABLES = 64
MAX_VALUES = 1024  # of one discrete variable
MAX_ACTIONS = 1024
MAX_LEVELS = 32


class Leaf(NamedTuple):
    """One array of an observation, and the keys and positions that lead to it."""

    path: tuple[Any, ...]
    shape: tuple[int, ...]


class Number(NamedTuple):
    """One number of an observation. The agent sees (value - start) × scale."""

    name: str
    count: int = 0  # type: ignore[assignment]  # of its values, if it is discrete
    start: int = 0
    scale: float = 1.0
    unit: str = ""  # after scaling


@dataclasses.dataclass(frozen=True)
class Interface:
    """Plain values only, so that a checkpoint can hold it."""

    leaves: tuple[Leaf, ...]
    numbers: tuple[Number, ...]
    actions: int
    first_action: int = 0
    grid: tuple[Any, ...] = ()  # for Box actions: each numbered action, in the space's shape
    grid_type: str = "float32"

    @staticmethod
    def flat(numbers: tuple[Number, ...], actions: int) -> "Interface":
        return Interface((Leaf((), (len(numbers),)),), numbers, actions)

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Interface":
        leaves = tuple(Leaf(tuple(path), tuple(shape)) for path, shape in stored["leaves"])
        numbers = tuple(Number(*number) for number in stored["numbers"])
        return Interface(**{**stored, "leaves": leaves, "numbers": numbers, "grid": tuple(stored["grid"])})

    def differences(self) -> list[str]:
        """In words: how an agent's observations and actions differ from the task's."""
        found = [f"takes {part.name} in {part.unit}" for part in self.numbers if part.scale != 1]
        found += [f"takes {part.name} from 0, not from {part.start}" for part in self.numbers if part.start]
        found += ["takes one flat row of numbers"] * any(leaf.path for leaf in self.leaves)
        return found + ["numbers its actions from 0"] * bool(self.first_action or self.grid)

    def flatten(self, observation: Any, batch: tuple[int, ...] = ()) -> np.ndarray:
        """Returns float64 [*batch, numbers], before `start` and `scale`. Another form is a ValueError."""
        parts = []
        for path, shape in self.leaves:
            where, part = "the observation" + "".join(f"[{key!r}]" for key in path), observation
            try:
                for depth, key in enumerate(path):
                    if not isinstance(part, Mapping) and len(part) != self._length(path[:depth]):
                        raise IndexError
                    part = part[key]
                array = np.asarray(part.detach().cpu() if hasattr(part, "detach") else part)
            except (LookupError, TypeError, ValueError, RuntimeError):
                raise ValueError(f"{where} is missing or malformed in {show(repr(observation))}") from None
            if array.dtype.kind not in "biuf":
                raise ValueError(f"{where} is {show(repr(part))}, and must be numbers")
            wanted = (*batch, *shape)
            if [size for size in array.shape if size != 1] != [size for size in wanted if size != 1]:
                raise ValueError(f"{where} has the shape {array.shape}, and its space says {wanted}")
            parts.append(array.reshape(*batch, -1))
        return np.concatenate(parts, -1, dtype=np.float64)

    def _length(self, path: tuple[Any, ...]) -> int:
        return len({leaf.path[len(path)] for leaf in self.leaves if leaf.path[: len(path)] == path})

    @functools.cached_property
    def tables(self) -> dict[str, np.ndarray]:
        """Each float64 [numbers]."""
        return {
            f"{name}s": np.array([getattr(x, name) for x in self.numbers], float)
            for name in ("count", "start", "scale")
        }

    def converted(self, values: np.ndarray) -> np.ndarray:
        """From `flatten`, to what the agent sees. Raises ValueError for a value that cannot be."""
        count, start, scale = self.tables.values()
        with np.errstate(all="ignore"):
            seen = (values - start) * scale
            wrong = ~np.isfinite(seen) | ((count > 0) & ((seen < 0) | (seen >= count) | (seen % 1 != 0)))
        if wrong.any():
            place = tuple(np.argwhere(wrong)[0])
            part = self.numbers[place[-1]]
            allowed = f"a whole number from {part.start} to {part.start + part.count - 1}"
            raise ValueError(
                f"{part.name} is {values[place]:g}, and must be {allowed if part.count else 'finite'}"
            )
        return seen

    def action(self, number: int) -> Any:
        """As the task takes it."""
        return np.array(self.grid[number], self.grid_type) if self.grid else number + self.first_action


def _leaves(space: Any, path: tuple[Any, ...], words: tuple[str, ...]) -> Iterator[tuple[Leaf, str, Any]]:
    """Each leaf with its space, and its name if a key leads to it."""
    from gymnasium import spaces

    if isinstance(space, spaces.Dict):
        for key, part in space.spaces.items():
            yield from _leaves(part, (*path, key), (*words, str(key)))
    elif isinstance(space, spaces.Tuple):
        for index, part in enumerate(space.spaces):
            yield from _leaves(part, (*path, index), (*words, str(index)) if words else ())
    elif isinstance(space, spaces.Box | spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
        yield Leaf(path, tuple(map(int, space.shape or ()))), re.sub(r"\W", "_", "_".join(words)), space
    else:
        kinds = "Box, Discrete, MultiDiscrete or MultiBinary, or a Tuple or Dict of those"
        raise TTNNError(f"its observation has a {type(space).__name__}; must be {kinds}")


def _counts_and_starts(space: Any, size: int) -> Iterator[tuple[int, int]]:
    from gymnasium import spaces

    if isinstance(space, spaces.Box | spaces.MultiBinary):
        return itertools.repeat((0 if isinstance(space, spaces.Box) else 2, 0), size)
    counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
    return zip(np.ravel(counts).tolist(), np.ravel(space.start).tolist(), strict=True)


def bounds(space: Any) -> list[tuple[float, float]]:
    """The lowest and highest value of each number of a Box; infinite for the other spaces."""
    pairs: list[tuple[float, float]] = []
    for leaf, _, part in _leaves(space, (), ()):
        low, high = (np.broadcast_to(getattr(part, side, math.inf), leaf.shape) for side in ("low", "high"))
        pairs += zip(map(float, low.flat), map(float, high.flat), strict=True)
    return pairs


def _actions(space: Any, levels: int) -> dict[str, Any]:
    from gymnasium import spaces

    if isinstance(space, spaces.Discrete) and 2 <= space.n <= MAX_ACTIONS:
        return {"actions": int(space.n), "first_action": int(space.start)}
    if isinstance(space, spaces.Box) and 1 <= space.low.size <= 2 and space.is_bounded():
        sides = zip(space.low.astype(float).flat, space.high.astype(float).flat, strict=True)
        points = np.array(list(itertools.product(*(np.linspace(*side, levels) for side in sides))))
        grid = (points if space.dtype.kind == "f" else points.round()).reshape(-1, *space.shape)
        return {"actions": len(grid), "grid": tuple(grid.tolist()), "grid_type": space.dtype.name}
    allowed = f"2 to {MAX_ACTIONS:,} Discrete ones, or a bounded Box of one or two numbers"
    raise TTNNError(f"its actions are {show(space)}; must be {allowed}")


def read_spaces(observation_space: Any, action_space: Any, action_levels: int = 3) -> Interface:
    """Numbers are named by the keys that lead to them, and without any by their place: x0, x1, ..."""
    actions = _actions(action_space, whole_number("action_levels", action_levels, 2, MAX_LEVELS))
    leaves = list(_leaves(observation_space, (), ()))
    total = sum(math.prod(leaf.shape) for leaf, _, _ in leaves)
    if not 1 <= total <= MAX_VARIABLES:
        raise TTNNError(f"its observation has {total:,} numbers; must have 1 to {MAX_VARIABLES}")
    numbers: dict[str, Number] = {}
    for leaf, key, space in leaves:
        size = math.prod(leaf.shape)
        for index, (count, start) in enumerate(_counts_and_starts(space, size)):
            name = (key if size == 1 else f"{key}_{index}") if key else f"x{len(numbers)}"
            while name in numbers:
                name += "_"
            if count > MAX_VALUES:
                raise TTNNError(f"its observation {name} has {count:,} values; at most {MAX_VALUES:,} work")
            numbers[name] = Number(name, count, start)
    return Interface(tuple(leaf for leaf, _, _ in leaves), tuple(numbers.values()), **actions)

"""State variables to spike volleys (the paper's section 3.3)."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Sized

import numpy as np
import torch
from torch import Tensor

from ttnn.arguments import as_tensor, check_values, checked_int, plain
from ttnn.errors import SettingError
from ttnn.nn.fixed import ExactModule
from ttnn.nn.neurons import NO_SPIKE
from ttnn.params import number

MAX_INTERVALS = 1024
MAX_HOT = 63
MAX_TIME = 127
PREVIOUS_ACTION = -1
"""The column in which an agent feeds its last action back."""


def checked_edges(edges: Iterable[float | str]) -> tuple[float, ...]:
    if isinstance(edges, str | Mapping) or not isinstance(plain(edges), Iterable):
        raise ValueError("must be a list of interval edges, such as [-1,0,1]")
    try:
        values = tuple(float(number(edge)) for edge in edges)
    except ValueError:
        raise ValueError("every edge must be a finite number") from None
    if any(left >= right for left, right in itertools.pairwise(values)):
        raise ValueError("edges must be sorted, each above the one before")
    if not 0 < len(values) < MAX_INTERVALS:
        raise ValueError(f"must have from 1 to {MAX_INTERVALS - 1} edges")
    return values


@dataclasses.dataclass(frozen=True, init=False)
class Intervals:
    """A numeric variable, cut at its inner `edges`. Neighbouring intervals share spikes.

    An interval includes its lower edge. The first and the last reach to infinity.
    """

    edges: tuple[float, ...]

    def __init__(self, edges: Iterable[float]) -> None:
        try:
            object.__setattr__(self, "edges", checked_edges(edges))
        except ValueError as error:
            raise SettingError("edges", edges, str(error)) from None

    @classmethod
    def equal(cls, low: float, high: float, count: int) -> "Intervals":
        """`count` intervals of the same width between `low` and `high`."""
        count = checked_int("count", count, 2, MAX_INTERVALS)
        try:
            low = number(low)
            high = number(high)
        except ValueError as error:
            raise SettingError("low,high", f"{low},{high}", str(error)) from None
        return cls([(low * (count - index) + high * index) / count for index in range(1, count)])


@dataclasses.dataclass(frozen=True)
class Categories:
    """A variable with the unordered values 0 to count - 1. No two of them share a spike."""

    count: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", checked_int("count", self.count, 2, MAX_INTERVALS))

    @property
    def edges(self) -> tuple[float, ...]:
        return tuple(value + 0.5 for value in range(self.count - 1))


Variable = Intervals | Categories


class Encoder(ExactModule):
    """Encodes each variable as `hot` adjacent spikes, and joins them into one volley (Figure 7).

    variables: one for each column of the input, or a mapping from column number to variable, which
        leaves the other columns out.
    hot: spikes for each variable. A variable with N intervals takes N + hot - 1 lines.
    times: each variable's spike time, in the same order, for a temporized volley. By default all are 0.
    """

    _columns: Tensor
    _edges: Tensor
    _strides: Tensor
    _line_variable: Tensor
    _line_position: Tensor
    _line_time: Tensor

    def __init__(
        self,
        variables: Sequence[Variable] | Mapping[int, Variable],
        hot: int = 3,
        times: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        given = (
            variables
            if isinstance(variables, Mapping)
            else dict(enumerate(variables if isinstance(variables, Iterable) else ()))
        )
        self.variables = {
            checked_int("column", column, -(2**31), 2**31): kind for column, kind in given.items()
        }
        kinds = list(self.variables.values())
        if not kinds or not all(isinstance(kind, Variable) for kind in kinds):
            raise SettingError(
                "variables", variables, "must be a list or mapping of one or more Intervals or Categories"
            )
        self.hot = hot = checked_int("hot", hot, 1, MAX_HOT)
        if times is not None and not (isinstance(times, Sized) and len(times) == len(kinds)):
            raise SettingError(
                "times", times, f"must have a spike time for each of the {len(kinds)} variables"
            )
        self.times = (
            [0] * len(kinds) if times is None else [checked_int("times", x, 0, MAX_TIME) for x in times]
        )
        self.needed = max(self.variables) + 1  # columns of the input
        self.sizes = [len(kind.edges) + 1 for kind in kinds]
        self.strides = [hot if isinstance(kind, Categories) else 1 for kind in kinds]
        self.widths = [(size - 1) * step + hot for size, step in zip(self.sizes, self.strides, strict=True)]
        self.lines = sum(self.widths)
        self.spikes = hot * len(kinds)
        self.patterns = math.prod(self.sizes)

        # No value is at or above NaN, so the padding counts for nothing.
        padded = [[*kind.edges, *[math.nan] * (max(self.sizes) - 1 - len(kind.edges))] for kind in kinds]
        layout = {
            "_columns": torch.tensor(list(self.variables)),
            "_edges": torch.tensor(padded, dtype=torch.float64),
            "_strides": torch.tensor(self.strides),
            "_line_variable": torch.arange(len(kinds)).repeat_interleave(torch.tensor(self.widths)),
            "_line_time": torch.tensor(self.times, dtype=torch.int16).repeat_interleave(
                torch.tensor(self.widths)
            ),
            "_line_position": torch.cat([torch.arange(width) for width in self.widths]),
        }
        for name, tensor in layout.items():
            self.register_buffer(name, tensor, persistent=False)

    def intervals(self, values: Tensor) -> Tensor:
        """Returns each variable's interval, counted from 0: int64 [seeds, variables].

        values: [seeds, columns].
        """
        values = as_tensor("values", values, self._edges.device)
        needed = max(self.needed, -min(self.variables))
        if values.ndim != 2 or values.shape[1] < needed:
            raise SettingError("values.shape", values.shape, f"must be [seeds, {needed} or more columns]")
        return (values[:, self._columns, None] >= self._edges).sum(2)

    def pattern(self, values: Tensor) -> Tensor:
        """Returns int64 [seeds]: the number of the interval combination. The last variable counts fastest."""
        intervals = self.intervals(values)
        pattern = intervals[:, 0]
        for index, size in enumerate(self.sizes[1:], start=1):
            pattern = pattern * size + intervals[:, index]
        return pattern

    def volley(self, intervals: Tensor, times: Tensor | None = None) -> Tensor:
        """Like calling the encoder, from the result of `intervals`."""
        offset = self._line_position - (intervals * self._strides)[:, self._line_variable]
        spikes = (offset >= 0) & (offset < self.hot)
        silent = torch.full_like(offset, NO_SPIKE, dtype=torch.int16)
        if times is None:
            return torch.where(spikes, self._line_time, silent)
        times = as_tensor("times", times, offset.device)
        if times.shape not in (intervals.shape, intervals.shape[1:], (1, intervals.shape[1])):
            raise SettingError(
                "times.shape", times.shape, f"must be {list(intervals.shape)} or [{len(self.sizes)}]"
            )
        integers = times.long()
        check_values(
            "times",
            times,
            (integers != times) | (integers < 0) | (integers > NO_SPIKE),
            "must be integer times from 0",
        )
        return torch.where(spikes, integers[..., self._line_variable].to(torch.int16), silent)

    def forward(self, values: Tensor, times: Tensor | None = None) -> Tensor:
        """Returns int16 [seeds, lines]: spike times, with NO_SPIKE on the silent lines.

        values: [seeds, columns]. times: [seeds, variables] or [variables], for a temporized volley in
        which earlier means stronger. Without it the spikes have the encoder's own times.
        """
        values = as_tensor("values", values, self._edges.device)
        intervals = self.intervals(values)
        used = values[:, self._columns]
        check_values("values", used, used != used, "must be numbers")
        return self.volley(intervals, times)

    @property
    def feeds_back(self) -> bool:
        return PREVIOUS_ACTION in self.variables

    def limits(self) -> np.ndarray:
        """Returns float64 [2, needed]: each column's lowest and highest value, or NaN if it is unused."""
        limits = [(math.nan, math.nan)] * self.needed
        for column, kind in self.variables.items():
            if column >= 0:
                limits[column] = (
                    (-0.5, kind.count - 0.5) if isinstance(kind, Categories) else (-math.inf, math.inf)
                )
        return np.array(limits).reshape(-1, 2).T

    def extra_repr(self) -> str:
        return f"intervals={self.sizes}, hot={self.hot}, lines={self.lines}"

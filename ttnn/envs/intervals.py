"""Intervals for a task's variables, when its user has given none."""

from collections.abc import Sequence

from ttnn.nn.encoder import Categories, Intervals, Variable
from ttnn.spaces.interface import Number
from ttnn.spaces.reading import UNBOUNDED

DEFAULT_PATTERNS = 256
HUGE = 1e6


def is_guessed(low: float, high: float) -> bool:
    return not -UNBOUNDED < low < high < UNBOUNDED


def _span(low: float, high: float) -> tuple[float, float]:
    """The bounds; ±1 without any; and twice a single bound's size beside it."""
    if not is_guessed(low, high):
        return low, high
    if -HUGE < low < UNBOUNDED <= high:
        return low, low + 2 * max(abs(low), 0.5)
    if low <= -UNBOUNDED < high < HUGE:
        return high - 2 * max(abs(high), 0.5), high
    return -1.0, 1.0


def default_intervals(numbers: Sequence[Number], bounds: Sequence[tuple[float, float]]) -> list[Variable]:
    """A category for each discrete value, and equal intervals for at most 256 combinations of the rest."""
    count = 2
    while count < 16 and (count + 2) ** len(numbers) <= DEFAULT_PATTERNS:
        count += 2  # an even count puts an edge in the middle
    spans = [_span(*pair) for pair in bounds]
    return [
        Categories(max(part.count, 2))
        if part.count
        else Intervals.equal(low * part.scale, high * part.scale, count)
        for part, (low, high) in zip(numbers, spans, strict=True)
    ]

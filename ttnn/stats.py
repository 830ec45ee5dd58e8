"""Statistics across seeds, as pure functions. Every interval is a 95% one.

A single seed says nothing of the spread, so its interval is NaN, except for a share.
"""

import math
import numbers
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ttnn.arguments import as_tensor, plain, whole_number
from ttnn.errors import SettingError

__all__ = [
    "Difference",
    "Estimate",
    "bootstrap",
    "difference",
    "episodes_to_converge",
    "interquartile_mean",
    "mean",
    "median",
    "probability_of_improvement",
    "quantile",
    "share",
]

_Z = 1.959963984540054
_RESAMPLES = 2000
_LARGEST_RESAMPLE = 2048


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class Difference(NamedTuple):
    value: float
    low: float
    high: float
    p_value: float


def _array(name: str, values: ArrayLike, dimensions: int, wanted: str) -> np.ndarray:
    array = (
        values
        if isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        else as_tensor(name, values).cpu().numpy()
    )
    if array.ndim != dimensions or (dimensions == 1 and len(array) == 0):
        raise SettingError(f"{name}.shape", array.shape, f"must be {wanted}")
    if array.dtype.kind == "f" and np.isnan(array.min(initial=0)):
        raise SettingError(name, math.nan, "must be numbers")
    return array


def _sample(values: ArrayLike) -> np.ndarray:
    return _array("values", values, 1, "one value for each of one or more seeds").astype(np.float64)


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed, 0, 2**128))


def _real(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> float:
    if not isinstance(value := plain(value), numbers.Real) or not low <= float(value) <= high:
        raise SettingError(name, value, f"must be a number from {low:g} to {high:g}")
    return float(value)


def _interval(value: float, deviations: np.ndarray) -> Estimate:
    low, high = np.quantile(deviations, [0.025, 0.975])
    return Estimate(value, value + float(low), value + float(high))


def _deviations(
    sample: np.ndarray, statistic: Callable[..., np.ndarray], generator: np.random.Generator
) -> np.ndarray:
    # Large samples are resampled at a smaller size, and the spread is scaled back.
    size = min(len(sample), _LARGEST_RESAMPLE)
    if size == 1:
        return np.full(_RESAMPLES, np.nan)
    resampled = np.sort(sample)[generator.integers(len(sample), size=(_RESAMPLES, size), dtype=np.int32)]
    return (statistic(resampled, axis=-1) - statistic(sample, axis=-1)) * math.sqrt(size / len(sample))


def bootstrap(values: ArrayLike, statistic: Callable[..., np.ndarray], seed: int = 0) -> Estimate:
    """A percentile bootstrap interval. `statistic(array, axis=-1)` should be smooth, like a mean."""
    sample = _sample(values)
    return _interval(float(statistic(sample, axis=-1)), _deviations(sample, statistic, _generator(seed)))


def mean(values: ArrayLike, seed: int = 0) -> Estimate:
    return bootstrap(values, np.mean, seed)


def _middle_mean(values: np.ndarray, axis: int) -> np.ndarray:
    cut = values.shape[axis] // 4
    return np.sort(values, axis).take(range(cut, values.shape[axis] - cut), axis).mean(axis)


def interquartile_mean(values: ArrayLike, seed: int = 0) -> Estimate:
    """The mean without the lowest and the highest quarter."""
    return bootstrap(values, _middle_mean, seed)


def share(flags: ArrayLike) -> Estimate:
    """The share of true values, with Wilson's interval, which also holds near 0 and 1."""
    sample = _sample(flags)
    if not ((sample >= 0) & (sample <= 1)).all():
        raise SettingError("flags", flags, "must be true or false")
    count, value = len(sample), float(sample.mean())
    centre = value + _Z**2 / (2 * count)
    spread = _Z * math.sqrt(value * (1 - value) / count + _Z**2 / (4 * count**2))
    low, high = ((centre + sign * spread) / (1 + _Z**2 / count) for sign in (-1, 1))
    return Estimate(value, min(max(low, 0.0), value), max(min(high, 1.0), value))


def quantile(values: ArrayLike, level: float = 0.5) -> Estimate:
    """The least value that this share of the seeds is at or below. Infinite values count.

    The interval comes from the order statistics.
    """
    sample, level = np.sort(_sample(values)), _real("level", level, 0, 1)
    if len(sample) == 1:
        return Estimate(float(sample[0]), math.nan, math.nan)
    rank, spread = level * len(sample), _Z * math.sqrt(len(sample) * level * (1 - level))
    ranks = (math.ceil(rank), math.floor(rank - spread), math.ceil(rank + spread) + 1)
    return Estimate(*(float(sample[min(max(place, 1), len(sample)) - 1]) for place in ranks))


def median(values: ArrayLike) -> Estimate:
    """As `quantile`, but halfway between the two middle values where both are finite."""
    estimate, sample = quantile(values), np.sort(_sample(values))
    middle = sample[(len(sample) - 1) // 2 : len(sample) // 2 + 1]
    return estimate._replace(value=float(middle.mean())) if np.isfinite(middle).all() else estimate


def probability_of_improvement(first: ArrayLike, second: ArrayLike, seed: int = 0) -> Estimate:
    """The chance that a random seed of `first` beats a random seed of `second`. A tie counts half."""

    def beaten(values: np.ndarray, others: np.ndarray) -> np.ndarray:
        others = np.sort(others)
        return (np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")) / (
            2 * len(others)
        )

    one, other, generator = _sample(first), _sample(second), _generator(seed)
    wins, losses = beaten(one, other), beaten(other, one)
    # To first order, each sample's noise enters through the mean of its own ranks.
    deviations = _deviations(wins, np.mean, generator) - _deviations(losses, np.mean, generator)
    value, low, high = _interval(float(wins.mean()), deviations)
    return Estimate(value, max(low, 0.0), min(high, 1.0))


def difference(first: ArrayLike, second: ArrayLike, paired: bool = True, comparisons: int = 1) -> Difference:
    """The mean of `first` less that of `second`, by Student's t test for pairs, or else by Welch's.

    paired: whether both have the same seeds in the same order.
    comparisons: how many are made in all. By Bonferroni's rule the interval widens and the p-value grows, so
        that all the intervals hold together 95 times in 100.
    """
    import scipy.stats

    one, other, comparisons = (
        _sample(first),
        _sample(second),
        whole_number("comparisons", comparisons, 1, 2**62),
    )
    if paired and len(one) != len(other):
        raise SettingError(
            "second.shape", other.shape, f"must have the {len(one)} seeds of first, or paired=False"
        )
    if not (np.isfinite(one).all() and np.isfinite(other).all()):
        raise SettingError("values", math.inf, "must be finite; cap them at the run's length")
    value, count = float(one.mean() - other.mean()), min(len(one), len(other))
    if count == 1:
        return Difference(value, math.nan, math.nan, math.nan)
    if not (np.ptp(one - other) if paired else np.ptp(one) + np.ptp(other)):
        # With no spread there is no t. All that is left is that every seed has the same sign.
        p_value = min(2.0 ** (1 - count) * comparisons, 1.0) if value else 1.0
        bound = value if p_value < 0.05 or not value else math.nan
        return Difference(value, bound, bound, p_value)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of nearly equal values
        test = (
            scipy.stats.ttest_rel(one, other)
            if paired
            else scipy.stats.ttest_ind(one, other, equal_var=False)
        )
    low, high = test.confidence_interval(1 - 0.05 / comparisons)
    return Difference(value, float(low), float(high), min(float(test.pvalue) * comparisons, 1.0))


def episodes_to_converge(scores: ArrayLike, target: float, window: int) -> np.ndarray:
    """For each seed, the episodes up to the end of the first window whose mean reaches the target.

    scores: [seeds, episodes]. Returns float64 [seeds], with infinity for a seed that never converges.
    """
    table = _array("scores", scores, 2, "[seeds, episodes]")
    target, window = _real("target", target), whole_number("window", window, 1, 2**62)
    found = np.full(len(table), np.inf)
    if table.shape[1] < window:
        return found
    step = max(1, 2**22 // table.shape[1])  # in pieces, to spare memory
    for first in range(0, len(table), step):
        sums = np.cumsum(table[first : first + step], axis=1, dtype=np.float64)
        sums[:, window:] = sums[:, window:] - sums[:, :-window]
        reached = sums[:, window - 1 :] >= target * window
        found[first : first + step] = np.where(reached.any(1), reached.argmax(1) + window, np.inf)
    return found

"""Statistics across seeds, as pure functions. Every interval is a 95% one.

Scores are often skewed or have two modes. Where the seeds are too few for an interval that holds on those
too, it is NaN. The formulas for large samples are used from `LARGE` seeds, and cautious ones below.
"""

import math
import numbers
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ttnn.arguments import as_tensor, checked_int, plain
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

LEAST_SEEDS, LARGE = 12, 200  # for an interval of a mean; and for the normal approximation
LEAST_RANKED = 40  # seeds, for a bootstrap of their ranks
MOST_PERMUTED = 12  # seeds, up to which a p-value is checked by the exact test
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
    return np.random.default_rng(checked_int("seed", seed, 0, 2**128))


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


def _caution(samples: list[np.ndarray], error: float, by_skew: float, least: float) -> np.ndarray:
    """Returns how far to stretch Student's t below and above a sum of means; see `_stretched`.

    A small sample understates its skew, and may miss a long tail altogether. So both sides widen by an amount
    that falls with the count, and the side of the skew by a multiple of Johnson's correction.
    """
    if (count := min(map(len, samples))) >= LARGE:
        return np.zeros(2)
    skew = sum(np.mean(((x - x.mean()) / error) ** 3) / len(x) ** 2 for x in samples) if error else 0.0
    return np.maximum([-by_skew * skew, by_skew * skew], least / math.sqrt(count)) / 3


def _stretched(caution: np.ndarray, freedom: float, alpha: float) -> np.ndarray:
    """Returns how many standard errors an interval reaches down and up."""
    import scipy.stats

    t = float(scipy.stats.t.isf(alpha / 2, freedom))
    return t + caution * (t * t + 0.5)


def _p_value(errors: float, caution: float, freedom: float) -> float:
    """The inverse of `_stretched`: the alpha at which an interval just reaches so many standard errors."""
    import scipy.stats

    rest = max(errors - caution / 2, 0)
    return float(2 * scipy.stats.t.sf(2 * rest / (1 + math.sqrt(1 + 4 * caution * rest)), freedom))


def bootstrap(values: ArrayLike, statistic: Callable[..., np.ndarray], seed: int = 0) -> Estimate:
    """A percentile bootstrap interval. `statistic(array, axis=-1)` should be smooth, like a mean.

    For a small sample it widens to at least Student's interval on the bootstrap's standard error.
    """
    sample = _sample(values)
    value = float(statistic(sample, axis=-1))
    deviations = _deviations(sample, statistic, _generator(seed))
    found = _interval(value, deviations)
    count = len(sample)
    if count < LEAST_SEEDS:
        return Estimate(value, math.nan, math.nan)
    if count >= LARGE or not np.isfinite(deviations).all():
        return found
    error = float(deviations.std()) * math.sqrt(count / (count - 1))
    caution = _caution([sample], float(sample.std()) / math.sqrt(count), by_skew=4, least=1.5)
    down, up = (error * _stretched(caution, count - 1, 0.05)).tolist()
    return Estimate(value, min(found.low, value - down), max(found.high, value + up))


def mean(values: ArrayLike, seed: int = 0) -> Estimate:
    return bootstrap(values, np.mean, seed)


def _middle_mean(values: np.ndarray, axis: int) -> np.ndarray:
    cut = values.shape[axis] // 4
    return np.sort(values, axis).take(range(cut, values.shape[axis] - cut), axis).mean(axis)


def interquartile_mean(values: ArrayLike, seed: int = 0) -> Estimate:
    """The mean without the lowest and the highest quarter."""
    return bootstrap(values, _middle_mean, seed)


def _exact_share(value: float, count: int) -> Estimate:
    """Clopper and Pearson's interval, which also takes a count of successes that is no integer."""
    import scipy.stats

    hits = value * count
    misses = (1 - value) * count
    low = scipy.stats.beta.ppf(0.025, hits, misses + 1) if hits else 0.0
    return Estimate(
        value, float(low), float(scipy.stats.beta.ppf(0.975, hits + 1, misses)) if misses else 1.0
    )


def share(flags: ArrayLike) -> Estimate:
    """The share of true values, with Clopper and Pearson's interval, or for a large sample Wilson's."""
    import scipy.stats

    sample = _sample(flags)
    if not ((sample == 0) | (sample == 1)).all():
        raise SettingError("flags", flags, "must be true or false")
    if len(sample) < LARGE:
        return _exact_share(float(sample.mean()), len(sample))
    interval = scipy.stats.binomtest(int(sample.sum()), len(sample)).proportion_ci(method="wilson")
    return Estimate(float(sample.mean()), float(interval.low), float(interval.high))


def quantile(values: ArrayLike, level: float = 0.5) -> Estimate:
    """The least value that this share of the seeds is at or below. Infinite values count.

    The interval comes from the order statistics, and is NaN if it would reach beyond them.
    """
    import scipy.stats

    sample = np.sort(_sample(values))
    level = _real("level", level, 0, 1)
    count = len(sample)
    rank = level * len(sample)
    value = float(sample[max(math.ceil(rank), 1) - 1])
    low, high = scipy.stats.binom.ppf([0.025, 0.975], count, level) + np.array([0, 1])
    if count >= LARGE:
        spread = _Z * math.sqrt(count * level * (1 - level))
        low = math.floor(rank - spread)
        high = math.ceil(rank + spread) + 1
    if low < 1 or high > count:
        return Estimate(value, math.nan, math.nan)
    return Estimate(value, float(sample[int(low) - 1]), float(sample[int(high) - 1]))


def median(values: ArrayLike) -> Estimate:
    """As `quantile`, but halfway between the two middle values where both are finite."""
    estimate = quantile(values)
    sample = np.sort(_sample(values))
    middle = sample[(len(sample) - 1) // 2 : len(sample) // 2 + 1]
    return estimate._replace(value=float(middle.mean())) if np.isfinite(middle).all() else estimate


def probability_of_improvement(first: ArrayLike, second: ArrayLike, seed: int = 0) -> Estimate:
    """The chance that a random seed of `first` beats a random seed of `second`. A tie counts half."""

    def beaten(values: np.ndarray, others: np.ndarray) -> np.ndarray:
        others = np.sort(others)
        return (np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")) / (
            2 * len(others)
        )

    one = _sample(first)
    other = _sample(second)
    generator = _generator(seed)
    wins = beaten(one, other)
    losses = beaten(other, one)
    if 1 < (count := min(len(one), len(other))) < LEAST_RANKED:
        # Its variance is at most that of a share of so many seeds.
        return _exact_share(float(wins.mean()), count)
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

    one = _sample(first)
    other = _sample(second)
    comparisons = checked_int("comparisons", comparisons, 1, 2**62)
    if paired and len(one) != len(other):
        raise SettingError(
            "second.shape", other.shape, f"must have the {len(one)} seeds of first, or paired=False"
        )
    if not (np.isfinite(one).all() and np.isfinite(other).all()):
        raise SettingError("values", math.inf, "must be finite; cap them at the run's length")
    value = float(one.mean() - other.mean())
    count = min(len(one), len(other))
    if count == 1:
        return Difference(value, math.nan, math.nan, math.nan)
    least_p = 2.0 ** (1 - count) if paired else 2 / math.comb(len(one) + len(other), count)
    has_interval = count >= LEAST_SEEDS
    if not (np.ptp(one - other) if paired else np.ptp(one) + np.ptp(other)):
        # With no spread there is no t. All that is left is that every seed has the same sign.
        p_value = min(least_p * comparisons, 1.0) if value else 1.0
        bound = value if has_interval and (p_value < 0.05 or not value) else math.nan
        return Difference(value, bound, bound, p_value)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of nearly equal values
        test = (
            scipy.stats.ttest_rel(one, other)
            if paired
            else scipy.stats.ttest_ind(one, other, equal_var=False)
        )
    p_value = max(float(test.pvalue), least_p, _permuted_p_value(one, other, paired))
    if not has_interval:
        return Difference(value, math.nan, math.nan, min(p_value * comparisons, 1.0))
    samples = [one - other] if paired else [one, -other]
    error = math.sqrt(sum(sample.var(ddof=1) / len(sample) for sample in samples))
    caution = _caution(samples, error, by_skew=2, least=0.5)
    down, up = (error * _stretched(caution, test.df, 0.05 / comparisons)).tolist()
    p_value = max(p_value, _p_value(abs(float(test.statistic)), caution[int(value < 0)], test.df))
    return Difference(value, value - down, value + up, min(p_value * comparisons, 1.0))


def _permuted_p_value(one: np.ndarray, other: np.ndarray, paired: bool) -> float:
    """The exact test, where it is quick. With few seeds the t test is too eager on scores with two modes."""
    import scipy.stats

    if (len(one) if paired else len(one) + len(other)) > MOST_PERMUTED:
        return 0.0
    test = scipy.stats.permutation_test(
        (one, other),
        lambda first, second, axis: first.mean(axis) - second.mean(axis),
        permutation_type="samples" if paired else "independent",
        n_resamples=np.inf,
    )
    return float(test.pvalue)


def episodes_to_converge(scores: ArrayLike, target: float, window: int) -> np.ndarray:
    """For each seed, the episodes up to the end of the first window whose mean reaches the target.

    scores: [seeds, episodes]. Returns float64 [seeds], with infinity for a seed that never converges.
    """
    table = _array("scores", scores, 2, "[seeds, episodes]")
    target = _real("target", target)
    window = checked_int("window", window, 1, 2**62)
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

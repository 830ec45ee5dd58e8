import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import ttnn
from ttnn import stats


def test_the_median_is_numpys():
    scores = np.array([-43.0, -34.65, -32.97, -29.9])
    assert ttnn.stats.median(scores).value == pytest.approx(np.median(scores))


def test_interquartile_mean_ignores_the_outer_quarters():
    assert stats.interquartile_mean([1000, 1, 2, 3, 4, 5, 6, -1000]).value == 3.5


@pytest.mark.parametrize("count", [400, 50_000])
def test_the_bootstrap_interval_of_a_mean_is_the_textbook_one_and_repeats(count):
    values = np.random.default_rng(1).normal(10, 2, count)
    found = stats.mean(values)
    assert found.high - found.low == pytest.approx(2 * 1.96 * values.std() / math.sqrt(count), rel=0.1)
    assert found == stats.mean(values) != stats.mean(values, seed=1)


def test_intervals_of_shares():
    assert stats.share([True] * 8 + [False] * 2) == pytest.approx((0.8, 0.4439, 0.9748), abs=1e-4)
    assert stats.share([False] * 100) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))
    assert stats.share([False] * 400) == pytest.approx((0, 0, 1.96**2 / (400 + 1.96**2)), abs=1e-6)


def test_quantiles_count_seeds_that_never_converge():
    assert stats.quantile(range(1, 101)) == (50, 40, 61)
    assert stats.quantile([30, 40, math.inf, math.inf, math.inf]).value == math.inf


@given(*[st.lists(st.integers(0, 5), min_size=1, max_size=12)] * 2)
def test_probability_of_improvement_counts_all_pairs(first, second):
    pairs = [(a > b) + (a == b) / 2 for a in first for b in second]
    assert stats.probability_of_improvement(first, second).value == pytest.approx(np.mean(pairs))


@given(st.lists(st.integers(-5, 9), min_size=1, max_size=20), st.integers(1, 6))
def test_convergence_equals_a_plain_loop(scores, window):
    ends = [end for end in range(window, len(scores) + 1) if sum(scores[end - window : end]) >= 4 * window]
    assert stats.episodes_to_converge([scores], 4, window).tolist() == [min(ends, default=math.inf)]


def test_one_seed_gives_a_value_but_no_interval():
    estimates = [statistic([7]) for statistic in (stats.mean, stats.interquartile_mean, stats.quantile)]
    estimates.append(stats.probability_of_improvement([7], [1, 9]))
    assert [estimate.value for estimate in estimates] == [7, 7, 7, 0.5]
    assert np.isnan([estimate[1:] for estimate in estimates]).all()


@pytest.mark.parametrize("sizes", [(40, 4000), (4000, 40)])
def test_the_interval_of_that_probability_has_the_noise_of_both_samples(sizes):
    first, second = (np.linspace(0, 1, size) for size in sizes)
    _, low, high = stats.probability_of_improvement(first, second)
    # Mann and Whitney's variance, for two samples of one distribution.
    assert (high - low) / 2 == pytest.approx(
        1.96 * np.sqrt((sum(sizes) + 1) / (12 * np.prod(sizes))), rel=0.12
    )


def two_modes(share):
    def quantile(level):
        return np.where(level < 1 - share, 100 + 50 * level, 6000 + 3000 * level)

    return quantile


# Each is a distribution's quantile function.
SCORES = {
    "normal": scipy.stats.norm.ppf,
    "exponential": scipy.stats.expon.ppf,
    "log-normal": scipy.stats.lognorm(1).ppf,
    "half learn": two_modes(0.5),
    "a quarter learn": two_modes(0.25),
    "most learn": two_modes(0.75),
}
LEVELS = (np.arange(200_000) + 0.5) / 200_000


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 4, 8, 12, 16, 32, 64])
@pytest.mark.parametrize("name", SCORES)
def test_every_interval_covers_the_truth_or_is_left_out(name, count):
    luck, population, repeats = np.random.default_rng(count), SCORES[name](LEVELS), 400
    samples = SCORES[name](luck.random((repeats, 2, count)))
    middle, bar = population[50_000:150_000].mean(), population[140_000]
    cases = {
        "mean": (lambda x, _: stats.mean(x), population.mean()),
        "interquartile mean": (lambda x, _: stats.interquartile_mean(x), middle),
        "median": (lambda x, _: stats.median(x), population[100_000]),
        "tenth percentile": (lambda x, _: stats.quantile(x, 0.1), population[20_000]),
        "share": (lambda x, _: stats.share(x > bar), 0.3),
        "improvement": (stats.probability_of_improvement, 0.5),
        "paired": (stats.difference, 0.0),
        "of unlike scores": (lambda x, y: stats.difference(x, y / 2, paired=False), population.mean() / 2),
        "unpaired": (lambda x, y: stats.difference(x, y, paired=False), 0.0),
    }
    for label, (estimate, truth) in cases.items():
        found = [estimate(*pair) for pair in samples]
        misses = sum(x.low > truth or x.high < truth for x in found)
        assert misses <= 0.07 * repeats, label


def test_few_seeds_give_no_interval_and_no_small_p_value():
    assert np.isnan(stats.mean([10, 12, 15, 19])[1:]).all()
    # One in 16 of the ways to give four differences their signs is as high, and one as low.
    assert stats.difference([10, 12, 15, 19], [0] * 4).p_value == 2 / 16


@pytest.mark.parametrize("paired", [True, False])
def test_a_p_value_is_small_just_when_the_interval_leaves_out_zero(paired):
    luck = np.random.default_rng(0)
    found = [stats.difference(luck.exponential(2, 20), luck.exponential(1, 20), paired) for _ in range(100)]
    assert [x.p_value < 0.05 for x in found] == [x.low > 0 or x.high < 0 for x in found]
    assert 25 < sum(x.p_value < 0.05 for x in found) < 95

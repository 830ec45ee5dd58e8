import math

import numpy as np
import pytest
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


def test_wilson_intervals():
    assert stats.share([True] * 8 + [False] * 2) == pytest.approx((0.8, 0.4902, 0.9433), abs=1e-4)
    assert stats.share([False] * 100) == pytest.approx((0, 0, 0.0370), abs=1e-4)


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

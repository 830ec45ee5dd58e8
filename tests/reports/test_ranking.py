"""The comparison's statistics, on made-up runs whose answer is known."""

import numpy as np
import pytest

from ttnn import stats
from ttnn.reports import swept
from ttnn.reports.ranking import Entry, Ranking


def entry(name, scores, converged=None, seeds=None, **keys):
    scores = np.array(scores, float)
    times = {} if converged is None else {"episodes": np.array(converged, float)}
    seeds = np.arange(len(scores)) if seeds is None else np.array(seeds)
    digest = scores.tobytes() + repr(converged).encode()
    found = {"score_mean": stats.Estimate(scores.mean(), np.nan, np.nan)}
    if converged is not None:
        found["share_converged"] = stats.Estimate(np.isfinite(converged).mean(), np.nan, np.nan)
    return Entry(name, keys, seeds, scores, times, {"episodes": 200}, False, found, digest)


def times(luck, shared, mean):
    """Skewed, alike within a seed, and beyond the run's 200 episodes for about four seeds in ten."""
    found = np.ceil(mean * np.exp(shared + luck.normal(0, 0.5, len(shared))))
    return np.where(found <= 200, found, np.inf)


def test_a_paired_difference_by_hand():
    # The differences have the mean 1 and the variance 400 × 25 / 399, so t = √399 / 5.
    second = np.arange(400.0) * 10
    first = second + np.tile([-4, 6], 200)
    found, error = stats.difference(first, second), 5 / 399**0.5
    assert found == pytest.approx((1, 1 - 1.965927 * error, 1 + 1.965927 * error, 7.7e-5), rel=0.02)
    assert stats.difference(first, second, comparisons=3).p_value == pytest.approx(3 * found.p_value)
    assert stats.difference(first, second, paired=False).p_value > 0.8
    assert stats.difference([1, 1], [0, 0]).p_value == 0.5


@pytest.mark.parametrize(
    ("seeds", "settings", "trials", "least"),
    [(32, 2, 1000, 0.005), (200, 2, 2000, 0.035), (200, 6, 300, 0.005)],
)
def test_false_alarms_stay_within_five_in_a_hundred(seeds, settings, trials, least):
    luck, alarms = np.random.default_rng(settings), 0
    for _ in range(trials):
        shared = luck.normal(0, 0.5, seeds)
        runs = [entry(str(x), np.zeros(seeds), times(luck, shared, 160).tolist()) for x in range(settings)]
        alarms += any(found.p_value < 0.05 for found, _ in Ranking(runs, "convergence").differences)
    assert least < alarms / trials < 0.05 + 2 * (0.05 * 0.95 / trials) ** 0.5


@pytest.mark.parametrize(("seeds", "most"), [(32, 0.995), (256, 0.97)])
def test_the_intervals_cover_the_true_difference_of_censored_times(seeds, most):
    luck = np.random.default_rng(0)
    first, second = (
        times(luck, luck.normal(0, 0.5, 10**6), mean).clip(max=200).mean() for mean in (160, 110)
    )
    covered = 0
    for _ in range(1000):
        shared = luck.normal(0, 0.5, seeds)
        found = stats.difference(*(times(luck, shared, mean).clip(max=200) for mean in (160, 110)))
        covered += found.low <= first - second <= found.high
    assert 0.93 < covered / 1000 < most


def test_seeds_that_never_converge_count_against_a_setting():
    lucky, steady = (
        entry("lucky", [9] * 4, [10, np.inf, np.inf, np.inf]),
        entry("steady", [5] * 4, [90, 100, 110, 120]),
    )
    assert [group[0].name for group in Ranking([lucky, steady]).groups] == ["lucky", "steady"]
    rows = Ranking([lucky, steady], "convergence").table()
    assert [(row[1], row[7].split()[0]) for row in rows[1:]] == [("steady", "105"), ("lucky", "152.5")]


def test_identical_runs_share_a_row_and_name_their_key():
    runs = [entry(f"#{a}{b}", [a, a + 1, a * a], rate=a, idle=b) for a in (1, 2) for b in (3, 4, 5)]
    ranking = Ranking(runs)
    assert [row[1] for row in ranking.table()[1:]] == [
        "#23,#24,#25",
        "#13,#14,#15",
    ]
    assert list(ranking.idle_keys()) == ["idle"] and "idle had no effect:" in ranking.as_text()
    assert swept.sections(ranking)[0].figure.axes[0].images[0].get_array().shape == (3, 2)
    (line,) = swept.sections(Ranking(runs[::3]))[0].figure.axes[0].lines
    assert line.get_xydata().tolist() == [[1, 4 / 3], [2, 3]]


def test_runs_on_other_seeds_are_compared_unpaired():
    rows = Ranking([entry("a", [1, 2, 3]), entry("b", [2, 4, 6], seeds=[7, 8, 9])]).table()
    assert rows[2][3] == "too few seeds"
    rows = Ranking([entry("a", range(20)), entry("b", range(1, 21), seeds=range(50, 70))]).table()
    assert rows[2][3] == "no clear difference (unpaired)"


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [2, 4, 8, 12, 32])
@pytest.mark.parametrize("settings", [2, 12])
def test_equal_settings_that_learn_or_do_not_seldom_get_a_verdict(settings, seeds):
    luck, alarms = np.random.default_rng(seeds), 0
    for _ in range(200):
        shape = (settings, seeds)
        scores = np.where(luck.random(shape) < 0.5, 100, 7000) + luck.normal(0, 20, shape)
        rows = Ranking([entry(str(x), own) for x, own in enumerate(scores)]).table()
        alarms += any(row[3] in ("worse", "better") for row in rows)
    assert alarms <= 10


def test_a_row_that_beats_the_first_on_their_shared_seeds_is_called_better():
    first = entry("a", [*range(20), *[1000] * 10])
    rows = Ranking([first, entry("b", [x + 5 + x % 2 for x in range(20)])]).table()
    assert (rows[2][1], rows[2][3]) == ("b", "better")

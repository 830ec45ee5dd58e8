"""The claims in the paper's text, each with a measure and the range in which it counts as true.

The ranges put the paper's words into numbers: "on par" is within 5%, "one of n" is within a factor of 2,
and a seed "falls off" below the paper's own bar for convergence.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ttnn import stats
from ttnn.agents.base import Agent
from ttnn.agents.paper.modules import TLearningAgent
from ttnn.envs.kernel import End
from ttnn.reports import policy, tables
from ttnn.reproduce.experiments import WARMUPS, Study
from ttnn.stats import Estimate

RULE = (
    "A claim holds if our whole 95% interval lies in the range that it needs, and does not hold if the whole "
    "interval lies outside. Otherwise it is undecided."
)
BAR = 6000
OPTIMUM = 8500
INNER_ROWS = slice(3, 15)  # angle intervals 2 to 5 of 2 SV; a policy that balances visits no others
UNKNOWN = Estimate(math.nan, -math.inf, math.inf)


class Claim(NamedTuple):
    where: str
    text: str
    measure: str
    found: Estimate
    least: float = -math.inf
    most: float = math.inf
    percent: bool = True

    @property
    def verdict(self) -> str:
        if self.least <= self.found.low and self.found.high <= self.most:
            return "holds"
        return "does not hold" if self.found.high < self.least or self.found.low > self.most else "undecided"

    def row(self) -> list[str]:
        least, most = (
            f"{100 * x:.3g}%" if self.percent else tables.figure(x) for x in (self.least, self.most)
        )
        needed = f"≥ {least}" if self.most == math.inf else f"{least} to {most}"
        if self.least == -math.inf:
            needed = f"≤ {most}"
        found = "no data" if self.found is UNKNOWN else tables.interval(self.found, self.percent)
        return [self.where, self.text, self.measure, found, needed, self.verdict]


def _pushes_right(agent: Agent, rows: slice) -> np.ndarray:
    """[seeds, inner rows]: 1 or 0, and a half for a tie."""
    shares = policy.action_shares(agent, rows)
    assert shares is not None
    return shares[:, INNER_ROWS, 1]


def _around(value: float, *errors: tuple[float, float]) -> Estimate:
    """Independent errors, each (down, up), add in quadrature."""
    down, up = (math.hypot(*side) for side in zip(*errors, strict=True))
    return Estimate(value, value - down, value + up)


def difference(one: Estimate, other: Estimate) -> Estimate:
    errors = (one.value - one.low, one.high - one.value), (other.high - other.value, other.value - other.low)
    return _around(one.value - other.value, *errors)


def ratio(one: Estimate, other: Estimate) -> Estimate:
    if not all(part > 0 for part in (*one, *other)):
        return UNKNOWN
    return Estimate(*map(math.exp, difference(*(Estimate(*map(math.log, part)) for part in (one, other)))))


def _share(flags: np.ndarray) -> Estimate:
    return stats.share(flags) if len(flags) else UNKNOWN


def _versus(study: Study, one: str, other: str, level: float | None = None) -> Estimate:
    """The ratio of two experiments' mean scores, or of a quantile of them."""
    return ratio(
        *(
            stats.mean(x) if level is None else stats.quantile(x, level)
            for x in map(study.scores, (one, other))
        )
    )


def _conjecture(study: Study, name: str) -> Estimate:
    finalists = study.searches[name].finalists
    papers, best_other = (
        next(one for one in finalists if one.is_papers == wanted) for wanted in (True, False)
    )
    return ratio(stats.mean(papers.scores), stats.mean(best_other.scores))


def _clusters_are_runs(study: Study) -> np.ndarray:
    agent = study.runs["8 neurons"].agent
    assert isinstance(agent, TLearningAgent)
    inner = agent.cluster_ids(slice(None))[:, 4:12].tolist()
    return np.array([len(list(itertools.groupby(ids))) == len(set(ids)) for ids in inner])


def _one_variable(study: Study) -> Iterator[Claim]:
    ends = study.results["T 30"].ends[:, 30:]
    failures = (ends != End.TIME_LIMIT).sum(1)
    at_the_end = stats.mean(((ends == End.OFF_TRACK).sum(1) / failures.clip(min=1))[failures > 0])
    spread = ratio(*(stats.bootstrap(study.scores(name), np.std) for name in ("T 30", "hand-set")))
    rival = max(
        (f"Q {warmup}" for warmup in WARMUPS if warmup != 30), key=lambda name: study.scores(name).mean()
    )
    six, sixteen = (stats.share(study.scores(f"{count} neurons") < BAR) for count in (6, 16))
    yield Claim(
        "4",
        "With 1 SV, failures are at the track's end.",
        "share of T-learning's test failures",
        at_the_end,
        0.95,
    )
    yield Claim(
        "4", "The seed has a significant effect.", "SD across seeds, T-learning / hand-set", spread, 1.05
    )
    yield Claim(
        "4",
        "Pushing the way the pole leans is optimal for 1 SV.",
        "its mean / the best other of 2^6 policies",
        _conjecture(study, "1 SV"),
        1,
    )
    yield Claim(
        "4.1",
        "T-learning is on par with the hand-set weights.",
        "ratio of mean scores",
        _versus(study, "T 30", "hand-set"),
        0.95,
        1.05,
    )
    yield Claim(
        "4.1",
        "Q-learning mostly performs like T-learning.",
        "ratio of median scores",
        _versus(study, "Q 30", "T 30", 0.5),
        0.95,
        1.05,
    )
    yield Claim(
        "4.1",
        "One Q-learning run of 8 falls off.",
        "seeds below 6,000",
        stats.share(study.scores("Q 30") < BAR),
        1 / 16,
        1 / 4,
    )
    yield Claim(
        "4.1",
        "Q-learning is slightly better for some seeds.",
        "90th percentile, Q / T",
        _versus(study, "Q 30", "T 30", 0.9),
        1,
    )
    yield Claim(
        "4.1",
        "Q-learning is significantly worse for others.",
        "5th percentile, Q / T",
        _versus(study, "Q 30", "T 30", 0.05),
        most=0.95,
    )
    yield Claim(
        "4.1",
        "30 warm-up episodes work best for Q-learning.",
        "its mean / the best of 10, 20, 40, 50",
        _versus(study, "Q 30", rival),
        1,
    )
    yield Claim(
        "4.1",
        "An improved Q-learner would be on par throughout.",
        "5th percentile, Q with tuned α and γ / T",
        _versus(study, "Q tuned", "T 30", 0.05),
        0.95,
    )
    yield Claim(
        "4.2",
        "Half the neurons do as well.",
        "mean score, 8 / 16 neurons",
        _versus(study, "8 neurons", "16 neurons"),
        0.95,
    )
    yield Claim(
        "4.2",
        "With 6 neurons, two seeds of 8 fall off.",
        "seeds below 6,000, less those with 16 neurons",
        difference(six, sixteen),
        1 / 8,
        1 / 2,
    )
    yield Claim(
        "4.2",
        "The clusters group similar angles.",
        "8-neuron seeds whose clusters within ±6° are unbroken ranges",
        stats.share(_clusters_are_runs(study)),
        0.9,
    )


def _hand_set(study: Study) -> Iterator[Claim]:
    yield Claim(
        "5",
        "The angular velocity stays in its middle interval.",
        "random 2 SV policies that stay within ±50°/s",
        stats.share(study.measured["slow"]),
        0.99,
    )
    yield Claim(
        "5",
        "Figure 20b is the optimal 2 SV policy.",
        "its mean / the best other of 2^18 policies",
        _conjecture(study, "2 SV"),
        1,
    )
    yield Claim(
        "5",
        "Hand-set 1 SV performs reasonably well.",
        "mean steps",
        stats.mean(study.scores("hand-set 1 SV")),
        BAR,
        percent=False,
    )
    yield Claim(
        "5",
        "Hand-set 2 SV is significantly better.",
        "mean score, 2 SV / 1 SV",
        _versus(study, "hand-set 2 SV", "hand-set 1 SV"),
        1.05,
    )
    yield Claim(
        "5",
        "Hand-set 3 SV is better yet.",
        "mean score, 3 SV / 2 SV",
        _versus(study, "hand-set 3 SV", "hand-set 2 SV"),
        1,
    )
    yield Claim(
        "5",
        "One 3 SV trial of 32 is perfect.",
        "seeds with 30 episodes of 10,000 steps",
        stats.share(study.scores("hand-set 3 SV") == 10_000),
        1 / 64,
        1 / 16,
    )
    yield Claim(
        "5.1",
        "The 2 SV optimum holds the angle to about ±1°.",
        "degrees that hold 95% of the first 2,000 steps",
        stats.mean(study.measured["angle"]),
        most=1.5,
        percent=False,
    )


def _two_variables(study: Study) -> Iterator[Claim]:
    actions = _pushes_right(study.runs["2 SV"].agent, slice(None))
    papers = _pushes_right(study.runs["hand-set 2 SV"].agent, slice(1))
    naive = (actions == np.repeat([0, 1], 6)).all(1)
    optimal = (actions == papers).all(1)
    good = study.scores("2 SV")[: len(actions)] >= BAR
    long = study.results["2 SV long"].converged_at
    restart, plain = (stats.share(study.scores(name) >= OPTIMUM) for name in ("2 SV restart", "2 SV long"))
    yield Claim(
        "5.1",
        "Some 2 SV trials do not converge in 170 episodes.",
        "seeds below 6,000",
        stats.share(study.scores("2 SV") < BAR),
        1 / 32,
    )
    yield Claim(
        "5.1",
        "With more episodes they converge.",
        "seeds converged within 1,000",
        stats.share(np.isfinite(long)),
        0.95,
    )
    yield Claim(
        "5.1",
        "Most converge to the 1 SV weights.",
        "share of the seeds at 6,000 or more",
        _share(naive[good]),
        0.5,
    )
    yield Claim(
        "5.1",
        "A few converge to the 2 SV optimum.",
        "seeds with the policy of Figure 20b",
        stats.share(optimal),
        1 / 64,
        1 / 4,
    )
    yield Claim(
        "5.1",
        "There are hybrids in between.",
        "seeds at 6,000 or more with neither policy",
        stats.share(good & ~naive & ~optimal),
        1 / 64,
    )
    yield Claim(
        "5.1",
        "One trial of 16 converges in around 50 episodes.",
        "seeds converged within 55",
        stats.share(long <= 55),
        1 / 32,
        1 / 8,
    )
    yield Claim(
        "5.1",
        "Restarts reach the optimum eventually.",
        "gain in seeds at 8,500 or more, tested to 1,000 episodes",
        difference(restart, plain),
        0,
    )


def judge(study: Study) -> list[Claim]:
    return [*_one_variable(study), *_hand_set(study), *_two_variables(study)]


def claims_table(claims: list[Claim]) -> tables.Table:
    return [["section", "claim", "measure", "ours", "needed", "verdict"], *(claim.row() for claim in claims)]

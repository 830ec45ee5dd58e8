"""Which of several configurations is best, and which others the seeds cannot tell from it."""

import hashlib
import math
import textwrap
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from ttnn import stats
from ttnn.errors import SettingError, show
from ttnn.reports import tables
from ttnn.runs.results import Results, plain

By = Literal["score", "convergence"]
MOST_NAMED = 6
Item = TypeVar("Item")


class Entry(NamedTuple):
    """What a ranking needs of a run, so that a long sweep's episodes need not all be in memory."""

    name: str
    keys: dict[str, Any]  # its values of those that vary
    seeds: np.ndarray
    scores: np.ndarray
    converged: dict[str, np.ndarray]  # each seed's "episodes" and "steps" until then, or infinity
    played: dict[str, int]  # in the same units, by the seed that has played least
    is_by_steps: bool
    statistics: dict[str, Any]
    digest: bytes  # of its episodes
    label: str = ""

    @staticmethod
    def of(name: str, keys: dict[str, Any], results: Results, label: str = "") -> "Entry":
        episodes = results.converged_at
        after = results.steps_after
        at = np.where(np.isfinite(episodes), episodes, 1).astype(int) - 1
        steps = np.where(np.isfinite(episodes), after[np.arange(len(at)), at], np.inf)
        converged = {"episodes": episodes, "steps": steps} if results.converges else {}
        played = {"episodes": int(results.is_played.sum(1).min()), "steps": results.config.total_steps or 0}
        parts = (results.seeds, results.steps, results.returns, results.scores, episodes)
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
        is_by_steps = bool(results.config.total_steps)
        return Entry(
            name,
            keys,
            results.seeds,
            results.scores,
            converged,
            played,
            is_by_steps,
            results.statistics,
            digest,
            label or name,
        )


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def leading_keys(settings: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that tell settings apart, without those that follow from earlier ones, as a preset's do."""
    found: list[str] = []

    def count(keys: list[str]) -> int:
        return len({repr([row.get(key) for key in keys]) for row in settings})

    for key in dict.fromkeys(key for row in settings for key in row):
        if count([*found, key]) > count(found):
            found.append(key)
    return found


def _listed(texts: Iterable[str], comma: str = ",") -> str:
    different = list(dict.fromkeys(texts))
    return comma.join(different[:MOST_NAMED]) + (f"{comma}…" if len(different) > MOST_NAMED else "")


def _varies(key: str, entries: Sequence[Entry]) -> bool:
    return len({repr(entry.keys.get(key)) for entry in entries}) > 1


def label_of(entries: Sequence[Entry]) -> str:
    """Names one run, or several that are identical."""
    return _listed((entry.label for entry in entries), " | ")


class Ranking:
    """`groups` holds the identical runs together, best first."""

    def __init__(self, entries: Sequence[Entry], by: By = "score") -> None:
        self.entries = entries
        self.by = by
        self.converges = all(entry.converged for entry in entries)
        if by == "convergence" and not self.converges:
            raise SettingError("--rank", by, "needs training runs that all have a convergence.target")
        self.unit = "steps" if all(entry.is_by_steps for entry in entries) else "episodes"
        self.horizon = min(entry.played[self.unit] for entry in entries)
        sign = -1 if by == "score" else 1
        self.groups = sorted(
            grouped(entries, lambda entry: entry.digest),
            key=lambda group: np.nan_to_num(
                [sign * self.measure(group[0]).mean(), -group[0].scores.mean()], nan=np.inf
            ).tolist(),
        )
        # The first rank is picked from the same results, so every pair of groups counts as a comparison.
        self.comparisons = max(math.comb(len(self.groups), 2), 1)
        self.differences = [self._difference(group[0]) for group in self.groups[1:]]

    def time_to_converge(self, entry: Entry) -> np.ndarray:
        """Censored at the length that all have played, so its mean is the restricted mean survival time."""
        return entry.converged[self.unit].clip(max=self.horizon)

    def measure(self, entry: Entry) -> np.ndarray:
        return entry.scores if self.by == "score" else self.time_to_converge(entry)

    def _difference(self, entry: Entry) -> tuple[stats.Difference, bool]:
        """Returns the difference from the first rank, and whether it is paired."""
        best = self.groups[0][0]
        one = self.measure(entry)
        other = self.measure(best)
        shared, ours, theirs = np.intersect1d(entry.seeds, best.seeds, return_indices=True)
        if is_paired := len(shared) * 2 >= min(len(one), len(other)):
            one = one[ours]
            other = other[theirs]
        if not (np.isfinite(one).all() and np.isfinite(other).all()):
            return stats.Difference(*[math.nan] * 4), is_paired
        return stats.difference(one, other, is_paired, self.comparisons), is_paired

    def table(self) -> tables.Table:
        convergence = ["converged", f"{self.unit} to converge"] if self.converges else []
        if convergence and any(entry.played[self.unit] != self.horizon for entry in self.entries):
            convergence[1] += f", of the first {self.horizon:,}"
        rows = [
            [
                "rank",
                "run",
                "configuration",
                "verdict",
                "seeds",
                "mean score",
                *convergence,
                "beside rank 1",
                "p",
            ]
        ]
        for rank, group in enumerate(self.groups):
            entry = group[0]
            difference, p_value, verdict = (
                self._verdict(*self.differences[rank - 1]) if rank else ["", "", ""]
            )
            row = [
                str(rank + 1),
                _listed(x.name for x in group),
                label_of(group),
                verdict,
                f"{len(entry.seeds):,}",
                tables.interval(entry.statistics["score_mean"]),
            ]
            if self.converges:
                row += [
                    tables.interval(entry.statistics["share_converged"], True),
                    tables.interval(stats.mean(self.time_to_converge(entry))),
                ]
            rows.append([*row, difference, p_value])
        return rows

    def _verdict(self, found: stats.Difference, is_paired: bool) -> list[str]:
        if math.isnan(found.p_value) or (math.isnan(found.low) and found.p_value >= 0.05):
            return [tables.interval(found), "", "too few seeds"]
        # On the seeds that they share, a row may beat the first rank.
        words = ("better", "worse") if self.by == "score" else ("slower", "faster")
        verdict = words[found.value < 0] if found.p_value < 0.05 else "no clear difference"
        p_value = "<0.001" if found.p_value < 0.001 else f"{found.p_value:.3f}"
        return [tables.interval(found), p_value, verdict + (" (unpaired)" if not is_paired else "")]

    @property
    def measure_name(self) -> str:
        return "mean score" if self.by == "score" else f"{self.unit} to converge"

    def remarks(self) -> list[str]:
        return [f"Ranked by {self.measure_name}, with 95% intervals.", *self.idle_keys().values()]

    def explanation(self) -> list[str]:
        measure = self.measure_name
        found = [
            f"The ranking is by {measure}. A seed's score is its mean over the test episodes, and "
            f"brackets hold 95% intervals. A mean of fewer than {stats.LEAST_SEEDS} seeds has none."
        ]
        if self.converges:
            found.append(
                f'"Converged" is the share of the seeds that reach the target within their run. '
                f'"{self.unit.capitalize()} to converge" is a mean over all seeds, in which one that has not '
                f"converged within {self.horizon:,} counts as that, and so is censored and not dropped."
            )
        if len(self.groups) > 1:
            found.append(
                f'"Beside rank 1" is the difference in {measure}, seed by seed, and "p" is that of a paired '
                f"t test. Both allow for every pair of rows ({self.comparisons:,}) by Bonferroni's rule, so "
                'the chance of any false verdict is at most 5%. "No clear difference" means that these '
                "seeds cannot tell the two apart, and not that they are equal. Rows with few seeds in "
                "common get Welch's test, and say unpaired."
            )
        return found

    def idle_keys(self) -> dict[str, str]:
        """Those whose change alone left the episodes the same, each with a sentence."""
        found = {}
        for key in dict.fromkeys(key for entry in self.entries for key in entry.keys):
            alike = grouped(self.entries, lambda x, key=key: repr([y for y in x.keys.items() if y[0] != key]))  # type: ignore[misc]
            varied = [group for group in alike if _varies(key, group)]
            identical = [runs for group in varied for runs in grouped(group, lambda x: x.digest)]
            same = [runs for runs in identical if _varies(key, runs)]
            values = _listed(show(entry.keys.get(key)) for runs in same for entry in runs)
            if same and sum(map(len, same)) == sum(map(len, varied)) and len(same) == len(varied):
                found[key] = f"{key} had no effect: {values} gave the same episodes, bit for bit."
            elif same:
                found[key] = (
                    f"{key} had no effect among some of its values ({values}), whose runs share a row."
                )
        return found

    def as_text(self) -> str:
        paragraphs = (textwrap.fill(text, 110) for text in self.remarks())
        return "\n\n".join([tables.as_text(self.table()), "\n".join(paragraphs)])

    def as_csv(self) -> str:
        """A row for each run. Identical ones share a rank."""
        names = [name for name, x in self.entries[0].statistics.items() if isinstance(x, stats.Estimate)]
        keys = list(dict.fromkeys(key for entry in self.entries for key in entry.keys if key != "seeds"))
        ends = ("", "_low", "_high")
        header = ["configuration", "seeds", *(name + end for name in names for end in ends)]
        rows: list[list[Any]] = [
            [*header, "rank", *(f"difference{end}" for end in ends), "p_value", *keys, "run"]
        ]
        for rank, group in enumerate(self.groups):
            beside = self.differences[rank - 1][0] if rank else [math.nan] * 4
            for entry in group:
                numbers = [*(part for name in names for part in entry.statistics[name]), rank + 1, *beside]
                values = [entry.keys.get(key, "") for key in keys]
                cells = [x if type(x) in (int, float, str) else show(x) for x in values]
                rows.append([entry.label, len(entry.seeds), *map(plain, numbers), *cells, entry.name])
        return tables.as_csv(rows)

"""A finished run's results, and the three files that hold them."""

import copy
import dataclasses
import functools
import importlib.metadata
import json
import math
import platform
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ttnn import stats
from ttnn.agents.base import diagnostics_of
from ttnn.config.schema import Config
from ttnn.envs.kernel import End
from ttnn.errors import TTNNError, show
from ttnn.files import FORMAT_VERSION, check_format, replacing, write_text
from ttnn.identity import digest_of
from ttnn.runs import curves
from ttnn.runs.health import checked_reading, final_notes, reading_of, startup_warnings
from ttnn.runs.run import Run
from ttnn.tensor_files import checksum
from ttnn.version import __version__

_UNREADABLE = (
    OSError,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
)
ARRAYS = ("seeds", "steps", "returns", "ends")
FACTS = ("engine", "device", "seconds", "skipped_share", "code", "state_bits", "versions", "notes", "reading")
_SCORES: dict[str, Any] = {
    "score_mean": stats.mean,
    "score_iqm": stats.interquartile_mean,
    "score_median": stats.median,
}
_FACT_TYPES: dict[str, Any] = {
    "engine": str,
    "device": str,
    "seconds": int | float,
    "state_bits": int,
    "versions": dict,
}


_installed = functools.cache(importlib.metadata.version)


def versions() -> dict[str, str]:
    libraries = {name: _installed(name) for name in ("torch", "numpy", "llvmlite")}
    return {"ttnn": __version__, "python": platform.python_version(), **libraries}


def so_far(config: Config, played: int, progress: int) -> Config:
    """The configuration, cut to what has been played."""
    if config.total_steps:
        return config.updated({"total_steps": max(progress, 1)})
    warmup = min(config.episodes.warmup, max(played - 1, 0))
    return config.updated({"episodes": {"warmup": warmup, "test": max(played - warmup, 1)}})


def plain(value: Any) -> Any:
    """As strict JSON holds it: an estimate becomes a mapping, and infinity null."""
    if isinstance(value, stats.Estimate):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Results:
    """`seeds` is int64 [seeds]; `steps`, `returns` and `ends` are [seeds, episodes], warm-up first."""

    config: Config
    seeds: np.ndarray
    steps: np.ndarray
    returns: np.ndarray
    ends: np.ndarray
    trained: Config | None  # for an evaluation, the run that learned the weights, as far as it had got
    engine: str
    device: str
    seconds: float
    state_bits: int
    versions: dict[str, str]
    skipped_share: float = 0.0  # of the steps, for which the agent did not have to run
    code: str = ""  # a fingerprint of the user's code, if there is any
    notes: tuple[str, ...] = ()  # warnings about what was learned
    reading: dict[str, Any] = dataclasses.field(default_factory=dict)  # of the task's spaces, and the recipe
    activity: dict[str, Any] = dataclasses.field(default_factory=dict)  # an evaluation's counts of spikes
    evaluations: np.ndarray | None = None  # with `evaluation.every`: float64 [seeds, evaluations], or NaN
    watched: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # each [seeds, `watch_marks`]
    folder: Path | None = None  # that holds the run's files

    @staticmethod
    def of(run: Run, trained: Config | None = None, folder: Path | None = None) -> "Results":
        """A snapshot, which shares nothing with the run."""
        steps, returns, ends = (part.numpy().copy() for part in run.episodes)
        facts = (trained, run.engine.name, str(run.engine.device), run.seconds, run.state_bits(), versions())
        config = copy.deepcopy(run.config)
        if not run.is_finished:  # a callback has ended it, or asks
            config = so_far(config, run.played, run.progress)
        results = Results(config, run.seeds.numpy().copy(), steps, returns, ends, *facts)
        warned = [*startup_warnings(run), *run.agent.warned.values(), *run.env.warned.values()]
        rewards = np.abs(returns / steps.clip(min=1))[results.is_played]
        notes = (
            *warned,
            *results._limit_note(),
            *diagnostics_of(run.agent).out_of_range(rewards),
            *results._notes_on(run),
        )
        return dataclasses.replace(
            results,
            skipped_share=run.skipped_share,
            code=digest_of(sorted(run.code.items()))[:8] if run.code else "",
            notes=notes,
            reading=reading_of(run),
            evaluations=run.best.scores.numpy().copy() if run.best else None,
            watched=run.watch.arrays(),
            folder=folder,
        )

    @property
    def arrays(self) -> dict[str, Any]:
        """What episodes.npz holds."""
        found = {name: x for name in (*ARRAYS, "evaluations") if (x := getattr(self, name)) is not None}
        return found | {f"watch_{name}": values for name, values in self.watched.items()}

    def _limit_note(self) -> list[str]:
        limit = self.config.env.params.max_steps
        early = self.steps[(self.ends == End.TIME_LIMIT) & self.is_played & (self.steps < (limit or 0))]
        return [
            f"env.max_steps={limit} is not in force: the task cuts its episodes off by itself, after at most "
            f"{early.max():,} steps. Change its own limit, perhaps by env.kwargs."
            for _ in early[:1]
        ]

    def _notes_on(self, run: Run) -> list[str]:
        if self.trained is not None:
            return diagnostics_of(run.agent).calibration_note()
        # Its first episodes are those of the calibration, or at least the very first.
        is_early = self.steps_after <= getattr(self.config.agent, "calibration_steps", 0)
        is_early[:, 0] = True
        first = np.asarray(np.mean(self.episode_scores, 1, np.float64, where=is_early & self.is_played))
        is_solved = bool(np.isfinite(self.converged_at).any()) or self.config.init is not None
        return self._shrunk_note(is_early) or final_notes(run, first, self.scores, is_solved)

    def _shrunk_note(self, is_early: np.ndarray) -> list[str]:
        steps, is_tested = self._tested(self.steps)
        returns = self._tested(self.returns)[0]
        before = np.mean(self.steps, 1, np.float64, where=is_early & self.is_played)
        is_short = steps.sum(1, where=is_tested) < np.where(before >= 3, 2, 1.1) * is_tested.sum(1)
        has_shrunk = is_short & (before > 1.2) & (returns.sum(1, where=is_tested) <= 0)
        return (
            [
                f"In {has_shrunk.sum():,} of {len(has_shrunk):,} seeds the episodes have shrunk to one "
                "step. Where steps cost something, ending an episode pays: give its end a large penalty, or "
                "add a constant that makes the rewards positive."
            ]
            if has_shrunk.any()
            else []
        )

    @property
    def kind(self) -> str:
        return "train" if self.trained is None else "evaluate"

    @property
    def converges(self) -> bool:
        return self.trained is None and self.config.convergence.target is not None

    @property
    def episode_scores(self) -> np.ndarray:
        return self.steps if self.config.score == "steps" else self.returns

    @functools.cached_property
    def is_played(self) -> np.ndarray:
        """bool [seeds, episodes]. With `total_steps`, some seeds have fewer episodes than others."""
        return ~np.isnan(self.returns) if self.config.total_steps else np.broadcast_to(True, self.steps.shape)

    @property
    def steps_after(self) -> np.ndarray:
        """int64 [seeds, episodes]: a seed's steps by the end of each episode."""
        return curves.steps_after(self.steps, self.returns)

    @functools.cached_property
    def is_taught(self) -> np.ndarray:
        """bool [seeds, episodes]: whether a teacher has played any of it. Those count in no statistic."""
        if self.config.teacher is None or self.trained is not None:
            return np.broadcast_to(False, self.steps.shape)
        return curves.taught_episodes(self.steps, self.returns, self.config.teacher_steps)

    def _tested(self, values: np.ndarray) -> tuple[np.ndarray, Any]:
        """The test episodes are the last ones, or those that end in the last fifth of `total_steps`."""
        is_own = self.is_played & ~self.is_taught
        if total := self.config.total_steps:
            return values, is_own & (self.steps_after > total * (1 - curves.TESTED_SHARE))
        return values[:, self.config.episodes.warmup :], is_own[:, self.config.episodes.warmup :]

    @functools.cached_property
    def scores(self) -> np.ndarray:
        """Each seed's mean over the test episodes."""
        values, is_tested = self._tested(self.episode_scores)
        with np.errstate(invalid="ignore"):  # it is NaN if the teacher has played them all
            return np.asarray(values.sum(1, dtype=np.float64, where=is_tested) / is_tested.sum(1))

    @functools.cached_property
    def converged_at(self) -> np.ndarray:
        rule = self.config.convergence
        if rule.target is None or np.isnan(self.scores).any():
            return np.full(len(self.seeds), np.inf)
        found = curves.converged_at(self.episode_scores, self.is_taught.sum(1), rule.target, rule.window)
        return np.where(found <= self.is_played.sum(1), found, np.inf)

    @property
    def steps_total(self) -> int:
        return int(self.steps.sum(dtype=np.int64))

    @property
    def steps_per_second(self) -> float:
        return self.steps_total / max(self.seconds, 1e-9)

    @functools.cached_property
    def statistics(self) -> dict[str, Any]:
        ends, is_tested = self._tested(self.ends)
        unknown = stats.Estimate(math.nan, math.nan, math.nan)
        convergence = {
            "share_converged": stats.share(np.isfinite(self.converged_at)),
            "episodes_to_converge_p10": stats.quantile(self.converged_at, 0.1),
            "episodes_to_converge_median": stats.median(self.converged_at),
            "episodes_to_converge_capped_mean": stats.mean(self.converged_at.clip(max=self.is_played.sum(1))),
        }
        if self.config.convergence.target is None:
            convergence = dict.fromkeys(convergence, unknown)
        return {
            # A stored run may hold the NaN of a task's reward.
            **{
                name: unknown if np.isnan(self.scores).any() else measure(self.scores)
                for name, measure in _SCORES.items()
            },
            **convergence,
            "test_ends": {
                end.name.lower(): float((ends == end).sum(where=is_tested) / max(is_tested.sum(), 1))
                for end in End
            },
        }

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        facts = {
            name: getattr(self, name)
            for name in ("kind", *FACTS, "steps_total", "steps_per_second", "statistics")
        }
        configs = {"config": self.config.as_dict(), "trained": self.trained and self.trained.as_dict()}
        checksums = {name: checksum(array) for name, array in self.arrays.items()}
        return dict(
            plain(
                {
                    "format_version": FORMAT_VERSION,
                    **facts,
                    "notes": list(self.notes),
                    **({"activity": self.activity} if self.activity else {}),
                    **configs,
                    "checksums": checksums,
                }
            )
        )

    def write(self, folder: Path) -> None:
        """The summary comes last, so that a folder with one is complete."""
        with replacing(folder / "episodes.npz") as file:
            np.savez(file, **self.arrays)
        rows = zip(self.seeds.tolist(), self.scores.tolist(), self.converged_at.tolist(), strict=True)
        lines = (
            f"{seed},{score!r},{int(episode) if episode < math.inf else ''}\n"
            for seed, score, episode in rows
        )
        write_text(folder / "seeds.csv", "seed,test_score,converged_episode\n" + "".join(lines))
        write_text(folder / "summary.json", json.dumps(self.summary, indent=2, allow_nan=False) + "\n")

    @staticmethod
    def read(folder: Path) -> "Results":
        path = folder / "summary.json"
        try:
            summary = json.loads(path.read_text("utf-8"))
            check_format(path, version := summary["format_version"])
            config = Config.from_stored(summary["config"], version)
            facts = _facts(summary)
            facts["trained"] = Config.from_stored(summary["trained"], version) if summary["trained"] else None
            checksums = dict(summary.get("checksums", {}))
            path = folder / "episodes.npz"
            with path.open("rb") as file, np.load(file) as stored:
                arrays = {
                    name: stored[name]
                    for name in (
                        *ARRAYS,
                        *(["evaluations"] if config.evaluation.every else []),
                        *(x for x in checksums if x.startswith("watch_")),
                    )
                }
        except _UNREADABLE as error:
            raise TTNNError(
                f"{path} is missing, cut off or not a ttnn result ({type(error).__name__}: {show(error)})"
            ) from None
        shape = (
            config.seeds,
            max(arrays["steps"].size // config.seeds, 1) if config.total_steps else config.episodes.total,
        )
        for name, array in arrays.items():
            wanted = shape if name in ARRAYS else (config.seeds, array.size // config.seeds)
            is_whole = array.shape == (wanted[:1] if name == "seeds" else wanted)
            is_whole &= array.dtype.kind == ("i" if name in ("seeds", "steps", "ends") else "f")
            if not is_whole or (name in checksums and checksums[name] != checksum(array)):
                advice = f"write both again with ttnn train resume={folder}"
                raise TTNNError(f"{name} in {path} does not match its summary.json; {advice}")
        results = Results(config, **as_fields(arrays), **facts, folder=folder)
        if config.total_steps and results.steps_after[:, -1].min() < config.total_steps:
            raise TTNNError(f"{path} has fewer steps than total_steps in its summary.json")
        return results


def as_fields(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The inverse of `Results.arrays`."""
    watched = {name.removeprefix("watch_"): x for name, x in arrays.items() if name.startswith("watch_")}
    return {name: x for name, x in arrays.items() if not name.startswith("watch_")} | {"watched": watched}


def _facts(summary: dict[str, Any]) -> dict[str, Any]:
    for name, kind in _FACT_TYPES.items():
        if not isinstance(fact := summary[name], kind) or (
            isinstance(fact, int | float) and not 0 <= fact < 1e30
        ):
            raise ValueError(f"{name} cannot be {show(fact)}")
    return {name: summary[name] for name in _FACT_TYPES} | {
        "code": str(summary.get("code", "")),
        "skipped_share": float(summary.get("skipped_share", 0)),
        "notes": tuple(map(str, summary.get("notes", ()))),
        "activity": {str(key): x and x + 0 for key, x in summary.get("activity", {}).items()},
        "reading": checked_reading(summary.get("reading", {})),
    }

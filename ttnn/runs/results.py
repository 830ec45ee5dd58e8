"""A finished run's results, and the three files that hold them."""

import dataclasses
import functools
import importlib.metadata
import json
import math
import platform
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ttnn import stats
from ttnn.config.schema import Config
from ttnn.envs.base import End
from ttnn.errors import TTNNError
from ttnn.files import FORMAT_VERSION, refuse_newer_format, replacing, write_text
from ttnn.runs.run import Run
from ttnn.version import __version__

ARRAYS = ("seeds", "steps", "returns", "ends")
FACTS = ("engine", "device", "seconds", "state_bits", "versions")
_SCORES: dict[str, Any] = {
    "score_mean": stats.mean,
    "score_iqm": stats.interquartile_mean,
    "score_median": stats.quantile,
}


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("torch", "numpy", "numba")}
    return {"ttnn": __version__, "python": platform.python_version(), **libraries}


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

    @staticmethod
    def of(run: Run, trained: Config | None = None) -> "Results":
        steps, returns, ends = (part.numpy() for part in run.episodes)
        facts = (trained, run.engine.name, str(run.engine.device), run.seconds, run.state_bits(), versions())
        return Results(run.config, run.seeds.numpy(), steps, returns, ends, *facts)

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
    def scores(self) -> np.ndarray:
        """Each seed's mean over the test episodes."""
        return self.episode_scores[:, self.config.episodes.warmup :].mean(1, dtype=np.float64)

    @functools.cached_property
    def converged_at(self) -> np.ndarray:
        rule = self.config.convergence
        if rule.target is None or np.isnan(self.scores).any():
            return np.full(len(self.seeds), np.inf)
        return stats.episodes_to_converge(self.episode_scores, rule.target, rule.window)

    @property
    def steps_total(self) -> int:
        return int(self.steps.sum(dtype=np.int64))

    @property
    def steps_per_second(self) -> float:
        return self.steps_total / max(self.seconds, 1e-9)

    @functools.cached_property
    def statistics(self) -> dict[str, Any]:
        tested = self.ends[:, self.config.episodes.warmup :]
        unknown = stats.Estimate(math.nan, math.nan, math.nan)
        convergence = {
            "share_converged": stats.share(np.isfinite(self.converged_at)),
            "episodes_to_converge_p10": stats.quantile(self.converged_at, 0.1),
            "episodes_to_converge_median": stats.quantile(self.converged_at),
            "episodes_to_converge_capped_mean": stats.mean(
                self.converged_at.clip(max=self.config.episodes.total)
            ),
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
            "test_ends": {end.name.lower(): float((tested == end).mean()) for end in End},
        }

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        facts = {
            name: getattr(self, name)
            for name in ("kind", *FACTS, "steps_total", "steps_per_second", "statistics")
        }
        configs = {"config": self.config.as_dict(), "trained": self.trained and self.trained.as_dict()}
        return dict(plain({"format_version": FORMAT_VERSION, **facts, **configs}))

    def write(self, folder: Path) -> None:
        """The summary comes last, so that a folder with one is complete."""
        with replacing(folder / "episodes.npz") as file:
            np.savez(file, **{name: getattr(self, name) for name in ARRAYS})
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
            refuse_newer_format(path, summary["format_version"])
            config, facts = Config().updated(summary["config"]), {name: summary[name] for name in FACTS}
            facts["trained"] = summary["trained"] and Config().updated(summary["trained"])
            path = folder / "episodes.npz"
            with path.open("rb") as file, np.load(file) as stored:
                arrays = {name: stored[name] for name in ARRAYS}
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise TTNNError(
                f"{path} is missing, cut off or not a ttnn result ({type(error).__name__}: {error})"
            ) from None
        shape = (config.seeds, config.episodes.total)
        if any(arrays[name].shape != shape[: 1 if name == "seeds" else 2] for name in ARRAYS):
            raise TTNNError(
                f"{path} does not match its summary.json; write both again with ttnn train resume={folder}"
            )
        return Results(config, **arrays, **facts)

"""Curves over a run: episodes laid out along the steps, and the attributes that a kernel watches.

`steps` and `scores` are [seeds, episodes], as in `Results`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ttnn import stats
from ttnn.agents.monitor import watched_paths
from ttnn.compiler.fields import Kind, Layout

MOST_BINS = 200
TESTED_SHARE = 0.2  # of `total_steps`: the last episodes, whose mean is a seed's score


def steps_after(steps: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """A seed's steps at the end of each episode. One that was played counts at least one."""
    return np.cumsum(steps.clip(min=1) * ~np.isnan(returns), 1, dtype=np.int64)


def bin_edges(total: int, bins: int = MOST_BINS) -> np.ndarray:
    """The last step of each."""
    return np.unique(-(-np.arange(1, bins + 1) * total // bins))


def binned(after: np.ndarray, scores: np.ndarray, edges: np.ndarray, total: int) -> np.ndarray:
    """[seeds, bins]: the mean of the episodes that end in a bin, or else the score of the one that spans it.

    Every seed must have played up to the last edge. The episode that passes `total` counts as ending there.
    """
    means = np.empty((len(after), len(edges)))
    for seed, (ends, of_seed) in enumerate(zip(after, scores, strict=True)):
        played = int(np.searchsorted(ends, ends[-1])) + 1
        last = np.searchsorted(ends[:played].clip(max=total), edges, "right")
        first = np.append(0, last[:-1])
        sums = np.append(0, np.cumsum(of_seed[:played], dtype=np.float64))
        within = (sums[last] - sums[first]) / (last - first).clip(min=1)
        means[seed] = np.where(last > first, within, of_seed[last.clip(max=played - 1)])
    return means


def watch_marks() -> Iterator[int]:
    """Yields the episodes or steps at which attributes are sampled: 1 to 100, then 110, 120, and so on."""
    mark = 1
    while True:
        yield mark
        mark += 10 ** max(len(str(mark)) - 2, 0)


class Watch:
    """Samples the attributes that a user's kernels name in `watch`. Of an array it takes the mean."""

    def __init__(self, agent: Any, env: Any) -> None:
        self._sources: dict[str, tuple[Any, Layout, str]] = {}
        for prefix, module in (("", agent), ("task.", env)):
            if module.custom_kernel is not None:
                layout = Layout(module.as_kernel())
                self._sources |= {
                    prefix + name: (module, layout, path)
                    for name, path in watched_paths(layout.kernel).items()
                }
        self._seeds = len(agent.seeds)
        self._marks = watch_marks()
        self.next_mark = next(self._marks) if self._sources else 2**62
        self._samples: dict[str, list[np.ndarray]] = {name: [] for name in self._sources}

    def _now(self, module: Any, layout: Layout, path: str) -> np.ndarray:
        if layout.fields[path].kind is not Kind.STATE:
            return np.full(self._seeds, np.mean(layout.fields[path].value))
        values = module.get_buffer(layout.stored_name(path)).cpu().numpy()
        column = layout.fields[path].column
        return (
            values.reshape(self._seeds, -1).mean(1, np.float64)
            if column is None
            else values[:, column].copy()
        )

    def update(self, progress: int, stored: Mapping[str, np.ndarray] | None = None) -> None:
        """Takes the samples that are due.

        stored: a checkpoint's samples, which take the place of new ones.
        """
        while self.next_mark <= progress:
            for name, samples in self._samples.items():
                if stored is None:
                    samples.append(self._now(*self._sources[name]))
                else:
                    has_it = name in stored and len(samples) < stored[name].shape[1]
                    samples.append(stored[name][:, len(samples)] if has_it else np.full(self._seeds, np.nan))
            self.next_mark = next(self._marks)

    def arrays(self) -> dict[str, np.ndarray]:
        """Returns float64 [seeds, marks] for each attribute."""
        return {name: np.stack(samples, 1) for name, samples in self._samples.items() if samples}


def taught_episodes(steps: np.ndarray, returns: np.ndarray, teacher_steps: int) -> np.ndarray:
    """Returns bool [seeds, episodes]: whether a teacher has played any of it."""
    return ~np.isnan(returns) & (steps_after(steps, returns) - steps.clip(min=1) < teacher_steps)


def converged_at(scores: np.ndarray, taught: np.ndarray, target: float, window: int) -> np.ndarray:
    """Returns each seed's episode of convergence, or infinity.

    taught: its first episodes, which do not count.
    """
    counted = np.nan_to_num(scores)
    if taught.any():
        counted = np.stack([np.roll(row, -count) for row, count in zip(counted, taught, strict=True)])
    return np.asarray(stats.episodes_to_converge(counted, target, window) + taught)

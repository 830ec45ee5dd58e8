"""Episodes laid out along the steps. `steps` and `scores` are [seeds, episodes], as in `Results`."""

import numpy as np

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
    for seed, (ends, own) in enumerate(zip(after, scores, strict=True)):
        played = int(np.searchsorted(ends, ends[-1])) + 1
        last = np.searchsorted(ends[:played].clip(max=total), edges, "right")
        first, sums = np.append(0, last[:-1]), np.append(0, np.cumsum(own[:played], dtype=np.float64))
        within = (sums[last] - sums[first]) / (last - first).clip(min=1)
        means[seed] = np.where(last > first, within, own[last.clip(max=played - 1)])
    return means

"""This checkout beside release 1, which is taken from git."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.measuring import train

RELEASE = "f843446"
ROOT = Path(__file__).parents[2]
PLAYING = {
    "the critic on `cartpole_v1`, 512 seeds": "experiment=cartpole_v1 seeds=512",
    "`sv3`, 2,048 seeds": "experiment=sv3 seeds=2048",
    "Q-learning, 2,048 seeds": "agent=qlearning seeds=2048",
}


def _costs(package: str, cache: str) -> list[float]:
    """In seconds, in the order of the table's rows. The first call finds the cache empty."""
    small = train("seeds=32", package, NUMBA_CACHE_DIR=cache)[0].seconds
    large = train("seeds=8192", package, NUMBA_CACHE_DIR=cache)[0].seconds
    summaries = [train(keys, package, NUMBA_CACHE_DIR=cache)[1] for keys in PLAYING.values()]
    return [small, large, *(x["steps_total"] / x["steps_per_second"] for x in summaries)]


def table() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as caches:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        sides = {old: f"{caches}/old", str(ROOT): f"{caches}/new"}
        rounds = [[_costs(*side) for side in sides.items()] for _ in range(3)]
    rows = [["what", "release 1, s", "now, s", "ratio of speeds"]]
    labels = (
        "a first run, compiling included",
        "`sv2`, 8,192 seeds, whole process",
        *(f"{label}, playing only" for label in PLAYING),
    )
    for index, label in enumerate(labels):
        counted = rounds[1:] if index else rounds[:1]
        was, now = (min(found[side][index] for found in counted) for side in range(2))
        rows.append([label, f"{was:.1f}", f"{now:.1f}", f"{was / now:.2f}"])
    return rows

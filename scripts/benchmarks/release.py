"""This checkout beside release 1, which is taken from git."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.measuring import train

RELEASE = "f843446"
ROOT = Path(__file__).parents[2]


def _costs(package: str, cache: str) -> list[float]:
    """In seconds, in the order of the table's rows. The first call finds the cache empty."""
    small = train("seeds=32", package, NUMBA_CACHE_DIR=cache)[0].seconds
    large = train("seeds=8192", package, NUMBA_CACHE_DIR=cache)[0].seconds
    critic = train("experiment=cartpole_v1 seeds=512", package, NUMBA_CACHE_DIR=cache)[1]
    return [small, large, critic["steps_total"] / critic["steps_per_second"]]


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
        "the critic on `cartpole_v1`, 512 seeds",
    )
    for index, label in enumerate(labels):
        counted = rounds[1:] if index else rounds[:1]
        was, now = (min(found[side][index] for found in counted) for side in range(2))
        rows.append([label, f"{was:.1f}", f"{now:.1f}", f"{was / now:.2f}"])
    return rows

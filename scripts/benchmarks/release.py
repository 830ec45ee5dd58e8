"""This checkout beside the releases, which are taken from git."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks.measuring import train

RELEASES = {"release 1": "f843446", "release 2": "f770494"}
ROOT = Path(__file__).parents[2]
PRESETS = {
    "`sv1`": "experiment=sv1 seeds=4096",
    "`sv2`": "experiment=sv2 seeds=2048",
    "`sv3`": "experiment=sv3 seeds=2048",
    "the hand-set agent": "agent=optimal seeds=512",
    "Q-learning": "agent=qlearning seeds=1024",
    "the critic": "experiment=cartpole_v1 seeds=128",
}
VOTING = "experiment=general env=cartpole_v1 seeds=32"


def _seconds(keys: str, package: str, cache: str) -> float:
    """Of playing alone."""
    summary = train(keys, package, NUMBA_CACHE_DIR=cache)[1]
    return float(summary["steps_total"] / summary["steps_per_second"])


def table() -> list[list[str]]:
    rows = [["what", *(f"{name}, s" for name in RELEASES), "now, s", "speed beside the faster release"]]
    with tempfile.TemporaryDirectory() as folder:
        packages = [f"{folder}/{commit}" for commit in RELEASES.values()]
        for package, commit in zip(packages, RELEASES.values(), strict=True):
            Path(package).mkdir()
            archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
            subprocess.run(["tar", "-x", "-C", package], input=archive, check=True)
        packages.append(str(ROOT))
        cases = {label: dict.fromkeys(packages, keys) for label, keys in PRESETS.items()}
        cases["`voting_basic`"] = {packages[1]: VOTING, packages[2]: f"{VOTING} agent=voting_basic"}
        for label, sides in cases.items():
            rounds = [
                {x: _seconds(keys, x, f"{folder}/cache") for x, keys in sides.items()} for _ in range(3)
            ]
            best = {package: min(found[package] for found in rounds) for package in sides}
            *before, now = best.values()
            cells = (f"{best[package]:.2f}" if package in best else "–" for package in packages)
            rows.append([label, *cells, f"{min(before) / now:.2f}"])
    return rows

"""Whole sweeps of `sv2` at 32 seeds: their time beside that of their play."""

import json
import tempfile
from pathlib import Path

from benchmarks.measuring import process

KEYS = "-m seeds=32 threads=1 device=cpu reinforcement.punishment.window=range(30,80,5)"
CASES = {"100 settings": 10, "1,000 settings": 100}


def _row(label: str, windows: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        more = f"reinforcement.reward.window=range(2,{2 + windows})"
        whole = process("-m", "ttnn", "train", *KEYS.split(), more, f"hydra.sweep.dir={folder}/sweep")
        play = sum(json.loads(x.read_text())["seconds"] for x in Path(folder).glob("sweep/*/summary.json"))
    return [label, f"{whole.seconds:.0f}", f"{whole.seconds / play:.2f}", f"{whole.gigabytes:.2f}"]


def table() -> list[list[str]]:
    header = [
        "a sweep on one thread",
        "seconds",
        "/ its play",
        "peak memory, GB",
    ]
    return [header, *(_row(*case) for case in CASES.items())]

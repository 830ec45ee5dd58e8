"""Whole sweeps of `sv2` at 32 seeds: their time beside that of their play."""

import json
import tempfile
from pathlib import Path

from benchmarks.measuring import process

KEYS = "-m seeds=32 threads=1 device=cpu reinforcement.punishment.window=range(30,80,5)"
CASES = {
    "100 settings": (10, []),
    "100 settings, `report=false`": (10, ["report=false"]),
    "100 settings, `report=true`": (10, ["report=true"]),
}


def _row(label: str, windows: int, keys: list[str]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        more = (f"reinforcement.reward.window=range(2,{2 + windows})", *keys)
        whole = process("-m", "ttnn", "train", *KEYS.split(), *more, f"hydra.sweep.dir={folder}/sweep")
        play = sum(json.loads(x.read_text())["seconds"] for x in Path(folder).glob("sweep/*/summary.json"))
        report = process("-m", "ttnn", "report", f"{folder}/sweep", "--out", f"{folder}/report")
        page = Path(folder, "report", "report.html").stat().st_size
    cells = (f"{whole.seconds:.0f}", f"{whole.seconds / play:.2f}", f"{whole.gigabytes:.2f}")
    return [label, *cells, f"{report.seconds:.0f} s, {page / 1e6:.1f} MB"]


def table() -> list[list[str]]:
    header = [
        "a sweep on one thread",
        "seconds",
        "/ its play",
        "peak memory, GB",
        "`ttnn report`, and its page",
    ]
    return [header, *(_row(label, *case) for label, case in CASES.items())]

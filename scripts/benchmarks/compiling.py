"""How the time to read and compile a user's kernel grows with its length."""

import importlib
import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from ttnn.config.presets import compose
from ttnn.runs.run import Run

HEAD = """import numpy as np, ttnn
class Long(ttnn.KernelAgent):
    def __init__(self, variables, actions):
        self.table, self.count = np.zeros(8), 0
    def act(self, observation):
"""
LINE = (
    "        self.table[(self.count + {0}) % 8] += observation[{0} % 4] * {0} if self.count > {0} else 0.5\n"
)


def _seconds(lines: int, folder: str) -> float:
    body = "".join(map(LINE.format, range(lines)))
    Path(folder, f"long_{lines}.py").write_text(f"{HEAD}{body}        self.count += 1\n        return 0\n")
    importlib.invalidate_caches()
    config = compose("experiment=general", "env=cartpole_v1", "seeds=1", f"agent._target_=long_{lines}.Long")
    start = time.perf_counter()
    Run(config)
    return time.perf_counter() - start


def table() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, TTNN_CACHE_DIR=folder):
        sys.path.append(folder)
        _, short, long = (_seconds(lines, folder) for lines in (4, 40, 400))  # the first loads the libraries
    return [["40 lines, s", "400 lines, s", "ratio"], [f"{short:.1f}", f"{long:.1f}", f"{long / short:.1f}"]]

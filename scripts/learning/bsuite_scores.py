"""bsuite keeps its own logs and scores, so its tasks are played in a loop of our own."""

import json
import sys
import unittest.mock
from pathlib import Path

import numpy as np

import ttnn
from learning.adapters import Bsuite

EVERY = 8
OFFSETS = (0, 4, 2, 6, 1, 5, 3, 7)  # of the settings that each seed plays


def live(name: str, logs: Path, seed: int) -> None:
    env = Bsuite(name, str(logs))
    agent = ttnn.VotingAgent.from_spaces(env.observation_space, env.action_space, [seed])
    for _ in range(env.task.bsuite_num_episodes):
        (seen, _), is_over = env.reset(), False
        while not is_over:
            seen, reward, is_over, _, _ = env.step(int(agent.act(seen)))
            agent.learn(seen, reward, is_over, False)


def _scored(logs: Path) -> dict[str, float]:
    import pandas

    # bsuite's analysis draws with plotnine, and is older than pandas 2.
    sys.modules.setdefault("plotnine", unittest.mock.MagicMock())
    pandas.Series.append = lambda self, more: pandas.concat([self, more])
    from bsuite.experiments.summary_analysis import BSUITE_INFO
    from bsuite.logging.csv_load import load_bsuite

    by_kind = load_bsuite(str(logs))[0].groupby("bsuite_env")
    return {kind: float(np.nan_to_num(BSUITE_INFO[kind].score(rows))) for kind, rows in by_kind}


def play(folder: Path, seed: int, number: int) -> None:
    """Writes scores.json, and goes on where it was cut off. number: of this seed among the benchmark's."""
    from bsuite.sweep import SWEEP

    (logs := folder / "logs").mkdir(parents=True, exist_ok=True)
    for name in SWEEP:
        done = folder / f"{name.replace('/', '-')}.done"
        if (
            int(name.split("/")[1]) % EVERY == OFFSETS[number % EVERY]
            and "mnist" not in name
            and not done.exists()
        ):
            live(name, logs, seed)
            done.touch()
    (folder / "scores.json").write_text(json.dumps(_scored(logs)))

"""Whether an agent's score holds and its weights level off, over a long life on each twin."""

import functools

import numpy as np
import tables

from ttnn.config.presets import compose
from ttnn.runs import curves
from ttnn.runs.run import Run

TWINS = ("cartpole_v1", "acrobot_v1", "mountaincar_v0")
PARTS, PIECES = 10, 10  # of the life, and of each part


def life(keys: list[str], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean return, [seeds, parts, pieces], and the largest weight in units of reward, [seeds, parts]."""
    with Run(compose(*keys, f"total_steps={steps}")) as run:
        largest = []
        for part in range(1, PARTS + 1):
            run.play_up_to(steps * part // PARTS)
            rows, unit = run.agent.get_buffer("vote.rows"), run.agent.as_kernel().vote.scale.unit  # type: ignore[attr-defined]
            largest.append(rows.flatten(1).long().abs().amax(1).numpy() / unit)
    after = curves.steps_after(run.episodes.steps.numpy(), run.scores)
    returns = curves.binned(after, run.scores, curves.bin_edges(steps, PARTS * PIECES), steps)
    return returns.reshape(-1, PARTS, PIECES), np.stack(largest, 1)


def rows(experiment: str, steps: int, keys: list[str]) -> tables.Rows:
    yield ["twin", "best tenth", "last tenth", "noise", "largest weight after 20%, 60% and 100%"]
    for twin in TWINS:
        given = [f"experiment={experiment}", f"env={twin}", "seeds=2", "first_seed=700001"]
        returns, largest = life([*given, *keys], steps)
        tenths, weights = returns.mean((0, 2)), largest.mean(0)
        # Twice the standard error of a difference between two tenths, from the spread of their pieces.
        noise = 2 * np.sqrt(2 * returns[:, 1:].mean(0).var(1, ddof=1).mean() / PIECES)
        scores = [f"{x:.1f}" for x in (tenths.max(), tenths[-1], noise)]
        yield [f"`{twin}`", *scores, ", ".join(f"{x:,.0f}" for x in weights[1::4])]


if __name__ == "__main__":
    agents = {"voting-life": "general", "network-life": "network"}
    lives = {name: functools.partial(rows, experiment, 20_000_000) for name, experiment in agents.items()}
    tables.main(__doc__, lives)

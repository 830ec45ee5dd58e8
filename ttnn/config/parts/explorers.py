"""The table of explorers."""

from collections.abc import Callable
from typing import NamedTuple

from ttnn.explore.base import Explorer
from ttnn.explore.periodic import Rerandomise, RerandomiseParams, Restart, RestartParams
from ttnn.explore.trials import TrialParams, Trials
from ttnn.params import Params


class ExplorerPart(NamedTuple):
    kind: Callable[..., Explorer] | None
    params: type[Params]
    bytes_per_pair: int = 0  # of rows of action weights, for each seed


EXPLORERS = {
    "none": ExplorerPart(None, Params),
    "restart": ExplorerPart(Restart, RestartParams),
    "rerandomise": ExplorerPart(Rerandomise, RerandomiseParams),
    # Three traces of 16 bytes in all, two copies for a checkpoint, and eight int64s while it chooses.
    "trials": ExplorerPart(Trials, TrialParams, bytes_per_pair=3 * 16 + 8 * 8),
}

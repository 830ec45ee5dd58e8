"""What NVIDIA's compiler reports of the Triton kernel, for an A100. It needs Triton, but no GPU."""

import importlib.util

from ttnn.engines.gpu.plan import TILE

from ttnn.config.presets import compose
from ttnn.runs.run import Run

TILES = (1, 4, 16)


def table() -> list[list[str]]:
    if not importlib.util.find_spec("triton"):
        return [["Triton is not installed"]]
    from ttnn.engines.gpu import engine, offline

    rows = [["registers, and bytes spilled", *(f"tile {x}{' (used)' * (x == TILE)}" for x in TILES)]]
    for experiment in ("sv2", "sv3", "cartpole_v1"):
        run = Run(compose(f"experiment={experiment}", "seeds=64", "engine=torch", "device=cpu"))
        arguments, cells = engine.TritonEngine(run.agent, run.env).arguments(3), []
        for tile in TILES:
            built = offline.assembly(arguments | {"numbers": arguments["numbers"]._replace(tile=tile)}, 80)
            cells.append(", ".join(map(str, offline.usage(built["ptx"]))))
        rows.append([f"`{experiment}`", *cells])
    return rows

"""What NVIDIA's compiler reports of the CUDA kernels, which needs no GPU; and with one, their speed."""

import functools
import re

import torch

from benchmarks.measuring import in_turns, run_rate
from ttnn.compiler import cuda, nvidia
from ttnn.config.presets import compose
from ttnn.engines.base import player_of
from ttnn.errors import CannotRun
from ttnn.runs.run import Run

# With the seeds for the GPU. The CPU plays a sixteenth of them.
CASES = {
    "experiment=sv2": 100_000,
    "experiment=sv3": 65_536,
    "experiment=cartpole_v1": 32_768,
    "experiment=device env=cartpole_v1": 16_384,
    "experiment=general env=cartpole_v1": 4096,
}
CAPABILITIES = (75, 90, 120)


def _usage(keys: str, capability: int) -> str:
    run = Run(compose(*keys.split(), "seeds=1", "engine=torch", "device=cpu"))
    log = nvidia.build(cuda.source_of(player_of(run.agent, run.env, 1, 0)).text, f"sm_{capability}").log
    patterns = (r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill stores")
    return ", ".join(re.findall(pattern, log)[0] for pattern in patterns)


def table() -> list[list[str]]:
    try:
        rows = [[f"`{keys}`", *(_usage(keys, x) for x in CAPABILITIES)] for keys in CASES]
    except CannotRun as reason:
        return [[str(reason)]]
    head = ["registers, local bytes, spilled bytes", *(f"sm_{x}" for x in CAPABILITIES)]
    if torch.cuda.is_available():
        head += ["million steps/s", "/ all the CPU's cores"]
        for row, (keys, seeds) in zip(rows, CASES.items(), strict=True):
            sides = {
                "gpu": f"{keys} seeds={seeds} engine=cuda",
                "cpu": f"{keys} seeds={seeds // 16} engine=cpu",
            }
            on_gpu, on_cpu = in_turns(
                {x: functools.partial(run_rate, y) for x, y in sides.items()}, 1
            ).values()
            row += [f"{on_gpu / 1e6:,.1f}", f"{on_gpu / on_cpu:,.1f}"]
    return [head, *rows]

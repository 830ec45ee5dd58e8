"""The Triton engine's Python side."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.engines.base import Engine, Episodes
from ttnn.engines.gpu import kernel
from ttnn.engines.gpu.plan import described, make_plan
from ttnn.envs.base import Environment
from ttnn.errors import CannotRun
from ttnn.nn.fixed import to_signal

OPTIONS = {"num_warps": 1, "enable_fp_fusion": False}


class Work(NamedTuple):
    """The tensors of one launch."""

    signals: Tensor  # the three rewards in fixed point, by `End` code
    tags: Tensor  # a cache of winners, by pattern
    winners: Tensor
    traces: Tensor
    steps: Tensor
    returns: Tensor
    ends: Tensor


class TritonEngine(Engine):
    name = "triton"
    counts_steps = False

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cuda" and not triton.knobs.runtime.interpret:
            raise CannotRun("it needs a CUDA GPU, or TRITON_INTERPRET=1 for a slow check on the CPU")
        described(agent, env)

    def arguments(self, episodes: int) -> dict[str, Any]:
        numbers, constants, reals, tensors = make_plan(self.agent, self.env)

        def filled(columns: int, kind: torch.dtype, value: int = 0) -> Tensor:
            return torch.full((numbers.seeds, columns), value, dtype=kind, device=self.device)

        def as_tensor(values: tuple[float, ...]) -> Tensor:
            return torch.tensor(values, dtype=torch.float64, device=self.device)

        def pointers(values: Any) -> Any:
            return type(values)(*as_tensor(values).split(1))

        work = Work(
            signals=to_signal(as_tensor(reals)[:3]),
            tags=filled(kernel.SLOTS.value, torch.int64),
            winners=filled(kernel.SLOTS.value, torch.int16),
            traces=filled(numbers.rows if numbers.has_clusters else 1, torch.int64, -2),
            steps=filled(episodes, torch.int32),
            returns=filled(episodes, torch.float64),
            ends=filled(episodes, torch.int8),
        )
        # These stay arguments, so that the short self-check runs the same compiled code as the run.
        varying = {name: getattr(numbers, name) for name in ("seeds", "max_steps", "reward_every")}
        return {
            "numbers": numbers._replace(**dict.fromkeys(varying, 0)),
            "layout": tuple(tensors.layout.flatten().tolist()),
            "tensors": tensors._replace(used=tensors.used.view(torch.int8)),
            "physics": pointers(constants),
            "reals": pointers(reals),
            "work": work,
            "episodes": episodes,
            **varying,
        }

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        arguments = self.arguments(episodes)
        on_device = torch.cuda.device(self.device) if self.device.type == "cuda" else contextlib.nullcontext()
        # Finished seeds drift on and overflow, which NumPy would warn of in the interpreter.
        with on_device, np.errstate(all="ignore"):
            kernel.play[(triton.cdiv(arguments["seeds"], kernel.BLOCK.value),)](**arguments, **OPTIONS)
        work = arguments["work"]
        return Episodes(work.steps.cpu(), work.returns.float().cpu(), work.ends.cpu())

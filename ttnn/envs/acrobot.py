"""A batched twin of Gymnasium's Acrobot-v1: Sutton and Barto's two-link pendulum."""

import dataclasses

import torch
from torch import Tensor

from ttnn import rng
from ttnn.envs.base import Line
from ttnn.envs.simulated import SimulatedTask
from ttnn.kernels.base import MAX_STEPS
from ttnn.kernels.tasks.acrobot import MAX_BEND_SPIN, MAX_SPIN, AcrobotKernel, moved, tip_height
from ttnn.kernels.tasks.trig import sin_cos_anywhere
from ttnn.params import Params, given_or_default, setting


@dataclasses.dataclass(frozen=True, kw_only=True)
class AcrobotParams(Params):
    max_steps: int = setting(500, "An episode is cut off after this many steps.", 1, MAX_STEPS)


class Acrobot(SimulatedTask):
    """Actions 0, 1 and 2 put a torque of -1, 0 and +1 on the middle joint.

    x0 to x5: cosine and sine of the upper link's angle from hanging, the same of the bend, and their
    speeds (rad/s). Every step costs 1, but for the one that swings the tip a link's length above the pivot.
    """

    variables = ("x0", "x1", "x2", "x3", "x4", "x5")
    actions = 3
    action_names = ("torque −1", "no torque", "torque +1")
    termination = "swung up"
    bounds = (*[(-1.0, 1.0)] * 4, (-MAX_SPIN, MAX_SPIN), (-MAX_BEND_SPIN, MAX_BEND_SPIN))

    def __init__(self, seeds: rng.Seeds, params: AcrobotParams | None = None) -> None:
        super().__init__(seeds, given_or_default("params", params, AcrobotParams), state_size=4)

    def _observe(self) -> Tensor:
        angle, bend, spin, bend_spin = self.state.unbind(1)
        return torch.stack(
            [*sin_cos_anywhere(angle)[::-1], *sin_cos_anywhere(bend)[::-1], spin, bend_spin], 1
        )

    def _advance(self, action: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        angle, bend, spin, bend_spin = self.state.unbind(1)
        angle, bend, spin, bend_spin = moved((angle, bend, spin, bend_spin), action)
        state = [angle, bend, spin.clamp(-MAX_SPIN, MAX_SPIN), bend_spin.clamp(-MAX_BEND_SPIN, MAX_BEND_SPIN)]
        up = tip_height(*sin_cos_anywhere(angle)[::-1], *sin_cos_anywhere(bend)[::-1]) > 1.0
        return torch.stack(state, 1), up.double() - 1.0, up

    def as_kernel(self) -> AcrobotKernel:
        return AcrobotKernel(self.params.max_steps)

    def sketch(self, observation: list[float]) -> list[Line]:
        cosine, sine, bend_cosine, bend_sine = observation[:4]
        joint, link = (0.45 * sine, -0.45 * cosine), 0.45
        tip = (link * (sine + sine * bend_cosine + cosine * bend_sine), link * tip_height(*observation[:4]))
        return [Line((-0.9, link), (0.9, link), 0.01), Line((0, 0), joint, 0.06), Line(joint, tip, 0.06)]

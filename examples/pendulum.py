"""A task with a continuous action: swing a pendulum up with a weak motor, and hold it there."""

import math
from typing import Any

from gymnasium.spaces import Box

import ttnn
from ttnn import kernel


class Pendulum(ttnn.KernelTask):
    """The angle is 0 upright. The constants and the cost are those of Gymnasium's Pendulum-v1."""

    variables, actions, max_steps = ("cosine", "sine", "spin"), Box(-2, 2, (1,)), 200

    def __init__(self, gravity: float = 10.0) -> None:
        self.gravity, self.angle, self.spin = gravity, 0.0, 0.0

    def start(self) -> None:
        self.angle, self.spin = math.pi * (2 * self.random() - 1), 2 * self.random() - 1

    def step(self, action: Any) -> tuple[float, bool]:
        torque, tilt = action[0], (self.angle + math.pi) % math.tau - math.pi
        cost = tilt**2 + 0.1 * self.spin**2 + 0.001 * torque**2
        self.spin = min(
            max(self.spin + 0.05 * (1.5 * self.gravity * kernel.sin(self.angle) + 3 * torque), -8), 8
        )
        self.angle += 0.05 * self.spin
        return -cost, False

    def observe(self, out: Any) -> None:
        out[0], out[1], out[2] = kernel.cos(self.angle), kernel.sin(self.angle), self.spin

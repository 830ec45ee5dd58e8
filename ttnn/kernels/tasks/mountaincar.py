"""Gymnasium's MountainCar-v0."""

from ttnn.kernels.base import Array, TaskKernel, clamp
from ttnn.kernels.tasks.trig import Reals, sin_cos_anywhere

LEFT_WALL, RIGHT_WALL, GOAL = -1.2, 0.6, 0.5
MAX_SPEED, FORCE, GRAVITY = 0.07, 0.001, 0.0025


def acceleration(position: Reals, action: Reals) -> Reals:
    """On a road whose height goes with sin(3 × position)."""
    return (action - 1.0) * FORCE - sin_cos_anywhere(position * 3.0)[1] * GRAVITY


class MountainCarKernel(TaskKernel):
    kind = "mountaincar"

    def __init__(self, max_steps: int) -> None:
        super().__init__(2, max_steps, [(-0.5, 0.1), (0.0, 0.0)])
        self.position, self.velocity = self.variable(0, "along the road"), self.variable(1, "in a step")

    def start(self) -> None:
        self.position, self.velocity = self.drawn(0), self.drawn(1)

    def step(self, action: int) -> tuple[float, bool]:
        self.velocity = clamp(self.velocity + acceleration(self.position, action), -MAX_SPEED, MAX_SPEED)
        self.position = clamp(self.position + self.velocity, LEFT_WALL, RIGHT_WALL)
        if self.position == LEFT_WALL and self.velocity < 0:
            self.velocity = 0.0
        return -1.0, self.position >= GOAL and self.velocity >= 0

    def observe(self, out: Array) -> None:
        out[0], out[1] = self.position, self.velocity

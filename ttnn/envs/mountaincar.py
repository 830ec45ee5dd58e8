"""A twin of Gymnasium's MountainCar-v0: Moore's car, too weak to climb its hill in one go."""

import dataclasses
import math

import torch
from torch import Tensor

from ttnn import rng
from ttnn.compiler.primitives import Array, Floats, clamp, sin_cos_anywhere
from ttnn.envs.base import Line, SimulatedTask
from ttnn.envs.kernel import MAX_STEPS, TaskKernel
from ttnn.params import Params, given_or_default, setting

LEFT_WALL = -1.2
RIGHT_WALL = 0.6
GOAL = 0.5
MAX_SPEED = 0.07
FORCE = 0.001
GRAVITY = 0.0025


def acceleration(position: Floats, action: Floats) -> Floats:
    """On a road whose height goes with sin(3 × position)."""
    return (action - 1.0) * FORCE - sin_cos_anywhere(position * 3.0)[1] * GRAVITY


class MountainCarKernel(TaskKernel):
    kind = "mountaincar"

    def __init__(self, max_steps: int) -> None:
        super().__init__(2, max_steps, [(-0.5, 0.1), (0.0, 0.0)])
        self.position = self.variable(0, "along the road")
        self.velocity = self.variable(1, "in a step")

    def start(self) -> None:
        self.position, self.velocity = self.drawn(0), self.drawn(1)

    def step(self, action: int) -> tuple[float, bool]:
        self.velocity = clamp(self.velocity + acceleration(self.position, action), -MAX_SPEED, MAX_SPEED)
        self.position = clamp(self.position + self.velocity, LEFT_WALL, RIGHT_WALL)
        if self.position == LEFT_WALL and self.velocity < 0:
            self.velocity = 0.0
        return -1.0, self.position >= GOAL and self.velocity >= 0

    def observe(self, out: Array) -> None:
        out[0] = self.position
        out[1] = self.velocity


@dataclasses.dataclass(frozen=True, kw_only=True)
class MountainCarParams(Params):
    max_steps: int = setting(200, "An episode is cut off after this many steps.", 1, MAX_STEPS)


class MountainCar(SimulatedTask):
    """Actions 0, 1 and 2 push left, coast, and push right. x0 is the position and x1 the velocity.

    Every step costs 1. The left wall stops the car, and the episode ends at the flag on the right hill.
    """

    variables = ("x0", "x1")
    actions = 3
    action_names = ("push left", "coast", "push right")
    termination = "reached the flag"
    bounds = ((LEFT_WALL, RIGHT_WALL), (-MAX_SPEED, MAX_SPEED))

    def __init__(self, seeds: rng.Seeds, params: MountainCarParams | None = None) -> None:
        super().__init__(seeds, given_or_default("params", params, MountainCarParams), state_size=2)

    def _observe(self) -> Tensor:
        return self.state.clone()

    def _advance(self, action: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        position, velocity = self.state.unbind(1)
        velocity = (velocity + acceleration(position, action)).clamp(-MAX_SPEED, MAX_SPEED)
        position = (position + velocity).clamp(LEFT_WALL, RIGHT_WALL)
        velocity = velocity.masked_fill((position == LEFT_WALL) & (velocity < 0), 0.0)
        arrived = (position >= GOAL) & (velocity >= 0)
        return torch.stack([position, velocity], 1), torch.full_like(position, -1.0), arrived

    def as_kernel(self) -> MountainCarKernel:
        return MountainCarKernel(self.params.max_steps)

    def sketch(self, observation: list[float]) -> list[Line]:
        def point(position: float, above: float = 0.0) -> tuple[float, float]:
            return position + 0.3, 0.45 * math.sin(3 * position) - 0.1 + above

        road = [
            Line(point(LEFT_WALL + i * 0.05), point(LEFT_WALL + (i + 1) * 0.05), 0.015) for i in range(36)
        ]
        car = Line(point(observation[0] - 0.04, 0.08), point(observation[0] + 0.04, 0.08), 0.09)
        return [*road, Line(point(GOAL), point(GOAL, 0.25), 0.02), car]

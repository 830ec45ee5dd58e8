"""A twin of Gymnasium's Acrobot-v1: Sutton and Barto's two-link pendulum."""

import dataclasses
import math

import torch
from torch import Tensor

from ttnn import rng
from ttnn.compiler.primitives import Array, Floats, clamp, round_half_even, sin_cos_anywhere
from ttnn.envs.base import Line, SimulatedTask
from ttnn.envs.kernel import MAX_STEPS, TaskKernel
from ttnn.params import Params, given_or_default, setting

GRAVITY = 9.8
TIME_STEP = 0.2
MAX_SPIN = 4 * math.pi
MAX_BEND_SPIN = 9 * math.pi
Four = tuple[Floats, Floats, Floats, Floats]


def rates(state: Four, torque: Floats) -> Four:
    """Lagrange's equations for two links of unit mass, length and inertia, with their centres halfway."""
    angle, bend, spin, bend_spin = state
    sine, cosine = sin_cos_anywhere(angle)
    bend_sine, bend_cosine = sin_cos_anywhere(bend)
    inertia = bend_cosine + 3.5
    coupling = bend_cosine * 0.5 + 1.25
    outer_weight = (sine * bend_cosine + cosine * bend_sine) * (GRAVITY / 2)
    load = sine * (1.5 * GRAVITY) + outer_weight - (bend_spin * 0.5 + spin) * bend_spin * bend_sine
    share = coupling / inertia
    bend_rate = (torque + share * load - spin * spin * bend_sine * 0.5 - outer_weight) / (
        1.25 - share * coupling
    )
    return spin, bend_spin, (0.0 - coupling * bend_rate - load) / inertia, bend_rate


def ahead(state: Four, rate: Four, time: float) -> Four:
    return (
        state[0] + rate[0] * time,
        state[1] + rate[1] * time,
        state[2] + rate[2] * time,
        state[3] + rate[3] * time,
    )


def wrapped(radians: Floats) -> Floats:
    return radians - round_half_even(radians * (0.5 / math.pi)) * (2 * math.pi)


def moved(state: Four, action: Floats) -> Four:
    """One step of fourth-order Runge-Kutta, before the speeds are limited."""
    result = probe = state
    for weight, lead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        rate = rates(probe, action - 1.0)
        result = ahead(result, rate, weight * TIME_STEP)
        probe = ahead(state, rate, lead * TIME_STEP)
    return wrapped(result[0]), wrapped(result[1]), result[2], result[3]


def tip_height(cosine: Floats, sine: Floats, bend_cosine: Floats, bend_sine: Floats) -> Floats:
    return sine * bend_sine - cosine * bend_cosine - cosine


class AcrobotKernel(TaskKernel):
    kind = "acrobot"

    def __init__(self, max_steps: int) -> None:
        super().__init__(6, max_steps, [(0.0, 0.1)] * 4)
        self.angle = self.variable(0, "of the upper link from hanging, in radians")
        self.bend = self.variable(1, "of the middle joint")
        self.spin = self.variable(2, "the angle's speed")
        self.bend_spin = self.variable(3, "the bend's")

    def start(self) -> None:
        self.angle, self.bend = self.drawn(0), self.drawn(1)
        self.spin, self.bend_spin = self.drawn(2), self.drawn(3)

    def step(self, action: int) -> tuple[float, bool]:
        self.angle, self.bend, spin, bend_spin = moved(
            (self.angle, self.bend, self.spin, self.bend_spin), action
        )
        self.spin = clamp(spin, -MAX_SPIN, MAX_SPIN)
        self.bend_spin = clamp(bend_spin, -MAX_BEND_SPIN, MAX_BEND_SPIN)
        sine, cosine = sin_cos_anywhere(self.angle)
        bend_sine, bend_cosine = sin_cos_anywhere(self.bend)
        is_up = tip_height(cosine, sine, bend_cosine, bend_sine) > 1.0
        return 0.0 if is_up else -1.0, is_up

    def observe(self, out: Array) -> None:
        out[1], out[0] = sin_cos_anywhere(self.angle)
        out[3], out[2] = sin_cos_anywhere(self.bend)
        out[4] = self.spin
        out[5] = self.bend_spin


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
        joint = (0.45 * sine, -0.45 * cosine)
        link = 0.45
        tip = (link * (sine + sine * bend_cosine + cosine * bend_sine), link * tip_height(*observation[:4]))
        return [Line((-0.9, link), (0.9, link), 0.01), Line((0, 0), joint, 0.06), Line(joint, tip, 0.06)]

"""A batched float64 cart-pole."""

import math

import torch
from torch import Tensor

from ttnn import rng
from ttnn.envs.base import Line, Step
from ttnn.envs.simulated import SimulatedTask
from ttnn.kernels.tasks.cartpole import CartPoleKernel, CartPoleParams, Constants, constants
from ttnn.kernels.tasks.trig import sin_cos, taylor_series
from ttnn.params import given_or_default
from ttnn.spaces.interface import Interface, Number

VARIABLES = ("displacement", "cart_velocity", "angle", "angular_velocity")
UNITS = ("m", "m/s", "°", "°/s")


def numbers(from_radians: bool) -> tuple[Number, ...]:
    """The variables. Gymnasium's CartPole gives its angles in radians."""
    scales = (1.0, 1.0, *[180 / math.pi if from_radians else 1.0] * 2)
    return tuple(
        Number(name, scale=x, unit=unit) for name, x, unit in zip(VARIABLES, scales, UNITS, strict=True)
    )


class CartPole(SimulatedTask):
    """A pole on a cart, one for each seed. Action 0 pushes left with force F, action 1 right.

    An observation is float64 [seeds, 4]: displacement d (m), cart velocity (m/s), angle z (degrees),
    angular velocity (degrees/s). `state` holds the same with the last two in `params.angle_unit`.

        z'' = ((M + m) g sin z - cos z (F + m l z'^2 sin z)) / (4/3 (M + m) l - m l cos^2 z)
        d'' = (F + m l (z'^2 sin z - z'' cos z)) / (M + m)

    In degrees, only sine and cosine convert, so the pole accelerates 57 times more slowly than a real
    one. An episode terminates when a step ends beyond a limit, and is truncated at `max_steps`.
    The system is chaotic, so its kernel repeats the operations below in exactly this order.
    """

    variables = VARIABLES
    actions = 2
    action_names = ("push left", "push right")
    termination = "pole fell"
    params: CartPoleParams

    def __init__(self, seeds: rng.Seeds, params: CartPoleParams | None = None) -> None:
        super().__init__(seeds, given_or_default("params", params, CartPoleParams), state_size=4)

    @property
    def interface(self) -> Interface:
        # With its start and its units, this is the twin of Gymnasium's task, and stands for it.
        twin = self.params.angle_unit == "radians" and self.params.start_spread is not None
        return Interface.flat(numbers(from_radians=twin), (self.actions,))

    def _observe(self) -> Tensor:
        return torch.cat([self.state[:, :2], self.state[:, 2:] * constants(self.params).to_degrees], 1)

    def _moved(self, action: Tensor, c: Constants) -> Tensor:
        displacement, velocity, angle, spin = self.state.unbind(1)
        sine, cosine = sin_cos(angle * c.to_radians, taylor_series(math.radians(self.params.angle_limit)))
        push = (action * 2 - 1).double() * c.force + spin * spin * c.moment * sine
        lever = cosine * c.moment
        spin_rate = (sine * c.weight - cosine * push) / (c.inertia - lever * cosine)
        acceleration = (push - lever * spin_rate) * c.per_mass
        new_velocity, new_spin = velocity + acceleration * c.time_step, spin + spin_rate * c.time_step
        if self.params.integrator == "semi_implicit":
            velocity, spin = new_velocity, new_spin
        return torch.stack(
            [displacement + velocity * c.time_step, new_velocity, angle + spin * c.time_step, new_spin], 1
        )

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        params, c = self.params, constants(self.params)
        action, active = self.checked(action, active)
        self.state.copy_(torch.where(active[:, None], self._moved(action, c), self.state))
        # Written so that a state that has overflowed to NaN fails too.
        fell = active & ~(self.state[:, 2].abs() <= c.angle_limit)
        off_track = active & ~fell & ~(self.state[:, 0].abs() <= c.track_limit)
        terminated = fell | off_track
        played = self.steps + active
        reward = (
            torch.zeros_like(self.returns)
            .masked_fill_(active & (played % params.reward_every == 0), params.reward)
            .masked_fill_(fell, params.pole_failure_reward)
            .masked_fill_(off_track, params.track_failure_reward)
        )
        self.steps += active if params.count_failing_step else active & ~terminated
        self.returns += reward
        return Step(self._observe(), reward, terminated, active & (played >= params.max_steps), off_track)

    def as_kernel(self) -> CartPoleKernel:
        return CartPoleKernel(self.params)

    def sketch(self, observation: list[float]) -> list[Line]:
        x, tilt = 0.9 * observation[0] / self.params.track_limit, math.radians(observation[2])
        return [
            Line((-0.9, -0.46), (0.9, -0.46), 0.02),
            Line((x - 0.12, -0.4), (x + 0.12, -0.4), 0.1),
            Line((x, -0.4), (x + 0.9 * math.sin(tilt), -0.4 + 0.9 * math.cos(tilt)), 0.04),
        ]

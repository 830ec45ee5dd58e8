"""The cart-pole, as a kernel and as float64 tensor code."""

import dataclasses
import math
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttnn import rng
from ttnn.compiler.primitives import Array, sin_cos, taylor_series
from ttnn.envs.base import Line, SimulatedTask, Step
from ttnn.envs.kernel import MAX_STEPS, TaskKernel
from ttnn.errors import SettingError
from ttnn.params import Params, given_or_default, setting
from ttnn.spaces.interface import Interface, Number

_REWARDS = (-32_767, 32_767)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CartPoleParams(Params):
    """The defaults are the reading that reproduces the paper. `si()` and `v1()` give real physics."""

    cart_mass: float = setting(0.711, "Mass of the cart, kg.", 1e-6, 1_000_000)
    pole_mass: float = setting(0.209, "Mass of the pole, kg.", 0, 1_000_000)
    pole_length: float = setting(0.326, "From the hinge to the pole's centre of mass, m.", 1e-6, 1_000_000)
    gravity: float = setting(9.8, "Gravity, m/s².", 0, 1_000_000)
    force: float = setting(10.0, "Size of a push, N.", 0, 1_000_000)
    time_step: float = setting(0.02, "Length of a step, s.", 1e-9, 1000)
    angle_unit: Literal["degrees", "radians"] = setting(
        "degrees", "Unit in which the angle is integrated. Only `radians` is a real pole."
    )
    integrator: Literal["semi_implicit", "explicit"] = setting(
        "semi_implicit", "Euler's method: positions move by the new velocities, or by the old."
    )
    angle_limit: float = setting(12.0, "The pole has fallen beyond this, degrees.", 1e-6, 90)
    track_limit: float = setting(2.4, "The cart is off the track beyond this, m.", 1e-6, 1_000_000_000)
    start_angle: float = setting(1.5, "Episodes start at rest, at an angle within ± this, degrees.", 0, 90)
    start_spread: float | None = setting(
        None, "If set, all four state variables start within ± this instead, in their own units.", 0, 90
    )
    max_steps: int = setting(10_000, "An episode is cut off after this many steps.", 1, MAX_STEPS)
    reward: float = setting(1.0, "Reward for lasting another `reward_every` steps.", *_REWARDS)
    reward_every: int = setting(500, "Successful steps between rewards.", 1, MAX_STEPS)
    pole_failure_reward: float = setting(-1.0, "Reward when the pole falls.", *_REWARDS)
    track_failure_reward: float = setting(
        -1.0, "Reward when the cart alone fails; the paper prints 0.", *_REWARDS
    )
    count_failing_step: bool = setting(False, "Whether the step that fails counts toward `steps`.")

    def _check(self) -> None:
        # Beyond the limit the polynomial for sine and cosine is not accurate.
        if self.start_spread is None and self.start_angle > self.angle_limit:
            raise SettingError(
                "start_angle", self.start_angle, f"must be at most angle_limit, {self.angle_limit}"
            )
        limit = self.angle_limit if self.angle_unit == "degrees" else math.radians(self.angle_limit)
        if self.start_spread is not None and self.start_spread > limit:
            raise SettingError("start_spread", self.start_spread, f"must be within angle_limit, {limit:g}")

    @staticmethod
    def si() -> "CartPoleParams":
        """The paper's cart and pole, moving as real ones do."""
        return CartPoleParams(angle_unit="radians")

    @staticmethod
    def v1() -> "CartPoleParams":
        """Gymnasium's CartPole-v1."""
        return CartPoleParams(
            cart_mass=1.0,
            pole_mass=0.1,
            pole_length=0.5,
            angle_unit="radians",
            integrator="explicit",
            start_spread=0.05,
            max_steps=500,
            reward_every=1,
            pole_failure_reward=1.0,
            track_failure_reward=1.0,
            count_failing_step=True,
        )


class Constants(NamedTuple):
    """The numbers in a step, worked out in one place so that every engine has the same bits."""

    force: float
    time_step: float
    to_radians: float
    to_degrees: float
    moment: float
    weight: float
    inertia: float
    per_mass: float
    angle_limit: float
    track_limit: float


def constants(params: CartPoleParams) -> Constants:
    mass = params.cart_mass + params.pole_mass
    degrees = params.angle_unit == "degrees"
    return Constants(
        force=params.force,
        time_step=params.time_step,
        to_radians=math.pi / 180 if degrees else 1.0,
        to_degrees=1.0 if degrees else 180 / math.pi,
        moment=params.pole_mass * params.pole_length,
        weight=mass * params.gravity,
        inertia=4 / 3 * mass * params.pole_length,
        per_mass=1 / mass,
        angle_limit=params.angle_limit if degrees else params.angle_limit * math.pi / 180,
        track_limit=params.track_limit,
    )


def start_ranges(params: CartPoleParams) -> list[float]:
    """Each state variable starts within ± its entry."""
    if params.start_spread is not None:
        return [params.start_spread] * 4
    return [0.0, 0.0, params.start_angle / constants(params).to_degrees, 0.0]


class CartPoleKernel(TaskKernel):
    kind = "cartpole"
    _structural = (*TaskKernel._structural, "semi_implicit", "reward_every")

    def __init__(self, params: CartPoleParams) -> None:
        super().__init__(4, params.max_steps, [(0.0, size) for size in start_ranges(params)])
        (
            self.force,
            self.time_step,
            self.to_radians,
            self.to_degrees,
            self.moment,
            self.weight,
            self.inertia,
            self.per_mass,
            self.angle_limit,
            self.track_limit,
        ) = map(float, constants(params))
        self.semi_implicit = params.integrator == "semi_implicit"
        self.series = np.array(taylor_series(math.radians(params.angle_limit)))
        self.reward = float(params.reward)
        self.reward_every = params.reward_every
        self.pole_failure_reward = float(params.pole_failure_reward)
        self.track_failure_reward = float(params.track_failure_reward)
        self.count_failing_step = params.count_failing_step
        self.displacement = self.variable(0, "in m")
        self.cart_velocity = self.variable(1, "in m/s")
        self.angle = self.variable(2, "in the unit of `angle_unit`")
        self.angular_velocity = self.variable(3, "in that unit a second")

    def start(self) -> None:
        self.displacement, self.cart_velocity = self.drawn(0), self.drawn(1)
        self.angle, self.angular_velocity = self.drawn(2), self.drawn(3)

    def sin_cos(self, radians: float) -> tuple[float, float]:
        """As `primitives.sin_cos`, with the series in an array, since its length depends on a setting."""
        square = radians * radians
        sine = square * self.series[0, 0]
        cosine = square * self.series[0, 1]
        for term in range(1, len(self.series)):
            sine = (sine + self.series[term, 0]) * square
            cosine = (cosine + self.series[term, 1]) * square
        return sine * radians + radians, cosine + 1.0

    def step(self, action: int) -> tuple[float, bool]:
        velocity = self.cart_velocity
        spin = self.angular_velocity
        sine, cosine = self.sin_cos(self.angle * self.to_radians)
        push = (2 * action - 1) * self.force + spin * spin * self.moment * sine
        lever = cosine * self.moment
        spin_rate = (sine * self.weight - cosine * push) / (self.inertia - lever * cosine)
        self.cart_velocity += (push - lever * spin_rate) * self.per_mass * self.time_step
        self.angular_velocity += spin_rate * self.time_step
        self.displacement += (self.cart_velocity if self.semi_implicit else velocity) * self.time_step
        self.angle += (self.angular_velocity if self.semi_implicit else spin) * self.time_step

        # Written so that a state that has overflowed to NaN fails too.
        has_fallen = not abs(self.angle) <= self.angle_limit
        self.off_track = not has_fallen and not abs(self.displacement) <= self.track_limit
        if has_fallen or self.off_track:
            return self.pole_failure_reward if has_fallen else self.track_failure_reward, True
        return self.reward if (self.steps + 1) % self.reward_every == 0 else 0.0, False

    def observe(self, out: Array) -> None:
        out[0] = self.displacement
        out[1] = self.cart_velocity
        out[2] = self.angle * self.to_degrees
        out[3] = self.angular_velocity * self.to_degrees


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
        new_velocity = velocity + acceleration * c.time_step
        new_spin = spin + spin_rate * c.time_step
        if self.params.integrator == "semi_implicit":
            velocity = new_velocity
            spin = new_spin
        return torch.stack(
            [displacement + velocity * c.time_step, new_velocity, angle + spin * c.time_step, new_spin], 1
        )

    def step(self, action: Tensor, active: Tensor | None = None) -> Step:
        params = self.params
        c = constants(self.params)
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
        x = 0.9 * observation[0] / self.params.track_limit
        tilt = math.radians(observation[2])
        return [
            Line((-0.9, -0.46), (0.9, -0.46), 0.02),
            Line((x - 0.12, -0.4), (x + 0.12, -0.4), 0.1),
            Line((x, -0.4), (x + 0.9 * math.sin(tilt), -0.4 + 0.9 * math.cos(tilt)), 0.04),
        ]

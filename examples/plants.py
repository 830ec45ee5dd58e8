"""Three small plants with continuous actions, each with a hand-tuned controller that can be its teacher."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

import ttnn
from ttnn import kernel


class Heater(ttnn.KernelTask):
    """A block with two lags, a noisy sensor and an unknown room. Its set-point jumps every 150 steps.

    gain: the degrees above the room at which full power would hold it.
    """

    variables, max_steps = ("error", "slope", "set_point", "last_power"), 300
    actions = Box(0, 1, (1,), np.float64)

    def __init__(self, gain: float = 50.0) -> None:
        self.gain, self.time = gain, 0
        self.room = self.goal = self.block = self.sensor = self.reading = self.slope = self.power = 0.0

    def start(self) -> None:
        self.room, self.goal = 17 + 6 * self.random(), 30 + 25 * self.random()
        self.block = self.sensor = self.reading = 20 + 30 * self.random()
        self.slope, self.power, self.time = 0.0, 0.0, 0

    def noise(self) -> float:
        """Nearly normal, with a standard deviation of 1."""
        total = -6.0
        for _ in range(12):
            total += self.random()
        return total

    def step(self, action: Any) -> tuple[float, bool]:
        self.power, self.time = action[0], self.time + 1
        self.block += (self.room + self.gain * self.power - self.block) / 30
        self.sensor += (self.block - self.sensor) / 5
        reading, cost = self.sensor + 0.02 * self.noise(), abs(self.goal - self.sensor)
        self.reading, self.slope = reading, reading - self.reading
        if self.time % 150 == 0:
            self.goal = 30 + 25 * self.random()
        return -cost, False

    def observe(self, out: Any) -> None:
        out[0], out[1], out[2], out[3] = self.goal - self.reading, self.slope, self.goal, self.power


def heater_controller(observation: Any) -> list[float]:
    error, slope, set_point, _ = observation
    return [(set_point - 20) / 50 + 0.3 * error - 0.9 * slope]


class Point(ttnn.KernelTask):
    """A mass in a plane goes to a goal and stays there. Force costs a little."""

    variables, max_steps = ("x", "y", "x_speed", "y_speed", "x_goal", "y_goal"), 80
    actions = Box(-1, 1, (2,), np.float64)

    def __init__(self) -> None:
        self.place, self.speed, self.goal = np.zeros(2), np.zeros(2), np.zeros(2)

    def start(self) -> None:
        for axis in range(2):
            self.place[axis], self.goal[axis] = 2 * self.random() - 1, 2 * self.random() - 1
            self.speed[axis] = 0.0

    def step(self, action: Any) -> tuple[float, bool]:
        square, effort = 0.0, 0.0
        for axis in range(2):
            self.speed[axis] += 0.1 * (2 * action[axis] - 0.5 * self.speed[axis])
            self.place[axis] = min(max(self.place[axis] + 0.1 * self.speed[axis], -3), 3)
            square, effort = square + (self.place[axis] - self.goal[axis]) ** 2, effort + action[axis] ** 2
        return -kernel.sqrt(square) - 0.1 * effort, False

    def observe(self, out: Any) -> None:
        for axis in range(2):
            out[axis], out[2 + axis], out[4 + axis] = self.place[axis], self.speed[axis], self.goal[axis]


def point_controller(observation: Any) -> Any:
    return 3.5 * (observation[4:] - observation[:2]) - 1.7 * observation[2:4]


class Motor(ttnn.KernelTask):
    """It follows a speed that jumps every 50 steps."""

    variables, max_steps = ("speed", "current", "set_point"), 200
    actions = Box(-1, 1, (1,), np.float64)

    def __init__(self) -> None:
        self.speed, self.current, self.goal, self.time = 0.0, 0.0, 0.0, 0

    def start(self) -> None:
        self.speed, self.current, self.goal, self.time = 0.0, 0.0, 1.4 * self.random() - 0.7, 0

    def step(self, action: Any) -> tuple[float, bool]:
        self.current += 0.5 * (action[0] - self.current - 0.8 * self.speed)
        self.speed += 0.25 * (self.current - 0.2 * self.speed)
        cost, self.time = abs(self.speed - self.goal), self.time + 1
        if self.time % 50 == 0:
            self.goal = 1.4 * self.random() - 0.7
        return -cost, False

    def observe(self, out: Any) -> None:
        out[0], out[1], out[2] = self.speed, self.current, self.goal


def motor_controller(observation: Any) -> list[float]:
    speed, current, goal = observation
    return [goal + 7 * (goal - speed) - (current - 0.2 * goal)]

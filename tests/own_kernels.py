"""Kernels as a user would write them."""

import importlib.util
import itertools
import os
import sys
from pathlib import Path

import numpy as np

import ttnn
from ttnn import kernel

_counter = itertools.count()


def imported(source, name=None):
    """Writes a module into the current folder, and imports it anew."""
    name = name or f"mine_{os.getpid()}_{next(_counter)}"
    Path(f"{name}.py").write_text(source)
    spec = importlib.util.spec_from_file_location(name, Path(f"{name}.py").resolve())
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(source, spec.origin, "exec"), vars(module))
    return module


class Hill(ttnn.KernelTask):
    variables, actions, max_steps = ("position", "speed"), 3, 200

    def __init__(self, friction=0.001):
        self.friction, self.position, self.speed = friction, 0.0, 0.0

    def start(self):
        self.position, self.speed = -0.6 + 0.2 * self.random(), 0.0

    def step(self, action):
        self.speed += (
            0.001 * (action - 1) - 0.0025 * kernel.cos(3 * self.position) - self.friction * self.speed
        )
        self.position += self.speed
        return -1.0, self.position >= 0.5

    def observe(self, out):
        out[0], out[1] = self.position, self.speed


class Bandit(ttnn.KernelAgent):
    def __init__(self, variables, actions, rate=0.1):
        self.actions, self.rate, self.taken = actions, rate, 0
        self.values = np.zeros((2, actions))

    def act(self, observation):
        side, best = int(observation[1] > 0), 0
        for action in range(1, self.actions):
            if self.values[side, action] > self.values[side, best]:
                best = action
        if self.training and self.random() < 0.1:
            best = self.random_below(self.actions)
        self.taken = side * self.actions + best
        return best

    def learn(self, observation, reward, terminated, truncated):
        side, action = self.taken // self.actions, self.taken % self.actions
        self.values[side, action] += self.rate * (reward - self.values[side, action])


class Leaky(ttnn.TLearningKernel):
    def response(self, weight, elapsed):
        return max(weight - elapsed, 0) if elapsed >= 0 else 0


class Flat(ttnn.TLearningKernel):
    def fade(self, rate, age, window):
        return rate if age < window else 0


class Windy(ttnn.CartPoleKernel):
    def step(self, action):
        self.cart_velocity += 0.002 * (self.random() - 0.5)
        return super().step(action)


class SameAgent(ttnn.TLearningKernel):
    pass


class SameTask(ttnn.CartPoleKernel):
    pass


class Watched(ttnn.KernelAgent):
    watch = ("steps",)

    def __init__(self, variables, actions):
        self.layer = kernel.Layer([range(variables)], ttnn.ClusteringParams(neurons=3, threshold=2))
        self.volley, self.steps = np.zeros(variables, int), 0

    def act(self, observation):
        self.volley[:] = np.where(observation > 0, 0, ttnn.NO_SPIKE)
        self.layer.step(self.volley)
        self.steps += 1
        return self.layer.winners[0] % 2

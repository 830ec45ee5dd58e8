"""The paper's cart-pole with friction, and with noise on its angle's sensor."""

from typing import Any

import ttnn


class RoughCartPole(ttnn.CartPoleKernel):
    """friction: the share of the cart's velocity that is lost in a second. noise: the largest, in degrees."""

    def __init__(self, friction: float = 0.1, noise: float = 0.1) -> None:
        self.friction, self.noise = friction, noise

    def step(self, action: int) -> tuple[float, bool]:
        self.cart_velocity -= self.friction * self.cart_velocity * self.time_step
        return super().step(action)

    def observe(self, out: Any) -> None:
        super().observe(out)
        out[2] += self.noise * (2 * self.random() - 1)

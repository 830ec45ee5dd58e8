"""The three-factor rule's rates fade exponentially with a row's age, and not linearly."""

import ttnn
from ttnn import kernel


class ExponentialFade(ttnn.TLearningKernel):
    def __init__(self, steepness: float = 3.0) -> None:
        self.steepness = steepness

    def fade(self, rate: int, age: int, window: int) -> int:
        return int(rate * kernel.exp(-self.steepness * age / window))

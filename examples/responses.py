"""Two other response functions than the paper's ramp."""

import ttnn


class StepResponse(ttnn.TLearningKernel):
    """A synapse adds its whole weight from its spike on."""

    def response(self, weight: int, elapsed: int) -> int:
        return weight


class LeakyResponse(ttnn.TLearningKernel):
    """It adds its whole weight at once, and then loses `leak` in each time unit."""

    def __init__(self, leak: int = 1) -> None:
        self.leak = leak

    def response(self, weight: int, elapsed: int) -> int:
        return max(weight - self.leak * elapsed, 0)

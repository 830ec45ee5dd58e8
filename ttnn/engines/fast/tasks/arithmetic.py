"""For compiled tasks: the trigonometry of the torch tasks, and `clamp`."""

from ttnn.engines.fast.toolkit.compiling import inline, share
from ttnn.engines.fast.toolkit.simd import select
from ttnn.kernels.tasks import trig
from ttnn.kernels.tasks.trig import Reals

share(trig.sin_cos, trig.nearest_whole, trig.sin_cos_anywhere)


@inline
def clamp(value: Reals, low: float, high: float) -> Reals:
    return select(value < low, low, select(value > high, high, value))

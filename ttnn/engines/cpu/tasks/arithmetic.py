"""For compiled tasks: the trigonometry of the torch tasks, and `clamp`."""

from ttnn.engines.cpu.toolkit.compiling import inline, share
from ttnn.engines.cpu.toolkit.simd import select
from ttnn.envs import trig
from ttnn.envs.trig import Reals

share(trig.sin_cos, trig.nearest_whole, trig.sin_cos_anywhere)


@inline
def clamp(value: Reals, low: float, high: float) -> Reals:
    return select(value < low, low, select(value > high, high, value))

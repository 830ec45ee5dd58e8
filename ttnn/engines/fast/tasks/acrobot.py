"""`Acrobot`. Its equations are the kernel's own functions."""

from ttnn.engines.fast.board import LANES
from ttnn.engines.fast.tasks.arithmetic import clamp
from ttnn.engines.fast.toolkit.compiling import inline, outline, share
from ttnn.engines.fast.toolkit.records import View
from ttnn.engines.fast.toolkit.simd import Words, fill_words, load, store
from ttnn.kernels.base import GOING_ON, End
from ttnn.kernels.tasks.acrobot import MAX_BEND_SPIN, MAX_SPIN, ahead, moved, rates, tip_height, wrapped
from ttnn.kernels.tasks.trig import sin_cos_anywhere

share(ahead, moved, rates, tip_height, wrapped)
ANGLE, BEND, SPIN, BEND_SPIN = (row * LANES for row in range(4))
SWUNG_UP = int(End.TERMINATED)


@inline
def move(task: View, first: int) -> Words:
    state = task.state
    now = (
        load(state, ANGLE + first),
        load(state, BEND + first),
        load(state, SPIN + first),
        load(state, BEND_SPIN + first),
    )
    angle, bend, spin, bend_spin = moved(now, load(task.chosen, first))
    store(state, ANGLE + first, angle)
    store(state, BEND + first, bend)
    store(state, SPIN + first, clamp(spin, -MAX_SPIN, MAX_SPIN))
    store(state, BEND_SPIN + first, clamp(bend_spin, -MAX_BEND_SPIN, MAX_BEND_SPIN))
    return fill_words(0)  # every step costs


@outline
def observe(task: View, first: int) -> None:
    for joint in range(2):
        sine, cosine = sin_cos_anywhere(load(task.state, joint * LANES + first))
        store(task.observations, 2 * joint * LANES + first, cosine)
        store(task.observations, (2 * joint + 1) * LANES + first, sine)
        store(task.observations, (4 + joint) * LANES + first, load(task.state, SPIN + joint * LANES + first))


@inline
def judge(task: View, lane: int, is_due: bool) -> tuple[float, int]:
    seen = task.observations
    if tip_height(seen[lane], seen[LANES + lane], seen[2 * LANES + lane], seen[3 * LANES + lane]) > 1.0:
        return 0.0, SWUNG_UP
    return -1.0, GOING_ON

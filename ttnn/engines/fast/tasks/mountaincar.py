"""`MountainCar`."""

from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.tasks.arithmetic import clamp
from ttnn.engines.fast.toolkit.compiling import inline, share
from ttnn.engines.fast.toolkit.records import View
from ttnn.engines.fast.toolkit.simd import Words, fill_words, load, select, store
from ttnn.kernels.base import GOING_ON, End
from ttnn.kernels.tasks.mountaincar import GOAL, LEFT_WALL, MAX_SPEED, RIGHT_WALL, acceleration

share(acceleration)
POSITION, VELOCITY = 0, LANES
ARRIVED = int(End.TERMINATED)


def numbers(task: Arrays) -> dict[str, int]:
    return {"shows_state": True}


@inline
def move(task: View, first: int) -> Words:
    position, velocity = load(task.state, POSITION + first), load(task.state, VELOCITY + first)
    velocity = clamp(velocity + acceleration(position, load(task.chosen, first)), -MAX_SPEED, MAX_SPEED)
    position = clamp(position + velocity, LEFT_WALL, RIGHT_WALL)
    store(task.state, POSITION + first, position)
    store(task.state, VELOCITY + first, select((position == LEFT_WALL) & (velocity < 0.0), 0.0, velocity))
    return fill_words(0)  # every step costs


@inline
def observe(task: View, first: int) -> None:
    """The observation is the state itself."""


@inline
def judge(task: View, lane: int, is_due: bool) -> tuple[float, int]:
    arrived = task.state[POSITION + lane] >= GOAL and task.state[VELOCITY + lane] >= 0
    return -1.0, ARRIVED if arrived else GOING_ON

"""`CartPole`, in the same order of operations."""

from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.toolkit.compiling import inline
from ttnn.engines.fast.toolkit.records import View
from ttnn.engines.fast.toolkit.simd import Words, load, store, within
from ttnn.kernels.base import GOING_ON, End

DISPLACEMENT, VELOCITY, ANGLE, SPIN = (row * LANES for row in range(4))
SINE, COSINE = 0, LANES
FIXED = ("semi_implicit",)
FELL, OFF_TRACK = int(End.TERMINATED), int(End.OFF_TRACK)


def numbers(task: Arrays) -> dict[str, int]:
    return {"shows_state": task.numbers["to_degrees"] == 1, "terms": len(task.tables["series"])}


@inline
def prepare(task: View, first: int) -> None:
    state, series = task.state, task.series
    radians = load(state, ANGLE + first) * task.to_radians
    square = radians * radians
    sine, cosine = square * series[0], square * series[1]
    for term in range(1, task.terms):
        sine = (sine + series[2 * term]) * square
        cosine = (cosine + series[2 * term + 1]) * square
    store(task.spare, SINE + first, sine * radians + radians)
    store(task.spare, COSINE + first, cosine + 1.0)


@inline
def move(task: View, first: int) -> Words:
    state, sine, cosine = task.state, load(task.spare, SINE + first), load(task.spare, COSINE + first)
    spin = load(state, SPIN + first)
    push = (load(task.chosen, first) * (2.0 * task.force) - task.force) + spin * spin * task.moment * sine
    lever = cosine * task.moment
    spin_rate = (sine * task.weight - cosine * push) / (task.inertia - lever * cosine)
    acceleration = (push - lever * spin_rate) * task.per_mass
    velocity = load(state, VELOCITY + first)
    new_velocity, new_spin = velocity + acceleration * task.time_step, spin + spin_rate * task.time_step
    store(state, VELOCITY + first, new_velocity)
    store(state, SPIN + first, new_spin)
    if task.semi_implicit:
        velocity, spin = new_velocity, new_spin
    displacement = load(state, DISPLACEMENT + first) + velocity * task.time_step
    angle = load(state, ANGLE + first) + spin * task.time_step
    store(state, DISPLACEMENT + first, displacement)
    store(state, ANGLE + first, angle)
    return within(angle, task.angle_limit) & within(displacement, task.track_limit)


@inline
def observe(task: View, first: int) -> None:
    store(task.observations, DISPLACEMENT + first, load(task.state, DISPLACEMENT + first))
    store(task.observations, VELOCITY + first, load(task.state, VELOCITY + first))
    store(task.observations, ANGLE + first, load(task.state, ANGLE + first) * task.to_degrees)
    store(task.observations, SPIN + first, load(task.state, SPIN + first) * task.to_degrees)


@inline
def judge(task: View, lane: int, is_due: bool) -> tuple[float, int]:
    if not abs(task.state[ANGLE + lane]) <= task.angle_limit:
        return task.pole_failure_reward, FELL
    if not abs(task.state[DISPLACEMENT + lane]) <= task.track_limit:
        return task.track_failure_reward, OFF_TRACK
    return task.reward if is_due else 0.0, GOING_ON

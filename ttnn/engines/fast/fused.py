"""The fused driver: a compiled task and a compiled learner, on threads that take seeds from one queue."""

import functools

import numpy as np

from ttnn.backends.memory import zeros
from ttnn.description import Description
from ttnn.engines.base import Episodes, blank_episodes
from ttnn.engines.fast.board import LANES, Arrays, new_board
from ttnn.engines.fast.learners import frame as learners
from ttnn.engines.fast.tasks import frame as tasks
from ttnn.engines.fast.toolkit.compiling import call, compiled, inline
from ttnn.engines.fast.toolkit.records import Record, View, is_raised, take_ticket
from ttnn.engines.fast.toolkit.simd import lowest_bit
from ttnn.engines.threads import gathered, on_threads
from ttnn.nn.fixed import WEIGHT_ONE

MOST_SCRATCH_BYTES = 2**26  # of a thread; a lane needs about as much as a seed's state
MAX_POTENTIAL = 2**16 - 1  # the vectors of neurons hold uint16


@inline
def _task(driver: View, command: int, tick: int, first: int, second: int) -> int:
    return call(driver.task_entry, (driver.task, command, tick, first, second))


@inline
def _learner(driver: View, command: int, tick: int, first: int, second: int, third: int) -> None:
    call(driver.learner_entry, (driver.learner, command, tick, first, second, third))


@inline
def _record_episode(driver: View, tick: int, lane: int) -> None:
    seed = driver.seed[lane]
    entry = seed * driver.episodes + driver.finished[lane]
    driver.all_steps[entry], driver.all_returns[entry] = driver.steps[lane], driver.returns[lane]
    driver.all_ends[entry] = driver.ends[lane]
    driver.finished[lane] += 1
    driver.left[lane] -= max(driver.steps[lane], 1)
    if driver.finished[lane] == driver.episodes or driver.left[lane] <= 0:
        driver.finished[lane] = driver.episodes
        _task(driver, tasks.FINISH, tick, lane, seed)
        _learner(driver, learners.LEAVE, tick, lane, 0, 0)


@inline
def _start_episode(driver: View, tick: int, lane: int) -> bool:
    """Of the lane's seed, or else of the next seed that no thread has played yet, if there is one."""
    if driver.finished[lane] == driver.episodes:
        ticket = take_ticket(driver.tickets)
        if ticket >= driver.seeds:
            return False
        driver.seed[lane], driver.finished[lane] = driver.queue[ticket], 0
        driver.left[lane] = driver.budget[driver.queue[ticket]]
        _learner(driver, learners.ENTER, tick, lane, driver.seed[lane], 0)
    _task(driver, tasks.START, tick, lane, driver.seed[lane])
    _learner(driver, learners.STEP, tick, 0, 1 << lane, 0)
    return True


def _play(driver: View) -> int:
    """Play seeds until none is left."""
    live, tick = 0, 0
    for lane in range(driver.lane_count):
        driver.finished[lane] = driver.episodes
        live |= _start_episode(driver, tick, lane) << lane
    while live and not is_raised(driver.stop):
        tick += 1
        eventful = _task(driver, tasks.STEP, tick, live, 0)
        ended, driver.ended[0] = driver.ended[0], 0
        _learner(driver, learners.STEP, tick, live, live & ~ended, eventful)
        while ended:
            lane = lowest_bit(ended)
            ended &= ended - 1
            _record_episode(driver, tick, lane)
            if not _start_episode(driver, tick, lane):
                live ^= 1 << lane
    return 0


def _lane_count(agent: Arrays, threads: int) -> int:
    share, seed_bytes = -(-agent.seeds // threads), sum(array[0].nbytes for array in agent.state.values())
    # More lanes run a little faster, but stand idle for longer while the last seeds finish.
    lanes = LANES if share >= 6 * LANES else min(LANES // 2, share)
    return max(1, min(lanes, learners.most_lanes(agent), MOST_SCRATCH_BYTES // seed_bytes))


def covers(agent: Description) -> bool:
    numbers = agent.numbers
    highest_response = min(numbers.get("time_units", 0), numbers.get("cluster_max", 0) // WEIGHT_ONE)
    is_temporized = "time_units" in numbers and agent.tables["times"].any()
    return bool(numbers["spikes"] * highest_response <= MAX_POTENTIAL and not is_temporized)


def play(
    agent: Description,
    task: Description,
    record: Episodes,
    queue: np.ndarray,
    budget: np.ndarray,
    threads: int,
) -> None:
    """Fills `record`. queue: the seeds' places, in the order in which to play them. budget: their steps."""
    arrays, queue = Arrays.of(agent), queue[budget[queue] > 0]
    with gathered(arrays.state) as state:
        _play_on_threads(arrays._replace(state=state), Arrays.of(task), record, queue, budget, threads)


def compile_for(agent: Description, task: Description) -> None:
    """Compiles by playing an empty queue, which touches no seed."""
    _play_on_threads(Arrays.of(agent), Arrays.of(task), blank_episodes(0, 1), zeros(0), zeros(0), 1)


def _play_on_threads(
    agent: Arrays, task: Arrays, record: Episodes, queue: np.ndarray, budget: np.ndarray, threads: int
) -> None:
    threads, stop = min(threads, -(-agent.seeds // min(4, learners.most_lanes(agent)))), zeros(1)
    lanes = _lane_count(agent, threads)
    shared = {f"all_{name}": part.numpy() for name, part in record._asdict().items()}
    shared |= {
        "seeds": len(queue),
        "episodes": record.steps.shape[1],
        "queue": queue,
        "budget": budget,
        "tickets": zeros(1),
        "stop": stop,
    }
    drivers, parts = [], []
    for _ in range(threads):
        board = new_board(int(task.numbers["observed"]))
        world, learner = tasks.Task(task, board), learners.Learner(agent, board, lanes)
        parts.append((world, learner))
        own = {"lane_count": lanes, "seed": zeros(LANES), "finished": zeros(LANES), "ends": board["ends"]}
        own["left"] = zeros(LANES)
        own |= {"task": world.record.address, "task_entry": world.entry.address, **world.results}
        own |= {"learner": learner.record.address, "learner_entry": learner.entry.address}
        drivers.append(Record(shared | own, constant=True))
    entry = compiled("the fast path's driver", _play, drivers[0].type)
    on_threads([functools.partial(entry.call, driver.address) for driver in drivers], stop)

"""The engines that run the kernels on the CPU: compiled, or in CPython."""

import contextlib
import functools
import importlib
import logging
import math
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.compiler import python
from ttnn.compiler.binding import Bound
from ttnn.compiler.fields import Kind, Role
from ttnn.compiler.frame import CACHE_LINE, LANES, zeros
from ttnn.compiler.sources import is_in_files
from ttnn.compiler.tree import Program
from ttnn.engines.base import (
    NO_LIMIT,
    Episodes,
    KernelEngine,
    blank_episodes,
    check_compatible,
    episodes_of,
    player_of,
)
from ttnn.engines.stepped import Served, SteppedDriver
from ttnn.envs.base import Environment
from ttnn.envs.gym.env import GymnasiumEnv
from ttnn.errors import CannotRun, one_line, show

log = logging.getLogger(__name__)
STEPS_OF_A_CALL = 2**15
MOST_LANE_BYTES = 2**16  # of a seed's state; larger ones would evict each other from the caches
WORKERS_FROM_SECONDS = 4.0  # of play, by estimate; a worker takes about half of that to start
WORKER_BYTES = 400e6
SENT_IN_A_SECOND, LONGEST_ROUND = 20e6, 2.5  # bytes for each second of a round, and seconds


def _has_lanes(player: Bound) -> bool:
    fields = [x for x in player.layout.of_kind(Kind.STATE).values() if x.role is not Role.EXCHANGE]
    agent: Any = player.layout.parts["agent"]
    return bool(agent.plays_in_lanes) and sum(field.nbytes for field in fields) <= MOST_LANE_BYTES


def _runner(player: Bound) -> Any:
    return importlib.import_module(CpuEngine.backend).LaneRunner(
        player.layout, player.arrays(), player.modes, _has_lanes(player)
    )


class CpuEngine(KernelEngine):
    """Plays compiled kernels: on threads for a kernel task, and on processes for a Gymnasium task."""

    name = "cpu"
    backend: ClassVar[str] = "ttnn.compiler.cpu"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self._workers: list | None = None

    @classmethod
    def check_supported(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cpu":
            raise CannotRun("it runs on the CPU only")
        check_compatible(agent, env)
        try:
            importlib.import_module(cls.backend)
        except Exception as error:  # a version of llvmlite that has moved what we use raises anything
            raise CannotRun(f"its compiler cannot be imported ({show(one_line(error))})") from None
        if isinstance(env, GymnasiumEnv):
            SteppedDriver(Served.of(agent.cpu(), env.interface, cls.backend), env.interface)  # compiles
        else:
            cls._compile(agent.cpu(), env.cpu())

    @classmethod
    def _compile(cls, agent: Agent, env: Environment) -> None:
        _runner(player_of(agent, env, 1, 0))

    def start_up(self, episodes: int, steps: int = NO_LIMIT) -> None:
        if isinstance(self.env, GymnasiumEnv):
            self._start_workers(self.env, episodes, steps)

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        # So that torch, and the calls of this agent's kernel, know of the writes.
        torch.autograd.graph.increment_version(list(self.agent.buffers()))
        if not isinstance(self.env, GymnasiumEnv):
            return self._play_simulated(episodes, budget)
        check_compatible(self.agent, self.env)
        record = blank_episodes(len(self.env.key), episodes)
        self._play_stepped(
            Served.of(self.agent, self.env.interface, self.backend), self.env, record, budget.numpy()
        )
        return record

    def _play_simulated(self, episodes: int, budget: Tensor) -> Episodes:
        player = player_of(self.agent, self.env, episodes, budget)
        return self.outcome_of(player, self.play_for(player, math.inf))

    def play_for(self, player: Bound, seconds: float) -> Program:
        runner = _runner(player)
        queue = self.queue[player.buffers["steps_left"].numpy()[self.queue] > 0]
        threads = max(1, min(self.threads, len(queue)))
        lanes = 1
        if _has_lanes(player):
            lanes = max(1, min(LANES, -(-len(queue) // threads)))
        ticket = zeros(1)
        stop = zeros(1)
        # Code with lanes works on its own copy of the state, and needs none that is gathered.
        with gathered(player.arrays(), threads > 1 and not _has_lanes(player)) as state:
            on_threads(
                [functools.partial(runner.play, state, lanes, queue, ticket, stop)] * threads, stop, seconds
            )
        return runner.program

    def _play_stepped(self, agent: Served, env: GymnasiumEnv, record: Episodes, budget: np.ndarray) -> None:
        count = record.steps.shape[1]
        self._start_workers(env, count, int(budget.max()))
        starts = env.start_seeds(count).numpy()
        driver = SteppedDriver(agent, env.interface)
        assert self._workers is not None
        try:
            for worker in self._workers:
                worker.begin(agent, starts, budget)
            rows = range(0, len(env.key), len(self._workers) + 1)
            played = {row: driver.play(row, env.copy_of(row), starts[row], int(budget[row])) for row in rows}
            for worker in self._workers:
                played.update(zip(worker.rows.tolist(), worker.finish(agent, env), strict=True))
        except BaseException:
            self._stop_workers()
            raise
        for row, episodes in played.items():
            if episodes:
                for part, values in zip(record, np.array(episodes).T, strict=True):
                    part.numpy()[row, : len(episodes)] = values
                env.episode[row] += len(episodes)
                env.steps[row], env.returns[row] = episodes[-1][:2]

    def _process_count(self, env: GymnasiumEnv, episodes: int, steps: int) -> int:
        """This one included. Copies that have played here already stay here."""
        seeds = len(env.key)
        can_start = os.name == "posix" and not multiprocessing.current_process().daemon
        # A worker reads a kernel's source again, which it cannot do for a notebook's.
        can_start &= self.agent.custom_kernel is None or is_in_files(self.agent.custom_kernel)
        if min(self.threads, seeds) == 1 or env.copies or not can_start:
            return 1
        import psutil

        # Episodes are taken to last half of the time limit.
        seconds = seeds * min(episodes * env.time_limit / 2, steps) * env.probe.seconds_per_step
        room = int(psutil.virtual_memory().available / 2 / WORKER_BYTES)
        return max(1, min(self.threads, seeds, 1 + room, 1 + int(seconds / WORKERS_FROM_SECONDS)))

    def _start_workers(self, env: GymnasiumEnv, episodes: int, steps: int) -> None:
        """Only the first call decides how many there are."""
        if self._workers is not None:
            return
        self._workers = []
        count = self._process_count(env, episodes, steps)
        if count == 1:
            return
        from ttnn.engines.workers import Worker

        env.on_close.append(self._stop_workers)
        # Each round sends the workers' share of the state there and back.
        sent = sum(state.nbytes for state in self.agent.buffers())
        self.round_seconds = min(max(self.round_seconds, sent / SENT_IN_A_SECOND), LONGEST_ROUND)
        server = Served.of(self.agent, env.interface, self.backend).server
        try:
            for first in range(1, count):
                rows = np.arange(first, len(env.key), count)
                self._workers.append(
                    Worker(env.recipe, env.interface, server, rows, env.seed_numbers[first::count])
                )
            for worker in self._workers:
                worker.wait_until_ready()
            log.info("The task runs in %d processes.", count)
        except CannotRun as reason:
            log.info("The task runs in one process, since a worker cannot rebuild it: %s", reason)
            self._stop_workers()
            self._workers = []
        except BaseException:
            self._stop_workers()
            raise

    def _stop_workers(self) -> None:
        for worker in self._workers or ():
            worker.close()
        self._workers = None


class PythonEngine(CpuEngine):
    """It plays every step in the caller's own thread, where a debugger stops."""

    name = "python"
    backend = "ttnn.compiler.python"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, 1)

    @classmethod
    def _compile(cls, agent: Agent, env: Environment) -> None:
        player = player_of(agent, env, 1, 0, skips=False)
        python.Runner(player.layout, player.arrays(), player.modes)

    def _play_simulated(self, episodes: int, budget: Tensor) -> Episodes:
        player = player_of(self.agent, self.env, episodes, budget, skips=False)
        runner = python.Runner(player.layout, player.arrays(), player.modes)
        for seed in range(player.seeds):
            while runner.run(seed, seed + 1, STEPS_OF_A_CALL):
                pass
        return episodes_of(player)


SMALL_BYTES = 512  # of one seed's part of a tensor


@contextlib.contextmanager
def gathered(state: dict[str, np.ndarray], is_needed: bool) -> Iterator[dict[str, np.ndarray]]:
    """The state, with a copy of its small parts in which each seed has cache lines of its own.

    In the tensors, neighbouring seeds share a line, and two threads that play them would fight over it.
    """
    if not is_needed:
        yield state
        return
    small = {name: array for name, array in state.items() if 0 < array[0].nbytes <= SMALL_BYTES}
    layout = np.dtype([(name, array.dtype, array.shape[1:]) for name, array in small.items()], align=True)
    count = len(next(iter(state.values())))
    memory = zeros((count, -(-layout.itemsize // CACHE_LINE) * CACHE_LINE), np.uint8)
    seeds = np.ndarray(count, layout, memory, strides=memory.strides[:1])
    for name, array in small.items():
        seeds[name] = array
    try:
        yield {**state, **{name: seeds[name] for name in small}}
    finally:
        for name, array in small.items():
            array[:] = seeds[name]


def on_threads(jobs: Sequence[Callable[[], Any]], stop: np.ndarray, seconds: float) -> None:
    """Each job gets a thread, and must return soon after `stop[0]` is set, at the latest after `seconds`.

    They are plain threads, since OpenMP would clash with torch's own, and does not survive a fork.
    """
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            running = [pool.submit(job) for job in jobs]
            end = time.perf_counter() + seconds
            # The waits are short, so that signals get through.
            while (left := end - time.perf_counter()) > 0 and wait(running, min(left, 0.1)).not_done:
                pass
        finally:
            stop[0] = 1
    for job in running:
        job.result()

"""The engines that run the plain kernels on the CPU: in CPython, or compiled on threads or processes."""

import functools
import importlib
import logging
import multiprocessing
import os
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.backends.binding import Bound
from ttnn.description import describe, describe_unaltered
from ttnn.engines.base import NO_LIMIT, Engine, Episodes, blank_episodes
from ttnn.engines.kernels import episodes_of, player_of, refuse_misfit
from ttnn.engines.stepped import Served, SteppedDriver
from ttnn.engines.threads import gathered, on_threads
from ttnn.envs.base import Environment
from ttnn.envs.gymnasium import GymnasiumEnv
from ttnn.errors import CannotRun, one_line, show
from ttnn.language.sources import is_in_files

log = logging.getLogger(__name__)
STEPS_OF_A_CALL = 2**15  # for each seed; a thread can be stopped only between calls
MOST_SEEDS_OF_A_CALL, SMALL_SEED_BYTES = 16, 2**14
FAST_FROM_SEEDS = 3  # fewer would leave most of the fast path's lanes empty
WORKERS_FROM_SECONDS = 4.0  # of play, by estimate; a worker takes about half of that to start
WORKER_BYTES = 400e6
SENT_IN_A_SECOND, LONGEST_ROUND = 20e6, 2.5  # bytes for each second of a round, and seconds


class PlainEngine(Engine):
    """The numba engine without its fast paths."""

    name = "numba"
    backend: ClassVar[str] = "ttnn.backends.cpu"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self._workers: list | None = None

    @classmethod
    def _runner(cls, player: Bound, state: dict[str, np.ndarray]) -> Any:
        return importlib.import_module(cls.backend).Runner(player.layout, state, player.modes)

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cpu":
            raise CannotRun("it runs on the CPU only")
        refuse_misfit(agent, env)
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
        cls._runner(player := player_of(agent, env, 1, 0), player.arrays())

    def start_up(self, episodes: int, steps: int = NO_LIMIT) -> None:
        if isinstance(self.env, GymnasiumEnv):
            self._start_workers(self.env, episodes, steps)

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        # So that torch, and the calls of this agent's kernel, know of the writes.
        torch.autograd.graph.increment_version(list(self.agent.buffers()))
        if not isinstance(self.env, GymnasiumEnv):
            return self._play_simulated(episodes, budget)
        refuse_misfit(self.agent, self.env)
        record = blank_episodes(len(self.env.key), episodes)
        self._play_stepped(
            Served.of(self.agent, self.env.interface, self.backend), self.env, record, budget.numpy()
        )
        return record

    def _play_simulated(self, episodes: int, budget: Tensor) -> Episodes:
        player, stop = player_of(self.agent, self.env, episodes, budget), np.zeros(1, bool)
        seeds, threads = player.seeds, min(self.threads, player.seeds)
        is_small = sum(state[0].nbytes for state in self.agent.state_dict().values()) <= SMALL_SEED_BYTES
        share = max(1, min(seeds // (8 * threads), MOST_SEEDS_OF_A_CALL)) if is_small else 1
        firsts = iter(range(0, seeds, share))

        def play(state: dict[str, np.ndarray]) -> None:
            runner = self._runner(player, state)
            for first in firsts:
                while not stop[0] and runner.run(first, min(first + share, seeds), STEPS_OF_A_CALL):
                    pass

        if threads == 1:
            play(player.arrays())
        else:
            with gathered(player.arrays()) as state:
                on_threads([functools.partial(play, state)] * threads, stop)
        return episodes_of(player)

    def _play_stepped(self, agent: Served, env: GymnasiumEnv, record: Episodes, budget: np.ndarray) -> None:
        count = record.steps.shape[1]
        self._start_workers(env, count, int(budget.max()))
        starts, driver = env.start_seeds(count).numpy(), SteppedDriver(agent, env.interface)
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
        can_start &= self.agent.own_kernel is None or is_in_files(self.agent.own_kernel)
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
        self._workers, count = [], self._process_count(env, episodes, steps)
        if count == 1:
            return
        from ttnn.engines.workers import Worker

        env.on_close.append(self._stop_workers)
        # Each round sends the workers' share of the state there and back.
        sent = sum(state.nbytes for state in self.agent.buffers())
        self.round_seconds = min(max(self.round_seconds, sent / SENT_IN_A_SECOND), LONGEST_ROUND)
        try:
            for first in range(1, count):
                rows = np.arange(first, len(env.key), count)
                self._workers.append(Worker(env.recipe, env.interface, rows, env.seed_numbers[first::count]))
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


class PythonEngine(PlainEngine):
    """It plays in the caller's own thread, where a debugger stops."""

    name = "python"
    backend = "ttnn.backends.python"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, 1)


class NumbaEngine(PlainEngine):
    """It takes the fast path for the paper's agents on the built-in tasks."""

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self._queue = np.arange(len(env.key))
        self._fast = None if isinstance(env, GymnasiumEnv) else _fast_path(agent, env)

    @classmethod
    def _compile(cls, agent: Agent, env: Environment) -> None:
        if _fast_path(agent, env, logging.INFO) is None:
            super()._compile(agent, env)

    def _play_simulated(self, episodes: int, budget: Tensor) -> Episodes:
        refuse_misfit(self.agent, self.env)
        if self._fast is None or not self._fast.covers(agent := describe_unaltered(self.agent)):
            return super()._play_simulated(episodes, budget)
        record = blank_episodes(len(self.env.key), episodes)
        task = describe_unaltered(self.env)
        self._fast.play(agent, task, record, self._queue, budget.numpy(), self.threads)
        # Next time the longest go first, so that short ones fill the lanes at the end.
        self._queue = np.argsort(-record.steps[:, -8:].numpy().sum(1, dtype=np.int64))
        return record


def _fast_path(agent: Agent, env: Environment, level: int = logging.DEBUG) -> Any:
    """Returns the fast path's module, compiled for these two, or None.

    level: at which to log why numba cannot give it.
    """
    is_plain = not (agent.encoder is None or agent.own_kernel or env.own_kernel or env.is_endless)
    if not is_plain or len(agent.seeds) < FAST_FROM_SEEDS:
        return None
    descriptions = describe(agent), describe(env)
    try:
        from ttnn.engines.fast import fused

        if not fused.covers(descriptions[0]):
            return None
        fused.compile_for(*descriptions)
    except Exception as error:  # a version of numba that has moved what we use raises anything
        log.log(level, "Not using the fast path: %s.", show(one_line(error)))
        return None
    return fused

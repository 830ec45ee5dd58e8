"""The numba engine: which driver plays, and on how many threads or processes."""

import logging
import multiprocessing
import os
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.description import describe, refuse_altered
from ttnn.engines.base import MISFIT, NO_LIMIT, Engine, Episodes, blank_episodes, fit_together
from ttnn.engines.cpu import fused
from ttnn.engines.cpu.board import Arrays
from ttnn.engines.cpu.stepped import SteppedDriver
from ttnn.envs.base import Environment
from ttnn.envs.gymnasium import GymnasiumEnv
from ttnn.errors import CannotRun
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.spaces.interface import Number

log = logging.getLogger(__name__)
MAX_POTENTIAL = 2**16 - 1  # the vectors of neurons hold uint16
WORKERS_FROM_SECONDS = 4.0  # of play, by estimate; a worker takes about half of that to start
WORKER_BYTES = 400e6
SENT_IN_A_SECOND, LONGEST_ROUND = 20e6, 2.5  # bytes for each second of a round, and seconds


def learner_arrays(agent: Agent, given: Sequence[Number] | None = None) -> Arrays:
    """Raises `CannotRun` for an agent that no compiled learner equals. given: the task's numbers."""
    if agent.seeds.device.type != "cpu":
        raise CannotRun("it runs on the CPU only")
    arrays = Arrays.of(describe(agent))
    numbers = arrays.numbers
    if given is not None and numbers["observed"] > len(given):
        raise CannotRun(f"the agent reads {numbers['observed']} variables, and the task has {len(given)}")
    for count, part in zip(
        arrays.tables.get("input_counts", arrays.tables.get("counts", ())), given or (), strict=False
    ):
        if count and not 0 < part.count <= count:
            raise CannotRun(f"it would not check that {part.name} has only the agent's {count} values")
    highest_response = min(numbers.get("time_units", 0), numbers.get("cluster_max", 0) // WEIGHT_ONE)
    if numbers.get("spikes", 0) * highest_response > MAX_POTENTIAL:
        raise CannotRun(f"it holds body potentials of up to {MAX_POTENTIAL:,}")
    return arrays


class NumbaEngine(Engine):
    name = "numba"

    def __init__(self, agent: Agent, env: Environment, threads: int | None = None) -> None:
        super().__init__(agent, env, threads)
        self._queue = np.arange(len(env.key))
        self._workers: list | None = None

    @classmethod
    def refuse_unless_covered(cls, agent: Agent, env: Environment, device: torch.device) -> None:
        if device.type != "cpu":
            raise CannotRun("it runs on the CPU only")
        refuse_altered(env)
        task = None if isinstance(env, GymnasiumEnv) else Arrays.of(describe(env.cpu()))
        arrays = learner_arrays(agent.cpu(), env.interface.numbers)
        if task is None:
            SteppedDriver(arrays, env.interface)  # compiles
        else:
            fused.compile_for(arrays, task)

    def start_up(self, episodes: int, steps: int = NO_LIMIT) -> None:
        if isinstance(self.env, GymnasiumEnv):
            self._start_workers(self.env, episodes, steps)

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        agent = learner_arrays(self.agent, self.env.interface.numbers)
        record = blank_episodes(len(self.env.key), episodes)
        if not fit_together(self.agent, self.env):
            raise CannotRun(MISFIT)
        if isinstance(self.env, GymnasiumEnv):
            refuse_altered(self.env)
            self._play_stepped(agent, self.env, record, budget.numpy())
        else:
            task = Arrays.of(describe(self.env))
            fused.play(agent, task, record, self._queue, budget.numpy(), self.threads)
            # Next time the longest go first, so that short ones fill the lanes at the end.
            self._queue = np.argsort(-record.steps[:, -8:].numpy().sum(1, dtype=np.int64))
        # So that torch, and any compiled form of this agent, know of the writes.
        torch.autograd.graph.increment_version(list(self.agent.buffers()))
        return record

    def _play_stepped(self, agent: Arrays, env: GymnasiumEnv, record: Episodes, budget: np.ndarray) -> None:
        count = record.steps.shape[1]
        self._start_workers(env, count, int(budget.max()))
        starts, driver = env.start_seeds(count).numpy(), SteppedDriver(agent, env.interface)
        assert self._workers is not None
        try:
            for worker in self._workers:
                worker.begin(agent, starts, budget)
            rows = range(0, agent.seeds, len(self._workers) + 1)
            played = {row: driver.play(row, env.copy_of(row), starts[row], int(budget[row])) for row in rows}
            for worker in self._workers:
                played.update(zip(worker.rows.tolist(), worker.finish(agent), strict=True))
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
        from ttnn.engines.cpu.workers import Worker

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

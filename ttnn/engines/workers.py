"""Processes for a task in Python. Each keeps the copies of its own seeds, for as long as the run lasts."""

import contextlib
import logging
import math
import os
import pkgutil
import signal
import sys
import threading
import time
import weakref
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import cloudpickle
import numpy as np
from loky import BrokenProcessPool, ProcessPoolExecutor, process_executor

from ttnn.agents.kernel import Server
from ttnn.compiler.fields import Layout
from ttnn.compiler.programs import program_of
from ttnn.engines.stepped import Served, SteppedDriver
from ttnn.envs.gym import boundary
from ttnn.envs.gym.boundary import Copy, Recipe
from ttnn.errors import CannotRun, TTNNError, Warns, one_line
from ttnn.identity import fingerprint
from ttnn.spaces.interface import Interface
from ttnn.spaces.reading import read_spaces

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
SECONDS_TO_CLOSE = 2.0
_copies: list[Copy] = []  # in a worker


def _close_copies() -> None:
    while _copies:
        _copies.pop().close()


def _leave(*_: Any) -> None:
    _close_copies()
    os._exit(1)


def _watch(parent: int) -> None:
    """Polls the parent, since one that is killed sends no signal."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGUSR1)
    time.sleep(SECONDS_TO_CLOSE)
    os._exit(1)


def _set_up(parent: int) -> None:
    # A terminal or a cluster signals the whole group, and only the parent can save the run.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGUSR1, _leave)
    # loky has no option for this, and would replace a worker that has grown by 300 MB, with its tasks.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    logging.getLogger("ttnn").setLevel(logging.ERROR)
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _code_of(recipe: Recipe, spec: Any, server: Server) -> tuple[str, str]:
    """Returns fingerprints of the task and of the agent as this process has them."""
    entry = getattr(spec, "entry_point", None)
    task = pkgutil.resolve_name(entry) if isinstance(entry, str) else entry or recipe.source()
    return fingerprint(task, has_state=True), program_of(Layout(server), False).digest


def _rebuild(packed: bytes, path: list[str], seeds: Sequence[int]) -> None:
    sys.path[:] = path
    recipe, interface, spec, server, expected = cloudpickle.loads(packed)
    if _code_of(recipe, spec, server) != expected:
        raise CannotRun("its code or its constants have been changed since their import")
    if spec is not None:
        boundary.gymnasium().registry[spec.id] = spec
    _copies.extend(Copy(recipe, interface, seed) for seed in seeds)
    found = read_spaces(_copies[0].env.observation_space, _copies[0].env.action_space, read_as=recipe.read_as)
    if {leaf[:2] for leaf in found.leaves} != {leaf[:2] for leaf in interface.leaves}:
        raise CannotRun("its spaces differ there")


def _play(
    agent: Served, starts: np.ndarray, budget: list[int]
) -> tuple[dict[str, np.ndarray], list[Any], dict[object, str]] | str:
    driver = SteppedDriver(agent, _copies[0].interface)
    try:
        played = [driver.play(row, task, starts[row], budget[row]) for row, task in enumerate(_copies)]
        return agent.state, played, {key: text for task in _copies for key, text in task.notices.items()}
    except TTNNError as error:
        return str(error)


def _stop(executor: Any, processes: list[Any], idle: list[bool]) -> None:
    if idle[0]:
        with contextlib.suppress(Exception):
            executor.submit(_close_copies).result(SECONDS_TO_CLOSE)
    for process in processes:
        if not idle[0] and process.is_alive():
            os.kill(process.pid, signal.SIGUSR1)
            process.join(SECONDS_TO_CLOSE)
    executor.shutdown(kill_workers=True)


class Worker:
    """Starts at once, in the background. `rows` are its seeds' places in the batch."""

    def __init__(
        self, recipe: Recipe, interface: Interface, server: Server, rows: np.ndarray, seeds: Sequence[int]
    ) -> None:
        # An id that was registered here, by a script or a notebook, is unknown to a new process.
        spec = boundary.gymnasium().registry.get(recipe.task) if isinstance(recipe.task, str) else None
        try:
            packed = cloudpickle.dumps((recipe, interface, spec, server, _code_of(recipe, spec, server)))
        except Exception as error:
            raise CannotRun(one_line(error)) from None
        self.rows = rows
        self._idle = [False]
        self._executor = ProcessPoolExecutor(1, initializer=_set_up, initargs=(os.getpid(),), env=ONE_THREAD)
        self._answer: Future[Any] = self._executor.submit(_rebuild, packed, sys.path, seeds)
        self.close = weakref.finalize(
            self, _stop, self._executor, list(self._executor._processes.values()), self._idle
        )

    def _wait(self) -> Any:
        while True:
            with contextlib.suppress(TimeoutError):  # in short waits, so that signals get through
                answer = self._answer.result(0.1)
                self._idle[0] = True
                return answer

    def wait_until_ready(self) -> None:
        try:
            self._wait()
        except Exception as error:
            raise CannotRun(one_line(error)) from None

    def begin(self, agent: Served, starts: np.ndarray, budget: np.ndarray) -> None:
        share = agent._replace(state={name: array[self.rows] for name, array in agent.state.items()})
        self._idle[0] = False
        self._answer = self._executor.submit(_play, share, starts[self.rows], budget[self.rows].tolist())

    def finish(self, agent: Served, env: Warns) -> list[Any]:
        """Puts its seeds' state back, gives their tasks' warnings, and returns their episodes."""
        try:
            answer = self._wait()
        except BrokenProcessPool:
            raise TTNNError(
                "a worker process died: it was killed, ran out of memory, or the task crashed it"
            ) from None
        if isinstance(answer, str):
            raise TTNNError(answer)
        for name, array in answer[0].items():
            agent.state[name][self.rows] = array
        env.warn_once(answer[2])
        return answer[1]

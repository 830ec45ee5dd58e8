"""Defers signals until an agent's call is complete, or until a run can be saved."""

import _signal
import contextlib
import signal
import threading
import time
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any, Self

_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGUSR1", "SIGUSR2", "SIGBREAK")
SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]
PATIENCE = 2.0  # seconds, after which a second signal gets through, since a user's code may never return

# Apart from the agents, so that those can still be copied and pickled.
_locks: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def lock_of(agent: Any) -> Any:
    return _locks.get(agent) or _locks.setdefault(agent, threading.RLock())


@contextlib.contextmanager
def atomic_call(agent: Any) -> Iterator[None]:
    """Holds the agent's lock, and lets Python's signal handlers run only at the end."""
    # The private module leaves out the enums of `signal`, which take longer than a small agent's step.
    handlers: dict[int, Any] = {}
    held: dict[int, float] = {}  # when each came
    is_holding = True

    def hold(number: int, frame: FrameType | None) -> None:
        if not is_holding or time.monotonic() - held.setdefault(number, time.monotonic()) > PATIENCE:
            held.pop(number, None)
            handlers[number](number, frame)

    try:
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                if callable(handler := _signal.getsignal(number)):
                    handlers[number] = handler
                    _signal.signal(number, hold)
        with lock_of(agent):
            yield
    finally:
        is_holding = False
        for number, handler in handlers.items():
            if _signal.getsignal(number) is hold:
                _signal.signal(number, handler)
        for number in list(held):
            handlers[number](number, None)


# How long each waits for the end of a round. submitit asks for a requeue with SIGUSR2, well ahead of time.
_GRACE = {"SIGINT": 3.0, "SIGTERM": 5.0, "SIGUSR2": 60.0}
GRACE_SECONDS = {getattr(signal, name): seconds for name, seconds in _GRACE.items() if hasattr(signal, name)}


class RoundAbandoned(BaseException):
    """The round took too long for a signal. The run's state is half-way, and must not be saved."""


class DeferredSignals:
    """Notes signals in `pending`. A second Ctrl-C does not wait.

    owns_process: whether ttnn is the program. In someone else's, only Python's own Ctrl-C is held.
    """

    def __init__(self, owns_process: bool) -> None:
        self.pending: list[int] = []
        self._owns_process = owns_process
        self._playing = False
        self._handlers: dict[int, Any] = {}
        self._over = threading.Event()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in GRACE_SECONDS:
                handler = signal.getsignal(number)
                ours = self._owns_process and (
                    handler not in (signal.SIG_IGN, None) or number == signal.SIGINT
                )
                if ours or handler is signal.default_int_handler:
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    @contextlib.contextmanager
    def playing(self) -> Iterator[None]:
        self._playing = True
        try:
            yield
        finally:
            self._playing = False

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number not in self.pending:
            self.pending.append(number)
            threading.Thread(target=self._insist, args=(number,), daemon=True).start()
        elif self._playing:
            self._playing = False
            raise RoundAbandoned
        elif number == signal.SIGINT:
            raise KeyboardInterrupt

    def _insist(self, number: int) -> None:
        """Sends the signal again, which also wakes a task that sleeps."""
        while not self._over.wait(GRACE_SECONDS[number]) and number in self.pending:
            if self._playing and hasattr(signal, "pthread_kill"):
                signal.pthread_kill(threading.main_thread().ident or 0, number)

    def deliver(self) -> None:
        """Do what each signal would have done. That mostly ends the process; a launcher may ignore it."""
        while self.pending:
            number = self.pending.pop(0)
            if not callable(handler := self._handlers[number]):
                raise SystemExit(128 + number)
            handler(number, None)

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._over.set()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if kind is None:
            self.deliver()

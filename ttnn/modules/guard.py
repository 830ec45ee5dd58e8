"""Keeps an agent's calls whole: neither Ctrl-C nor another thread finds one half done."""

import _signal  # without the enums of `signal`, which take longer than a small agent's step
import contextlib
import signal
import threading
import time
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGUSR1", "SIGUSR2", "SIGBREAK")
SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]
PATIENCE = 2.0  # seconds, after which a second signal gets through, since a user's code may never return

# Apart from the agents, so that those can still be copied and pickled.
_locks: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def lock_of(agent: Any) -> Any:
    return _locks.get(agent) or _locks.setdefault(agent, threading.RLock())


@contextlib.contextmanager
def whole_call(agent: Any) -> Iterator[None]:
    """Holds the agent's lock, and lets Python's signal handlers run only at the end."""
    handlers: dict[int, Any] = {}
    held: dict[int, float] = {}  # when each came
    is_holding = True

    def hold(number: int, frame: FrameType | None) -> None:
        if not is_holding or time.monotonic() - held.setdefault(number, time.monotonic()) > PATIENCE:
            held.pop(number, None)
            handlers[number](number, frame)

    try:
        for number in SIGNALS if threading.current_thread() is threading.main_thread() else ():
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

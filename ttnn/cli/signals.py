"""Holding signals back until a run can be saved."""

import signal
import threading
from types import FrameType
from typing import Any, Self

# submitit asks for a requeue with SIGUSR2.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR2") if hasattr(signal, name)]


class HeldSignals:
    """Notes signals in `pending`. A second Ctrl-C does not wait."""

    def __init__(self) -> None:
        self.pending: list[int] = []
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) not in (signal.SIG_IGN, None) or number == signal.SIGINT:
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in self.pending:
            raise KeyboardInterrupt
        self.pending.append(number)

    def deliver(self) -> None:
        """Do what each signal would have done. That mostly ends the process; a launcher may ignore it."""
        while self.pending:
            number = self.pending.pop(0)
            if not callable(handler := self._handlers[number]):
                raise SystemExit(128 + number)
            handler(number, None)

    def __exit__(self, kind: Any, *_: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if kind is None:
            self.deliver()

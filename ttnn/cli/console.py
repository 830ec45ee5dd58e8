"""Messages on the terminal."""

import argparse
import contextlib
import io
import logging
import re
import sys
from collections.abc import Iterator
from typing import ClassVar, NoReturn

from tqdm import tqdm

from ttnn.errors import TTNNError

# Launchers and sweepers say what they start, and where.
_LOGGERS = ("ttnn", "hydra_plugins", "hydra._internal.core_plugins")


class Abort(BaseException):
    """Carries an error for the user past Hydra, which would add lines to an exception, or swallow it."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TTNNError(f"{message}; see ttnn {self.prog} --help")


class _Terminal(logging.Handler):
    shown: ClassVar[set[str]] = set()  # the warnings of a sweep's jobs so far
    is_in_a_job = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith("hydra") and re.match(
            r"\t#|Launching \d+ jobs locally", record.getMessage()
        ):
            return
        if self.is_in_a_job and not getattr(record, "always", False):
            if record.levelno <= logging.INFO or record.getMessage() in self.shown:
                return
            self.shown.add(record.getMessage())
        if getattr(record, "terminal", True):
            prefix = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
            tqdm.write(prefix + record.getMessage(), sys.stderr)


@contextlib.contextmanager
def in_a_job() -> Iterator[None]:
    """A job of a sweep has its own log, so the terminal gets only its warnings, and each of those once."""
    _Terminal.is_in_a_job = True
    try:
        yield
    finally:
        _Terminal.is_in_a_job = False


def set_up(is_a_new_command: bool = False) -> None:
    if is_a_new_command:
        _Terminal.shown.clear()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for logger in map(logging.getLogger, _LOGGERS):
        if not any(isinstance(handler, _Terminal) for handler in logger.handlers):
            logger.addHandler(_Terminal())
            logger.setLevel(logging.INFO)
            logger.propagate = False

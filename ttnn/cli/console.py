"""Messages on the terminal."""

import io
import logging
import sys

from tqdm import tqdm

# Launchers and sweepers say what they start, and where.
_LOGGERS = ("ttnn", "hydra_plugins", "hydra._internal.core_plugins")


class Abort(BaseException):
    """Carries an error for the user past Hydra, which would add lines to an exception, or swallow it."""


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "terminal", True):
            prefix = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
            tqdm.write(prefix + record.getMessage(), sys.stderr)


def set_up() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for logger in map(logging.getLogger, _LOGGERS):
        if not any(isinstance(handler, _Terminal) for handler in logger.handlers):
            logger.addHandler(_Terminal())
            logger.setLevel(logging.INFO)
            logger.propagate = False

"""Messages on the terminal and in a run's log."""

import contextlib
import io
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ttnn.errors import TTNNError, one_line
from ttnn.runs.files import writing

log = logging.getLogger("ttnn")
# Launchers and sweepers say what they start, and where.
_LOGGERS = ("ttnn", "hydra_plugins", "hydra._internal.core_plugins")


class Abort(BaseException):
    """Carries an error for the user past Hydra, which would add lines to an exception, or swallow it."""


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "terminal", True):
            prefix = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
            tqdm.write(prefix + record.getMessage(), sys.stderr)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk, the checkpoint's own error says it once and better."""


def set_up() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for logger in map(logging.getLogger, _LOGGERS):
        if not any(isinstance(handler, _Terminal) for handler in logger.handlers):
            logger.addHandler(_Terminal())
            logger.setLevel(logging.INFO)
            logger.propagate = False


def result(text: str) -> None:
    """To standard output, and to the log file."""
    print(text, flush=True)
    log.info("\n%s", text, extra={"terminal": False})


@contextlib.contextmanager
def log_file(path: Path) -> Iterator[None]:
    """Also takes the error that ends the block, with its traceback unless it is one for users."""
    with writing(path):
        handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("[%(asctime)s][%(levelname)s] %(message)s"))
    log.addHandler(handler)
    try:
        yield
    except Exception as error:
        log.error(one_line(error), exc_info=not isinstance(error, TTNNError), extra={"terminal": False})
        raise
    finally:
        log.removeHandler(handler)
        with contextlib.suppress(OSError):
            handler.close()


@contextlib.contextmanager
def hushed(name: str) -> Iterator[None]:
    """Only warnings from this logger."""
    logging.getLogger(name).setLevel(logging.WARNING)
    try:
        yield
    finally:
        logging.getLogger(name).setLevel(logging.NOTSET)


def progress(total: int, unit: str, initial: int = 0) -> Any:
    """A bar with the time remaining. Into a file or a pipe it is drawn only now and then."""
    interval = 0.1 if sys.stderr.isatty() else 5.0
    return tqdm(
        total=total,
        initial=initial,
        unit=unit,
        mininterval=interval,
        miniters=1,
        dynamic_ncols=True,
        smoothing=0.5,
    )

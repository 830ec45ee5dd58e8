"""What a job borrows from its process, and gives back: the import path, threads, a log, a progress bar."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ttnn.config.schema import Config
from ttnn.engines.base import torch_threads
from ttnn.errors import TTNNError, one_line
from ttnn.files import on_path, writing
from ttnn.runs.memory import allocation_errors

log = logging.getLogger("ttnn")
FILE_ONLY, ALWAYS = {"terminal": False}, {"always": True}  # the second is shown also from a sweep's job


@contextlib.contextmanager
def resources(config: Config, home: str | None = None) -> Iterator[None]:
    """Sets the import path and the thread limits for a job.

    home: where the user's own modules may lie; by default the current folder.
    Libraries look for optional modules, so the folder is on the path only if the user has named a module.
    """
    home = home or str(Path.cwd())
    threads = config.threads
    with contextlib.ExitStack() as stack:
        if config.names_code:
            stack.enter_context(on_path(home))
        if threads is not None:
            from threadpoolctl import ThreadpoolController

            stack.enter_context(torch_threads(threads))
            for pool in ThreadpoolController().select(user_api="blas").lib_controllers:
                stack.callback(pool.set_num_threads, pool.num_threads)
                pool.set_num_threads(min(threads, pool.num_threads))
        with allocation_errors():
            yield


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk, the checkpoint's own error says it once and better."""


class _Onward(logging.Handler):
    """To the program's own handlers: what they would have got at the level that the program chose."""

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "terminal", True):
            logging.root.callHandlers(record)


@contextlib.contextmanager
def log_file(path: Path) -> Iterator[None]:
    """Also takes the error that ends the block, with its traceback unless it is one of ours."""
    with writing(path):
        file = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    file.setFormatter(logging.Formatter("[%(asctime)s][%(levelname)s] %(message)s"))
    level = log.level
    propagate = log.propagate
    handlers = [file, *([_Onward(log.getEffectiveLevel())] if propagate else [])]
    for handler in handlers:
        log.addHandler(handler)
    log.setLevel(min(log.getEffectiveLevel(), logging.INFO))
    log.propagate = False
    try:
        yield
    except Exception as error:
        log.error(
            one_line(error), exc_info=not isinstance(error, TTNNError) or error.__cause__, extra=FILE_ONLY
        )
        raise
    finally:
        log.setLevel(level)
        log.propagate = propagate
        for handler in handlers:
            log.removeHandler(handler)
            with contextlib.suppress(OSError):
                handler.close()


@contextlib.contextmanager
def silenced(name: str, least: int = logging.WARNING) -> Iterator[None]:
    """Lets this logger pass only messages from this level up."""
    level = logging.getLogger(name).level
    logging.getLogger(name).setLevel(least)
    try:
        yield
    finally:
        logging.getLogger(name).setLevel(level)


class _Bar(tqdm):
    monitor_interval = 0  # no thread that outlives the job


def progress(total: int, unit: str, initial: int = 0, is_shown: bool = True) -> Any:
    """A bar with the time remaining. Into a file or a pipe it is drawn only now and then."""
    # A notebook redraws a line in place, but shows standard error as an alarm.
    notebook = "ipykernel" in sys.modules
    where = {"file": sys.stdout, "ncols": 100} if notebook else {"dynamic_ncols": True}
    interval = 0.2 if notebook or sys.stderr.isatty() else 5.0
    return _Bar(
        total=total,
        initial=initial,
        unit=unit,
        mininterval=interval,
        miniters=1,
        smoothing=0.5,
        disable=not is_shown,
        **where,
    )

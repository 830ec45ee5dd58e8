"""The errors and warnings that users read. Each is one line, with no traceback."""

import logging
import os
import sysconfig
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_OURS = f"{Path(__file__).parent}{os.sep}"
_LIBRARIES = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen", "numpy/")


class TTNNError(Exception):
    """Something the user can put right, with the cause in the message."""


class SettingError(TTNNError, ValueError):
    """A key with a value that is not allowed."""

    def __init__(self, key: str, value: Any, allowed: str) -> None:
        super().__init__(key, value, allowed)
        self.key = key
        self.value = value
        self.allowed = allowed

    def __str__(self) -> str:
        return f"{self.key}={show(self.value)}: {self.allowed}"

    def within(self, section: str) -> "SettingError":
        """The same error, with the key named from one level further out."""
        return SettingError(f"{section}.{self.key}", self.value, self.allowed)


class CannotRun(TTNNError):
    """An engine or an exporter names what it does not cover."""


def show(value: Any) -> str:
    """A value as it would be typed on the command line, on one short line."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        text = f"[{','.join(show(item) for item in value)}]"
    else:
        text = " ".join(str(value).split())
    return text if len(text) <= 200 else f"{text[:197]}..."


def one_line(error: BaseException) -> str:
    """Only a kernel's findings keep a line each."""
    if isinstance(error, CannotRun):
        return str(error)
    text = " ".join(str(error).split())
    return text if isinstance(error, TTNNError) else f"{type(error).__name__}: {text}"


def is_users_file(name: str) -> bool:
    return not name.startswith((_OURS, *_LIBRARIES))


def users_line(error: BaseException) -> str:
    """Where it was raised: the innermost line that is not a library's, or else the innermost of all."""
    frames = [
        part for part in traceback.extract_tb(error.__traceback__) if not part.filename.startswith(_OURS)
    ]
    users_frames = [part for part in frames if not part.filename.startswith(_LIBRARIES)]
    return "".join(
        f" ({part.filename}, line {part.lineno}: {show(part.line or part.name)})"
        for part in (users_frames or frames)[-1:]
    )


log = logging.getLogger(__name__)


class Warns:
    """An agent or a task that may notice, while it plays, that a guess was wrong or that it is misused."""

    def pending_warnings(self) -> Mapping[object, str]:
        """Each warning by a key, which stays the same while its text may change."""
        return {}

    @property
    def warned(self) -> dict[object, str]:
        return vars(self).setdefault("_warned", {})

    def warn_once(self, found: Mapping[object, str] | None = None) -> None:
        for key, text in (found or self.pending_warnings()).items():
            if key not in self.warned:
                self.warned[key] = text
                log.warning(text)

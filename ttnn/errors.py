"""The errors that users are meant to read: each is one line, and the command prints no traceback."""

import os
import sysconfig
import traceback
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
        self.key, self.value, self.allowed = key, value, allowed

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
    text = " ".join(str(error).split())
    return text if isinstance(error, TTNNError) else f"{type(error).__name__}: {text}"


def is_users_file(name: str) -> bool:
    return not name.startswith((_OURS, *_LIBRARIES))


def users_line(error: BaseException) -> str:
    """Where it was raised: the innermost line that is not a library's, or else the innermost of all."""
    frames = [
        part for part in traceback.extract_tb(error.__traceback__) if not part.filename.startswith(_OURS)
    ]
    own = [part for part in frames if not part.filename.startswith(_LIBRARIES)]
    return "".join(
        f" ({part.filename}, line {part.lineno}: {show(part.line or part.name)})"
        for part in (own or frames)[-1:]
    )

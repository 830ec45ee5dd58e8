"""Writing files so that a crash or a full disk loses nothing, and one process to a folder."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ttnn.errors import TTNNError

FORMAT_VERSION = 1
"""Of checkpoints and result files."""


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TTNNError(f"cannot write {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        kept = "; the last complete one is untouched" if path.exists() else ""
        raise TTNNError(f"cannot write {path}: {error.strerror or error}{kept}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def refuse_newer_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise TTNNError(
            f"{path} has format {version}, and this ttnn reads up to {FORMAT_VERSION}; upgrade ttnn"
        )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when a process dies, so none is ever stale."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", blocking=False)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise TTNNError(f"{folder} is being written by another ttnn process") from None
    try:
        yield
    finally:
        lock.release()


def refuse_used(folder: Path, advice: str) -> None:
    for name in ("checkpoint.safetensors", "summary.json", "episodes.npz", "report.html", "multirun.yaml"):
        if (folder / name).exists():
            raise TTNNError(f"{folder} already holds {name}; {advice}")

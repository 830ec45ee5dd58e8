"""Writing files so that a crash or a full disk loses nothing, and one process to a folder."""

import contextlib
import os
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ttnn.errors import SettingError, TTNNError

FORMAT_VERSION = 4
"""Of checkpoints, saved agents and result files."""
PARTIAL = ".ttnn-*.partial"
STALE_SECONDS = 60
RESULTS = ("checkpoint.safetensors", "summary.json", "episodes.npz", "report.html", "multirun.yaml")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TTNNError(f"cannot write {path}: {error.strerror or error}") from None


def _sync_folder(folder: Path) -> None:
    """Flushes the folder, since a power cut could else undo a rename. Some file systems cannot do it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole. Each writer has one of its own."""
    partial = path.with_name(PARTIAL.replace("*", secrets.token_hex(8)))
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        kept = "; the last complete one is untouched" if path.exists() else ""
        raise TTNNError(f"cannot write {path}: {error.strerror or error}{kept}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def check_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise TTNNError(
            f"{path} has format {version}, and this ttnn reads up to {FORMAT_VERSION}; upgrade ttnn"
        )


@contextlib.contextmanager
def locked(folder: Path, wait_seconds: float = 0) -> Iterator[None]:
    """The system frees the lock when a process dies, unless the file system has no locks."""
    import filelock

    lock = filelock.FileLock(folder / ".lock", timeout=wait_seconds)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            advice = (
                "if none runs on any machine, it died on a file system without locks: "
                f"remove {lock.lock_file}"
            )
            raise TTNNError(f"{folder} is being written by another ttnn process; {advice}") from None
    try:
        for partial in folder.glob(PARTIAL):
            with contextlib.suppress(OSError):  # what a killed process has left; a newer one may be a saver's
                if time.time() - partial.stat().st_mtime > STALE_SECONDS:
                    partial.unlink()
        yield
    finally:
        lock.release()


def remove_partial(*folders: Path) -> None:
    """What killed processes have left in folders in which no other can be writing."""
    for partial in (partial for folder in folders for partial in folder.glob(PARTIAL)):
        with contextlib.suppress(OSError):
            partial.unlink()


def check_unused(folder: Path, advice: str) -> None:
    for name in RESULTS:
        if (folder / name).exists():
            raise TTNNError(f"{folder} already holds {name}; {advice}")


def new_folder(name: str) -> Path:
    stamp = f"{time.strftime('%H-%M-%S')}-{secrets.token_hex(3)}-{name}"
    return Path("outputs", time.strftime("%Y-%m-%d"), stamp)


def as_path(name: str, given: object, wanted: str = "a folder") -> Path:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in str(given):
        raise SettingError(name, given, f"must be {wanted}")
    return Path(os.path.expanduser(given))  # noqa: PTH111 (Path's own raises for an unknown user)


@contextlib.contextmanager
def on_path(folder: str) -> Iterator[None]:
    is_new = folder not in sys.path
    sys.path += [folder] if is_new else []  # last, so that a file there cannot take a library's place
    try:
        yield
    finally:
        if is_new and folder in sys.path:
            sys.path.remove(folder)


def has_sweep_marks(folder: Path) -> bool:
    """Optuna's sweeper writes no multirun.yaml, and the oldest sweeps have no notes."""
    return (folder / ".jobs").is_dir() or (folder / "multirun.yaml").is_file()

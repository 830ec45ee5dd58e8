"""Compiled code on disk. One process compiles it while any others wait, and a damaged entry is replaced."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path

log = logging.getLogger(__name__)
CHECKSUM_BYTES = 32


def folder() -> Path | None:
    """The first of these that can be written: TTNN_CACHE_DIR, one in the package, and the user's own."""
    places = [Path(__file__).parents[1] / "__pycache__" / "compiled"]
    if chosen := os.environ.get("TTNN_CACHE_DIR"):
        places.insert(0, Path(chosen))
    with contextlib.suppress(RuntimeError):  # there may be no home
        places.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ttnn"))
    for place in places:
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            if os.access(place, os.W_OK):
                return place
    return None


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        checksum = stored[:CHECKSUM_BYTES]
        content = stored[CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(path.name.encode() + content).digest():
            return content
    return None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        partial.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
        partial.replace(path)
    except OSError as error:
        log.warning("Cannot keep it in %s (%s), so the next run compiles again.", path.parent, error.strerror)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def _alone(path: Path) -> Iterator[None]:
    """The system frees the lock when a process dies. Without locks, two processes merely both compile."""
    import filelock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            kind = filelock.UnixFileLock if os.name == "posix" else filelock.FileLock
            stack.enter_context(kind(path.with_suffix(".lock")))
        yield


def cached(title: str, key: object, build: Callable[[], bytes]) -> bytes:
    """Returns compiled code from the cache, and builds it if it is missing.

    title: what it is, for the log. key: its `repr` must cover all that the code depends on.
    """

    def built() -> bytes:
        log.info("Compiling %s. This takes a few seconds, once.", title)
        return build()

    if (place := folder()) is None:
        return built()
    path = place / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.code"
    if (content := _read(path)) is None:
        with _alone(path):
            if (content := _read(path)) is None:
                _write(path, content := built())
    return content

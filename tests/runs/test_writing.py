import errno
import fcntl
import os
import resource

import pytest
from support import SMALL, assert_same_run

import ttnn
from ttnn import files


@pytest.mark.parametrize("limit", [10, 9000, 14_000])
def test_a_full_disk_ends_a_run_in_one_line_and_loses_nothing(cli, limit):
    cli("train", *SMALL, "hydra.run.dir=a")
    cli("train", *SMALL, "episodes.test=300", "hydra.run.dir=b")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
    try:
        with pytest.raises(ttnn.TTNNError, match=r"cannot write a/.*File too large"):
            ttnn.train("resume=a", "episodes.test=300")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    cli("train", "resume=a", "episodes.test=300")
    assert_same_run("a", "b")


def test_a_stale_marker_lock_is_named_and_a_rename_is_synced(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file).st_ino), fsync(file)))
    files.write_text(tmp_path / "a", "text")
    assert synced == [(tmp_path / "a").stat().st_ino, tmp_path.stat().st_ino]

    def no_locks(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    with (
        pytest.warns(UserWarning),
        files.locked(tmp_path),
        pytest.raises(ttnn.TTNNError, match=r"remove .*\.lock"),
    ):
        files.locked(tmp_path).__enter__()

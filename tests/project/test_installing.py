import os
import shutil
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from PIL import ImageFont
from support import ROOT

from ttnn.reports import bitmaps

# It stands for the interpreter and for its environment's, and writes down what pip is asked for.
PRETEND_PYTHON = """#!/bin/sh
case "$*" in
    "-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
    "-m pip"*) echo "$*" >> asked; case "$*" in *--index-url*) exit "$INDEX_FAILS" ;; esac ;;
esac
"""


@pytest.mark.parametrize(("machine", "is_asked_for"), [("x86_64", True), ("aarch64", False)])
def test_box2d_is_left_out_where_it_has_no_build(machine, is_asked_for):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    (box2d,) = (x for x in map(Requirement, extras["box2d"]) if "box2d" in x.extras)
    platform = {"sys_platform": "linux", "platform_machine": machine}
    assert (box2d.marker is None or box2d.marker.evaluate(platform)) == is_asked_for


@pytest.mark.skipif(bool(shutil.which("nvidia-smi")) or os.uname().sysname != "Linux", reason="Linux, no GPU")
@pytest.mark.parametrize("index_fails", "01")
def test_without_a_gpu_torchs_cpu_build_is_tried_first_and_the_size_is_said(tmp_path, index_fails):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (python := tmp_path / "python").write_text(PRETEND_PYTHON)
    python.chmod(0o755)
    given = {
        "PATH": os.environ["PATH"],
        "PYTHON": str(python),
        "TTNN_SETUP_LOCKED": "1",
        "INDEX_FAILS": index_fails,
    }
    done = subprocess.run(
        [tmp_path / "scripts/setup", "run"], env=given, capture_output=True, text=True, check=True
    )
    first, last = (tmp_path / "asked").read_text().splitlines()
    assert (
        first.endswith("/cpu torch") and " -e ." in last and "--quiet" not in last and "0.4 GB" in done.stderr
    )


def test_the_font_is_named_as_text_which_the_oldest_pillow_needs(monkeypatch):
    monkeypatch.setattr(ImageFont, "truetype", lambda path, size: path)
    assert isinstance(bitmaps.font.__wrapped__(), str)

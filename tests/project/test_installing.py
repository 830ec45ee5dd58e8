import ast
import importlib.metadata
import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT

# It stands for the interpreter and for its environment's, and writes down what pip is asked for.
PRETEND_PYTHON = """#!/bin/sh
case "$*" in
    "-m venv"*) mkdir -p .venv/bin && cp "$0" .venv/bin/python && cp "$0" .venv/bin/ttnn ;;
    "-m pip"*) echo "$*" >> asked; case "$*" in *--index-url*) exit 1 ;; esac ;;
esac
"""


def test_every_library_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (x for name, own in project["optional-dependencies"].items() if name != "test" for x in own)
    declared = {canonicalize_name(Requirement(x).name) for x in (*project["dependencies"], *extras)}
    nodes = [
        node for path in (ROOT / "ttnn").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    libraries = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names - {"ttnn"}
    owners = importlib.metadata.packages_distributions()
    assert len(libraries) > 15
    assert [x for x in libraries if not declared & set(map(canonicalize_name, owners[x]))] == []


@pytest.mark.skipif(bool(shutil.which("nvidia-smi")) or os.uname().sysname != "Linux", reason="Linux, no GPU")
def test_setup_outlives_a_failing_cpu_index_and_runs_again_only_after_a_change(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (python := tmp_path / "python").write_text(PRETEND_PYTHON)
    python.chmod(0o755)
    given = {
        "PATH": os.environ["PATH"],
        "PYTHON": str(python),
        "TTNN_SETUP_LOCKED": "1",
    }
    for _ in range(2):  # the second time, it has nothing to do
        subprocess.run([tmp_path / "scripts/setup", "run"], env=given, check=True)
    first, last = (tmp_path / "asked").read_text().splitlines()
    assert first.endswith("/cpu torch") and " -e ." in last
    with (tmp_path / "constraints.txt").open("a") as file:
        file.write("\n")
    subprocess.run([tmp_path / "scripts/setup", "run"], env=given, check=True)
    assert len((tmp_path / "asked").read_text().splitlines()) == 4

import ast
import graphlib
import re

import pytest
from support import ROOT, python


@pytest.mark.slow
def test_importing_loads_no_heavy_library_but_torch():
    loaded = set(python("-c", "import sys, ttnn; ttnn.Agent; print(*sys.modules)").stdout.split())
    assert not loaded & {
        "hydra",
        "omegaconf",
        "llvmlite",
        "matplotlib",
        "tensorboard",
        "gymnasium",
        "psutil",
    }


LAYERS = [
    "spaces",
    "nn",
    "compiler",
    "envs",
    "agents",
    "custom",
    "engines",
    "config",
    "runs",
    "export",
    "reports",
    "inspection",
    "reproduce",
    "jobs",
    "cli",
]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_one_way(layer):
    nodes = [
        node
        for path in (ROOT / "ttnn" / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    used = {
        node.module.split(".")[1]
        for node in nodes
        if isinstance(node, ast.ImportFrom) and "ttnn." in node.module
    }
    assert used and not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_no_modules_import_one_another_in_a_circle():
    paths = {".".join(x.relative_to(ROOT).with_suffix("").parts): x for x in (ROOT / "ttnn").rglob("*.py")}
    imports = {
        name: {
            module
            for node in ast.walk(ast.parse(path.read_bytes()))
            if isinstance(node, ast.ImportFrom)
            for module in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if module in paths
        }
        for name, path in paths.items()
    }
    assert "ttnn.agents.base" in imports["ttnn.agents.paper.modules"]
    graphlib.TopologicalSorter(imports).prepare()  # raises, and names the circle


def test_no_test_imports_another():
    files = list((ROOT / "tests").rglob("*.py"))
    assert (
        len(files) > 40
        and [x.name for x in files if re.search(r"^(from|import) test_", x.read_text(), re.M)] == []
    )

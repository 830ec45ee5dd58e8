import gc
import logging
import os
import shutil

import hypothesis
import pytest
import torch
from exporting import RUNS
from matplotlib.figure import Figure

import ttnn
from ttnn.cli.main import main
from ttnn.reports import run_report, tensorboard

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],  # shrinking whole runs takes minutes
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")
# The tests run in several processes, on tensors too small for threads.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
gc.set_threshold(50_000)  # the default spends a fifth of the time on torch's many objects


NOTHING_TO_DRAW = (
    "agents",
    "config",
    "envs",
    "export",
    "kernels",
    "runs",
)  # folders whose tests see no figure


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA GPU")
    for marker in item.iter_markers("needs"):
        if missing := [tool for tool in marker.args if not shutil.which(tool)]:
            pytest.skip(f"needs {', '.join(missing)}")


@pytest.fixture(autouse=True)
def in_an_empty_folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("renders"):
        # Figures are still built, but rendering them is most of a small run's time.
        monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
        if request.path.parent.name in NOTHING_TO_DRAW:
            monkeypatch.setattr(run_report, "_drawn", lambda *_: [])
            monkeypatch.setattr(tensorboard.Board, "_pictures", lambda _: None)


@pytest.fixture
def cli(capsys):
    """Runs the command, checks its exit code, and returns what it printed."""

    def run(*arguments, code=0):
        capsys.readouterr()
        found = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert found == code, printed.err
        return printed

    return run


@pytest.fixture
def refused(cli):
    """Runs a command that must fail, and returns its one line of error."""

    def run(*arguments):
        lines = [
            line
            for line in cli(*arguments, code=1).err.splitlines()
            if not line.startswith(("Compiling", "Engine: "))
        ]
        assert len(lines) == 1 and lines[0].startswith("ttnn: error: "), lines
        return lines[0]

    return run


@pytest.fixture
def logged():
    """Gives what ttnn has logged so far at exactly one level."""
    records, logger, handler = [], logging.getLogger("ttnn"), logging.Handler()
    handler.emit, level = records.append, logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    yield lambda wanted: "\n".join(record.getMessage() for record in records if record.levelno == wanted)
    logger.removeHandler(handler)
    logger.setLevel(level)


@pytest.fixture
def warned(logged):
    """Gives how many warnings so far have these words."""
    return lambda words: sum(words in line for line in logged(logging.WARNING).splitlines())


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Gives the folder of a short run of one of `exporting.RUNS`."""
    root = tmp_path_factory.mktemp("runs")

    def folder(kind):
        if not (root / kind).exists():
            ttnn.train(
                *RUNS[kind].split(), "seeds=3", "episodes.warmup=40", "episodes.test=1", out=root / kind
            )
        return root / kind

    return folder


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a run, with a comma")
    ttnn.train("experiment=general", "env=cartpole_v1", "seeds=4", "episodes.warmup=200", out=folder)
    return folder

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SMALL, TINY_VOTING, arrays, python
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from ttnn.cli.help import COMMANDS
from ttnn.config.presets import compose
from ttnn.runs.run import Run

EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf" / "experiment").glob("*.yaml"))


@pytest.mark.renders
def test_a_run_writes_what_the_contract_lists(cli):
    printed = cli("train", *SMALL, "first_seed=5", "convergence.target=100", "convergence.window=2")
    (folder,) = Path("outputs").glob("*/*")
    found, summary = arrays(folder), json.loads((folder / "summary.json").read_text())
    assert found["seeds"].tolist() == [5, 6, 7, 8, 9, 10]
    assert {found[name].shape for name in ("steps", "returns", "ends")} == {(6, 12)}
    assert (summary["format_version"], summary["engine"], summary["device"]) == (4, "cpu", "cpu")
    assert summary["steps_total"] == found["steps"].sum() and summary["steps_per_second"] > 0
    assert summary["statistics"]["score_mean"]["value"] == pytest.approx(found["steps"][:, 8:].mean())
    for row, steps in zip(
        csv.DictReader((folder / "seeds.csv").read_text().splitlines()), found["steps"], strict=True
    ):
        reached = [str(end) for end in range(2, 13) if steps[end - 2 : end].sum() >= 200]
        assert (float(row["test_score"]), row["converged_episode"]) == (steps[8:].mean(), [*reached, ""][0])
    assert "interquartile mean" in printed.out and "interquartile mean" in (folder / "train.log").read_text()
    assert (folder / ".hydra" / "config.yaml").exists() and "data:image/png" in (
        folder / "report.html"
    ).read_text()

    board = EventAccumulator(str(folder)).Reload()
    assert [point.value for point in board.Scalars("score/median")] == np.median(found["steps"], 0).tolist()
    assert board.Scalars("convergence/share")[-1].value == pytest.approx(
        summary["statistics"]["share_converged"]["value"]
    )
    assert {"clusters/first_seed", "policy/mean_of_seeds"} <= set(board.Tags()["images"])
    assert {"scores", "weights/clustering"} <= set(board.Tags()["histograms"])
    start = board.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    assert metadata.parse_session_start_info_plugin_data(start).hparams["first_seed"].number_value == 5


@pytest.mark.slow
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_shipped_experiment_runs(cli, experiment):
    cli(
        "train",
        f"experiment={experiment}",
        "seeds=2",
        "total_steps=null",
        "episodes.warmup=32",
        "episodes.test=1",
        "env.max_steps=12",
        "hydra.run.dir=a",
    )
    steps = arrays("a")["steps"]
    assert steps.shape == (2, 33) and steps.min() > 0 and steps.max() <= 12


@pytest.mark.parametrize("experiment", ["sv1", "sv2", "sv3"])
@pytest.mark.parametrize("agent", ["optimal", "qlearning", "critic"])
def test_every_agent_gets_past_a_constant_push(experiment, agent):
    run = Run(compose(f"experiment={experiment}", f"agent={agent}", "seeds=8", "env.max_steps=500")).finish()
    assert run.scores[:, -20:].mean() > 60


@pytest.mark.parametrize("command", COMMANDS)
def test_help(cli, command):
    assert f"ttnn {command}" in cli("--help").out and f"usage: ttnn {command}" in cli(command, "--help").out


@pytest.mark.slow
def test_a_stray_module_in_the_current_folder_does_not_run(cli):
    cli("train", *TINY_VOTING, "hydra.run.dir=.")
    for name in ("colorama", "cffi", "coverage", "cython"):
        Path(f"{name}.py").write_text("print('it ran'); raise ImportError")
    assert "it ran" not in python("-m", "ttnn", "evaluate", "run=.", "episodes=1").stdout


def test_the_command_is_ready_for_ctrl_c_before_torch_loads():
    assert "torch" not in python("-c", "import sys, ttnn.cli.main; print(*sys.modules)").stdout.split()

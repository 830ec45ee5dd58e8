import csv
import json
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SMALL
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from ttnn.cli.help import COMMANDS
from ttnn.config.presets import compose
from ttnn.reports.tables import as_csv
from ttnn.runs import evaluation
from ttnn.runs.run import Run

EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf" / "experiment").glob("*.yaml"))


def arrays(folder, name="episodes.npz"):
    with np.load(Path(folder, name), allow_pickle=False) as stored:
        return dict(stored)


@pytest.mark.renders
def test_a_run_writes_what_the_contract_lists(cli):
    printed = cli("train", *SMALL, "first_seed=5", "convergence.target=100", "convergence.window=2")
    (folder,) = Path("outputs").glob("*/*")
    found, summary = arrays(folder), json.loads((folder / "summary.json").read_text())
    assert found["seeds"].tolist() == [5, 6, 7, 8, 9, 10]
    assert {found[name].shape for name in ("steps", "returns", "ends")} == {(6, 12)}
    assert (summary["format_version"], summary["engine"], summary["device"]) == (2, "numba", "cpu")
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


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_shipped_experiment_runs(cli, experiment):
    cli(
        "train",
        f"experiment={experiment}",
        "seeds=2",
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


@pytest.mark.renders
def test_evaluate_is_frozen_fresh_and_records_a_seed(cli):
    cli("train", *SMALL, "hydra.run.dir=a")
    before = Path("a/checkpoint.safetensors").read_bytes()
    cli("evaluate", "run=a", "episodes=12")
    cli("evaluate", "run=a", "episodes.test=5", "first_seed=3", "seeds=2", "record=4", "out=part")
    whole, trace = arrays("a/evaluation-1"), arrays("part", "trajectory.npz")
    assert Path("a/checkpoint.safetensors").read_bytes() == before
    assert arrays("part")["steps"].tolist() == whole["steps"][2:4, :5].tolist()
    assert len(trace["action"]) == whole["steps"][3, 0] + (whole["ends"][3, 0] > 0)
    assert ((trace["volley"] == 0).sum(1) == 6).all() and trace["observation"].shape == (
        len(trace["cluster"]),
        4,
    )
    assert Path("part/figures/trajectory.png").read_bytes().startswith(b"\x89PNG")
    cli("evaluate", "run=a", "env=cartpole_si", "episodes=3")
    assert (
        json.loads(Path("a/evaluation-2/summary.json").read_text())["config"]["env"]["angle_unit"]
        == "radians"
    )


def test_a_sweep_goes_on_after_a_failure_and_ranks_the_rest(cli):
    printed = cli("train", "-m", *SMALL, "clustering.threshold=6,999,12", "hydra.sweep.dir=s", code=1)
    means = {number: arrays(f"s/{number}")["steps"][:, 8:].mean() for number in (0, 2)}
    ranks = [line.split()[1] for line in printed.out.splitlines() if line[:2] in ("1 ", "2 ")]
    assert ranks == [f"#{number}" for number in sorted(means, key=means.get, reverse=True)]
    assert "no volley can reach it" in Path("s/1/train.log").read_text()
    assert "#1 clustering.threshold=999" in printed.err.partition("Failed:")[2]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_three_shards_equal_the_single_run(cli, launcher):
    keys = [*SMALL[1:], "seeds=2", "first_seed=5,1,3", f"hydra/launcher={launcher}", "hydra.sweep.dir=shards"]
    assert "rank" in cli("train", "-m", *keys).out
    cli("report", "shards", "--out", "merged")
    cli("train", *SMALL, "hydra.run.dir=single")
    for name in ("episodes.npz", "seeds.csv"):
        assert Path("merged", name).read_bytes() == Path("single", name).read_bytes()


@pytest.mark.renders
def test_report_compares_configurations_and_refuses_overlaps(cli, refused):
    cli("train", *SMALL, "hydra.run.dir=a")
    cli("train", *SMALL, "clustering.neurons=9", "hydra.run.dir=b")
    summary = json.loads(Path("b/summary.json").read_text())
    summary["config"]["experiment"] = "<b>$x_$"
    Path("b/summary.json").write_text(json.dumps(summary))
    assert "both hold seed 1" in refused("report", "a", "b", "a", "--out", "no")
    cli("report", "a", "b", "--out", "both")
    rows = list(csv.DictReader(Path("both/comparison.csv").read_text().splitlines()))
    means = sorted((arrays(name)["steps"][:, 8:].mean() for name in "ab"), reverse=True)
    assert [float(row["score_mean"]) for row in rows] == pytest.approx(means)
    page = Path("both/report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page


def test_text_stays_text_in_a_spreadsheet():
    assert as_csv([["=1+1", "@x", -3.5, "a,b"]]) == "'=1+1,'@x,-3.5,\"a,b\"\n"


@pytest.mark.slow
@pytest.mark.renders
def test_reproduce_writes_every_figure_and_a_verdict_for_every_claim(cli, monkeypatch):
    # Recording goes step by step in torch, so the two traces are cut short.
    frozen = evaluation.frozen_config
    monkeypatch.setattr(
        evaluation, "frozen_config", lambda *given: frozen(*given).updated({"env": {"max_steps": 99}})
    )
    cli("reproduce", "seeds=8", "out=paper")
    figures = {path.stem for path in Path("paper/figures").iterdir()}
    assert {f"figure{number}" for number in (9, 16, 17, 18, 19, 21, 22, 23, 24)} <= figures
    verdicts = {
        row["text"]: row["verdict"] for row in json.loads(Path("paper/claims.json").read_text())["claims"]
    }
    assert verdicts["Hand-set 2 SV is significantly better."] == "holds"
    documented = (ROOT / "docs" / "reproduction.md").read_text()
    assert [text for text in verdicts if text not in documented] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_help(cli, command):
    assert f"ttnn {command}" in cli("--help").out and f"usage: ttnn {command}" in cli(command, "--help").out

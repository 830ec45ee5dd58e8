import csv
import re
from pathlib import Path

import pytest
from support import SMALL, arrays

import ttnn
from ttnn.reports.tables import as_csv


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_three_shards_equal_the_single_run(cli, launcher):
    keys = [*SMALL[1:], "seeds=2", "first_seed=5,1,3", f"hydra/launcher={launcher}", "hydra.sweep.dir=shards"]
    assert "rank" in cli("train", "-m", *keys).out
    cli("report", "shards", "--out", "merged")
    cli("train", *SMALL, "hydra.run.dir=single")
    for name in ("episodes.npz", "seeds.csv"):
        assert Path("merged", name).read_bytes() == Path("single", name).read_bytes()


@pytest.mark.slow
@pytest.mark.renders
def test_report_compares_configurations_and_refuses_overlaps(cli, refused):
    cli("train", *SMALL, "hydra.run.dir=a")
    cli("train", *SMALL, "clustering.neurons=9", "+note=<b>$x_$", "hydra.run.dir=b")
    assert "both hold seed 1" in refused("report", "a", "b", "a", "--out", "no")
    cli("report", "a", "b", "--out", "both")
    rows = list(csv.DictReader(Path("both/comparison.csv").read_text().splitlines()))
    means = sorted((arrays(name)["steps"][:, 8:].mean() for name in "ab"), reverse=True)
    assert [float(row["score_mean"]) for row in rows] == pytest.approx(means)
    page = Path("both/report.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page


@pytest.mark.slow
@pytest.mark.renders
@pytest.mark.parametrize(
    ("swept", "first_cells", "idle"),
    [
        ("agent.gamma=0.5,0.75", ["#0,#1 agent.gamma=0.5 | agent.gamma=0.75"], "agent.gamma"),
        (
            "agent=critic,qlearning agent.gamma=0.5,0.75",
            ["#3 agent=qlearning agent.gamma=0.75"],
            "agent.gamma",
        ),
        ("threads=1,2", ["#0,#1 threads=1 | threads=2"], "threads"),
        ("clustering.neurons=9,9,5", ["#0,#1 clustering.neurons=9", "#2 clustering.neurons=5"], None),
        ("clustering.capture=1/8,0.125", ["#0,#1 "], None),
        (
            "first_seed=1,101 agent.gamma=0.5,0.75",
            ["#0,#1 agent.gamma=0.5 | agent.gamma=0.75"],
            "agent.gamma",
        ),
    ],
)
def test_a_sweep_whose_jobs_play_the_same_episodes_has_a_report(cli, refused, swept, first_cells, idle):
    cli("train", "-m", *SMALL, *swept.split(), "report=false", "hydra.sweep.dir=sweep")
    told = cli("report", "sweep", "--out", "report").out
    assert all(cell in re.sub(" +", " ", told) for cell in first_cells), told
    assert re.findall(r"(\S+) had no effect", told) == ([idle] if idle else [])
    assert "overlap" in refused("report", "sweep", "sweep", "--out", "no")


def test_text_stays_text_in_a_spreadsheet():
    assert as_csv([["=1+1", "@x", -3.5, "a,b"]]) == "'=1+1,'@x,-3.5,\"a,b\"\n"


@pytest.mark.slow
def test_a_sweep_over_experiments_names_them_and_keeps_their_own_figures(cli):
    keys = ("seeds=12", "env.max_steps=300", "convergence.target=200", "convergence.window=2")
    cli("train", "-m", "experiment=sv1,sv2", *keys, "hydra.sweep.dir=s")
    rows = Path("s/ranking.txt").read_text("utf-8").splitlines()
    for job, name in enumerate(("sv1", "sv2")):
        (row,) = [row for row in rows if row.split()[1:3] == [f"#{job}", name]]
        share = ttnn.load_results(f"s/{job}").statistics["share_converged"].value
        assert f" {share:.1%} [" in row

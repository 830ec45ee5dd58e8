"""From a sweep to figures for a paper."""

import csv
import json
import re
from pathlib import Path

import pytest
import yaml
from support import SMALL
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ttnn

TINY = (
    "seeds=12",
    "episodes.warmup=3",
    "episodes.test=3",
    "env.max_steps=300",
    "convergence.target=60",
    "convergence.window=2",
)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


@pytest.mark.renders
def test_rows_have_their_typed_names_and_figures_their_numbers(cli):
    printed = cli("train", "-m", "experiment=sv1,sv2", *TINY, "hydra.sweep.dir=s").out
    assert "Bonferroni" not in printed + Path("s/report.html").read_text("utf-8")
    assert "Bonferroni" in Path("s/statistics.html").read_text("utf-8")
    assert {x["configuration"] for x in rows_of("s/comparison.csv")} == {"sv1", "sv2"}
    cli("report", "s", "--out", "paper", "--format", "pdf", "--labels", "1 SV, =2 $SV$")
    for job, label in enumerate(("1 SV", "'=2 $SV$")):
        share = ttnn.load_results(f"s/{job}").statistics["share_converged"]
        last = {x["series"]: float(x["y"]) for x in rows_of("paper/figures/convergence.csv")}
        assert [last[label + end] for end in ("", ", low", ", high")] == pytest.approx(share)
    for path in Path("paper/figures").glob("*.csv"):
        assert re.search(rb"/MediaBox \[ 0 0 244.8 ", path.with_suffix(".pdf").read_bytes())
    assert "one name for each" in cli("report", "s", "--out", "other", "--labels", "a", code=1).err


def test_a_baseline_is_called_that_and_numbers_have_few_digits(cli):
    for place, keys in enumerate(([], ["clustering.capture=1/8"], ["clustering.capture=0.23456789"])):
        cli("train", *TINY, *keys, "report=false", f"hydra.run.dir=runs/{place}")
    cli("report", "runs", "--out", "all")
    assert {x["configuration"] for x in rows_of("all/comparison.csv")} == {
        "baseline",
        "clustering.capture=1/8",
        "clustering.capture=0.235",
    }


def test_a_label_is_stored_and_shown_and_a_typo_is_no_label(cli, refused):
    cli("train", *SMALL, "+note=Größe <b> & 5%", "hydra.run.dir=a")
    assert json.loads(Path("a/summary.json").read_text())["config"]["labels"] == {"note": "Größe <b> & 5%"}
    assert "Größe &lt;b&gt; &amp; 5%" in Path("a/report.html").read_text("utf-8")
    assert "did you mean seeds" in refused("train", "+seedz=4")


@pytest.mark.slow
def test_a_study_can_search_for_convergence(cli):
    study = (
        "hydra/sweeper=optuna",
        "hydra.sweeper.n_trials=5",
        "hydra.sweeper.sampler.seed=1",
        "env.force=range(4,40)",
    )
    cli("train", "-m", *TINY, *study, "objective=convergence", "report=false", "hydra.sweep.dir=s")
    means = [
        ttnn.load_results(f"s/{x}").statistics["episodes_to_converge_capped_mean"].value for x in range(5)
    ]
    assert (
        yaml.safe_load(Path("s/optimization_results.yaml").read_text())["best_value"]
        == min(means)
        < max(means)
    )


def test_tensorboard_shows_clusters_from_the_start():
    ttnn.train("seeds=2", "episodes.warmup=60", "env.max_steps=100", out="a")
    events = EventAccumulator("a", {"images": 0}, purge_orphaned_data=False).Reload()
    steps = [x.step for x in events.Images("clusters/first_seed")]
    assert steps[0] == 0 and steps[-1] == 90 and len(steps) >= 5
    assert "1 overview/converged share" in events.Tags()["scalars"]

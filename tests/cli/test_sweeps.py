import csv
from pathlib import Path

import pytest
import yaml
from support import ROOT, SMALL, arrays, curve, python

import ttnn
from ttnn.jobs import train


def test_a_sweep_goes_on_after_a_failure_and_ranks_the_rest(cli):
    printed = cli("train", "-m", *SMALL, "clustering.capture=1,-9,1/64", "hydra.sweep.dir=s", code=1)
    means = {number: arrays(f"s/{number}")["steps"][:, 8:].mean() for number in (0, 2)}
    ranks = [line.split()[1] for line in printed.out.splitlines() if line[:2] in ("1 ", "2 ")]
    assert ranks == [f"#{number}" for number in sorted(means, key=means.get, reverse=True)]
    assert "clustering.capture=-9: must be" in Path("s/1/train.log").read_text()
    assert "#1 clustering.capture=-9" in printed.err.partition("Failed:")[2]


TINY = ("seeds=2", "episodes.warmup=1", "episodes.test=1", "env.max_steps=20")


@pytest.mark.parametrize(
    "keys",
    [
        "-m hydra.job.chdir=true hydra.sweep.dir=s",
        "hydra.mode=MULTIRUN hydra.sweep.dir=s",
        "-m hydra.sweep.dir=s hydra.sweep.subdir=${hydra.job.num}/deep",
        "-m hydra.sweep.dir=s hydra.sweeper.max_batch_size=1",
    ],
)
def test_a_sweep_with_a_failed_job_exits_with_1_however_it_is_configured(cli, keys):
    printed = cli("train", *TINY, "clustering.neurons=8,0", *keys.split(), code=1)
    assert "#1 clustering.neurons=0" in printed.err.partition("Failed:")[2] and "#0" in printed.out
    assert [path.parent for path in Path().rglob(".jobs")] == [Path("s")]


@pytest.mark.slow
def test_an_optuna_study_maximises_and_outlives_a_failed_trial(cli):
    keys = "-m hydra/sweeper=optuna hydra.sweeper.n_trials=10 hydra.sweeper.n_jobs=1 hydra.sweep.dir=s"
    keys += " hydra.sweeper.sampler.seed=3 clustering.search=choice(0,0.001,0.0625) env.max_steps=range(2,11)"
    printed = cli("train", *TINY[:3], *keys.split(), code=1)
    scores = [ttnn.load_results(path.parent).scores.mean() for path in Path("s").glob("*/summary.json")]
    assert (
        len(set(scores)) > 1
        and len(scores) < 10
        and f"{10 - len(scores)} of the sweep's jobs failed" in printed.err
    )
    assert yaml.safe_load(Path("s/optimization_results.yaml").read_text())["best_value"] == max(scores)


SWEEP = ("-m", *TINY, "clustering.neurons=4,8", "reinforcement.punishment.window=2,5", "hydra.sweep.dir=s")


def test_a_light_sweep_keeps_its_results_and_is_drawn_later(cli):
    printed = cli("train", *SWEEP, "report=false")
    assert "4/4" in printed.err and "episode" not in printed.err
    assert not [*Path("s").rglob("*.html"), *Path("s").rglob("*.png")]
    assert len(curve(next(Path("s/3").glob("clustering*")))) == 2 and ttnn.load_agent("s/3")
    cli("report", "s/3", "--out", "page")
    assert "Weights" in Path("page/report.html").read_text()
    cli("report", "s", "--out", "all", "--rank", "convergence")
    rows = list(csv.DictReader(Path("all/comparison.csv").read_text().splitlines()))
    assert sorted((x["clustering.neurons"], x["reinforcement.punishment.window"]) for x in rows) == [
        (neurons, window) for neurons in "48" for window in "25"
    ]


def test_a_sweep_resumes_as_a_whole_and_plays_no_finished_job_again(cli, refused, monkeypatch):
    cli("train", *SWEEP[:-1], "hydra.sweep.dir=whole", "report=false")
    started, start = [], train.start_or_go_on

    def stopping(config, folder, launch):
        started.append(folder.name)
        if started == ["0", "1", "2"]:
            raise KeyboardInterrupt
        return start(config, folder, launch)

    monkeypatch.setattr(train, "start_or_go_on", stopping)
    cli("train", *SWEEP, "report=false", code=130)
    assert "resume=" in refused("train", *SWEEP) and "its own keys" in refused("train", "resume=s", "seeds=9")
    cli("train", "resume=s", "threads=1")
    assert started == ["0", "1", "2", "2", "3"]
    for name in ("ranking.txt", *(f"{job}/episodes.npz" for job in range(4))):
        assert Path("s", name).read_bytes() == Path("whole", name).read_bytes()


def test_a_sweep_that_imports_code_resumes_only_if_that_is_named_again(cli, refused):
    named = "agent._target_=own_kernels.SameAgent"
    cli("train", *SWEEP, named, "report=false")
    assert f"repeat {named}" in refused("train", "resume=s")
    assert "rank" in cli("train", "resume=s", named).out


@pytest.mark.slow
def test_a_sweep_that_is_killed_resumes_to_the_same_files():
    python(ROOT / "scripts" / "kill_a_sweep.py", "--kills", "2")

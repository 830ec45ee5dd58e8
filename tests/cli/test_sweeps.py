import contextlib
import csv
import json
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import hydra
import psutil
import pytest
import yaml
from support import ROOT, SMALL, arrays, curve, python, workers_of

import ttnn
from ttnn import tensor_files
from ttnn.jobs import train


def test_a_sweep_goes_on_after_a_failure_and_ranks_the_rest(cli):
    printed = cli("train", "-m", *SMALL, "clustering.capture=1,-9,1/64", "hydra.sweep.dir=s", code=1)
    means = {number: arrays(f"s/{number}")["steps"][:, 8:].mean() for number in (0, 2)}
    ranks = [line.split()[1] for line in printed.out.splitlines() if line[:2] in ("1 ", "2 ")]
    assert ranks == [f"#{number}" for number in sorted(means, key=means.get, reverse=True)]
    assert "clustering.capture=-9: must be" in Path("s/1/train.log").read_text()
    assert "#1 clustering.capture=-9" in printed.err.partition("Failed:")[2]


TINY = ("seeds=2", "episodes.warmup=1", "episodes.test=1", "env.max_steps=20")


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_sweep_resumes_as_a_whole_and_plays_no_finished_job_again(cli, refused, monkeypatch):
    cli("train", *SWEEP[:-1], "hydra.sweep.dir=whole", "report=false")
    started, start = [], train.start_or_resume

    def stopping(config, folder, launch):
        started.append(folder.name)
        if started == ["0", "1", "2"]:
            raise KeyboardInterrupt
        return start(config, folder, launch)

    monkeypatch.setattr(train, "start_or_resume", stopping)
    cli("train", *SWEEP, "report=false", code=130)
    assert "resume=" in refused("train", *SWEEP) and "its own keys" in refused("train", "resume=s", "seeds=9")
    cli("train", "resume=s", "threads=1")
    assert started == ["0", "1", "2", "2", "3"]
    for name in ("ranking.txt", *(f"{job}/episodes.npz" for job in range(4))):
        assert Path("s", name).read_bytes() == Path("whole", name).read_bytes()


@pytest.mark.slow
def test_a_sweep_that_imports_code_resumes_only_if_that_is_named_again(cli, refused):
    named = "agent._target_=own_kernels.SameAgent"
    cli("train", *SWEEP, named, "report=false")
    assert f"repeat {named}" in refused("train", "resume=s")
    assert "rank" in cli("train", "resume=s", named).out


@pytest.mark.slow
def test_a_sweep_that_is_killed_resumes_to_the_same_files():
    python(ROOT / "scripts" / "kill_a_sweep.py", "--kills", "2")


def experiment_file(steps, more=""):
    Path("mine/experiment").mkdir(parents=True, exist_ok=True)
    Path("mine/experiment/own.yaml").write_text(
        "defaults: [sv2]\nseeds: 2\nreport: false\nepisodes: {warmup: 1, test: 1}\n"
        f"env: {{max_steps: {steps}}}\n"
        f"reinforcement: {{punishment: {{window: '${{clustering.neurons}}'}}}}\n{more}"
    )


@pytest.mark.slow
def test_a_resumed_sweep_has_its_first_values_whatever_has_become_of_its_files(cli):
    experiment_file(20)
    keys = ("experiment=own", "clustering.neurons=18,19", "agent=tlearning,qlearning", "hydra.sweep.dir=s")
    cli("train", "-m", "--config-dir", "mine", *keys)
    expected = [ttnn.load_results(f"s/{job}").config for job in range(4)]
    for job in (1, 2, 3):
        shutil.rmtree(f"s/{job}")
    experiment_file(5000)
    cli("train", "resume=s")
    assert [ttnn.load_results(f"s/{job}").config for job in range(4)] == expected
    assert (expected[3].env.max_steps, expected[3].reinforcement.punishment.window) == (20, 19)


@pytest.fixture
def bait(monkeypatch):
    """A module that leaves a file if it is ever imported."""
    Path("bait.py").write_text("open('imported', 'w').close()\ndef call(*_, **__): pass")
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    assert not Path("imported").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda plan, config: plan["overrides"].append("+hydra.callbacks.x._target_=bait.call"),
        lambda plan, config: plan["overrides"].append("hydra.searchpath=[pkg://bait]"),
        lambda plan, config: plan["overrides"].append("agent={_target_:bait.call}"),
        lambda plan, config: config.update(hydra={"callbacks": {"x": {"_target_": "bait.call"}}}),
        lambda plan, config: config["agent"].update(_target_="bait:"),
        lambda plan, config: (
            config["agent"].update(teacher="${experiment}") or config.update(experiment="bait:call")
        ),
        lambda plan, config: config["env"].update(id="bait:call"),
        lambda plan, config: plan.update(subdir="../elsewhere"),
    ],
)
def test_a_received_sweep_runs_no_code_and_writes_nowhere_else(cli, bait, change):
    cli("train", "-m", *TINY, "clustering.neurons=4,8", "report=false", "hydra.sweep.dir=s")
    shutil.rmtree("s/1")
    plan = json.loads(Path("s/.jobs/plan.json").read_text())
    change(plan, plan["configs"][""])
    Path("s/.jobs/plan.json").write_text(json.dumps(plan))
    cli("train", "resume=s", code=1)
    assert not list(Path().glob("elsewhere/*"))


def test_a_stored_command_brings_no_config_files_and_a_run_is_never_a_sweep(cli, refused, bait):
    cli("train", *TINY, "report=false", "hydra.run.dir=run")
    experiment_file(20, "hydra: {callbacks: {x: {_target_: bait.call}}}")
    for folder in ("run", "s"):
        Path(folder, ".jobs").mkdir(parents=True)
        Path(folder, ".jobs/command.json").write_text(
            json.dumps(["-m", "--config-dir=mine", "experiment=own"])
        )
    cli("train", "resume=run")
    assert "repeat --config-dir=mine" in refused("train", "resume=s")


@pytest.mark.parametrize("target", ["bait:", "bait.", "bait:call"])
def test_a_received_checkpoint_imports_nothing(cli, refused, bait, target):
    cli("train", *TINY, "hydra.run.dir=run", "report=false")
    tensors, metadata = tensor_files.read(path := Path("run/checkpoint.safetensors"))
    config = json.loads(metadata["config"])
    config["agent"]["_target_"] = target
    tensor_files.write(path, tensors, metadata | {"config": json.dumps(config)})
    for command in ("evaluate run=run", "inspect run=run", "train resume=run", "export run=run"):
        assert "is code" in refused(*command.split())
    cli("report", "run", "--out", "page")


@pytest.mark.slow
@pytest.mark.parametrize(
    "space",
    [
        "params: {reinforcement.punishment.window: 'range(4,200)'}",
        pytest.param(
            "search_space: {reinforcement.punishment.window: {type: int, low: 4, high: 200}}",
            marks=pytest.mark.skipif(hydra.__version__ >= "1.4", reason="Hydra 1.4 has dropped this form"),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_study_from_a_config_file_names_its_values_and_resumes_to_the_same_ranking(cli, space):
    Path("mine").mkdir()
    Path("mine/study.yaml").write_text(
        "defaults: [config, _self_, override /hydra/sweeper: optuna]\n"
        f"hydra:\n  mode: MULTIRUN\n  sweeper:\n    n_trials: 3\n    n_jobs: 1\n    {space}\n"
    )
    cli("train", "--config-dir=mine", "--config-name=study", *TINY, "report=false", "hydra.sweep.dir=s")
    before = [Path("s", name).read_text() for name in ("ranking.txt", "optimization_results.yaml")]
    for job in range(3):
        window = ttnn.load_results(f"s/{job}").config.reinforcement.punishment.window
        assert re.search(rf"window=(\d+,)*{window}\b", before[0])
    shutil.rmtree("s/2")
    cli("train", "resume=s")
    assert [Path("s", name).read_text() for name in ("ranking.txt", "optimization_results.yaml")] == before


@pytest.mark.slow
def test_a_study_in_a_database_goes_on_but_never_with_another_experiment(cli, refused):
    study = "hydra/sweeper=optuna hydra.sweeper.storage=sqlite:///study.db hydra.sweeper.study_name=s"
    command = ("train", "-m", *TINY, *study.split(), "hydra.sweeper.n_trials=2", "report=false")
    cli(*command, "env.force=range(4,20)")
    cli(*command, "env.force=range(6,30)", "threads=1")
    assert "had 9.8 for env.gravity" in refused(*command, "env.force=range(4,20)", "env.gravity=3")
    with contextlib.closing(sqlite3.connect("study.db")) as database:
        assert database.execute("select count(*) from trials").fetchone() == (4,)


@pytest.mark.slow
def test_a_sweep_whose_jobs_share_seeds_still_ends_well(cli):
    keys = [key for key in TINY if not key.startswith(("seeds", "report"))]
    printed = cli("train", "-m", *keys, "seeds=2,3", "hydra.sweep.dir=s")
    assert "seeds=2" in printed.out and "seeds=3" in printed.out and Path("s/report.html").is_file()


@pytest.mark.slow
def test_a_study_that_repeats_a_value_gets_its_page(cli):
    keys = [key for key in TINY if not key.startswith("report")]
    study = ("hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "env.force=choice(9,10)")
    cli("train", "-m", *keys, *study, "hydra.sweep.dir=s")
    assert Path("s/report.html").is_file()


@pytest.mark.slow
def test_a_killed_sweeps_workers_do_not_live_on():
    keys = (
        "-m hydra/launcher=joblib hydra.launcher.n_jobs=2 first_seed=1,9001 seeds=200 episodes.warmup=90000"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "ttnn", "train", *keys.split(), "hydra.sweep.dir=s"]
    ) as sweep:
        while sweep.poll() is None and len(list(Path().glob("s/*/checkpoint.safetensors"))) < 2:
            time.sleep(0.1)
        workers = workers_of(psutil.Process(sweep.pid))
        sweep.kill()
    alive = [x for x in psutil.wait_procs(workers, 20)[1] if x.status() != psutil.STATUS_ZOMBIE]
    for worker in alive:
        worker.kill()
    assert len(workers) == 2 and not alive

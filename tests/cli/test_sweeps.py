from pathlib import Path

import pytest
import yaml
from support import SMALL, arrays

import ttnn


def test_a_sweep_goes_on_after_a_failure_and_ranks_the_rest(cli):
    printed = cli("train", "-m", *SMALL, "clustering.threshold=6,999,12", "hydra.sweep.dir=s", code=1)
    means = {number: arrays(f"s/{number}")["steps"][:, 8:].mean() for number in (0, 2)}
    ranks = [line.split()[1] for line in printed.out.splitlines() if line[:2] in ("1 ", "2 ")]
    assert ranks == [f"#{number}" for number in sorted(means, key=means.get, reverse=True)]
    assert "no volley can reach it" in Path("s/1/train.log").read_text()
    assert "#1 clustering.threshold=999" in printed.err.partition("Failed:")[2]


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

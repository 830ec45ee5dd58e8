"""What was typed is what runs, or is refused with what to type. Config files have limits."""

import json
import shutil
import tempfile
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ttnn
from ttnn.cli.main import main
from ttnn.config.presets import compose

TINY = ("seeds=2", "episodes.warmup=1", "episodes.test=1", "env.max_steps=20")
HEADER = "# @package _global_\ndefaults:\n  - sv2\n"
MINE = ("--config-dir", "mine", "experiment=own")


def write(content, name="own.yaml"):
    Path("mine/experiment").mkdir(parents=True, exist_ok=True)
    Path("mine/experiment", name).write_bytes(content if isinstance(content, bytes) else content.encode())


def ran(cli, *keys):
    cli("train", *keys, "episodes.warmup=0", "episodes.test=1", "hydra.run.dir=ran")
    config = ttnn.load_results("ran").summary["config"]
    shutil.rmtree("ran")
    return config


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


def test_the_experiments_name_is_the_one_chosen(cli):
    cli("train", "experiment=sv1", *TINY, "hydra.run.dir=o/${experiment}")
    assert yaml.safe_load(Path("o/sv1/.hydra/config.yaml").read_text())["experiment"] == "sv1"
    assert "experiment: sv3\n" in cli("train", "experiment=sv3", "--cfg", "job").out
    assert "experiment: acrobot\n" in cli("train", "+experiment=acrobot", "--cfg", "job").out
    cli("train", "-m", "experiment=sv1,sv3", *TINY, "hydra.sweep.dir=s", "hydra.sweep.subdir=${experiment}")
    assert ttnn.load_results("s/sv3").config.experiment == "sv3"


@pytest.mark.parametrize("choice", ["env=cartpole_v1", "env=cartpole_si", "agent=critic", "env=acrobot_v1"])
def test_a_parts_name_is_the_same_as_its_group(choice):
    assert compose(choice.replace("=", ".name=")) == compose(choice)


def test_a_typed_group_wins_over_the_experiment():
    assert (
        compose("experiment=cartpole_v1", "reinforcement=table5").reinforcement.punishment
        == compose("reinforcement=table5").reinforcement.punishment
        != compose("experiment=cartpole_v1").reinforcement.punishment
    )
    assert (
        compose("experiment=cartpole_v1", "reinforcement=table3").reinforcement.reward
        == compose("experiment=sv1").reinforcement.reward
    )
    assert (
        compose(
            "experiment=sv3", "reinforcement=table3", "reinforcement.reward.window=9"
        ).reinforcement.reward.window
        == 9
    )
    assert compose("experiment=general", "env=cartpole_v1").env.max_steps == 500
    assert compose("experiment=cartpole_v1", "env={max_steps:7}").env.max_steps == 7
    assert compose("reinforcement={reward:{window:9}}").reinforcement.reward.window == 9
    assert compose("experiment=acrobot", "agent=voting").agent.name == "voting"


@pytest.mark.parametrize(
    "key", ["clustering.neurons=8", "agent.discount=0.5", "env.force=3", "exploration.every=5"]
)
def test_a_key_that_the_run_does_not_read_gets_a_warning(cli, key):
    assert (
        f"warning: {key.partition('=')[0]} has no effect"
        in cli("train", "experiment=general", *TINY, key).err
    )


@pytest.mark.parametrize(
    ("typed", "seeds"), [("032", 32), ("1_0", 10), ("1e1", 10), ("'09'", 9), ("+010", 10)]
)
def test_numbers_in_files_are_decimal(cli, typed, seeds):
    write(f"{HEADER}seeds: {typed}\n")
    assert ran(cli, *MINE)["seeds"] == seeds


def test_without_a_target_nothing_is_said_of_convergence(cli):
    cli("train", *TINY, "convergence.target=null", "hydra.run.dir=a")
    statistics = json.loads(Path("a/summary.json").read_text())["statistics"]
    assert {x for name, part in statistics.items() if "converge" in name for x in part.values()} == {None}
    assert [tag for tag in EventAccumulator("a").Reload().Tags()["scalars"] if "converge" in tag] == []
    assert "converged" not in Path("a/report.html").read_text("utf-8")


def multiplying(reference):
    rows = [f"a{i}: &a{i} [{','.join([reference.format(i - 1)] * 9)}]" for i in range(1, 9)]
    return "\n".join(["a0: &a0 [x,x,x,x,x,x,x,x,x]", *rows])


FILES = {
    "aliases": (multiplying("*a{}"), "own.yaml has too many values"),
    "references": (multiplying("'${{a{}}}'"), "too many values"),
    "size": ("seeds: [" + "1," * 1_000_000 + "1]", "own.yaml is too large"),
    "length": ("seeds: [" + "1," * 100_000 + "1]", "own.yaml has too many values"),
    "lists": ("seeds: " + "[" * 1000, "nest"),
    "mappings": ("".join(f"{' ' * i}a:\n" for i in range(200)), "own.yaml is nested too deeply"),
    "itself": ("seeds: &a [*a]", "own.yaml has an alias, *a, within itself"),
    "cycle": ("seeds: ${first_seed}\nfirst_seed: ${seeds}", "ecursive"),
    "twice": ("seeds: 2\nseeds: 3", "duplicate key"),
    "time": ("seeds: 1:30", "seeds=1:30: must be"),
    "group": ("agent: critic", "- override /agent: critic"),
    "other group": ("exploration: trials", "- override /exploration: trials"),
    "name": ("env: {name: cartpole_v1}", "- override /env: cartpole_v1"),
    "case": ("Seeds: 2", "did you mean seeds?"),
    "code": ("seeds: !!python/object/apply:os.getpid []", "own.yaml is not a YAML file"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_bad_file_is_refused_in_one_line(refused, name):
    write(HEADER + FILES[name][0])
    assert FILES[name][1] in refused("train", *MINE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_other_encodings_and_line_ends_give_the_same(cli, encoding, line_end):
    write(f"{HEADER}# ±5°\nseeds: 3\n".replace("\n", line_end).encode(encoding))
    assert "seeds: 3\n" in cli("train", *MINE, "--cfg", "job").out


@pytest.mark.parametrize(
    ("name", "encoding", "message"),
    [
        ("own.yaml", "cp1252", "save it as UTF-8"),
        ("own.yaml", "utf-16-le", "save it as UTF-8"),
        ("own.yml", "utf-8", "rename it to end in .yaml"),
        ("own.YAML", "utf-8", "rename it to end in .yaml"),
        ("Own.yaml", "utf-8", "type Own"),
    ],
)
def test_a_misnamed_or_unreadable_file_names_the_cause(refused, name, encoding, message):
    write(f"{HEADER}# ±5°\n".encode(encoding), name)
    assert message in refused("train", *MINE)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("seeds=1,024", "type 1024 or 1_024"),
        ("-m seeds=10,000", "type 10000 or 10_000"),
        ("+hydra.callbacks.x._target_=nope.X", "No module named 'nope'"),
        ("env=cartpole_si env.name=cartpole_v1", "type env=cartpole_v1 alone"),
        ("env=CartPole-v1", "env.id=CartPole-v1"),
        ("agent={name:critic}", "type agent=critic"),
        ("experiment=SV1", "type sv1"),
        ("--seeds 4", "see ttnn train --help"),
        ("agent.colums=4", "did you mean columns?"),
        ("--config-path nowhere", "there is no such folder"),
    ],
)
def test_a_near_miss_says_what_to_type(refused, keys, message):
    assert message in (line := refused("train", *keys.split())) and "HYDRA_FULL_ERROR" not in line


def test_the_traceback_has_the_chained_cause(cli, monkeypatch):
    monkeypatch.setenv("TTNN_TRACEBACK", "1")
    with pytest.raises(ttnn.TTNNError) as caught:
        main(["train", "+hydra.callbacks.x._target_=nope.X"])
    assert "No module named 'nope'" in str(caught.getrepr())


def test_flags_stand_anywhere_and_a_config_path_may_be_relative(cli):
    write(f"{HEADER}first_seed: 7\n")
    shutil.copytree(ROOT / "conf", "myconf")
    assert "neurons: 8\n" in cli("train", "seeds=2", "--cfg", "job", "clustering.neurons=8").out
    assert ran(cli, "seeds=2", *MINE)["first_seed"] == 7
    assert ran(cli, "seeds=3", "--config-path", "myconf", "first_seed=2")["seeds"] == 3


keys = st.sampled_from(
    [
        "seeds",
        "agent",
        "env",
        "defaults",
        "encoder",
        "edges",
        "angle",
        "name",
        "rule",
        "hydra",
        "run",
        1,
        None,
    ]
)
leaves = st.sampled_from(
    [None, True, -1, 2, 0.5, "", "x", "sv1", "???", "${seeds}", "${", "${equal:1}", "_self_", b"x", "/env"]
)
trees = st.recursive(
    leaves, lambda x: st.lists(x, max_size=2) | st.dictionaries(keys, x, max_size=2), max_leaves=4
)
texts = st.dictionaries(keys, trees, min_size=1, max_size=2).map(
    lambda x: yaml.safe_dump(x, sort_keys=False).encode()
)


@pytest.mark.slow
@settings(max_examples=120)
@given(texts | st.binary(max_size=12) | st.text("a:-[{&*!|'\"\n\t #%@", max_size=10).map(str.encode))
def test_any_file_composes_or_is_refused(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "experiment").mkdir()
        Path(folder, "experiment", "own.yaml").write_bytes(content)
        try:
            assert compose(f"hydra.searchpath=[file://{folder}]", "experiment=own").experiment == "own"
        except ttnn.TTNNError as error:
            assert "\n" not in str(error) and "must be one of acrobot" not in str(error)

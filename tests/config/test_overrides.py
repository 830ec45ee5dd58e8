import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from config_writing import HEADER, MINE, ran, write
from gymnasium import spaces
from support import ROOT, SMALL
from tasks import Quiz
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ttnn
from ttnn.agents.table import AGENTS
from ttnn.cli.main import main
from ttnn.config.keys import flatten
from ttnn.config.presets import compose
from ttnn.config.schema import Config
from ttnn.config.tasks import TASKS


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seedz=4", "seedz=4: unknown key; did you mean seeds?"),
        ("+clustering.nerons=4", "clustering.nerons=4: unknown key; did you mean neurons?"),
        ("+new.key=4", "unknown key"),
        ("seeds=0", "seeds=0: must be an integer from 1 to"),
        ("seeds=2.5", "seeds=2.5: must be an integer"),
        ("seeds=1,2", "--multirun"),
        ("seeds=[", "seeds=["),
        ("seeds", "seeds"),
        ("seeds=${nothing}", "nothing"),
        ("env.gravity=nan", "env.gravity=nan: must be a number from 0 to"),
        ("clustering.capture=1/0", "clustering.capture=1/0: must be a number"),
        ("clustering.search=1/1024", "clustering.search=0.0009765625: is zero in fixed point"),
        (
            "reinforcement.reward.depression=1e-4",
            "reinforcement.reward.depression=0.0001: is zero in fixed point",
        ),
        ("agent=critic agent.value_rate=1e-9", "agent.value_rate=1e-09: is zero in fixed point"),
        ("clustering.threshold=25", "clustering.threshold=25: no volley can reach it"),
        ("encoder.edges.angle=[1,0]", "encoder.edges.angle=[1,0]: edges must be sorted"),
        ("encoder.edges.angel=[0]", "variables are displacement, cart_velocity, angle"),
        ("experiment=sv9", "experiment=sv9: must be one of acrobot, cartpole_v1"),
        ("agent=deep", "agent=deep: must be one of control, critic, network"),
        ("engine=jax", "engine=jax: must be one of auto, torch, cpu, cuda, python"),
        ("device=mps", "device=mps: must be one of auto, cpu, cuda"),
        ("device=cuda:99", "device=cuda:99: torch finds"),
        (
            "agent=optimal encoder.edges.cart_velocity=[-1,0,1]",
            "must have a row for angle 1, cart_velocity 4",
        ),
        ("agent=optimal exploration=restart", "exploration=restart: must be none for agent=optimal"),
        ("seeds=1e9 episodes.test=1e6", "GB of memory"),
        ("resume=nowhere", "there is no checkpoint at nowhere"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(refused, override, message):
    assert message in refused("train", *override.split())
    assert [path for path in Path().rglob("*") if path.is_file()] == []


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
@pytest.mark.parametrize(
    ("key", "message"), [("device=cuda", "finds no CUDA GPUs"), ("engine=cuda", "CUDA GPU")]
)
def test_a_missing_gpu_is_no_silent_fallback(refused, key, message):
    assert message in refused("train", key)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fly", "unknown command"),
        ("evaluate", "run: missing"),
        ("reproduce agent=critic", "agent=critic: not a key of this command"),
        ("reproduce seeds=-1", "seeds=-1: must be"),
        ("report nowhere --out x", "nowhere is not a folder with finished runs"),
        ("report .", "--out"),
    ],
)
def test_the_other_commands_refuse_bad_input(refused, command, message):
    assert message in refused(*command.split())


def test_numbers_as_people_type_them():
    config = compose(
        "clustering.capture=1/16", "seeds=1e4", "env.max_steps=10_000", "encoder.edges.angle=[-1/2,1e1]"
    )
    assert (config.clustering.capture, config.seeds, config.env.max_steps) == (0.0625, 10_000, 10_000)
    assert config.encoder.edges["angle"] == (-0.5, 10.0)


def test_a_key_without_effect_gets_a_warning(cli):
    assert "agent.alpha has no effect" in cli("train", *SMALL, "agent.alpha=0.1").err


GENERAL = ("experiment=general", "seeds=2")


@pytest.mark.parametrize(
    ("group", "name"),
    [*(("agent", x) for x in AGENTS), *(("env", x) for x in TASKS if x in ("acrobot", "mountaincar"))],
)
def test_each_part_has_its_own_defaults(group, name):
    section = Config().updated({group: {"name": name}}).as_dict()[group]
    own = flatten({"agent": AGENTS, "env": TASKS}[group][name].params().as_dict())
    assert {key: flatten(section)[key] for key in own} == own


def test_naming_a_task_alone_chooses_the_agent_that_needs_no_tuning(cli):
    cli("train", "env.id=Acrobot-v1", "seeds=1", "episodes.warmup=0", "episodes.test=1", "hydra.run.dir=a")
    config = ttnn.load_results("a").config
    assert (config.agent.name, config.env.name) == ("voting", "gymnasium")


def test_an_unknown_id_hints_at_its_module(refused):
    assert "env.id=MODULE:Elsewhere" in refused(
        "train", "experiment=general", "env.id=Elsewhere-Empty-5x5-v0"
    )


def test_the_discount_of_another_agent_names_this_ones_key(cli):
    assert "agent.rule.horizon" in cli("train", *GENERAL, "total_steps=1", "agent.gamma=0.5").err


def test_a_grid_reads_a_tables_rates_and_none_of_its_other_keys(cli, logged):
    def task():
        return Quiz(spaces.MultiBinary((4, 4)), lambda _: (np.zeros((4, 4), np.int8), 0))

    keys = ("agent.table_rule.action_rate=0.3", "agent.table_rule.trace=2")
    ttnn.train(*GENERAL, "total_steps=1", *keys, env=task, out="a")
    assert "table_rule.trace has no effect" in logged(logging.WARNING)
    assert "action_rate" not in logged(logging.WARNING)


TINY = ("seeds=2", "episodes.warmup=1", "episodes.test=1", "env.max_steps=20")


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_without_a_target_nothing_is_said_of_convergence(cli):
    cli("train", *TINY, "convergence.target=null", "hydra.run.dir=a")
    statistics = json.loads(Path("a/summary.json").read_text())["statistics"]
    assert {x for name, part in statistics.items() if "converge" in name for x in part.values()} == {None}
    assert [tag for tag in EventAccumulator("a").Reload().Tags()["scalars"] if "converge" in tag] == []
    assert "converged" not in Path("a/report.html").read_text("utf-8")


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

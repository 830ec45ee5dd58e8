import codecs
from pathlib import Path

import pytest
import torch
from support import SMALL, assert_same_run

from ttnn.config.presets import compose


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("seedz=4", "seedz=4: unknown key; did you mean seeds?"),
        ("+clustering.nerons=4", "clustering.nerons=4: unknown key; did you mean neurons?"),
        ("+new.key=4", "unknown key"),
        ("seeds=0", "seeds=0: must be a whole number from 1 to"),
        ("seeds=2.5", "seeds=2.5: must be a whole number"),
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
        ("agent.value_rate=1e-9", "agent.value_rate=1e-09: is zero in fixed point"),
        ("clustering.threshold=25", "clustering.threshold=25: no volley can reach it"),
        ("encoder.edges.angle=[1,0]", "encoder.edges.angle=[1,0]: edges must be sorted"),
        ("encoder.edges.angel=[0]", "variables are displacement, cart_velocity, angle"),
        ("experiment=sv9", "experiment=sv9: must be one of acrobot, cartpole_v1"),
        ("agent=deep", "agent=deep: must be one of critic, optimal"),
        ("engine=jax", "engine=jax: must be one of auto, torch, numba, cuda, python, triton"),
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


MINE = "# @package _global_\n# ángulo ±6°\ndefaults:\n  - sv2\nclustering:\n  capture: 1/4\n"


def own_file(content):
    path = Path("mes expériences", "experiment", "mine.yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return "train", "--config-dir", "mes expériences", "experiment=mine", *SMALL


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + MINE.replace("\n", "\r\n").encode(),
        MINE.encode("utf-16"),
        MINE.partition("\n")[2].encode(),
    ],
    ids=["byte-order mark and CRLF", "UTF-16", "no package line"],
)
def test_a_users_own_file_in_a_path_with_spaces_and_accents(cli, content):
    cli(*own_file(content), "hydra.run.dir=résultat (1)/l'un")
    cli("train", *SMALL, "clustering.capture=0.25", "hydra.run.dir=typed")
    assert_same_run("résultat (1)/l'un", "typed")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MINE.encode("cp1252"), "mine.yaml is not UTF-8 in line 2"),
        (b"seeds: [1\n", "mine.yaml is not a YAML file"),
        (b"clustering: {nerons: 3}\n", "clustering.nerons=3: unknown key"),
    ],
)
def test_an_unreadable_file_is_named(refused, content, message):
    assert message in refused(*own_file(content))


def test_a_key_without_effect_gets_a_warning(cli):
    assert "agent.alpha has no effect" in cli("train", *SMALL, "agent.alpha=0.1").err

import copy
import re
import subprocess
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from exporting import STRICT, InC, make, needs_c, needs_verilog, passes
from tasks import Drift

import ttnn
from ttnn.export import c, verilog, verilog_serial
from ttnn.export.job import export
from ttnn.export.source import Source
from ttnn.spaces.actions import Actions
from ttnn.spaces.interface import Number


def _other_action(text):
    lines = text.splitlines()
    words = lines[50].split()
    place = 8 if "." in lines[50] else 5  # after learning, and the inputs or the intervals and the draw
    words[place] = str(1 - int(words[place]))
    return "\n".join([*lines[:50], " ".join(words), *lines[51:]])


SPOILED = {
    "another action": _other_action,
    "another final value": lambda text: re.sub(
        r"(final\n\D*)(\d+)", lambda x: f"{x[1]}{int(x[2]) ^ 1}", text
    ),
    "cut in the steps": lambda text: text[: len(text) // 3],
    "cut before the weights": lambda text: text.partition("final")[0],
    "cut in the weights": lambda text: text[:-30],
    "a step left out": lambda text: text.partition("\n")[2],
    "more after the end": lambda text: text + "step\n",
    "not a number": lambda text: text.replace("step 1 ", "step x ", 1),
    "empty": lambda text: "",
}


@pytest.mark.parametrize(
    "target",
    [pytest.param("c", marks=needs_c), pytest.param("verilog", marks=[needs_verilog, pytest.mark.slow])],
)
def test_the_benches_fail_on_spoiled_vectors(target, trained, tmp_path):
    export(trained("tlearning"), {"format": target, "steps": 600}, tmp_path)
    for event in ("rewards", "punishments", "ties", "episode ends", "steps that saturate"):
        assert re.search(rf"[1-9]\d* {event}", (tmp_path / "README.md").read_text("utf-8"))
    passes(tmp_path, "test")
    changes = [("vectors.txt", name, spoil) for name, spoil in SPOILED.items()]
    for file, name, change in changes:
        text = (tmp_path / file).read_text()
        (tmp_path / file).write_text(change(text))
        done = make(tmp_path, "CFLAGS=", "test")
        assert done.returncode != 0 and "FAIL" in done.stdout and "PASS" not in done.stdout, name
        (tmp_path / file).write_text(text)
    (tmp_path / "vectors.txt").unlink()
    done = make(tmp_path, "test")
    assert done.returncode != 0 and "there is no vectors.txt" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("training", "keys", "message"),
    [
        ("agent=qlearning", "", "agent=qlearning: format=c covers only"),
        ("agent=critic", "format=verilog", "agent=critic: format=verilog covers only agent=tlearning"),
        ("exploration=trials", "", "exploration=trials: no export has an explorer; add exploration=none"),
        ("encoder.times.angle=1", "format=verilog", "must all be 0"),
        ("encoder.times.angle=1", "format=verilog design=serial", "must all be 0"),
        ("encoder.previous_action=true", "format=verilog", "encoder.previous_action=true: must be false"),
        ("env.reward=0.5", "format=verilog", "env.reward=0.5: must be -1, 0 or 1"),
        (
            "reinforcement.reward.window=300",
            "format=verilog",
            "reinforcement.reward.window=300: must be at most",
        ),
        (
            "experiment=general env=cartpole_v1",
            "format=verilog design=serial",
            "must be that of experiment=device",
        ),
        (
            "experiment=device env=cartpole_v1 agent.seeking=true",
            "format=verilog design=serial",
            "agent.seeking=true: must be false",
        ),
        ("", "design=serial", "design=serial: needs format=verilog"),
        ("", "format=verilog frozen=true", "frozen=true: needs format=c"),
        ("", "format=vhdl", "format=vhdl: must be one of c, verilog"),
        ("", "seed=3", "seed=3: must stay within the run's seeds"),
        ("", "name=a;b", " name=a;b: must be"),
        ("", "name=9lives", "name=9lives: must be"),
        ("", "weight=initial", "did you mean weights?"),
    ],
)
def test_what_is_not_covered_is_refused_before_any_file(cli, refused, training, keys, message):
    cli("train", *training.split(), "seeds=2", "episodes.warmup=0", "episodes.test=1", "hydra.run.dir=a")
    assert message in refused("export", "run=a", "out=b", *keys.split())
    assert not Path("b").exists()


def test_an_export_overwrites_nothing(trained, refused):
    Path("mine").mkdir()
    Path("mine/Makefile").write_text("mine")
    for out in ("mine", "mine/Makefile", trained("optimal")):
        assert "overwrites nothing" in refused("export", f"run={trained('optimal')}", f"out={out}")
    assert [path.read_text() for path in Path("mine").iterdir()] == ["mine"]


def test_a_users_names_stay_text():
    attack = "*/ #error `x` $(shell y) | <b>\n\\"
    agent = ttnn.TLearningAgent(1, ttnn.Encoder([ttnn.Intervals([0])]), clustering={"threshold": 3})
    for target in (c, verilog, verilog_serial):
        numbers = [Number(attack, unit=attack)]
        texts = target.files(
            Source(*(copy.deepcopy(agent) for _ in "ab"), "x", attack, numbers, Actions.numbered([2]), 1)
        )
        assert [name for name, text in texts.items() if "shell y" in text] == ["README.md"]
        assert not re.search(r"\*/ #|`x`|\$\(shell|<b>", texts["README.md"])


@needs_c
def test_the_seed_that_was_asked_for_is_exported(trained, tmp_path):
    weights = ttnn.load_agent(trained("critic")).reinforcement.weights
    state = InC(trained("critic"), tmp_path, seed=2).state.raw
    assert [row.numpy().tobytes() in state for row in weights] == [False, True, False]


@needs_c
def test_a_saved_agent_is_exported_with_all_its_actions_as_a_table(cli):
    actions = gymnasium.spaces.Box(-1, 2, (2,), np.float64)
    agent = ttnn.VotingAgent.from_spaces(
        Drift.observation_space, actions, [7], action_levels=7, voting=ttnn.VotingParams.basic(neurons=4)
    )
    agent.save("one.safetensors")
    cli("export", "run=one.safetensors", "steps=20", "out=c")
    Path("c/last.c").write_text(
        '#include "ttnn_tables.h"\n'
        "int main(void) { return (int)(10 * ttnn_actions[47][0] + 2 * ttnn_actions[47][1]); }"
    )
    subprocess.run(["cc", "last.c"], cwd="c", check=True)
    assert subprocess.run(["c/a.out"]).returncode == 10 * 2 + 2 * 1.5
    passes("c", STRICT, "test")

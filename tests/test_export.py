"""The exports against the library. scripts/check_exports.py has the checks that need further tools."""

import copy
import ctypes
import re
import subprocess
from pathlib import Path

import pytest
from exporting import RUNS, STRICT, check, make, needs_c, needs_verilog, passes
from hypothesis import given, settings
from hypothesis import strategies as st
from support import systems, voting_params
from tasks import Board, Drift

import ttnn
from ttnn.export import c, verilog, verilog_serial
from ttnn.export.filling import Source
from ttnn.jobs.export import export
from ttnn.spaces.actions import Actions
from ttnn.spaces.interface import Number


@needs_c
@pytest.mark.parametrize("kind", ["tlearning", "handset", "critic", "voting"])
@settings(max_examples=4)
@given(data=st.data())
def test_random_settings_in_c_are_clean_and_equal_torch(kind, data):
    agent, env = data.draw(systems(kind, actions=data.draw(st.integers(2, 7)), batches=[1]))
    check(
        c, agent, env, data.draw(st.integers(0, 3)), 560, STRICT, "sanitize", frozen=data.draw(st.booleans())
    )


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("counts", [(5, 3), (0, 40, 2, 0, 0, 0, 0), (20, 20, 20), (0,)])
@settings(max_examples=1)
@given(voting_params())
def test_discrete_mixed_and_idle_variables_in_c(counts, params):
    check(c, ttnn.VotingAgent(1, counts, 3, voting=params), None, 0, 800, STRICT, "sanitize")


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("frozen", [False, True])
def test_a_grid_heads_and_masks_in_c(frozen):
    task, params = Board(), {"calibration_steps": 20, "neurons": 16}
    agent = ttnn.VotingAgent.from_spaces(task.observation_space, task.action_space, voting=params)
    check(c, agent, ttnn.GymnasiumEnv(1, Board, max_steps=20), 3, 800, STRICT, "sanitize", frozen=frozen)


@pytest.mark.slow
@needs_verilog
@pytest.mark.parametrize(("design", "steps"), [(verilog, 560), (verilog_serial, 120)])
@settings(max_examples=5)
@given(data=st.data())
def test_random_settings_in_verilog_equal_torch(design, steps, data):
    agent, env = data.draw(
        systems("tlearning", actions=data.draw(st.integers(2, 5)), batches=[1], feeds_back=False)
    )
    check(design, agent, env, data.draw(st.integers(0, 3)), steps, "test")


@pytest.mark.slow
@needs_verilog
@pytest.mark.parametrize("counts", [(0,), (0, 5, 0, 300, 0)])
@settings(max_examples=2)
@given(voting_params(kinds=["device"]), st.integers(2, 5))
def test_random_device_settings_in_serial_verilog_equal_torch(counts, params, actions):
    agent = ttnn.VotingAgent(1, counts, actions, voting=params.updated({"columns": min(params.columns, 5)}))
    check(verilog_serial, agent, None, 0, 150, "test")


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("kind", RUNS)
def test_the_c_goes_on_as_the_loaded_agent_does_for_100000_steps(kind, trained, tmp_path):
    export(trained(kind), {"seed": 2, "steps": 1}, tmp_path)
    # Flags that invite fused multiply-adds.
    flags = ["-O2", "-ffp-contract=fast", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "-o", "agent.so", "ttnn_agent.c"], cwd=tmp_path, check=True)
    library, state = ctypes.CDLL(str(tmp_path / "agent.so")), ctypes.create_string_buffer(2**22)
    agent = ttnn.compile_agent(ttnn.load_agent(trained(kind), seed=2, native=False).train())
    library.ttnn_init(state)
    task = Drift()
    seen, _ = task.reset(seed=0)
    for _ in range(100_000):
        action = int(agent.act(seen))
        assert library.ttnn_act(state, seen.tobytes()) == action
        seen, reward, ended, _, _ = task.step(action)
        agent.learn(seen, reward, ended, False)
        library.ttnn_learn(state, seen.tobytes(), ctypes.c_double(reward), ended, False)
        seen = task.reset()[0] if ended else seen
    weights = [x for name, x in agent.state_dict().items() if name.endswith(("weights", "values", "rows"))]
    # The hand-set agent's never change, and so are a constant table.
    memory = (tmp_path / "agent.so").read_bytes() if kind == "optimal" else state.raw
    assert weights and all(x.numpy().tobytes() in memory for x in weights)


@needs_c
@pytest.mark.parametrize(
    ("kind", "least"), [("tlearning", 1500), ("critic", 450), ("voting", 450), ("device", 450)]
)
def test_the_demo_learns_from_untrained_weights(kind, least, trained, tmp_path):
    export(trained(kind), {"weights": "initial", "steps": 1}, tmp_path)
    means = [float(x) for x in re.findall(r": ([\d.]+) steps", make(tmp_path, STRICT, "demo").stdout)]
    assert means[0] < least < max(means)


@pytest.mark.needs("cc", "c++", "nm")
def test_two_agents_link_into_one_cpp_program_without_heap_maths_or_globals(trained, tmp_path):
    for kind in ("critic", "voting"):
        export(trained(kind), {"name": kind, "steps": 1}, tmp_path / kind)
        subprocess.run(
            ["cc", "-c", "-fno-stack-protector", f"{kind}/{kind}_agent.c"], cwd=tmp_path, check=True
        )
        symbols = subprocess.check_output(["nm", f"{kind}_agent.o"], cwd=tmp_path, text=True)
        assert set(re.findall(r" U (\w+)", symbols)) <= {"memcmp", "memcpy", "memset"}
        assert not re.search(r" [BbDdC] ", symbols)
    (tmp_path / "main.cpp").write_text("""
        #include "critic/critic_agent.h"
        #include "voting/voting_agent.h"
        static critic_agent one; static voting_agent other;
        int main() { double seen[4] = {0, 0, 9, 50}; critic_init(&one); voting_init(&other);
                     return 10 + critic_act(&one, seen) + 2 * voting_act(&other, seen); }""")
    subprocess.run(
        ["c++", "-Wall", "-Werror", "main.cpp", "critic_agent.o", "voting_agent.o"], cwd=tmp_path, check=True
    )
    one, other = (
        ttnn.load_agent(trained(x), 1, native=False).train().act([0, 0, 9, 50]) for x in ("critic", "voting")
    )
    assert subprocess.run([tmp_path / "a.out"]).returncode == 10 + one + 2 * other


@needs_c
@pytest.mark.parametrize("kind", ["critic", "device"])
def test_the_second_entry_points_compile_without_floating_point(kind, trained, tmp_path):
    export(trained(kind), {"steps": 1}, tmp_path)
    command = ["cc", "-c", "-DTTNN_NO_FLOAT", "-Ddouble=@", "-Dfloat=@", "-Wall", "-Werror", "ttnn_agent.c"]
    for name in ("float.h", "stddef.h"):
        (tmp_path / name).write_text(
            "typedef unsigned long size_t;\n#define NULL 0\n#define offsetof __builtin_offsetof\n"
        )
    (tmp_path / "string.h").write_text(
        "void *memcpy(void *, const void *, unsigned long), *memset(void *, int, unsigned long);"
        "int memcmp(const void *, const void *, unsigned long);"
    )
    assert subprocess.run([*command, "-I.", "-ffreestanding"], cwd=tmp_path).returncode == 0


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
@pytest.mark.needs("verilator", "g++", "make")
@pytest.mark.parametrize(
    "keys", ["experiment=sv1 clustering.neurons=8 clustering.search=1/128", "", "experiment=sv3"]
)
def test_the_verilog_equals_the_library_over_20000_steps(keys, cli):
    cli("train", *keys.split(), "seeds=1", "episodes.warmup=3", "episodes.test=1", "hydra.run.dir=a")
    cli("export", "run=a", "format=verilog", "steps=20000", "out=b")
    passes("b", "test-verilator")  # Icarus takes nine minutes for sv3


@pytest.mark.parametrize(
    ("training", "keys", "message"),
    [
        ("agent=qlearning", "", "agent=qlearning: format=c covers only"),
        ("agent=critic", "format=verilog", "agent=critic: format=verilog covers only agent=tlearning"),
        ("exploration=trials", "", "exploration=trials: no export has an explorer; add exploration=none"),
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

"""The exports as a firmware or FPGA engineer uses them. All of it is simulation and synthesis."""

import ctypes
import re
import subprocess
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from exporting import STRICT, make, needs_c, passes
from support import assert_same
from tasks import Drift

import ttnn
from ttnn.jobs.export import export

needs_arm = pytest.mark.needs("make", "arm-none-eabi-gcc", "qemu-system-arm")
needs_verilator = pytest.mark.needs("make", "verilator", "g++")
WRITER = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)


class InC:
    def __init__(self, run, folder, **keys):
        export(run, {"steps": 1, **keys}, folder)
        subprocess.run(
            ["cc", "-O1", "-shared", "-fPIC", "-o", "agent.so", "ttnn_agent.c"], cwd=folder, check=True
        )
        self.library, self.state = ctypes.CDLL(str(folder / "agent.so")), ctypes.create_string_buffer(2**22)
        self.library.ttnn_load.restype = ctypes.c_bool
        self.library.ttnn_init(self.state)

    def act(self, seen):
        return self.library.ttnn_act(self.state, np.array(seen, float).tobytes())

    def learn(self, seen, reward, terminated, truncated):
        self.library.ttnn_learn(
            self.state, np.array(seen, float).tobytes(), ctypes.c_double(reward), terminated, truncated
        )

    def save(self):
        parts = []
        self.library.ttnn_save(
            self.state, WRITER(lambda _, at, count: not parts.append(ctypes.string_at(at, count))), None
        )
        return b"".join(parts)

    def load(self, content):
        return self.library.ttnn_load(self.state, content, ctypes.c_size_t(len(content)))


def play(agent, steps):
    task = Drift()
    seen, _ = task.reset(seed=0)
    for _ in range(steps):
        seen, reward, ended, _, _ = task.step(int(agent.act(seen)))
        agent.learn(seen, reward, ended, False)
        seen = task.reset()[0] if ended else seen


@needs_c
@pytest.mark.parametrize(
    "kind", ["tlearning", "critic", "device", pytest.param("voting", marks=pytest.mark.slow)]
)
def test_what_a_device_has_learned_comes_back_to_python(kind, trained, tmp_path):
    device, stayed = (
        InC(trained(kind), tmp_path / "c", seed=2),
        ttnn.load_agent(trained(kind), 2, native=False),
    )
    for agent in (device, ttnn.compile_agent(stayed.train())):
        play(agent, 20_000)
    (path := tmp_path / "device.bin").write_bytes(content := device.save())
    back = ttnn.load_agent(trained(kind), 2, native=False, state=path)
    assert_same(
        *({k: x for k, x in agent.state_dict().items() if "health" not in k} for agent in (back, stayed))
    )

    device.library.ttnn_init(device.state)
    other, fresh = InC(trained(kind), tmp_path / "other", seed=3), device.state.raw
    flipped = content[:-30] + bytes([content[-30] ^ 1]) + content[-29:]
    for wrong, message in ((flipped, "damaged"), (other.save(), "another agent"), (content[:9], "cut off")):
        assert not device.load(wrong) and device.state.raw == fresh
        path.write_bytes(wrong)
        with pytest.raises(ttnn.TTNNError, match=message):
            ttnn.load_agent(trained(kind), 2, state=path)
    assert device.load(content) and device.save() == content


@needs_c
@pytest.mark.parametrize("kind", ["voting", "device"])
@pytest.mark.parametrize(
    ("angle", "reward", "status"), [(np.inf, 1, 1), (np.nan, 1, 1), (None, np.inf, 2), (32767, 1, 0)]
)
def test_one_bad_reading_in_calibration_spoils_nothing(kind, angle, reward, status, trained, tmp_path):
    agent, env, steps, lengths = (
        InC(trained(kind), tmp_path, weights="initial"),
        gymnasium.make("CartPole-v1"),
        0,
        [],
    )
    for episode in range(130):
        seen, is_over, first = env.reset(seed=episode)[0], False, steps
        while not is_over:
            seen, pay, terminated, truncated, _ = env.step(agent.act(seen))
            if (steps := steps + 1) == 100:
                seen[2], pay = seen[2] if angle is None else angle, reward
            agent.learn(seen, pay, terminated, truncated)
            is_over = terminated or truncated
        lengths.append(steps - first)
    assert np.mean(lengths[-20:]) > 150  # random pushes last about 22 steps
    assert [agent.library.ttnn_status(agent.state) for _ in "ab"] == [status, 0]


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


def test_two_verilog_agents_have_files_of_their_own_and_all_their_edges(cli):
    edges = ",".join(str(x / 2) for x in range(-20, 20))
    cli(
        "train",
        "experiment=sv1",
        "seeds=1",
        "episodes.warmup=0",
        "episodes.test=1",
        "clustering.neurons=4",
        f"encoder.edges.angle=[{edges}]",
        "hydra.run.dir=a",
    )
    cli("export", "run=a", "format=verilog", "name=right", "steps=1", "out=b")
    assert set(re.findall(r'"(\S+\.hex)"', Path("b/right_agent.v").read_text())) == {
        x.name for x in Path("b").glob("right_*.hex")
    }
    assert "9.0, 9.5" in " ".join(Path("b/right_tables.h").read_text().split())


@pytest.mark.needs("c++")
@pytest.mark.parametrize("kind", ["tlearning", "device"])
def test_the_sketch_builds_against_the_library(kind, trained, tmp_path):
    """With a stand-in for Arduino's functions. The Arduino IDE itself is not run."""
    library = export(trained(kind), {"steps": 1}, tmp_path) / "arduino" / "ttnn_agent"
    (tmp_path / "main.cpp").write_text("""
        enum { A0, LOW = 0, HIGH, OUTPUT, INPUT_PULLUP }; static int writes;
        int analogRead(int pin) { return pin; } int digitalRead(int) { return HIGH; }
        void pinMode(int, int) {} void digitalWrite(int, int) { writes++; } void delay(int) {}
        #include "examples/Control/Control.ino"
        int main() { setup(); loop(); loop(); return writes; }""")
    command = [
        "c++",
        "-Wall",
        "-Werror",
        f"-I{library}",
        f"-I{library}/src",
        "main.cpp",
        "-xc",
        *library.glob("src/*.c"),
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"]).returncode == 2 and (library / "library.properties").exists()


def number(pattern, text):
    return float(re.findall(pattern, text)[-1])


@pytest.mark.slow
@needs_arm
def test_the_device_fits_a_cortex_m3_and_links_no_floating_point(trained, tmp_path):
    """QEMU counts instructions exactly, so these are no timings."""
    export(trained("device"), {"weights": "initial", "steps": 1}, tmp_path / "learns")
    printed = make(tmp_path / "learns", "cortex-m-demo", "size").stdout
    assert number(r": ([\d.]+) steps", printed) > 450 and number(r"state: (\d+)", printed) < 79_000
    assert number(r"a step: (\d+)", printed) < 25_000 and number(r"worst step: (\d+)", printed) < 150_000
    symbols = subprocess.check_output(["arm-none-eabi-nm", tmp_path / "learns/build/agent.elf"], text=True)
    assert "ttnn_act_integers" in symbols and not re.search(r"__aeabi_[df]|df3", symbols)
    export(trained("device"), {"frozen": True, "steps": 200}, tmp_path / "frozen")
    printed = make(tmp_path / "frozen", "cortex-m", "size").stdout
    assert (
        "PASS" in printed
        and number(r"filename\s+(\d+)", printed) < 48_000
        and number(r"state: (\d+)", printed) < 700
    )


@pytest.mark.slow
@needs_verilator
@pytest.mark.needs("yosys", "nextpnr-ice40")
@pytest.mark.parametrize(("kind", "cells"), [("tlearning", 1000), ("device", 5280)])
def test_the_serial_designs_replay_20000_steps_and_are_routed(kind, cells, trained, tmp_path):
    export(trained(kind), {"format": "verilog", "design": "serial", "steps": 20_000}, tmp_path)
    done = make(tmp_path, "lint", "test-verilator", "fit")
    assert done.returncode == 0 and "PASS: 20000" in done.stdout, done.stdout + done.stderr
    assert number(r"ICESTORM_LC: +(\d+)", done.stdout) <= cells
    assert 12e6 / number(r"cycles a step: (\d+)", done.stdout) >= 2000


@pytest.mark.slow
@needs_verilator
def test_the_verilog_learns_cartpole_from_nothing_in_a_closed_loop(trained, tmp_path):
    export(trained("device"), {"format": "verilog", "design": "serial", "steps": 1}, tmp_path)
    printed = make(tmp_path, "demo").stdout
    means = [float(x) for x in re.findall(r": ([\d.]+) steps", printed)]
    assert means[0] < 60 and means[4] > 350 and max(means) > 400

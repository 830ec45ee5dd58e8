import ctypes
import re
import subprocess
import zlib
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from exporting import STRICT, InC, make, needs_c, number, passes
from gymnasium import spaces
from support import assert_same, trained_on
from tasks import Cue, Drift, Monitored, Quiz

import ttnn
from ttnn.export.job import export

needs_arm = pytest.mark.needs("make", "arm-none-eabi-gcc", "qemu-system-arm")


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


@pytest.mark.slow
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


EMPTY_MASK, MISSING_MASK, MISSING_LEARN, MISSING_ACT = 4, 8, 16, 32


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("keys", [(), ("experiment=device",)])
@pytest.mark.parametrize("flags", [spaces.MultiBinary(3), spaces.Box(0, 1, (3,))])
def test_the_c_heeds_a_mask_among_its_inputs(cli, tmp_path, flags, keys):
    def ask(random):
        return {"action_mask": np.array([random.integers(2), 1, 1], flags.dtype), "x": random.random(1)}, 0

    trained_on(
        lambda: Monitored([], space=spaces.Dict(action_mask=flags, x=spaces.Box(0, 1, (1,))), ask=ask),
        1500,
        "agent.rule.hope_of_mean=0",
        *keys,
    )
    agent = InC("run", tmp_path / "c", steps=600)
    passes(tmp_path / "c", "test", STRICT)
    agent.library.ttnn_set_learning(agent.state, False)
    assert agent.act([1, 1, 1, 0.5]) == 0 != agent.act([0, 1, 1, 0.5]) and agent.status() == 0
    agent.library.ttnn_set_mask(agent.state, bytes([1, 0, 1]))
    assert agent.act([0, 1, 1, 0.5]) == 2 and agent.status() == 0
    agent.act([0, 1, 0, 0.5])
    assert (agent.status(), agent.status()) == (EMPTY_MASK, 0)


class MaskedCue(Cue):
    action_space, action_mask = spaces.Discrete(3), (1, 1, 0)


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("frozen", [False, True])
def test_the_c_tells_of_a_missing_mask_and_of_missing_calls(cli, tmp_path, frozen):
    trained_on(MaskedCue, 12_000)
    agent = InC("run", tmp_path / "c", frozen=frozen)
    agent.learn([0], 0, False, False)
    assert agent.status() == (0 if frozen else MISSING_ACT)
    agent.act([1])
    assert agent.status() == MISSING_MASK and "`ttnn_set_mask`" in Path("c/README.md").read_text()
    agent.library.ttnn_set_mask(agent.state, bytes([1, 1, 0]))
    agent.act([0])
    assert agent.status() == MISSING_LEARN


@needs_c
def test_the_c_has_a_function_for_a_text_and_its_readme_the_rule(cli, tmp_path):
    space = spaces.Dict(order=spaces.Text(5), x=spaces.Box(0, 1, (1,)))
    trained_on(lambda: Quiz(space, lambda random: ({"order": "left", "x": random.random(1)}, 0)), 20)
    number_of = InC("run", tmp_path / "c", frozen=True).library.ttnn_text_input
    number_of.restype = ctypes.c_uint16
    assert number_of("größe".encode()) == zlib.crc32("größe".encode()) % 65_536
    assert "CRC-32 of the text in UTF-8" in Path("c/README.md").read_text()


@pytest.mark.slow
@needs_c
def test_the_c_of_fixed_intervals_reads_an_input_beyond_number_255(cli):
    def task():
        return Quiz(spaces.Box(-1, 1, (300,)), lambda random: (x := random.uniform(-1, 1, 300), x[280] > 0))

    trained_on(task, 40, "experiment=gymnasium", "agent=tlearning", "encoder.edges.x280=[0]")
    cli("export", "run=run", "steps=200", "out=c")
    passes("c", "test", STRICT)

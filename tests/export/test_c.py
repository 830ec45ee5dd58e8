import ctypes
import re
import subprocess

import pytest
from exporting import RUNS, STRICT, check, make, needs_c
from hypothesis import given, settings
from hypothesis import strategies as st
from support import systems, voting_params
from tasks import Board, Drift

import ttnn
from ttnn.export import c
from ttnn.export.job import export


@pytest.mark.slow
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


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize(
    ("kind", "least"), [("tlearning", 1500), ("critic", 450), ("voting", 450), ("device", 450)]
)
def test_the_demo_learns_from_untrained_weights(kind, least, trained, tmp_path):
    export(trained(kind), {"weights": "initial", "steps": 1}, tmp_path)
    means = [float(x) for x in re.findall(r": ([\d.]+) steps", make(tmp_path, STRICT, "demo").stdout)]
    assert means[0] < least < max(means)


@pytest.mark.slow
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

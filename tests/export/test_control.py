"""The control agent in C."""

import ctypes

import numpy as np
import pytest
from exporting import STRICT, InC, needs_c, passes
from support import assert_same

import ttnn

KEYS = (
    "experiment=control env.id=plants:Point seeds=1 total_steps=800 agent.columns=6 agent.neurons=64 "
    "agent.max_noise=0.1"
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return ttnn.train(*KEYS.split(), "report=false", out=tmp_path_factory.mktemp("control")).folder


@needs_c
@pytest.mark.parametrize("frozen", ["false", "true"])
def test_it_replays_its_vectors(run, frozen):
    passes(ttnn.export_agent(run, f"frozen={frozen}", "steps=1500", out="c"), "test", "sanitize", STRICT)


@needs_c
def test_whole_inputs_and_an_applied_action_give_pythons_bits(run, tmp_path):
    device, agent, luck = InC(run, tmp_path / "c"), ttnn.load_agent(run).train(), np.random.default_rng(0)
    library, state = device.library, device.state
    library.ttnn_action.restype, seen = ctypes.c_double, luck.integers(-5000, 5000, 6, np.int32)
    for step in range(300):
        library.ttnn_act_integers(state, seen.tobytes())
        action = agent.act(seen / 4096)[0].tolist()
        assert [library.ttnn_action(state, head) for head in range(2)] == action
        if step % 3 == 0:
            library.ttnn_applied(state, 1, 4096)
            action[1] = -0.5
        seen, reward = luck.integers(-5000, 5000, 6, np.int32), int(luck.integers(-9000, 0))
        library.ttnn_learn_integers(state, seen.tobytes(), reward, False, step % 50 == 0)
        agent.learn(seen / 4096, reward / 4096, False, step % 50 == 0, action=action)
    assert device.status() == 0
    (tmp_path / "state").write_bytes(device.save())
    assert_same(ttnn.load_agent(run, seed=1, state="state").learned_state(), agent.learned_state())
    device.act([np.nan] * 6)
    assert device.status() == 1

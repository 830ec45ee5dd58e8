import copy
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ALL_AGENTS, ROOT, assert_same, python, steps, systems

import ttnn

CARTPOLE = ("experiment=general", "env=cartpole_v1", "seeds=4")


@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=2)
@given(data=st.data())
def test_a_saved_agent_goes_on_learning_to_the_same_bits(kind, tmp_path_factory, data):
    agent, env = data.draw(systems(kind))
    action, path = (
        agent.act(steps(agent, env, env.reset(), 35)),
        tmp_path_factory.mktemp("saved") / "one.safetensors",
    )
    ttnn.compile_agent(agent).save(path)
    twin, twin_env = ttnn.load_agent(path).train(), copy.deepcopy(env)
    for player, world in ((agent, env), (twin, twin_env)):
        player.learn(*(step := world.step(action)))
        steps(player, world, world.reset(step.done), 20)
    assert_same(twin.state_dict(), agent.state_dict())


def test_save_replaces_only_a_saved_agent(tmp_path, solved):
    agent, mine = ttnn.VotingAgent(1, 2, voting={"neurons": 4}), tmp_path / "notes.txt"
    mine.write_text("mine")
    for path in (mine, tmp_path, solved / "checkpoint.safetensors"):
        with pytest.raises(ttnn.TTNNError, match="choose another"):
            agent.save(path)
    for _ in range(2):
        agent.save(tmp_path / "agent.safetensors")
    assert mine.read_text() == "mine" and len(list(tmp_path.iterdir())) == 2


SAVER = """
import sys, ttnn
agent = ttnn.VotingAgent([int(sys.argv[1])], 2, voting={"columns": int(sys.argv[1])})
print(flush=True), input()
for _ in range(40):
    agent.save("one.safetensors")
    assert ttnn.load_agent("one.safetensors").seeds.item() in (3, 11)
"""


@pytest.mark.slow
def test_two_processes_may_save_to_one_path_and_load_from_it(cli, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    savers = [subprocess.Popen([sys.executable, "-c", SAVER, seed], **pipes) for seed in ("3", "11")]
    for saver in savers:
        saver.stdout.readline()
    for saver in savers:
        saver.stdin.write(b"\n"), saver.stdin.close(), saver.stdout.close()
    assert [saver.wait() for saver in savers] == [0, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["one.safetensors"]


@pytest.mark.parametrize("seeds", [1, 2])
def test_a_thread_saves_an_agent_between_two_calls_of_a_loop_that_learns(cli, seeds):
    agent, seen = ttnn.VotingAgent(seeds, 2, voting={"calibration_steps": 5}), np.ones((seeds, 2)).squeeze()
    stop = threading.Event()

    def loop():
        while not stop.is_set():
            agent.act(seen), agent.learn(seen, 1.0, False, False)

    (thread := threading.Thread(target=loop)).start()
    try:
        for _ in range(8):
            agent.save("a" * 250)
            found = ttnn.load_agent("a" * 250)
            # Three counters that lie far apart in its state, and that each step advances.
            acted, learned = found.fields.memory.clock, found.vote.heads.rewards_met
            assert (acted == found.vote.steps).all() and (
                acted == learned + found.notices.awaits_outcome
            ).all()
    finally:
        stop.set(), thread.join()


@pytest.mark.parametrize("count", [500, pytest.param(10_000, marks=pytest.mark.slow)])
def test_an_interrupt_leaves_an_agent_before_or_after_a_call(count):
    assert (
        python(ROOT / "scripts" / "interrupt.py", f"--interrupts={count}").stdout.count("no wrong bit") == 5
    )

"""What users do with an agent after training: start from it, save it, stop it, ask it, and hand it on."""

import copy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ALL_AGENTS, SMALL, assert_same, assert_same_run, systems
from tasks import Board, Echo, Quiz
from test_agents import steps

import ttnn

CARTPOLE = ("experiment=general", "env=cartpole_v1", "seeds=4")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a run, with a comma")
    ttnn.train(*CARTPOLE, "episodes.warmup=200", out=folder)
    return folder


def test_init_carries_what_was_learned_over_to_a_longer_pole(cli, solved):
    keys = (*CARTPOLE, "env.pole_length=0.55", "episodes.warmup=0", "episodes.test=10")
    assert (
        ttnn.train(*keys, f"init={solved}", out="a").steps.mean()
        > 300
        > 50
        > ttnn.train(*keys, out="b").steps.mean()
    )
    cli("train", *keys, f"init={solved}", "first_seed=90", "agent.rule.value_rate=0.1", "hydra.run.dir=c")
    assert ttnn.load_results("c").steps.mean() > 300


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("experiment=general env=acrobot_v1", "was trained on other spaces"),
        ("experiment=general env=cartpole_v1 agent.neurons=7", "agent.neurons="),
        ("experiment=cartpole_v1", "an agent with"),
    ],
)
def test_init_refuses_what_does_not_fit(refused, solved, keys, message):
    assert message in refused("train", *keys.split(), "seeds=2", f"init={solved}", "hydra.run.dir=a")
    assert not Path("a").exists()


@pytest.mark.parametrize("agent", ["tlearning", "qlearning", "critic"])
def test_init_works_for_the_papers_agents(cli, agent):
    cli("train", *SMALL, f"agent={agent}", "hydra.run.dir=a")
    still = ("clustering.capture=0", "clustering.backoff=0")
    cli("train", *SMALL, f"agent={agent}", "init=a", *still, "hydra.run.dir=b")
    assert torch.equal(*(ttnn.load_agent(name).clustering.weights for name in "ab"))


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


@pytest.mark.parametrize("length", [("episodes.warmup=30", "episodes.test=10"), ("total_steps=3000",)])
def test_a_callback_ends_a_run_cleanly_and_it_can_be_resumed(cli, length):
    seen = []
    ended = ttnn.train(
        *CARTPOLE, *length, out="a", callback=lambda found: seen.append(found.steps_total) or len(seen) == 2
    )
    assert seen[0] < seen[1] == ended.steps_total == ttnn.load_results("a").steps_total
    assert ttnn.train("resume=a").steps_total > seen[1]
    ttnn.train(*CARTPOLE, *length, out="b")
    assert_same_run("a", "b")


@pytest.mark.parametrize("experiment", ["general", "device"])
def test_action_values_are_in_the_tasks_units_and_change_nothing(cli, experiment):
    def task():
        (quiz := Quiz(pay=lambda action, answer: 300.0 if action == answer else 100.0)).length = 1
        return quiz

    ttnn.train(
        f"experiment={experiment}",
        "seeds=1",
        "total_steps=15000",
        "agent.rule.horizon=2",
        "agent.rule.least_exploration=1",
        env=task,
        out="a",
    )
    agent = ttnn.load_agent("a", native=True)
    before = copy.deepcopy(agent.state_dict())
    assert agent.action_values([0.8])[0].tolist() == pytest.approx([100, 300], abs=25)
    assert ttnn.compile_agent(agent).action_values([-0.8])[0].tolist() == pytest.approx([300, 100], abs=25)
    assert_same(agent.state_dict(), before)


def test_an_agent_without_action_values_says_so():
    with pytest.raises(ttnn.TTNNError, match="has no action values"):
        ttnn.TLearningAgent(
            1, ttnn.Encoder([ttnn.Intervals([0])]), clustering={"threshold": 3}
        ).action_values([0.0])


def test_stable_baselines3_scores_a_loaded_agent(solved):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    agent = ttnn.load_agent(solved, seed=2)
    before = copy.deepcopy(agent.state_dict())
    assert evaluate_policy(agent, make_vec_env("CartPole-v1", 2, seed=0), n_eval_episodes=2)[0] > 400
    assert_same(agent.state_dict(), before)


def test_predict_keeps_each_copys_memory_in_its_state(cli):
    ttnn.train("experiment=general", "seeds=1", "total_steps=20000", env=Echo, out="a")
    agent, envs = ttnn.load_agent("a"), gymnasium.vector.SyncVectorEnv([Echo] * 3)
    (seen, _), state, total = envs.reset(seed=0), None, 0
    for _ in range(20):
        actions, state = agent.predict(seen, state)
        seen, rewards, *_ = envs.step(actions)
        total += rewards.sum()
    assert total > 48


def test_predict_takes_one_nested_observation_and_a_mask():
    env = Board()
    agent = ttnn.VotingAgent.from_spaces(env.observation_space, env.action_space)
    action, _ = agent.predict(env.reset(seed=0)[0], action_masks=np.array([0, 0, 1, 0, 1, 0, 0]))
    assert action.tolist() == [2, 1] and agent.training

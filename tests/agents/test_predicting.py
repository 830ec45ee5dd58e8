import copy

import gymnasium
import numpy as np
import pytest
from support import assert_same
from tasks import Board, Echo

import ttnn


@pytest.mark.slow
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


@pytest.mark.slow
def test_predict_takes_one_nested_observation_and_a_mask():
    env = Board()
    agent = ttnn.VotingAgent.from_spaces(env.observation_space, env.action_space)
    action, _ = agent.predict(env.reset(seed=0)[0], action_masks=np.array([0, 0, 1, 0, 1, 0, 0]))
    assert action.tolist() == [2, 1] and agent.training

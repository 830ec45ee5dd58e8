import gymnasium
import pytest
from gymnasium import spaces
from tasks import Coin

import ttnn


def total_reward(agent, env, as_action=int):
    observation, total, done = env.reset(seed=5)[0], 0.0, False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(as_action(agent.act(observation)))
        total, done = total + reward, terminated or truncated
    return total


@pytest.mark.parametrize("experiment", ["general", "gymnasium agent.initial_value=0"])
@pytest.mark.parametrize(
    "shown",
    [
        {"observation_space": spaces.Discrete(2, start=5), "faces": (5, 6)},
        {
            "observation_space": spaces.Dict({"a": spaces.Discrete(2, start=-9)}),
            "faces": ({"a": -9}, {"a": -8}),
        },
    ],
)
def test_a_loaded_agent_plays_its_task_as_that_presents_itself(shown, experiment):
    def task():
        return Coin(action_space=spaces.Discrete(2, start=-1), **shown)

    ttnn.train(*f"experiment={experiment} seeds=1 episodes.warmup=100".split(), env=task, out="a")
    agent = ttnn.load_agent("a", seed=1)
    assert total_reward(agent, task()) == total_reward(ttnn.compile_agent(agent), task()) == 20
    with pytest.raises(ttnn.TTNNError, match="categories"):
        ttnn.load_agent("a", seed=1, native=False).act(5)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["cartpole_v1", "general"])
def test_an_agent_from_the_twin_plays_gymnasiums_cartpole(experiment):
    ttnn.train(f"experiment={experiment}", "env=cartpole_v1", "seeds=1", "episodes.warmup=150", out="a")
    assert total_reward(ttnn.load_agent("a", 1), gymnasium.make("CartPole-v1")) == 500


def test_a_loaded_agent_gives_the_grids_actions():
    ttnn.train(
        "experiment=general", "seeds=1", "episodes.warmup=50", "episodes.test=1", env="Pendulum-v1", out="a"
    )
    agent = ttnn.compile_agent(ttnn.load_agent("a", 1))
    assert total_reward(agent, gymnasium.make("Pendulum-v1"), lambda action: action[0].numpy()) > -600

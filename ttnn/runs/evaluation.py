"""Learned weights, frozen, on episodes that no training run has seen."""

from typing import Any

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.runs import build
from ttnn.runs.config import Config
from ttnn.runs.keys import with_changes
from ttnn.runs.run import Run

FIRST_EPISODE = 2**40
DEFAULT_EPISODES = 200


def frozen_config(trained: Config, episodes: int = DEFAULT_EPISODES) -> Config:
    return with_changes(
        trained, {"episodes.warmup": 0, "episodes.test": episodes, "exploration.name": "none"}
    )


def frozen_run(config: Config, task: build.Task) -> Run:
    """Load the learned state into its agent, then play it."""
    run = Run(config, task=task)
    run.agent.eval()
    run.env.episode.fill_(FIRST_EPISODE)
    return run


def frozen_copy(trained: Run, episodes: int = DEFAULT_EPISODES) -> Run:
    run = frozen_run(frozen_config(trained.config, episodes), trained.task)
    run.agent.load_state_dict(trained.agent.state_dict())
    return run


def record(run: Run, seed: int) -> dict[str, np.ndarray]:
    """One seed's first episode of a frozen run that has not been played yet, step by step."""
    row = seed - run.config.first_seed
    agent: Agent = build.build_agent(run.config, run.task, [seed]).eval()
    agent.load_state_dict({name: state[row : row + 1] for name, state in run.agent.state_dict().items()})
    env = build.build_env(run.config, [seed])
    env.episode.fill_(FIRST_EPISODE)
    trace: dict[str, list[Any]] = {
        name: [] for name in ("observation", "volley", "cluster", "action", "reward")
    }
    agent.get_submodule("reinforcement").register_forward_pre_hook(
        lambda _, given: trace["cluster"].append(int(given[0]))
    )
    with torch.inference_mode():
        observation, done = env.reset(), False
        while not done:
            trace["observation"].append(observation[0].tolist())
            trace["volley"].append(agent.encoder(agent._inputs(observation))[0].numpy())
            action = agent.act(observation)
            step = env.step(action)
            agent.learn(*step)
            trace["action"].append(int(action))
            trace["reward"].append(float(step.reward))
            observation, done = step.observation, bool(step.done)
    env.close()
    arrays = {name: np.array(values) for name, values in trace.items()}
    return arrays | {"seed": np.array(seed), "variables": np.array(env.variables)}

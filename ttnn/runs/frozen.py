"""Runs of frozen agents, on episodes that training has not seen."""

from ttnn.agents.parts import Task
from ttnn.config.keys import with_changes
from ttnn.config.schema import Config
from ttnn.config.section import Custom
from ttnn.runs.run import Run

FIRST_EPISODE = 2**40
DEFAULT_EPISODES = 200


def frozen_config(trained: Config, episodes: int = DEFAULT_EPISODES) -> Config:
    return with_changes(
        trained,
        {
            "episodes.warmup": 0,
            "episodes.test": episodes,
            "exploration.name": "none",
            "total_steps": None,
            "objective": "score",
            "evaluation.every": None,
            "env.endless": False,
        },
    )


def frozen_run(config: Config, task: Task, custom: Custom) -> Run:
    """Load the learned state into its agent, then play it."""
    run = Run(config, task=task, custom=custom._replace(teacher=None))
    run.agent.eval()
    run.env.episode.fill_(FIRST_EPISODE)
    return run


def frozen_copy(trained: Run, episodes: int = DEFAULT_EPISODES) -> Run:
    run = frozen_run(frozen_config(trained.config, episodes), trained.task, trained.custom)
    run.agent.load_state_dict(trained.agent.state_dict())
    return run

"""One seed's episode, step by step, with its spikes and some pictures."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import torch

from ttnn.agents.control.teacher import Teacher
from ttnn.config import build
from ttnn.config.keys import with_changes
from ttnn.engines.eager import play_step
from ttnn.nn.neurons import NO_WINNER
from ttnn.runs.frozen import FIRST_EPISODE
from ttnn.runs.run import Run
from ttnn.spaces.actions import Actions

MOST_FRAMES = 240
MOST_PLOTTED = 2000
LARGEST_PICTURE = 800  # pixels along a side


class Recording(NamedTuple):
    trace: dict[str, np.ndarray]  # as in trajectory.npz
    sketches: dict[int, Any]  # by step, evenly spaced: what the task's `sketch` gave before it
    action_names: tuple[str, ...]  # of the agent's one head; none if it has several
    actions: Actions
    units: dict[str, str]


def action_names(run: Run) -> tuple[str, ...]:
    """Names each action as the task takes it. For an agent with several heads, the values of the first."""
    if (actions := run.env.interface.actions).is_smooth:
        return ()
    if len(run.agent.head_sizes) > 1:
        return tuple(f"{value:g}" for value in actions.heads[0].values)
    return run.env.action_names or tuple(map(actions.name, range(actions.count)))


def record(run: Run, seed: int, films: bool = True, teacher: Teacher | None = None) -> Recording:
    """One seed's first frozen episode, or its teacher's. Without a film, a long one is cut off."""
    row = seed - run.config.first_seed
    config = with_changes(run.config, {"env.endless": False})
    agent = build.build_agent(run.config, run.task, [seed], run.custom).eval()
    agent.load_state_dict({name: state[row : row + 1] for name, state in run.agent.state_dict().items()})
    trace: dict[str, list[Any]] = {
        name: [] for name in ("observation", "volley", "cluster", "action", "reward")
    }
    sketches = {}
    stride = 1
    with (
        contextlib.closing(build.build_env(config, [seed], run.custom, run.task)) as env,
        agent.played_by_engine(),
    ):
        env.episode.fill_(FIRST_EPISODE)
        with env.while_rendering() if films else contextlib.nullcontext():
            observation = env.reset()
            done = False
            while not done and (films or len(trace["action"]) < MOST_PLOTTED):
                if (number := len(trace["action"])) % stride == 0 and films:
                    sketch = env.sketch(observation[0].tolist())
                    if isinstance(sketch, np.ndarray):
                        skip = -(-max(sketch.shape[:2]) // LARGEST_PICTURE)
                        sketch = sketch[::skip, ::skip].copy()
                    sketches[number] = sketch
                if len(sketches) > MOST_FRAMES:
                    stride *= 2
                    sketches = {step: sketch for step, sketch in sketches.items() if step % stride == 0}
                inputs = agent.checked_inputs(observation)
                winners = agent.cluster_winners(inputs)
                trace["observation"].append(observation[0].tolist())
                trace["volley"].append(agent.input_volley(inputs)[0].numpy())
                trace["cluster"].append(NO_WINNER if winners is None else winners[0].tolist())
                action, step = play_step(agent, env, observation, torch.tensor([True]), teacher)
                trace["action"].append(action[0].tolist())
                trace["reward"].append(float(step.reward))
                observation = step.observation
                done = bool(step.done)
    arrays = {name: np.array(values) for name, values in trace.items()}
    if (actions := env.interface.actions).is_smooth:
        arrays["action"] = actions.numbers_for(arrays["action"].reshape(-1, len(actions.heads)))
    arrays |= {"seed": np.array(seed), "variables": np.array(env.variables)}
    return Recording(
        arrays,
        sketches,
        action_names(run) * (len(agent.head_sizes) == 1),
        env.interface.actions,
        {x.name: x.unit for x in env.interface.numbers},
    )

"""`act` and `learn` in a user's own loop, beside a step of the task."""

import functools

import gymnasium
import numpy as np

import ttnn
from benchmarks.measuring import bare_rate, best_rate, in_turns
from ttnn.config import build
from ttnn.config.presets import compose


def own_loop_rate(experiment: str, mask: np.ndarray | None = None, steps: int = 20_000) -> float:
    """Pairs of calls a second, on steps of CartPole-v1 that such an agent has played before."""
    config, env = compose(f"experiment={experiment}", "env=gymnasium"), gymnasium.make("CartPole-v1")
    task = build.find_task(config)
    agent = build.build_agent(config, task, 1)
    agent.interface = task.interface
    fast = agent if isinstance(agent, ttnn.VotingAgent) else ttnn.compile_agent(agent)
    observation, played = env.reset(seed=0)[0], []
    for _ in range(steps):
        step = env.step(int(fast.act(observation)))[:4]
        fast.learn(*step)
        played.append((observation, step))
        observation = env.reset()[0] if step[2] or step[3] else step[0]

    def work() -> None:
        for observation, step in played:
            int(fast.act(observation, mask=mask))
            fast.learn(*step, mask=mask)

    return best_rate(work, steps, 1)


def table() -> list[list[str]]:
    cases = {
        "a bare step of CartPole-v1": functools.partial(bare_rate, lambda: gymnasium.make("CartPole-v1")),
        "the voting agent": functools.partial(own_loop_rate, "general"),
        "the same with a mask": functools.partial(own_loop_rate, "general", np.ones(2, np.int8)),
        "the critic, by `compile_agent`": functools.partial(own_loop_rate, "cartpole_v1"),
    }
    times = {label: 1e6 / rate for label, rate in in_turns(cases).items()}
    bare = next(iter(times.values()))
    rows = [[label, f"{time:.1f}", f"{time / bare:.2f}"] for label, time in times.items()]
    return [["`act` and `learn` together", "µs", "in bare steps"], *rows]

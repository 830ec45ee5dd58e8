"""The voting agent and stable-baselines3's PPO, each with its defaults, race to a task's threshold.

Each is a process of its own, timed from its start until the mean of its last 100 episodes is there.
Install stable-baselines3 yourself; ttnn does not depend on it.
"""

import argparse
import collections
import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

import gymnasium

TASKS = ("CartPole-v1", "Acrobot-v1")
MOST_STEPS = 500_000


class Finish(gymnasium.Wrapper):
    """Prints the steps and leaves the process, once the task is solved."""

    def __init__(self, task: str) -> None:
        super().__init__(gymnasium.make(task))
        self.returns: collections.deque[float] = collections.deque(maxlen=100)
        self.threshold, self.total, self.steps = gymnasium.spec(task).reward_threshold or 0, 0.0, 0

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.total, self.steps = self.total + float(result[1]), self.steps + 1
        if result[2] or result[3]:
            self.returns.append(self.total)
            self.total = 0.0
            if len(self.returns) == 100 and statistics.fmean(self.returns) >= self.threshold:
                print(self.steps, flush=True)
                sys.exit()
        return result


def voting(env: Finish, seed: int) -> None:
    import ttnn

    agent = ttnn.VotingAgent.from_spaces(env.observation_space, env.action_space, [seed])
    observation, _ = env.reset(seed=seed)
    for _ in range(MOST_STEPS):
        observation, reward, terminated, truncated, _ = env.step(int(agent.act(observation)))
        agent.learn(observation, reward, terminated, truncated)
        if terminated or truncated:
            observation, _ = env.reset()


def ppo(env: Finish, seed: int) -> None:
    from stable_baselines3 import PPO

    PPO("MlpPolicy", env, seed=seed).learn(MOST_STEPS)


SIDES = {"voting": voting, "ppo": ppo}


def timed(side: str, task: str, seed: int) -> tuple[float, int]:
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, __file__, "--play", side, task, str(seed)], stdout=subprocess.PIPE
    ) as job:
        assert job.stdout is not None
        if not (steps := job.stdout.readline()):
            sys.exit(f"{side} did not solve {task} with seed {seed} in {MOST_STEPS:,} steps")
        return time.perf_counter() - start, int(steps)


def race(seeds: list[int]) -> None:
    print(f"The first run after installing, which also compiles: {timed('voting', TASKS[0], 1)[0]:.1f} s\n")
    print(
        "| task | seed | voting, s | its steps | PPO, s | its steps | ratio of times |\n" + "|---" * 7 + "|"
    )
    for task in TASKS:
        for seed in seeds:
            (ours, our_steps), (theirs, their_steps) = (timed(side, task, seed) for side in SIDES)
            cells = f"{ours:.1f} | {our_steps:,} | {theirs:.1f} | {their_steps:,} | {theirs / ours:.1f}"
            print(f"| {task} | {seed} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[100_001, 100_002, 100_003])
    parser.add_argument("--play", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.play:
        side, task, seed = options.play
        return SIDES[side](Finish(task), int(seed))
    if not importlib.util.find_spec("stable_baselines3"):
        sys.exit("This needs stable-baselines3.")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["TTNN_CACHE_DIR"] = empty
        return race(options.seeds)


if __name__ == "__main__":
    main()

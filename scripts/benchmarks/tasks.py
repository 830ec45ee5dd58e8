"""Users' tasks and the twins, beside the bare tasks."""

import functools
import importlib.util
import sys
from collections.abc import Callable

import gymnasium
from learning.adapters import MinAtar

from benchmarks.measuring import bare_rate, gymnax_rate, in_turns, run_rate
from benchmarks.rules import EXAMPLES

RUNS = {
    "general": "experiment=general env=cartpole_v1 seeds=256 episodes.warmup=200",
    "basic": "experiment=general env=cartpole_v1 seeds=256 episodes.warmup=200 agent=voting_basic",
    "cartpole": "env.id=CartPole-v1 seeds=1 threads=1 total_steps=1e5",
    "hopper": "env.id=Hopper-v5 seeds=1 threads=1 total_steps=3e4",
    "control": "experiment=control env.id=Hopper-v5 seeds=1 threads=1 total_steps=3e4",
    "heater": "experiment=control env.id=plants:Heater seeds=16",
    "breakout": "env.id=learning.adapters:MinAtar seeds=1 threads=1 total_steps=1e5",
    "acrobot": "experiment=acrobot seeds=8 threads=1",
    "acrobot on two": "experiment=acrobot seeds=8 threads=2",
    "acrobot twin": "experiment=acrobot env=acrobot_v1 seeds=512",
    "mountaincar twin": "experiment=mountaincar env=mountaincar_v0 seeds=512",
}
RATIOS = {
    "`experiment=general` on the CartPole twin, 256 seeds": ("general", "CartPole-v1"),
    "`agent=voting_basic` there": ("basic", "CartPole-v1"),
    "`env.id=CartPole-v1`, one seed": ("cartpole", "CartPole-v1"),
    "`env.id=Hopper-v5`, one seed": ("hopper", "Hopper-v5"),
    "the control agent there": ("control", "Hopper-v5"),
    "the control agent on the heater, a kernel task, 16 seeds": ("heater", "CartPole-v1"),
    "MinAtar's Breakout, one seed": ("breakout", "Breakout"),
    "the critic on Acrobot-v1, 8 seeds, one core": ("acrobot", "Acrobot-v1"),
    "the same on two cores": ("acrobot on two", "acrobot"),
    "the same with the worker's start and end": ("acrobot on two, whole", "acrobot"),
    "the critic on `acrobot_v1`, 512 seeds": ("acrobot twin", "Acrobot-v1"),
    "the critic on `mountaincar_v0`, 512 seeds": ("mountaincar twin", "MountainCar-v0"),
}
TASKS: dict[str, Callable[[], gymnasium.Env]] = {
    **{
        x: functools.partial(gymnasium.make, x)
        for x in ("Acrobot-v1", "CartPole-v1", "MountainCar-v0", "Hopper-v5")
    },
    "Breakout": MinAtar,
}
OPTIONAL = {"mujoco": ("hopper", "control", "Hopper-v5"), "minatar": ("breakout", "Breakout")}


def table() -> list[list[str]]:
    sys.path.append(str(EXAMPLES))
    cases = {task: functools.partial(bare_rate, make) for task, make in TASKS.items()}
    cases |= {name: functools.partial(run_rate, keys) for name, keys in RUNS.items()}
    cases["acrobot on two, whole"] = functools.partial(run_rate, RUNS["acrobot on two"], True)
    for name in (
        x for package, names in OPTIONAL.items() if not importlib.util.find_spec(package) for x in names
    ):
        del cases[name]
    ratios = [row for row in RATIOS.items() if row[1][0] in cases]
    if importlib.util.find_spec("gymnax"):
        for label, (name, task) in RATIOS.items():
            if name.endswith(" twin"):
                cases[f"gymnax's {task}"] = functools.partial(gymnax_rate, task)
                ratios.append((label, (name, f"gymnax's {task}")))
    rates, rows = in_turns(cases), [["what", "steps/s", "beside", "ratio of speeds"]]
    for label, (name, other) in ratios:
        beside = "one core" if other in RUNS else other if "gymnax" in other else f"bare {other}"
        rows.append([label, f"{rates[name]:,.0f}", beside, f"{rates[name] / rates[other]:,.2f}"])
    return rows

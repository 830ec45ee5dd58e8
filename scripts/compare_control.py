"""The tables of docs/control.md: the control agent's one setting on Gymnasium's tasks and on three plants."""

import copy
import importlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import tables
import torch
from benchmarks.rules import EXAMPLES

from ttnn.agents.control.kernel import ACTIONS
from ttnn.agents.control.linear import ACTION_ONE, LARGEST_WEIGHT
from ttnn.agents.control.teacher import Teacher
from ttnn.config.presets import compose
from ttnn.engines.base import NO_LIMIT
from ttnn.engines.eager import TorchEngine
from ttnn.reports.recording import record
from ttnn.reports.tables import figure
from ttnn.runs import stored
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run

TASKS = {
    "Hopper-v5": (1_000_000, "PPO 2,410, TQC 3,754"),
    "Walker2d-v5": (1_000_000, "PPO 3,479, TRPO 4,933"),
    "HalfCheetah-v5": (1_000_000, "PPO 5,819, TQC 12,090"),
    "Pendulum-v1": (100_000, "TD3 −152"),
    "MountainCarContinuous-v0": (100_000, "SAC 94.7, ARS 96.7"),
    "InvertedPendulum-v5": (100_000, ""),
    "InvertedDoublePendulum-v5": (100_000, "held back"),
    "Reacher-v5": (100_000, "held back"),
}
PLANTS = ("Heater", "Point", "Motor")
FRESH_EPISODES = 20
Row = list[str]


def trained(task: str, steps: int, *keys: str) -> Run:
    """With ten evaluations on the way."""
    given = (f"env.id={task}", f"total_steps={steps}", f"evaluation.every={steps // 10}", "first_seed=800001")
    return stored.new_run(
        compose("experiment=control", *given, "seeds=5", "evaluation.episodes=5", *keys)
    ).finish()


def frozen(run: Run, is_best: bool = False) -> Run:
    found = frozen_copy(run, FRESH_EPISODES)
    if is_best and run.best:
        found.agent.load_state_dict(run.best.state())
    return found


def scores(run: Run, is_best: bool = False) -> np.ndarray:
    return frozen(run, is_best).finish().scores.mean(1)


def controller_of(plant: str) -> Any:
    return getattr(importlib.import_module("plants"), f"{plant.lower()}_controller")


def scores_of_controller(run: Run, plant: str) -> np.ndarray:
    """On the episodes of `scores`."""
    with frozen(run) as other:
        engine = TorchEngine(other.agent, other.env)
        engine.teacher = Teacher(controller_of(plant), NO_LIMIT)
        return engine.advance(FRESH_EPISODES).returns.double().mean(1).numpy()


def _summary(run: Run, unit: Any = 1.0) -> Row:
    best = scores(run, True) / unit
    worst = best.max() if np.any(unit != 1.0) else best.min()
    return [figure(float(f"{x:.4g}")) for x in (np.median(best), worst, np.median(scores(run) / unit))]


def gymnasium_rows(keys: list[str]) -> Iterator[Row]:
    yield ["task", "steps", "best agent", "its worst seed", "last agent", "published"]
    for task, (steps, published) in TASKS.items():
        yield [task, f"{steps:,}", *_summary(trained(task, steps, *keys)), published]


def _taught(plant: str) -> str:
    return f"agent.teacher=plants:{plant.lower()}_controller"


def plant_rows(keys: list[str]) -> Iterator[Row]:
    yield ["cost over the controller's", "best agent", "its worst seed", "last agent"]
    for is_taught in (False, True):
        for plant in PLANTS:
            run = trained(f"plants:{plant}", 100_000, "seeds=16", *[_taught(plant)] * is_taught, *keys)
            label = plant.lower() + ", after a teacher" * is_taught
            yield [label, *_summary(run, scores_of_controller(run, plant))]


def _settled(run: Run, teacher: Teacher | None = None) -> list[str]:
    """Medians over the seeds, in the last 50 steps before a jump."""
    traces = [record(run, seed, False, teacher).trace for seed in run.seeds.tolist()]
    is_settled = np.arange(300) % 150 >= 100
    errors = [-x["reward"][is_settled].mean() for x in traces]
    moves = [abs(np.diff(x["action"][:, 0], prepend=0))[is_settled].mean() for x in traces]
    return [f"{np.median(x):.3f}" for x in (errors, moves)]


def heater_rows(keys: list[str]) -> Iterator[Row]:
    yield ["frozen on the heater", "settled error, °C", "change of power a step"]
    for label, more in (("the best agent", []), ("the same after a teacher", [_taught("Heater")])):
        run = frozen(trained("plants:Heater", 100_000, "seeds=32", *more, *keys), True)
        yield [label, *_settled(run)]
    yield ["the hand-tuned controller", *_settled(run, Teacher(controller_of("Heater"), NO_LIMIT))]


def weakened_rows(keys: list[str]) -> Iterator[Row]:
    """A taught agent goes on for 100,000 steps on a heater that has lost a fifth of its power."""
    before = trained("plants:Heater", 100_000, "seeds=16", _taught("Heater"), *keys)
    yield ["cost on the weaker heater", "in the last fifth", "frozen afterwards"]
    for label, learns in (("frozen", False), ("learning", True)):
        run = Run(
            compose(
                "experiment=control",
                "env.id=plants:Heater",
                "env.kwargs.gain=40",
                "seeds=16",
                "first_seed=800001",
                *keys,
            )
        )
        run.agent.load_state_dict(copy.deepcopy(before.agent.state_dict()))
        run.agent.train(learns)
        yield [label, *(f"{-x.mean():.1f}" for x in (Results.of(run.finish()).scores, scores(run)))]


def life_rows(keys: list[str]) -> Iterator[Row]:
    yield ["cost, and largest weight, after", "2 M steps", "10 M", "20 M"]
    for plant in PLANTS:
        for more in ([], [_taught(plant)]):
            given = (
                f"env.id=plants:{plant}",
                "total_steps=2e7",
                "seeds=2",
                "first_seed=800001",
                *more,
                *keys,
            )
            run, cells = stored.new_run(compose("experiment=control", *given)), []
            run.play_up_to(12_000)  # the teacher's steps, which are slow
            for goal in (2_000_000, 10_000_000, 20_000_000):
                run.play_up_to(goal)
                state = run.agent.state_dict()
                weights = torch.cat(
                    [state["rows"][..., ACTIONS:].flatten(), state["linear.weights"].flatten()]
                )
                cells.append(f"{-scores(run).mean():.4g}, {weights.abs().max() / ACTION_ONE:.1f}")
            yield [plant.lower() + ", after a teacher" * bool(more), *cells]
    print(f"A weight of 1 is half an action's range; they saturate at {LARGEST_WEIGHT // ACTION_ONE}.")


if __name__ == "__main__":
    sys.path.append(str(EXAMPLES))
    makers = (gymnasium_rows, plant_rows, heater_rows, weakened_rows, life_rows)
    tables.main(__doc__, {x.__name__.replace("_rows", ""): x for x in makers})

"""Whole runs from Python: the command line's jobs, with its overrides. They import their libraries late."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ttnn import files
from ttnn.agents.base import Agent
from ttnn.config.section import Custom
from ttnn.config.tasks import FALLBACK_MAX_STEPS
from ttnn.custom.agents import KEY, name_of
from ttnn.custom.tasks import CustomCartPole, CustomTask, is_a_cartpole, is_kernel_task
from ttnn.envs.cartpole import CartPoleParams
from ttnn.envs.gym.boundary import gymnasium, python_name
from ttnn.errors import SettingError, TTNNError, show
from ttnn.runs import results, stored
from ttnn.runs.checkpoint import Checkpoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Folder = str | os.PathLike[str]


class Results(results.Results):
    """`seeds` is int64 [seeds]; `steps`, `returns` and `ends` are [seeds, episodes]; `summary` is a dict.

    With `evaluation.every`, `evaluations` is [seeds, evaluations].
    """

    _agent_class: type | None = None

    @staticmethod
    def _of(found: results.Results, agent: type | None = None) -> "Results":
        fields = {field.name: getattr(found, field.name) for field in dataclasses.fields(found)}
        public = Results(**fields)
        vars(public)["_agent_class"] = agent
        return public

    @functools.cached_property
    def agent(self) -> Agent:
        """A frozen copy of these results' agent. A callback must take it before it returns."""
        if self.folder is None or self.kind != "train":
            raise TTNNError("these results are of no training run, so they have no agent; use load_agent")
        saved = Checkpoint.read(self.folder)
        if not np.array_equal(saved.episodes.steps.numpy(), self.steps):
            raise TTNNError("the run has gone on since these results; take their agent within the callback")
        return stored.agent_of(saved, None, Custom(agent=self._agent_class))

    def plot(self, ax: Any = None) -> "Figure":
        """The scores across seeds, episode by episode: on this matplotlib Axes, or in a new figure."""
        from ttnn.reports import figures

        if ax is None:
            return figures.learning(self)
        if not hasattr(ax, "fill_between"):
            raise SettingError("ax", type(ax).__name__, "must be one matplotlib Axes")
        figures.draw_learning(ax, self)
        ax.legend(fontsize="small")
        return ax.get_figure(root=True)

    def __repr__(self) -> str:
        from ttnn.reports import tables

        return tables.as_text(tables.run_table(self))


def _texts(overrides: Sequence[Any]) -> list[str]:
    for text in overrides:
        if not isinstance(text, str) or "=" not in text or text.startswith("-"):
            raise TTNNError(
                f"{show(repr(text))}: each override must be one KEY=VALUE text; for a sweep, "
                "call it in a loop"
            )
    return list(overrides)


def _custom(given: list[str], env: Any, agent: Any) -> Custom:
    """An id goes into `given` instead."""
    from ttnn.config.overrides import key_of, quoted

    if agent is not None:
        name_of(agent)
    for key, value in ((KEY, agent), ("env.id", env), ("env", env)):
        for text in given:
            if (
                value is not None
                and key_of(text) == key
                and text != "env=gymnasium"
                and not (is_a_cartpole(env) and text.startswith("env=cartpole"))
            ):
                raise TTNNError(
                    f"{text} contradicts the argument {key.partition('.')[0]}=; give only one of them"
                )
    if is_kernel_task(type(env)):
        raise SettingError(
            "env", type(env).__name__, "must be the class itself; env.kwargs passes it keywords"
        )
    if env is not None and not isinstance(env, str) and not callable(env):
        raise SettingError(
            "env", env, "must be an id, a class or a factory: each seed needs a copy of its own"
        )
    if isinstance(env, str):
        given.append(f"env.id={quoted(env)}")
    return Custom(None if isinstance(env, str) else env, agent)


def train(
    *overrides: str,
    env: str | Callable[..., Any] | None = None,
    agent: type | None = None,
    out: Folder | None = None,
    callback: Callable[[Results], Any] | None = None,
    teacher: Callable[[Any], Any] | None = None,
) -> Results:
    """As `ttnn train OVERRIDES`, with the same files and the same bits. `"resume=DIR"` continues a run.

    env: a Gymnasium task's id, its class, or a function that makes one; or a kernel task's class.
    agent: an `Agent`, `KernelAgent` or `TLearningKernel` of your own, as a class.
    out: the run's folder; by default a new one under outputs/.
    callback: gets the results so far after each round, about once a second. A true value ends the run there,
        with all its files, and `resume=` can continue it. The results' `agent` is a copy of the agent.
    teacher: for `experiment=control`, a function from an observation to an action, which plays the first
        `agent.teacher_steps` steps.
    """
    from ttnn.config import overrides as syntax
    from ttnn.config import presets
    from ttnn.jobs import train as job

    given = _texts(overrides)
    custom = _custom(given, env, agent)
    folder = None if out is None else files.as_path("out", out)
    if callback is not None and not callable(callback):
        raise SettingError("callback", callback, "must be a function that takes the results so far")
    if teacher is not None and not callable(teacher):
        raise SettingError("teacher", teacher, "must be a function from an observation to an action")
    launch = job.Launch(
        custom._replace(teacher=teacher),
        callback=None if callback is None else lambda found: callback(Results._of(found, agent)),
    )
    if where := syntax.take_path(given, "resume"):
        if folder is not None and folder.resolve() != where.resolve():
            raise SettingError("out", out, "must be left out, since a run resumes in its own folder")
        return Results._of(job.resume(where, syntax.parse_overrides(given), launch), agent)
    given = syntax.with_quoted_folders(given)
    if folder is not None:
        given.append(f"hydra.run.dir={syntax.quoted(str(folder))}".replace("${", "\\${"))
    if (teacher or env is not None) and not any(syntax.key_of(text) == "experiment" for text in given):
        named = [*given, *([f"{KEY}=..."] if agent and not is_kernel_task(env) else []), "env.id=..."]
        implied = presets.implied({key: x for key, x in syntax.typed_values(named).items() if key != "env"})
        given[:0] = (
            ["experiment=control"] if teacher else ["experiment=sv2"] if is_a_cartpole(env) else implied
        )
    if teacher is not None:
        given.append(f"agent.teacher={syntax.quoted(python_name(teacher))}")
    if env is not None and not is_a_cartpole(env):
        given.append("env=gymnasium")
    if custom.env is not None:
        given = [
            f"env.fallback_max_steps={FALLBACK_MAX_STEPS}",
            *given,
            f"env.id={syntax.quoted(python_name(custom.env))}",
        ]
    if custom.agent is not None:
        given.append(f"{KEY}={syntax.quoted(name_of(custom.agent))}")
    for text in given:
        if syntax.key_of(text).startswith("hydra") and syntax.key_of(text) not in (
            "hydra.run.dir",
            "hydra.searchpath",
        ):
            raise TTNNError(f"{text}: only the command line has Hydra's launchers and options")
    config, settings = presets.compose_run(given, agent)
    with syntax.readable_errors(given):
        folder = folder or Path(settings.run.dir)
    launch = launch._replace(
        typed=[syntax.key_of(text) for text in overrides], hydra_files=presets.hydra_files(config, settings)
    )
    return Results._of(job.start(config, folder, launch), agent)


def evaluate(
    run: Folder,
    *overrides: str,
    env: str | Callable[..., Any] | None = None,
    agent: type | None = None,
    out: Folder | None = None,
) -> Results:
    """Does what `ttnn evaluate run=RUN OVERRIDES` does.

    A task or an agent that came from Python is passed again.
    """
    from ttnn.config import overrides as syntax
    from ttnn.jobs import evaluate as job

    given = _texts(overrides)
    custom = _custom(given, env, agent)
    typed_folder = syntax.take_path(given, "out", "hydra.run.dir")
    changes = syntax.parse_overrides(given) | (
        {} if env is None or is_a_cartpole(env) else {"env": "gymnasium"}
    )
    folder = typed_folder if out is None else files.as_path("out", out)
    return Results._of(job.evaluate(files.as_path("run", run), changes, folder, custom))


def inspect_seed(
    run: Folder,
    *overrides: str,
    env: Callable[..., Any] | None = None,
    agent: type | None = None,
    teacher: Callable[[Any], Any] | None = None,
    out: Folder | None = None,
) -> dict[str, np.ndarray]:
    """Does what `ttnn inspect run=RUN OVERRIDES` does. Returns the arrays of probe.npz, by name."""
    from ttnn.config import overrides as syntax
    from ttnn.inspection import job

    given = _texts(overrides)
    custom = _custom(given, env, agent)._replace(teacher=teacher)
    folder = None if out is None else files.as_path("out", out)
    return job.inspect(files.as_path("run", run), syntax.parse_overrides(given), folder, custom)[0]


def export_agent(run: Folder, *overrides: str, agent: type | None = None, out: Folder | None = None) -> Path:
    """Does what `ttnn export run=RUN OVERRIDES` does.

    Returns the folder. An agent of your own is passed again.
    """
    from ttnn.config import overrides as syntax
    from ttnn.export import job

    given = _texts(overrides)
    custom = _custom(given, None, agent)
    folder = None if out is None else files.as_path("out", out)
    return job.export(files.as_path("run", run), syntax.parse_overrides(given), folder, custom.agent)


def as_gymnasium(task: type, **keywords: Any) -> Any:
    """A `KernelTask` or a `CartPoleKernel` as a Gymnasium environment. keywords: for its `__init__`."""
    if not is_kernel_task(task):
        raise SettingError(
            "task", task, "must be a subclass of ttnn.KernelTask or CartPoleKernel, the class itself"
        )
    gymnasium()
    from ttnn.custom.gymnasium import KernelEnv

    if is_a_cartpole(task):
        return KernelEnv(CustomCartPole(1, task, CartPoleParams(), keywords))
    return KernelEnv(CustomTask(1, task, keywords, fallback_max_steps=FALLBACK_MAX_STEPS))


def load_results(folder: Folder) -> Results:
    """What `train`, `evaluate` or `report` wrote into this folder."""
    path = files.as_path("folder", folder)
    if not (path / "summary.json").exists():
        if (path / "checkpoint.safetensors").exists():
            raise TTNNError(f"{path} is not finished; continue it with ttnn train resume={path}")
        if inner := sorted(str(found.parent) for found in path.glob("*/summary.json")):
            raise TTNNError(f"{path} holds several results; name one of them: {show(inner)}")
    return Results._of(results.Results.read(path))

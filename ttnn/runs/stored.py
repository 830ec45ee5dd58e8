"""Starting from a stored run: loading its agent, and changing its configuration. No code runs from a file."""

import contextlib
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ttnn.agents.base import Agent, diagnostics_of
from ttnn.agents.parts import Task
from ttnn.agents.saving import is_saved_agent
from ttnn.arguments import checked_int
from ttnn.config import build
from ttnn.config.keys import NAMED_GROUPS, check_resumable, with_changes
from ttnn.config.schema import Config
from ttnn.config.section import Custom
from ttnn.custom.agents import KEY, name_of
from ttnn.envs.gym.boundary import python_name
from ttnn.errors import SettingError, TTNNError, show
from ttnn.files import as_path
from ttnn.runs import curves
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.device_state import load_into
from ttnn.runs.loading import SavedAgent
from ttnn.runs.run import Run
from ttnn.runs.starting import start_from
from ttnn.spaces.interface import Interface
from ttnn.tensor_files import reading

log = logging.getLogger(__name__)


def _last_name(text: str) -> str:
    return re.split(r"[.:]", text.strip("<>"))[-1]


def _check_class_is_named(target: str | None, named: str | None) -> None:
    if target is not None and (not named or _last_name(named) != _last_name(target)):
        advice = f"name it again to allow that: {KEY}={target}, or agent= in Python"
        raise SettingError(KEY, target, f"is code, which a stored run cannot bring; {advice}")


def changed_config(stored: Config, changes: Mapping[str, Any], custom: Custom = Custom()) -> Config:
    """A stored configuration with the user's changes. The engine and the device are chosen afresh."""
    changes = {f"{key}.name" if key in NAMED_GROUPS else key: value for key, value in changes.items()}
    if custom.agent is not None:
        changes[KEY] = name_of(custom.agent)
    if custom.teacher is not None and stored.teacher is None:
        raise SettingError("agent.teacher", None, "this run has had no teacher; start a new one, with init=")
    if custom.env is not None:
        changes["env.id"] = python_name(custom.env)
    _check_class_is_named(stored.agent._target_, changes.get(KEY))
    config = with_changes(stored, {"engine": "auto", "device": "auto", "threads": None} | changes)
    task = config.task_label
    if ":" in task and not task.startswith("<") and not changes.get("env.id"):
        # Gymnasium imports the part before the colon.
        raise SettingError("env.id", task, "imports a module; repeat it on the command line to allow that")
    return config


def _check_total_steps(saved: Checkpoint, config: Config) -> None:
    if config.total_steps and saved.played > 1:
        steps, returns, _ = (part.numpy() for part in saved.episodes)
        latest_start = int((curves.steps_after(steps, returns)[:, :-1] * ~np.isnan(returns[:, 1:])).max())
        if config.total_steps <= latest_start:
            raise SettingError(
                "total_steps",
                config.total_steps,
                f"must be over {latest_start:,}, to cover the episodes already played",
            )


def new_run(config: Config, gpu: int = 0, custom: Custom = Custom(), task: Task | None = None) -> Run:
    """Makes a run, and gives it the weights that `init` names.

    task: as a stored run has it, which is to be played again.
    """
    config, custom = build.with_agent_class(config, build.with_teacher(config, custom))
    if config.total_steps and (config.evaluation.every or 0) > config.total_steps:
        raise SettingError("evaluation.every", config.evaluation.every, "must be at most total_steps")
    if config.init is None:
        return Run(config, gpu, task, custom)
    source = stored_agent(as_path("init", config.init), None, custom)
    task = task or build.find_task(config, custom)
    if (trained := source.task_interface) and task.interface and not task.interface.mismatch(trained, False):
        task = build.find_task(config, custom, task._replace(interface=task.interface.in_order_of(trained)))
    run = Run(config, gpu, task, custom)
    start_from(config.init, source, run.agent, run.env.interface)
    return run


def resumed_run(saved: Checkpoint, config: Config, custom: Custom = Custom(), gpu: int = 0) -> Run:
    # The same class may lie in another module now, such as that of a script which has become a library.
    config, custom = build.with_agent_class(config, custom)
    old = saved.config.with_class(custom.agent)
    renamed = {}
    for key, was, now in (
        ("env.id", old.task_label, config.task_label),
        (KEY, old.agent._target_, config.agent._target_),
    ):
        if was and now and _last_name(was) == _last_name(now) and (key != "env.id" or "<" in was + now):
            renamed[key] = now
    check_resumable(with_changes(old, renamed), config, saved.played)
    _check_total_steps(saved, config)
    run = Run(config, gpu, saved.task, custom)
    difference = saved.task.interface and run.env.interface.mismatch(saved.task.interface)
    if difference or run.env.actions != saved.task.actions:
        cause = f"has other spaces now than the run was trained on: {difference or 'its actions differ'}"
        raise SettingError("env.id", config.task_label, cause)
    saved.restore(run)
    is_unfinished = run.agent.is_continuous and (run.agent.get_buffer("taught") < config.teacher_steps).any()
    if config.teacher and custom.teacher is None and is_unfinished and not run.is_finished:
        advice = "is code, and its steps are not over; name it again, or pass teacher= in Python"
        raise SettingError("agent.teacher", config.teacher, advice)
    log.info("Resuming after %s %d of %d.", config.length[1], run.progress, config.length[0])
    return run


def interface_of(saved: Checkpoint) -> Interface:
    if saved.task.interface is not None:
        return saved.task.interface
    with contextlib.closing(build.build_env(changed_config(saved.config, {}), 1, task=saved.task)) as env:
        return env.interface


def agent_of(saved: Checkpoint, seed: int | None, custom: Custom = Custom()) -> Agent:
    config = saved.config
    first, count = (
        (config.first_seed, config.seeds) if seed is None else (checked_int("seed", seed, 0, 2**63 - 1), 1)
    )
    rows = saved.rows("seed", first, count)
    _check_class_is_named(config.agent._target_, name_of(custom.agent) if custom.agent else None)
    with reading(saved.path, "config") if custom.agent is None else contextlib.nullcontext():
        agent = build.build_agent(config, saved.task, range(first, first + count), custom)
    saved.warn_of_changed_code(agent)
    saved.fill(agent, "agent.", rows)
    return agent.eval()


def stored_agent(path: Path, seed: int | None, custom: Custom = Custom(), weights: str = "last") -> Agent:
    """Loads the agent of a checkpoint or of a saved file, frozen."""
    if not is_saved_agent(path):
        saved = Checkpoint.read(path).with_weights(weights)
        saved.warn_if_unfinished()
        agent = agent_of(saved, seed, custom)
        with contextlib.suppress(TTNNError):  # the task of a release-1 run may not be at hand
            agent.task_interface = interface_of(saved)
        return agent
    if weights != "last":
        raise SettingError("weights", weights, f"needs a run, and {path} is one saved agent")
    alone = SavedAgent.read(path)
    kind = custom.agent
    _check_class_is_named(alone.custom_class, name_of(kind) if kind else None)
    if seed is not None and (seed := checked_int("seed", seed, -(2**63), 2**63 - 1)) not in alone.seeds:
        raise SettingError("seed", seed, f"must be one of the saved seeds, {show(alone.seeds)}")
    rows = slice(None) if seed is None else slice(row := alone.seeds.index(seed), row + 1)
    return alone.agent(rows, kind).eval()


def load_agent(
    run: str | os.PathLike[str],
    seed: int | None = None,
    *,
    native: bool = True,
    agent: type | None = None,
    state: str | os.PathLike[str] | None = None,
    weights: str = "last",
) -> Agent:
    """The trained agent of a run's folder, its checkpoint or a file from `save`: on the CPU, and frozen.

    seed: the number of the one seed to load; by default all of them.
    native: if true, it takes the observations of Gymnasium's task as they come, and returns that task's
        actions. If false, it takes those of ttnn's environment, and numbers its actions from 0.
    agent: the class, if the run had an agent of your own.
    state: a file that this seed's C export has saved, with what a device has learned since.
    weights: "best" takes each seed's best agent of a run with `evaluation.every`.
    """
    path = as_path("run", run)
    loaded = stored_agent(path, seed, Custom(agent=agent), weights)
    if state is not None:
        load_into(loaded, as_path("state", state, "a file"))
    if native and loaded.task_interface is None and not is_saved_agent(path):
        interface_of(Checkpoint.read(path))  # says why
    loaded.interface = loaded.task_interface if native else None
    for note in diagnostics_of(loaded).calibration_note():
        log.warning(note)
    return loaded

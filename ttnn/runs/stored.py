"""Starting from a stored run: loading its agent, and changing its configuration. No code runs from a file."""

import contextlib
import logging
import os
import re
from collections.abc import Mapping
from typing import Any

from ttnn.agents.base import Agent
from ttnn.arguments import whole_number
from ttnn.config import build, own_agent
from ttnn.config.keys import NAMED_GROUPS, refuse_changed_past, with_changes
from ttnn.config.schema import Config
from ttnn.config.task import Own
from ttnn.envs.boundary import python_name
from ttnn.errors import SettingError, TTNNError
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.run import Run
from ttnn.spaces import Interface

log = logging.getLogger(__name__)


def _last_name(text: str) -> str:
    return re.split(r"[.:]", text.strip("<>"))[-1]


def _refuse_unnamed_agent(stored: Config, named: str | None) -> None:
    if (target := stored.agent._target_) and _last_name(named or "") != _last_name(target):
        advice = f"name it again to allow that: {own_agent.KEY}={target}, or agent= in Python"
        raise SettingError(own_agent.KEY, target, f"is code, which a stored run cannot bring; {advice}")


def changed_config(stored: Config, changes: Mapping[str, Any], own: Own = Own()) -> Config:
    """A stored configuration with the user's changes. The engine and the device are chosen afresh."""
    changes = {f"{key}.name" if key in NAMED_GROUPS else key: value for key, value in changes.items()}
    if own.agent is not None:
        changes[own_agent.KEY] = own_agent.name_of(own.agent)
    if own.env is not None:
        changes["env.id"] = python_name(own.env)
    _refuse_unnamed_agent(stored, changes.get(own_agent.KEY))
    config = with_changes(stored, {"engine": "auto", "device": "auto", "threads": None} | changes)
    task = config.task_label
    if ":" in task and not task.startswith("<") and "env.id" not in changes:
        # Gymnasium imports the part before the colon.
        raise SettingError("env.id", task, "imports a module; repeat it on the command line to allow that")
    return config


def resumed_run(saved: Checkpoint, config: Config, own: Own = Own(), gpu: int = 0) -> Run:
    # The same class may lie in another module now, such as that of a script which has become a library.
    old, renamed = saved.config, {}
    for key, was, now in (
        ("env.id", old.task_label, config.task_label),
        (own_agent.KEY, old.agent._target_, config.agent._target_),
    ):
        if was and now and _last_name(was) == _last_name(now) and (key != "env.id" or "<" in was + now):
            renamed[key] = now
    refuse_changed_past(with_changes(old, renamed), config, saved.played)
    run = Run(config, gpu, saved.task, own)
    if saved.task.interface not in (None, run.env.interface) or run.env.actions != saved.task.actions:
        raise SettingError("env.id", config.task_label, "has other spaces now than the run was trained on")
    saved.restore(run)
    log.info("Resuming after episode %d of %d.", run.played, config.episodes.total)
    return run


def interface_of(saved: Checkpoint) -> Interface:
    if saved.task.interface is not None:
        return saved.task.interface
    with contextlib.closing(build.build_env(changed_config(saved.config, {}), 1, task=saved.task)) as env:
        return env.interface


def agent_of(saved: Checkpoint, seed: int | None, own: Own = Own()) -> Agent:
    config = saved.config
    first, count = (
        (config.first_seed, config.seeds) if seed is None else (whole_number("seed", seed, 0, 2**63 - 1), 1)
    )
    rows = saved.rows("seed", first, count)
    _refuse_unnamed_agent(config, own_agent.name_of(own.agent) if own.agent else None)
    agent = build.build_agent(config, saved.task, range(first, first + count), own)
    saved.fill(agent, "agent.", rows)
    return agent.eval()


def load_agent(
    run: str | os.PathLike[str],
    seed: int | None = None,
    *,
    native: bool | None = None,
    agent: type[Agent] | None = None,
) -> Agent:
    """The trained agent of a run's folder or checkpoint file, on the CPU and frozen by `eval()`.

    seed: the number of the one seed to load; by default all of them.
    native: if true, it takes the observations of Gymnasium's task as they come, and returns that task's
        actions. If false, it takes those of ttnn's environment, and numbers its actions from 0.
        The default is false, with a warning where the two differ.
    agent: the class, if the run had an agent of your own.
    """
    saved = Checkpoint.read(run)
    loaded = agent_of(saved, seed, Own(agent=agent))
    if native:
        loaded.interface = interface_of(saved)
    elif native is None:
        with contextlib.suppress(TTNNError):  # the task of a release-1 run may not be at hand
            if differences := interface_of(saved).differences():
                advice = "To play Gymnasium's task as it is, load it with native=True"
                log.warning("This agent %s. %s.", ", and ".join(differences[:4]), advice)
    return loaded

"""Checkpoints: every tensor of a run, with its configuration, in one safetensors file."""

import contextlib
import dataclasses
import json
import logging
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ttnn import tensor_files, upgrade
from ttnn.agents import saving
from ttnn.agents.base import Agent
from ttnn.agents.control.teacher import has_state
from ttnn.agents.parts import Task
from ttnn.agents.saving import RECIPE
from ttnn.config.schema import Config
from ttnn.engines.base import Episodes, blank_episodes
from ttnn.envs.base import Environment
from ttnn.envs.kernel import End
from ttnn.errors import SettingError, TTNNError
from ttnn.files import as_path, has_sweep_marks
from ttnn.runs import best, curves
from ttnn.runs.health import HealthLog
from ttnn.runs.loading import warn_of_changed_code
from ttnn.runs.results import so_far
from ttnn.runs.run import Run
from ttnn.tensor_files import reading

log = logging.getLogger(__name__)

NAME = "checkpoint.safetensors"


def save(run: Run, folder: Path) -> None:
    tensors = run.modules.state_dict() | {
        f"episodes.{name}": part for name, part in run.episodes._asdict().items()
    }
    tensors |= {f"watch.{name}": torch.from_numpy(x) for name, x in run.watch.arrays().items()}
    if run.best is not None:
        state = run.best.state()
        tensors |= {"evaluations": run.best.scores} | {f"best.{name}": x for name, x in state.items()}
        saving.save(run.agent, folder / best.NAME, state)
    metadata = {
        "config": run.config.as_dict(),
        "task": run.task.as_json(),
        "seconds": run.seconds,
        "skipped": run.engine.skipped,
        "health": run.health.samples,
        "code": {"agent": run.agent.code_digest, "env": run.env.code_digest},
        "identity": run.code,
    }
    tensor_files.write(folder / NAME, tensors, {name: json.dumps(entry) for name, entry in metadata.items()})


_unsaved: dict[Path, Run] = {}  # by its folder, each run whose callback is under way


@contextlib.contextmanager
def saved_on_demand(run: Run, folder: Path) -> Iterator[None]:
    """Within this, whoever reads the run's checkpoint in this process finds the run as it is now."""
    _unsaved[key := folder.resolve()] = run
    try:
        yield
    finally:
        del _unsaved[key]


def _episodes(tensors: dict[str, Tensor], config: Config) -> Episodes:
    episodes = Episodes(*(tensors[f"episodes.{name}"] for name in Episodes._fields))
    played = episodes.steps.shape[1]
    for name, part, blank in zip(Episodes._fields, episodes, blank_episodes(0, 0), strict=True):
        if (part.dtype, part.shape) != (blank.dtype, (config.seeds, played)):
            raise ValueError(
                f"episodes.{name} must be {blank.dtype} with a row for each of its {config.seeds:,} seeds"
            )
    for name, highest in (("steps", 2**31), ("ends", max(End))):
        if played and not 0 <= (part := getattr(episodes, name)).min() <= int(part.max()) <= highest:
            raise ValueError(f"episodes.{name} must be within 0 to {highest:d}")
    is_unplayed = episodes.returns.isnan()
    if (
        (is_unplayed[:, :-1] & ~is_unplayed[:, 1:]).any()
        if config.total_steps
        else played > config.episodes.total
    ):
        raise ValueError("episodes.returns does not fit the run's length")
    return episodes


def find(where: str | os.PathLike[str]) -> Path:
    """Returns the path of a checkpoint, from a run's folder or from the file itself."""
    path = as_path("run", where)
    path = path if path.is_file() or path.name == NAME else path / NAME
    if not path.is_file():
        if has_sweep_marks(path.parent):
            raise TTNNError(
                f"{path.parent} is a sweep; name the folder of one of its jobs, such as {path.parent / '0'}"
            )
        raise TTNNError(f"there is no checkpoint at {path}; name the folder of one run")
    return path


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    path: Path
    config: Config
    task: Task
    episodes: Episodes
    seconds: float
    health: Any
    tensors: dict[str, Tensor]
    code: dict[str, str]  # the digests of a user's kernels
    identity: dict[str, str]  # as `Run.code`; format 3 may lack it
    skipped: int  # steps
    is_live: bool = False  # whether it was written just now, for the run's own callback

    @staticmethod
    def read(where: str | os.PathLike[str]) -> "Checkpoint":
        folder = (path := find(where)).parent
        if is_live := path.name == NAME and folder.resolve() in _unsaved:
            save(_unsaved[folder.resolve()], folder)
        tensors, metadata = tensor_files.read(path)
        if RECIPE in metadata:
            raise TTNNError(
                f"{path} is a saved agent, with no task or episodes; start a run from it with init={path}"
            )
        version = int(metadata["format_version"])
        with reading(path, "task"):
            task = Task.from_json(upgrade.task(json.loads(metadata["task"]), version))
        with reading(path, "config"):
            config = Config.from_stored(json.loads(metadata["config"]), version)
        with reading(path, "seconds"):
            if not 0 <= (seconds := float(metadata["seconds"])) < math.inf:
                raise ValueError("it must be a time")
        with reading(path):
            episodes = _episodes(tensors, config)
            health = json.loads(metadata.get("health", "[]"))
            code = dict(json.loads(metadata.get("code", "{}")))
            identity = dict(json.loads(metadata.get("identity", "{}")))
            skipped = max(int(metadata.get("skipped", 0)), 0)
        return Checkpoint(
            path, config, task, episodes, seconds, health, tensors, code, identity, skipped, is_live
        )

    @property
    def played(self) -> int:
        return self.episodes.steps.shape[1]

    @property
    def progress(self) -> int:
        """As `Run.progress`."""
        if not (self.config.total_steps and self.played):
            return self.played
        taken = curves.steps_after(self.episodes.steps.numpy(), self.episodes.returns.numpy())[:, -1]
        return min(int(taken.min()), self.config.total_steps)

    def warn_if_unfinished(self) -> None:
        if self.progress < self.config.length[0] and not self.is_live:
            text = "The run has played only %d of its %d %ss, as of its last checkpoint."
            log.warning(text, self.progress, *self.config.length)

    def warn_of_changed_code(self, agent: Agent, env: Environment | None = None) -> None:
        for name, module in (("agent", agent), ("env", env)):
            if module is not None:
                state = {
                    x.removeprefix(f"{name}."): y for x, y in self.tensors.items() if x.startswith(f"{name}.")
                }
                warn_of_changed_code(module, self.code.get(name), state)

    def with_weights(self, which: object) -> "Checkpoint":
        """Selects the agent's weights: `last` for the agent as it is, or `best` for each seed's best."""
        if which == "last":
            return self
        if which != "best":
            raise SettingError("weights", which, "must be last or best")
        if not self.config.evaluation.every:
            raise SettingError(
                "weights", which, "needs a run with evaluation.every, which keeps the best agents"
            )
        kept = {
            f"agent.{name.removeprefix('best.')}": x
            for name, x in self.tensors.items()
            if name.startswith("best.")
        }
        return dataclasses.replace(self, tensors=self.tensors | kept)

    def config_so_far(self) -> Config:
        return so_far(self.config, self.played, self.progress)

    def rows(self, key: str, first: int, count: int) -> slice:
        """Returns the rows of `count` seeds from `first`. `key` is the one to blame if the run lacks them."""
        lowest = self.config.first_seed
        total = self.config.seeds
        start = first - lowest
        if start < 0 or start + count > total:
            allowed = f"must stay within the run's seeds, {lowest} to {lowest + total - 1}"
            raise SettingError(key, count if key == "seeds" else first, allowed)
        return slice(start, start + count)

    def fill(self, module: nn.Module, prefix: str, rows: slice = slice(None)) -> None:
        with reading(self.path):
            state = {
                name.removeprefix(prefix): x[rows]
                for name, x in self.tensors.items()
                if name.startswith(prefix)
            }
        tensor_files.fill(module, state, self.path)

    def check_same_code(self, run: Run) -> None:
        """One run must hold one experiment."""
        then = self.identity
        now = run.code
        if not then:  # an older digest also changes with the version of Python, so it proves nothing
            self.warn_of_changed_code(run.agent, run.env)
        for part in then:
            if now.get(part, then[part]) != then[part]:
                raise TTNNError(
                    f"the code or the first values of the {part} have changed since this run was stored; "
                    f"undo that, or start a new run from its weights with init={self.path.parent}"
                )

    def restore(self, run: Run) -> None:
        self.check_same_code(run)
        run.code |= self.identity  # a teacher whose steps are over need not be named again
        self.fill(run.modules, "")
        run.append(self.episodes)
        with reading(self.path):
            run.watch.update(
                run.progress,
                {
                    name.removeprefix("watch."): x.numpy()
                    for name, x in self.tensors.items()
                    if name.startswith("watch.")
                },
            )
        if run.best is not None:
            self.fill(run.best.agent, "best.")
            with reading(self.path):
                run.best.restore(self.tensors["evaluations"])
            run.best.update(run.taken)  # a larger total_steps may lie within the last episode
        if run.env.is_endless and "env" not in run.modules and self.played and not run.is_finished:
            log.warning("No checkpoint can hold a Gymnasium task's state, so its endless life starts afresh.")
            run.agent.end_traces()
        if run.env.is_endless and run.is_taught and self.played and has_state(run.custom.teacher):
            text = "No checkpoint holds the teacher's own state, so it starts afresh in this endless task."
            run.agent.warn_once({"teacher's state": text})
        with reading(self.path, "health"):
            run.health = HealthLog(run.agent, self.health)
        run.env.episode.copy_(run.counts)
        run.seconds = self.seconds
        run.engine.skipped = self.skipped

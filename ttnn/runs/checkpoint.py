"""Checkpoints: every tensor of a run, with its configuration, in one safetensors file."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path

from torch import Tensor, nn

from ttnn.config.schema import Config
from ttnn.config.task import Task
from ttnn.engines.base import Episodes
from ttnn.errors import SettingError, TTNNError
from ttnn.files import FORMAT_VERSION, as_path, refuse_newer_format, replacing
from ttnn.runs.run import Run
from ttnn.version import __version__

NAME = "checkpoint.safetensors"


def save(run: Run, folder: Path) -> None:
    from safetensors.torch import save as serialise

    tensors = run.modules.state_dict() | {
        f"episodes.{name}": part for name, part in run.episodes._asdict().items()
    }
    metadata = {
        "format_version": str(FORMAT_VERSION),
        "ttnn_version": __version__,
        "config": json.dumps(run.config.as_dict()),
        "task": json.dumps(run.task.as_json()),
        "seconds": repr(run.seconds),
    }
    with replacing(folder / NAME) as file:
        file.write(
            serialise(
                {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}, metadata
            )
        )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    from safetensors import SafetensorError

    try:
        yield
    except (OSError, SafetensorError, KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise TTNNError(f"{path} is cut off, damaged or not a ttnn checkpoint: {cause}") from None


def find(where: str | os.PathLike[str]) -> Path:
    """where: a run's folder, or the file itself."""
    path = as_path("run", where)
    path = path if path.is_file() or path.name == NAME else path / NAME
    if not path.is_file():
        raise TTNNError(f"there is no checkpoint at {path}; name the folder of one run")
    return path


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    path: Path
    config: Config
    task: Task
    played: int
    seconds: float
    tensors: dict[str, Tensor]

    @staticmethod
    def read(where: str | os.PathLike[str]) -> "Checkpoint":
        from safetensors import safe_open

        path = find(where)
        with _reading(path), safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            refuse_newer_format(path, int(metadata["format_version"]))
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
            task = Task.from_json(json.loads(metadata["task"]))
            config = Config().updated(json.loads(metadata["config"]))
            played, seconds = tensors["episodes.steps"].shape[1], float(metadata["seconds"])
            return Checkpoint(path, config, task, played, seconds, tensors)

    def config_so_far(self) -> Config:
        """The configuration, cut to the episodes played."""
        warmup = min(self.config.episodes.warmup, max(self.played - 1, 0))
        return self.config.updated({"episodes": {"warmup": warmup, "test": max(self.played - warmup, 1)}})

    def rows(self, key: str, first: int, count: int) -> slice:
        """Of `count` seeds from `first`. `key` is the one to blame if the run lacks them."""
        lowest, total = self.config.first_seed, self.config.seeds
        start = first - lowest
        if start < 0 or start + count > total:
            allowed = f"must stay within the run's seeds, {lowest} to {lowest + total - 1}"
            raise SettingError(key, count if key == "seeds" else first, allowed)
        return slice(start, start + count)

    def fill(self, module: nn.Module, prefix: str, rows: slice = slice(None)) -> None:
        with _reading(self.path):
            module.load_state_dict({name: self.tensors[prefix + name][rows] for name in module.state_dict()})

    def restore(self, run: Run) -> None:
        self.fill(run.modules, "")
        with _reading(self.path):
            run.append(Episodes(*(self.tensors[f"episodes.{name}"] for name in Episodes._fields)))
        run.env.episode.fill_(self.played)
        run.seconds = self.seconds

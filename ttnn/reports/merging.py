"""Groups finished runs by their configuration, merges the shards of each, and names it."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ttnn.config.keys import EXECUTION, flatten, is_under, unused_keys
from ttnn.config.overrides import OPEN_KEYS, key_of, unquoted
from ttnn.errors import TTNNError, show
from ttnn.files import has_sweep_marks
from ttnn.reports.ranking import grouped, leading_keys
from ttnn.runs import checkpoint
from ttnn.runs.results import Results, as_fields

SHARDING = ("seeds", "first_seed", "experiment")
Stored = tuple[Path, Results]


def run_folders(folder: Path) -> Iterator[Path]:
    """The folder if it is a run, and otherwise the runs below it."""
    if (folder / "summary.json").is_file():
        yield folder
    elif (folder / checkpoint.NAME).is_file():
        raise TTNNError(f"{folder} is not finished; continue it with ttnn train resume={folder}")
    else:
        for child in sorted(
            folder.iterdir(), key=lambda child: (len(child.name) * child.name.isdigit(), child.name)
        ):
            if child.is_dir() and not child.is_symlink():
                yield from run_folders(child)


def _settings(results: Results, with_idle: bool = False) -> dict[str, Any]:
    """The keys that bear on a seed's results; of an evaluation, also those of its training run."""
    found: dict[str, Any] = {}
    for config in filter(None, (results.trained, results.config)):
        skipped = SHARDING if with_idle else (*EXECUTION, *SHARDING, *unused_keys(config))
        values = {key: x for key, x in flatten(config.as_dict()).items() if not is_under(key, *skipped)}
        found |= {
            key if key not in found else f"evaluated {key}": x
            for key, x in values.items()
            if found.get(key, ...) != x
        }
    return found


def _with_idle(folder: Path, results: Results) -> dict[str, Any]:
    """Returns all its settings, and the keys that were typed although its agent or task lacks them."""
    found = _settings(results, with_idle=True)
    return {key: x for key, x in _typed(folder).items() if "." in key and key not in found} | found


def _identity(results: Results, settings: dict[str, Any]) -> str:
    return repr((results.kind, sorted(settings.items())))


def _repeats(runs: Sequence[Stored], settings: Sequence[dict[str, Any]]) -> list[list[Stored]]:
    """Groups the jobs of a sweep that have the same seeds and settings."""
    alike: dict[tuple[Path, bytes, str], dict[Path, Stored]] = {}
    for (folder, results), keys in zip(runs, settings, strict=True):
        if has_sweep_marks(sweep := folder.resolve().parent):
            jobs = alike.setdefault((sweep, results.seeds.tobytes(), _identity(results, keys)), {})
            jobs.setdefault(folder.resolve(), (folder, results))
    return [list(jobs.values()) for jobs in alike.values() if len(jobs) > 1]


def _with_swept_keys(runs: Sequence[Stored]) -> list[dict[str, Any]]:
    """Each run's settings, and the keys without an effect that alone tell some jobs of a sweep apart."""
    settings = [_settings(results) for _, results in runs]
    swept = set[str]()
    for jobs in _repeats(runs, settings):
        first, *others = (_with_idle(*job) for job in jobs)
        swept |= {key for other in others for key in first | other if first.get(key) != other.get(key)}
    if swept:
        for run, keys in zip(runs, settings, strict=True):
            keys |= {key: x for key, x in _with_idle(*run).items() if key in swept}
    return settings


def _padded(array: np.ndarray, width: int) -> np.ndarray:
    """Pads an array with episodes that were not played."""
    if array.ndim == 1 or array.shape[1] == width:
        return array
    return np.pad(
        array, ((0, 0), (0, width - array.shape[1])), constant_values=np.nan if array.dtype.kind == "f" else 0
    )


def _merged(shards: Sequence[Stored]) -> Results:
    parts = [results for _, results in sorted(shards, key=lambda shard: shard[1].seeds[0])]
    seeds = np.concatenate([part.seeds for part in parts])
    numbers, counts = np.unique(seeds, return_counts=True)
    for seed in numbers[counts > 1][:1]:
        folders = [str(folder) for folder, results in shards if seed in results.seeds]
        raise TTNNError(
            f"{' and '.join(folders[:2])} overlap: both hold seed {seed} of the same configuration"
        )
    order = slice(None) if (seeds == numbers).all() else seeds.argsort()
    arrays: dict[str, Any] = {}
    for name in parts[0].arrays:
        if all(name in part.arrays for part in parts):
            width = max(part.arrays[name].shape[-1] for part in parts)
            arrays[name] = np.concatenate([_padded(part.arrays[name], width) for part in parts])[order]
    return dataclasses.replace(
        parts[0],
        config=dataclasses.replace(parts[0].config, seeds=len(seeds)),
        engine="+".join(sorted({part.engine for part in parts})),
        device="+".join(sorted({part.device for part in parts})),
        seconds=sum(part.seconds for part in parts),
        skipped_share=sum(x.skipped_share * x.steps_total for x in parts)
        / max(sum(x.steps_total for x in parts), 1),
        activity=parts[0].activity if len(parts) == 1 else {},
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        **as_fields(arrays),
    )


def _varied(settings: Sequence[dict[str, Any]], groups: Sequence[Results]) -> list[dict[str, Any]]:
    """For each configuration, its values of the keys that tell them apart. The chosen parts come first."""
    named = [
        {"experiment": results.config.experiment} | row for row, results in zip(settings, groups, strict=True)
    ]
    values: dict[str, set[str]] = {}
    for row in named:
        for key, value in row.items():
            values.setdefault(key, set()).add(repr(value))
    # Only some runs may have a keyword or an edge, and that tells them apart too.
    keys = [
        key
        for key, found in values.items()
        if len(found) > 1
        or (
            is_under(key, *OPEN_KEYS, "code", "agent.kwargs", "agent._target_", "evaluated env")
            and not all(key in x for x in named)
        )
    ]
    keys.sort(key=lambda key: (key != "experiment", not key.endswith((".name", "_target_", ".id"))))
    # A label has room for only a few keys.
    leading = leading_keys([{key: row.get(key) for key in keys} for row in named])
    keys.sort(key=lambda key: key not in leading)
    return [
        {key.removesuffix(".name").replace("agent.kwargs.", "agent."): row[key] for key in keys if key in row}
        for row in named
    ]


class Configuration(NamedTuple):
    number: int
    keys: dict[str, Any]  # its values of those that vary
    results: Results  # merged
    folders: list[Path]
    label: str


def _numbers(firsts: Sequence[Path]) -> list[int]:
    """The jobs of one sweep keep their numbers. Other runs count from 1."""
    if len({folder.resolve().parent for folder in firsts}) == 1 and all(
        re.fullmatch(r"0|[1-9][0-9]*", x.name) for x in firsts
    ):
        return [int(folder.name) for folder in firsts]
    return list(range(1, len(firsts) + 1))


def gather(folders: Sequence[Path], merges: bool = True) -> list[Configuration]:
    """Returns each configuration in these folders.

    merges: whether runs that differ only in their seeds are one.
    """
    runs: list[Stored] = []
    for given in folders:
        found = list(run_folders(given)) if given.is_dir() else []
        if not found:
            raise TTNNError(f"{given} is not a folder with finished runs (no summary.json)")
        runs += [(folder, Results.read(folder)) for folder in found]
    each = _with_swept_keys(runs)
    # Runs with the same settings may have had different code.
    for alike_runs in grouped(zip(runs, each, strict=True), lambda pair: _identity(pair[0][1], pair[1])):
        if len({results.code for (_, results), _ in alike_runs}) > 1:
            for (_, results), keys in alike_runs:
                keys["code"] = results.code or "unknown"
    # A sweeper may try the same values twice. Such jobs are no shards of one run, and stay apart.
    turns = {folder: turn for jobs in _repeats(runs, each) for turn, (folder, _) in enumerate(jobs)}
    alike: dict[tuple[str, int], tuple[dict[str, Any], list[Stored]]] = {}
    for (folder, results), keys in zip(runs, each, strict=True):
        keys |= {} if merges else {key: getattr(results.config, key) for key in ("seeds", "first_seed")}
        identity = (_identity(results, keys), turns.get(folder, 0) if merges else len(alike))
        alike.setdefault(identity, (keys, []))[1].append((folder, results))
    settings, groups = zip(*alike.values(), strict=True)
    merged = [_merged(group) for group in groups]
    numbers = _numbers([group[0][0] for group in groups])
    sources = [[folder for folder, _ in group] for group in groups]
    varied = _varied(settings, merged)
    labels = _labels([_typed(folders[0]) for folders in sources], varied, merges)
    return list(map(Configuration, numbers, varied, merged, sources, labels))


def _typed(folder: Path) -> dict[str, Any]:
    """Returns the values that the user has typed for a run, if its folder still has them."""
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError, yaml.YAMLError):
        texts = yaml.safe_load((folder / ".hydra" / "overrides.yaml").read_bytes())
        return {key_of(text): unquoted(text.partition("=")[2]) for text in texts}
    return {}


def _word(key: str, value: Any, digits: int) -> str:
    text = re.sub(r"\d*\.\d{4,}(e-?\d+)?", lambda found: f"{float(found[0]):.{digits}g}", show(value))
    if key in ("experiment", "agent._target_"):
        return text.rpartition(".")[2]
    return f"{key.removeprefix('labels.')}={text}"


def _labels(typed: list[dict[str, Any]], varied: list[dict[str, Any]], merges: bool) -> list[str]:
    """Names configurations by the typed keys that differ, or else by their settings, in few digits."""

    def distinct(rows: Sequence[Any]) -> int:
        return len(set(map(repr, rows)))

    ignored = (*EXECUTION, *(("seeds", "first_seed") if merges else ()))
    keys = [
        key
        for key in dict.fromkeys(itertools.chain(*typed))
        if distinct([x.get(key) for x in typed]) > 1 and not is_under(key, *ignored)
    ]
    if distinct([[x.get(key) for key in keys] for x in typed]) < distinct(varied):
        typed = varied
        keys = leading_keys(varied)
    for digits in range(3, 18):
        words = [
            [
                _word(key, x[key], digits)
                for key in keys
                if key in x and (key != "agent._target_" or show(x[key]) != "null")
            ]
            for x in typed
        ]
        if distinct(words) >= distinct(varied):
            break
    return [" ".join(row) or "baseline" for row in words]

"""Merging shards of one configuration, and comparing different ones."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ttnn.config.keys import differences
from ttnn.errors import TTNNError, show
from ttnn.runs import checkpoint
from ttnn.runs.results import Results

SHARDING = ("seeds", "first_seed", "experiment")
MOST_KEYS_IN_A_LABEL = 4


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


def _differing(one: Results, other: Results) -> dict[str, object]:
    """The first one's values of the keys in which two runs, or two evaluations, differ."""
    found = {key: pair[0] for key, pair in differences(one.config, other.config, SHARDING).items()}
    if one.trained and other.trained:
        for key, pair in differences(one.trained, other.trained, SHARDING).items():
            found.setdefault(key, pair[0])
    return found


def _padded(array: np.ndarray, width: int) -> np.ndarray:
    """With episodes that were not played."""
    if array.ndim == 1 or array.shape[1] == width:
        return array
    return np.pad(
        array, ((0, 0), (0, width - array.shape[1])), constant_values=np.nan if array.dtype.kind == "f" else 0
    )


def _merged(shards: Sequence[tuple[Path, Results]]) -> Results:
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
        width = max(part.arrays[name].shape[-1] for part in parts)
        arrays[name] = np.concatenate([_padded(part.arrays[name], width) for part in parts])[order]
    return dataclasses.replace(
        parts[0],
        config=dataclasses.replace(parts[0].config, seeds=len(seeds)),
        engine="+".join(sorted({part.engine for part in parts})),
        device="+".join(sorted({part.device for part in parts})),
        seconds=sum(part.seconds for part in parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        **arrays,
    )


def _labels(groups: Sequence[Results], numbers: Sequence[int]) -> list[str]:
    """Each experiment's name, and the first keys that tell its configurations apart."""
    labels = []
    for number, results in zip(numbers, groups, strict=True):
        config, own = results.config, {}
        for other in groups:
            if (other.config.experiment, other.kind) == (config.experiment, results.kind):
                own.update(_differing(results, other))
        keys = sorted(own, key=lambda key: not key.endswith(".name"))
        words = [f"{key.removesuffix('.name')}={show(own[key])}" for key in keys[:MOST_KEYS_IN_A_LABEL]]
        more = ["…"] * (len(keys) > MOST_KEYS_IN_A_LABEL)
        labels.append(
            " ".join(
                [f"{number}:", config.experiment, *["(frozen)"] * (results.kind == "evaluate"), *words, *more]
            )
        )
    return labels


class Configuration(NamedTuple):
    number: int
    label: str
    results: Results  # merged
    folders: list[Path]


def _numbers(firsts: Sequence[Path]) -> list[int]:
    """The jobs of one sweep keep their numbers. Other runs count from 1."""
    if len({folder.resolve().parent for folder in firsts}) == 1 and all(
        re.fullmatch(r"0|[1-9][0-9]*", x.name) for x in firsts
    ):
        return [int(folder.name) for folder in firsts]
    return list(range(1, len(firsts) + 1))


def gather(folders: Sequence[Path]) -> list[Configuration]:
    """Each configuration found in these folders."""
    groups: list[list[tuple[Path, Results]]] = []
    for given in folders:
        found = list(run_folders(given)) if given.is_dir() else []
        if not found:
            raise TTNNError(f"{given} is not a folder with finished runs (no summary.json)")
        for folder in found:
            results = Results.read(folder)
            alike = (
                group
                for group in groups
                if group[0][1].kind == results.kind and not _differing(group[0][1], results)
            )
            if (group := next(alike, None)) is None:
                groups.append(group := [])
            group.append((folder, results))
    merged, numbers = [_merged(group) for group in groups], _numbers([group[0][0] for group in groups])
    sources = ([folder for folder, _ in group] for group in groups)
    return list(map(Configuration, numbers, _labels(merged, numbers), merged, sources))

"""A configuration as dotted keys: which of them matter, and how two configurations differ."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from ttnn.config.schema import Config
from ttnn.custom.parts import OPTIONAL_SECTIONS
from ttnn.errors import SettingError, show
from ttnn.params import Group

EXECUTION = ("engine", "device", "threads", "checkpoint", "report", "objective")
"""Keys that change no result."""
NAMED_GROUPS = ("agent", "env", "exploration")
"""Sections in which `name` chooses a part from its table."""


def schema(params: Group, prefix: str = "") -> Iterator[tuple[str, "dataclasses.Field[Any]", Any]]:
    """Every key, with its field and its value."""
    for field, value in params.entries():
        if isinstance(value, Group):
            yield from schema(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field, value


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in tree.items():
        flat.update(
            flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
        )
    return flat


def is_under(key: str, *sections: str) -> bool:
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def with_changes(config: Config, changes: Mapping[str, Any]) -> Config:
    """Returns a copy with new values, which are given by their dotted keys."""
    tree = config.as_dict()
    for key, value in flatten(changes).items():
        *path, name = key.split(".")
        if (
            config.agent._target_
            and path == ["agent"]
            and (name not in tree["agent"] or name in config.agent.kwargs)
        ):
            path.append("kwargs")
        elif key == "note" or key in config.labels:
            path = ["labels"]
        branch = tree
        for part in path:
            branch = branch.setdefault(part, {})
            if not isinstance(branch, dict):
                raise SettingError(key, value, f"unknown key; {part} takes a single value")
        branch[name] = value
    return Config().updated(tree)


def unused_keys(config: Config) -> list[str]:
    """Returns the keys that it has, but that the others make void."""
    unused = [] if config.evaluation.every else ["evaluation.episodes"]
    if config.teacher is None:
        unused.append("agent.teacher_steps")
    if "table" in config.agent.part.sections and config.agent._target_ is None:
        unused += ["reinforcement.reward", "reinforcement.punishment"]
    if config.total_steps:
        unused += ["episodes.test", *(["episodes.warmup"] if not config.agent.part.knows_warmup else [])]
    return unused


def has_effect(key: str, config: Config) -> bool:
    """Whether a key that the user has typed reaches the run."""
    tree = config.as_dict()
    section, _, name = key.partition(".")
    if section in NAMED_GROUPS and name:
        is_kept = name.partition(".")[0] in tree[section].keys() | tree[section].get("kwargs", {}).keys()
    else:
        is_kept = section in tree or section not in OPTIONAL_SECTIONS
    return is_kept and not is_under(key, *unused_keys(config))


def differences(first: Config, second: Config, ignored: tuple[str, ...] = ()) -> dict[str, tuple[Any, Any]]:
    """The keys that matter to either one, and differ."""
    one = flatten(first.as_dict())
    other = flatten(second.as_dict())
    skipped = (*EXECUTION, *ignored, *(set(unused_keys(first)) & set(unused_keys(second))))
    pairs = {key: (one.get(key), other.get(key)) for key in one | other if not is_under(key, *skipped)}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def check_resumable(old: Config, new: Config, played: int) -> None:
    """A resumed run must be the one that the new configuration would have given from the start."""
    free = [
        "episodes.test",
        "convergence",
        "labels",
        *(["total_steps"] if old.total_steps and new.total_steps else []),
    ]
    explores = old.exploration.part.kind is not None
    if not explores and not old.evaluation.every:
        free.append("score")
    indifferent = not explores and not old.agent.part.knows_warmup and old.agent._target_ is None
    if indifferent or played <= min(old.episodes.warmup, new.episodes.warmup):
        free.append("episodes.warmup")
    for key, (was, now) in differences(old, new, tuple(free)).items():
        raise SettingError(key, now, f"would alter the episodes already played; this run has {show(was)}")
    if new.episodes.total < played and not new.total_steps:
        key = "warmup" if new.episodes.warmup < old.episodes.warmup else "test"
        allowed = f"warmup and test together must cover the {played:,} episodes already played"
        raise SettingError(f"episodes.{key}", getattr(new.episodes, key), allowed)

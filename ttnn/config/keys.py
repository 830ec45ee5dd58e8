"""A configuration as dotted keys: which of them matter, and how two configurations differ."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from ttnn.config.parts.agents import SECTIONS
from ttnn.config.schema import Config
from ttnn.errors import SettingError, show
from ttnn.params import Group

EXECUTION = ("engine", "device", "threads", "checkpoint", "report")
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
    """changes: values by dotted key."""
    tree = config.as_dict()
    for key, value in flatten(changes).items():
        *path, name = key.split(".")
        branch = tree
        for part in path:
            branch = branch.setdefault(part, {})
            if not isinstance(branch, dict):
                raise SettingError(key, value, f"unknown key; {part} takes a single value")
        branch[name] = value
    return Config().updated(tree)


def unused_keys(config: Config) -> list[str]:
    """The keys and sections of agents, environments and explorers other than the chosen ones."""
    unused = [*config.env.unused_keys(), *config.exploration.unused_keys()]
    if config.changes_the_cartpole:
        unused = [key for key in unused if key not in ("env.id", "env.kwargs")]
    if not config.evaluation.every:
        unused.append("evaluation.episodes")
    if config.agent.teacher is None and config.agent._target_ is None:
        unused.append("agent.teacher_steps")
    if config.total_steps:
        unused += ["episodes.test", *(["episodes.warmup"] if not config.agent.part.knows_warmup else [])]
    if config.agent._target_ is not None:  # which keys that class takes is known only by importing it
        return [*unused, "table"]
    return [
        *unused,
        *config.agent.unused_keys(),
        "agent.kwargs",
        "agent._target_",
        *(set(SECTIONS) - set(config.agent.part.sections)),
    ]


def differences(first: Config, second: Config, ignored: tuple[str, ...] = ()) -> dict[str, tuple[Any, Any]]:
    """The keys that matter to either one, and differ."""
    one, other = flatten(first.as_dict()), flatten(second.as_dict())
    skipped = (*EXECUTION, *ignored, *(set(unused_keys(first)) & set(unused_keys(second))))
    pairs = {key: (one.get(key), other.get(key)) for key in one | other if not is_under(key, *skipped)}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def refuse_changed_past(old: Config, new: Config, played: int) -> None:
    """A resumed run must be the one that the new configuration would have given from the start."""
    free = ["episodes.test", "convergence", *(["total_steps"] if old.total_steps and new.total_steps else [])]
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

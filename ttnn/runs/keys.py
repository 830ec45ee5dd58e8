"""A configuration as dotted keys: which of them matter, and how two configurations differ."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from ttnn.agents.qlearning import QLearningParams
from ttnn.agents.trials import TrialParams
from ttnn.envs.cartpole import CartPoleParams
from ttnn.errors import SettingError, show
from ttnn.nn.value import CriticParams
from ttnn.params import Params
from ttnn.runs.config import Config

EXECUTION = ("engine", "device", "threads", "checkpoint")
"""Keys that change no result."""


def schema(params: Params, prefix: str = "") -> Iterator[tuple[str, "dataclasses.Field[Any]", Any]]:
    """Every key, with its field and its value."""
    for field in dataclasses.fields(params):
        value = getattr(params, field.name)
        if isinstance(value, Params):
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

    def fields(section: str, kind: type) -> list[str]:
        return [f"{section}.{field.name}" for field in dataclasses.fields(kind)]

    agent, explorer = config.agent.name, config.exploration.name
    physics = [key for key in fields("env", CartPoleParams) if key != "env.max_steps"]
    unlearned = ["clustering", "reinforcement.reward", "reinforcement.punishment"]
    return [
        *(physics if config.env.name == "gymnasium" else ["env.id", "env.kwargs"]),
        *(unlearned if agent == "optimal" else ["table"]),
        *fields("agent", CriticParams) * (agent != "critic"),
        *fields("agent", QLearningParams) * (agent != "qlearning"),
        *fields("exploration", TrialParams) * (explorer != "trials"),
        *["exploration.target", "exploration.window"] * (explorer != "restart"),
        *["exploration.share"] * (explorer != "rerandomise"),
        *["exploration.every"] * (explorer in ("none", "trials")),
    ]


def differences(first: Config, second: Config, ignored: tuple[str, ...] = ()) -> dict[str, tuple[Any, Any]]:
    """The keys that matter to either one, and differ."""
    one, other = flatten(first.as_dict()), flatten(second.as_dict())
    skipped = (*EXECUTION, *ignored, *(set(unused_keys(first)) & set(unused_keys(second))))
    pairs = {key: (one.get(key), other.get(key)) for key in one | other if not is_under(key, *skipped)}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def refuse_changed_past(old: Config, new: Config, played: int) -> None:
    """A resumed run must be the one that the new configuration would have given from the start."""
    free = ["episodes.test", "convergence"]
    if old.exploration.name == "none":
        free.append("score")
    indifferent = old.exploration.name == "none" and old.agent.name != "qlearning"
    if indifferent or played <= min(old.episodes.warmup, new.episodes.warmup):
        free.append("episodes.warmup")
    for key, (was, now) in differences(old, new, tuple(free)).items():
        raise SettingError(key, now, f"would alter the episodes already played; this run has {show(was)}")
    if new.episodes.total < played:
        key = "warmup" if new.episodes.warmup < old.episodes.warmup else "test"
        allowed = f"warmup and test together must cover the {played:,} episodes already played"
        raise SettingError(f"episodes.{key}", getattr(new.episodes, key), allowed)

"""Composes a configuration with Hydra, from the groups in conf/ and in a user's folders."""

import contextlib
import difflib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ttnn.agents.table import AGENTS
from ttnn.agents.voting.params import ADAPTED
from ttnn.config.keys import NAMED_GROUPS, flatten, is_under
from ttnn.config.overrides import (
    GROUPS,
    as_meant,
    as_typed,
    as_yaml,
    check_grouped_digits,
    key_of,
    readable_errors,
    register_resolvers,
    typed_values,
)
from ttnn.config.schema import Config
from ttnn.config.sources import FOLDER, FileSource, SearchPath, check_interpolations, read_file
from ttnn.config.tasks import TASKS
from ttnn.custom.agents import imported
from ttnn.errors import SettingError, TTNNError, show
from ttnn.files import on_path
from ttnn.params import Params

OPTUNA = "hydra/sweeper/optuna"
RATE_GROUPS = ("reinforcement", "table")  # these choose nothing but values
VERSION_BASE: dict[str, Any] = {"version_base": "1.3"} if hydra.__version__ < "1.4" else {}


def _missing(path: str, options: Sequence[str], folders: Sequence[Path]) -> TTNNError:
    group, _, name = path.rpartition("/")
    for file in (file for folder in folders for file in folder.glob(f"{group or '.'}/*")):
        if (
            file.name.lower() in (f"{name}.yml".lower(), f"{name}.yaml".lower(), name.lower())
            and file.is_file()
        ):
            advice = f"type {file.stem}" if file.suffix == ".yaml" else "rename it to end in .yaml"
            return SettingError(group or "config", name, f"there is {file}; {advice}")
    advice = "; --config-dir DIR also finds DIR/" + path + ".yaml" if group in GROUPS else ""
    if group in ("env", "experiment") and re.search(r"-v\d+$|:", name):
        advice = f"; for a Gymnasium task, type env.id={name}"
    if path == OPTUNA:
        advice = "; for Optuna, run pip install hydra-optuna-sweeper"
    return SettingError(group or "config", name, f"must be one of {', '.join(options)}{advice}")


def _set_study_defaults() -> None:
    """Optuna follows `objective`, and one failed trial does not end its study."""
    store = ConfigStore.instance()
    if "optuna.yaml" in store.list("hydra/sweeper"):
        ours = {"direction": "${ttnn.direction:${objective}}", "max_failure_rate": 1.0}
        theirs = store.repo["hydra"]["sweeper"].pop("optuna.yaml").node
        store.store("optuna", OmegaConf.merge(theirs, ours), "hydra/sweeper")


@contextlib.contextmanager
def hydra_reading(folders: Sequence[Path], overrides: Sequence[str]) -> Iterator[None]:
    """Within this, Hydra reads these folders. The caller may be a Hydra app too, and keeps its state."""
    register_resolvers()
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(vars(hydra.version.VersionBase.instance())))
        for plugin in (FileSource, SearchPath):
            Plugins.instance().register(plugin)
        outer = GlobalHydra.instance().hydra
        # Hydra may have replaced the singleton by then.
        stack.callback(lambda: setattr(GlobalHydra.instance(), "hydra", outer))
        GlobalHydra.instance().clear()
        stack.enter_context(mock.patch.object(SearchPath, "folders", folders))
        stack.enter_context(mock.patch.dict(ConfigStore.instance().repo["hydra"]["sweeper"]))
        _set_study_defaults()
        stack.enter_context(readable_errors(overrides))
        try:
            yield
        except HydraException as error:
            cause = error if isinstance(error, MissingConfigException) else error.__cause__
            if isinstance(cause, MissingConfigException):
                raise _missing(str(cause.missing_cfg_file), cause.options or (), folders) from error
            raise


def hydra_composed(
    overrides: Sequence[str], folders: Sequence[Path] = (FOLDER,), name: str = "config"
) -> DictConfig:
    """Returns what Hydra composes, with its own settings under `hydra`."""
    with hydra_reading(folders, overrides), hydra.initialize(None, "train", **VERSION_BASE):
        try:
            return hydra.compose(name, list(overrides), return_hydra_config=True)
        except (AssertionError, TypeError, AttributeError, ValueError) as error:
            if isinstance(error, TTNNError | OmegaConfBaseException):
                raise
            raise TTNNError(
                f"the configuration cannot be composed: {show(error) or 'a list of defaults is malformed'}"
            ) from error


def implied(typed: dict[str, str], has_our_defaults: bool = True) -> list[str]:
    """The groups that naming a task chooses, where the command names no experiment."""
    if "experiment" in typed:
        return []
    if "env.id" in typed and "env" not in typed and has_our_defaults:
        # The agents with fixed intervals need the keys of experiment=gymnasium.
        agent = AGENTS.get(typed.get("agent", "voting"))
        is_general = agent is not None and "encoder" not in agent.sections and "agent._target_" not in typed
        return ["experiment=general" if is_general else "experiment=gymnasium"]
    task = TASKS.get(typed.get("env", ""))
    return [f"experiment={task.experiment}"] if task and task.experiment else []


def _file_values(folders: Sequence[Path], group: str, name: str) -> dict[str, Any]:
    """Returns those of a group's file that are not null, by their dotted keys."""
    files = [path for folder in folders if (path := folder / group / f"{name}.yaml").is_file()]
    if len(files) > 1 and files[0].read_bytes() != files[1].read_bytes():
        raise SettingError(
            group, name, f"{files[1]} has the name of a built-in file, which would be used instead; rename it"
        )
    content, package = read_file(files[0]) if files else ({}, None)
    content.pop("defaults", None)
    return {
        key: x
        for key, x in flatten(content if package == "_global_" else {package or group: content}).items()
        if x is not None
    }


def job_tree(composed: DictConfig, settings: Any) -> dict[str, Any]:
    """Returns a job's keys, with any ${...} left in them. settings: Hydra's own.

    An experiment's keys come after those of the other groups. So this lets a typed group win over them.
    """
    overrides = as_typed(settings)
    tree = OmegaConf.create({key: x for key, x in plain_tree(composed).items() if key != "hydra"})
    folders = [Path(x.path) for x in settings.runtime.config_sources if x.schema == FileSource.scheme()]
    if not folders:  # a resumed sweep has stored the result
        return plain_tree(tree)
    typed = typed_values(overrides)
    name = settings.job.config_name or "config"
    choices = settings.runtime.choices
    if extra := implied(typed, name == "config" and folders[0] == FOLDER):  # by one of a sweep's values
        again = hydra_composed([*extra, *overrides], folders, name)
        return job_tree(again, again.hydra)
    tree.experiment = choices.get("experiment", tree.get("experiment")) or "none"
    _file_values(folders, "experiment", tree.experiment)
    for group in filter(choices.get, GROUPS[1:]):
        found = flatten(plain_tree(tree))
        in_file = _file_values(folders, group, choices[group])
        lost = {
            key: x
            for key, x in in_file.items()
            if found.get(key) != x and not is_under(key, *(typed.keys() - GROUPS))
        }
        is_renamed = f"{group}.name" in lost
        if group in typed and lost:
            # An experiment that chooses this part itself has tuned its keys for it.
            others = [text for text in overrides if key_of(text) != group]
            if (
                group in RATE_GROUPS
                or is_renamed
                or hydra_composed(others, folders, name).hydra.runtime.choices[group] != choices[group]
            ):
                for key, value in lost.items():
                    OmegaConf.update(tree, key, value, merge=False)
        elif is_renamed:
            part = found.get(f"{group}.name")
            schema = flatten(Params.as_dict(Config()))
            if any(
                found.get(key) != x and found.get(key) in (MISSING, schema.get(key))
                for key, x in _file_values(folders, group, str(part)).items()
            ):
                raise SettingError(
                    f"{group}.name",
                    part,
                    (
                        f"would leave out the keys of that {group}; put `- override /{group}: "
                        f"{part}` under `defaults:`"
                    ),
                )
    return plain_tree(tree)


def plain_tree(config: DictConfig) -> Any:
    return OmegaConf.to_container(config, enum_to_str=True)


def _set_keys(section: Any, defaults: Any) -> Any:
    """Gives the keys that nobody has set their defaults, or leaves them out where there is none."""
    if not isinstance(section, dict):
        return section
    found = {
        key: defaults.get(key, x) if x == MISSING else _set_keys(x, defaults.get(key) or {})
        for key, x in section.items()
    }
    return {key: x for key, x in found.items() if x != MISSING and (x != {} or not section[key])}


def to_config(
    tree: dict[str, Any], overrides: Sequence[str], kind: type | None = None, home: str | None = None
) -> Config:
    """Resolves and validates a job's keys.

    tree: from `job_tree`. kind: the agent's class, if it has come from Python.
    home: where else its module may lie; by default in the current folder.
    """
    blank = Config()
    typed = [key_of(text) for text in overrides]
    for group in NAMED_GROUPS:
        if isinstance(tree.get(group), dict):
            section = getattr(blank, group)
            name = tree[group].get("name")
            is_known = name in list(section.table) and tree[group].get("_target_") in (None, MISSING)
            tree = tree | {
                group: _set_keys(tree[group], section.updated({"name": name}).as_dict() if is_known else {})
            }
    check_interpolations(tree)
    with readable_errors([]):
        values: Any = OmegaConf.to_container(OmegaConf.create(tree), resolve=True, throw_on_missing=True)
    known = list(Params.as_dict(blank))
    for key in (key_of(text) for text in overrides if text.startswith("+")):
        if (
            key in values
            and not isinstance(values[key], dict)
            and not difflib.get_close_matches(key, known, 1, 0.8)
        ):
            values["labels"][key] = values.pop(key)
    if (
        isinstance(agent := values.get("agent"), dict)
        and agent.get("_target_")
        and isinstance(agent.get("kwargs"), dict)
    ):
        target = agent.pop("_target_")
        kwargs = agent.pop("kwargs")
        kwargs |= {key: x for key, x in agent.items() if f"agent.{key}" in typed and key != "name"}
        values["agent"] = {
            "name": "custom",
            "_target_": target,
            "kwargs": kwargs,
            "base": agent,
            "offered": agent,
        }
        with on_path(home or str(Path.cwd())):
            kind = kind or imported(str(target))
    config = blank.updated(values).with_class(kind)
    # A key that was typed is in force even where it has its default value.
    is_typed = [key for key in ADAPTED if f"agent.{key}" in typed]
    if is_typed and getattr(config.agent, "exact", ()) is None:
        config = config.updated({"agent": {"exact": [*config.agent.params.exact_keys(), *is_typed]}})
    return config


def hydra_files(config: Config, settings: Any) -> dict[str, str]:
    """Returns the files of .hydra/, by name."""
    parts = {
        "config": config.as_dict(),
        "hydra": {"hydra": plain_tree(settings)},
        "overrides": as_typed(settings),
    }
    return {name: as_yaml(content) for name, content in parts.items()}


def prepared(overrides: Sequence[str], sweeping: bool = False, has_our_defaults: bool = True) -> list[str]:
    """Turns what the user has typed into Hydra's overrides."""
    for text in overrides:
        check_grouped_digits(text, sweeping)
    texts = as_meant(overrides)
    return [*implied(typed_values(texts), has_our_defaults), *texts]


def compose_run(overrides: Sequence[str], kind: type | None = None) -> tuple[Config, Any]:
    """Returns the configuration that `ttnn train` would run, and Hydra's settings."""
    composed = hydra_composed(texts := prepared(overrides))
    return to_config(job_tree(composed, composed.hydra), texts, kind), composed.hydra


def compose(*overrides: str, kind: type | None = None) -> Config:
    return compose_run(overrides, kind)[0]

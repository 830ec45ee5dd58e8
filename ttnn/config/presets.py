"""Composing a configuration from the groups in conf/ and a user's folders, apart from Hydra's globals."""

import dataclasses
import functools
import pickle
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.errors import MissingConfigException
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, flag_override
from omegaconf.errors import OmegaConfBaseException

from ttnn.config import own_agent, reusing, sources
from ttnn.config.keys import flatten, is_under
from ttnn.config.overrides import (
    GROUPS,
    NAMED_GROUPS,
    as_meant,
    as_typed,
    as_yaml,
    hydra_state,
    key_of,
    readable_errors,
    refuse_grouped_digits,
    typed_values,
)
from ttnn.config.parts.agents import AGENTS, part_of
from ttnn.config.parts.tasks import TASKS
from ttnn.config.schema import Config
from ttnn.errors import SettingError, TTNNError, show
from ttnn.files import on_path
from ttnn.kernels.voting.params import ADAPTED, VotingParams

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"
SCHEMA = ("schema", "schema.yaml")
OF_THE_PART = "<the default of the chosen part>"
RATE_GROUPS = ("reinforcement", "table")  # these choose nothing but values


@functools.cache
def _defaults_of(group: str, name: str) -> dict[str, Any]:
    return flatten({group: getattr(Config(), group).updated({"name": name}).as_dict()})


@functools.cache
def _parts_keys() -> frozenset[str]:
    """The keys of the built-in agents, whose names a user's class may have too."""
    return frozenset(_defaults_of("agent", "tlearning")) - {"agent.name", "agent._target_", "agent.teacher"}


@functools.cache
def _open_schema() -> bytes:
    """The defaults. One on which the parts of a table differ stays open until the part has been chosen.

    They are pickled, since that is by far the quickest way to a copy.
    """
    config = Config()
    schema, defaults = OmegaConf.create(config.as_dict()), flatten(config.as_dict())
    for group in NAMED_GROUPS:
        for name in getattr(config, group).table:
            for key, value in _defaults_of(group, name).items():
                if key != f"{group}.name" and (value != defaults[key] or key in _parts_keys()):
                    OmegaConf.update(schema, key, OF_THE_PART)
    return pickle.dumps(schema)


def _without_defaults(section: dict[str, Any]) -> dict[str, Any]:
    inner = {key: _without_defaults(x) if isinstance(x, dict) else x for key, x in section.items()}
    return {key: x for key, x in inner.items() if x != OF_THE_PART and (x != {} or not section[key])}


def _close_defaults(composed: DictConfig) -> None:
    tree: Any = OmegaConf.to_container(composed)
    for group in NAMED_GROUPS:
        keys = [key for key, value in flatten({group: tree.get(group)}).items() if value == OF_THE_PART]
        if keys and group == "agent" and tree[group].get("_target_"):
            # Only the keys that were set stay, which tells them from defaults that happen to be equal.
            composed[group] = _without_defaults(tree[group])
        elif keys:
            name, table = composed[group].get("name"), getattr(Config(), group).table
            # `Config` refuses an unknown name later, with the allowed ones.
            defaults = _defaults_of(
                group, name if isinstance(name, str) and name in table else next(iter(table))
            )
            for key in keys:
                OmegaConf.update(composed, key, defaults.get(key))


class _Files(FileConfigSource):
    """Hydra's reader knows only UTF-8 and has no limits. The schema appears here as a file."""

    def is_config(self, config_path: str) -> bool:
        return (config_path in SCHEMA and self.provider == "main") or super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path) / self._normalize_file_name(config_path)
        if config_path in SCHEMA and not path.is_file():
            # As plain values: Hydra's typed fields would reject 1/16 and 1e4. `Config` checks them.
            return ConfigResult(
                self.provider, f"file://{self.path}", pickle.loads(_open_schema()), {"package": None}
            )
        if not path.is_file():
            raise ConfigLoadError(f"Config not found : {path}")
        text = sources.decoded(path)
        content = sources.parsed(path, text)
        try:
            header, config = self._get_header_dict(text), OmegaConf.create(content)
        except (OmegaConfBaseException, ValueError) as error:
            raise TTNNError(f"{path} is not a YAML file of keys and values: {show(error)}") from None
        if config_path.startswith("experiment/") and header["package"] is None:
            header["package"] = "_global_"
        for group in GROUPS[1:] if header["package"] == "_global_" else ():
            if isinstance(name := content.get(group), str) and "${" not in name:
                raise TTNNError(
                    f"{path} has `{group}: {show(name)}`; to choose it, put `- override /{group}: "
                    f"{show(name)}` under `defaults:`"
                )
        return ConfigResult(self.provider, f"file://{self.path}", config, header)


class _Repository(ConfigRepository):
    def initialize_sources(self, config_search_path: ConfigSearchPath) -> None:
        super().initialize_sources(config_search_path)
        self.sources = [
            _Files(x.provider, x.full_path()) if x.scheme() == "file" else x for x in self.sources
        ]

    def load_config(self, config_path: str) -> ConfigResult | None:
        try:
            result = super().load_config(config_path)
        except (ValueError, AssertionError, TypeError, AttributeError) as error:
            if isinstance(error, TTNNError):
                raise
            raise TTNNError(
                f"{config_path}.yaml has a list of defaults that cannot be read: {show(error)}"
            ) from error
        if result is not None and config_path == "hydra/sweeper/optuna":
            # A job returns a score, and one that fails must not end the study.
            OmegaConf.update(result.config, "direction", "maximize")
            OmegaConf.update(result.config, "max_failure_rate", 1.0)
        return result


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


class Loader(ConfigLoaderImpl):
    """Hydra's composition, mended so that what was typed is what runs."""

    _built_in: ClassVar[reusing.Composed] = {}  # from our own files alone, which do not change

    def __init__(self, folder: Path = FOLDER, more: Path | None = None) -> None:
        search_path = create_config_search_path(str(folder))
        if more is not None:
            search_path.prepend("command-line", f"file://{more}", SearchPathQuery(provider="schema"))
        super().__init__(search_path)
        self.repository = _Repository(search_path)
        self._folders = [folder, *([more] if more else [])]
        self._composed: reusing.Composed = {}

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        overrides = as_meant(overrides)
        typed = typed_values(overrides)
        overrides = [*implied(typed, config_name == "config" and self._folders[0] == FOLDER), *overrides]

        def compose(texts: list[str]) -> DictConfig:
            return self._compose(config_name, texts, run_mode, from_shell, validate_sweep_overrides)

        if run_mode == RunMode.RUN and validate_sweep_overrides:
            is_ours = self._folders == [FOLDER] and not any("searchpath" in text for text in overrides)
            return reusing.composed(
                self._built_in if is_ours else self._composed, config_name, overrides, compose
            )
        return compose(overrides)

    def _compose(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool,
        validate_sweep_overrides: bool,
    ) -> DictConfig:
        typed = typed_values(overrides)
        try:
            config = super().load_configuration(
                config_name, overrides, run_mode, from_shell, validate_sweep_overrides
            )
        except Exception as error:
            missing = error if isinstance(error, MissingConfigException) else error.__cause__
            if isinstance(missing, MissingConfigException):
                raise self._missing(missing.missing_cfg_file or str(config_name)) from error
            if isinstance(error, AssertionError | TypeError | AttributeError) or type(error) is ValueError:
                raise TTNNError(
                    "the configuration cannot be composed: "
                    f"{show(error) or 'a list of defaults is malformed'}"
                ) from error
            raise
        choices = config.hydra.runtime.choices
        with flag_override(config, ["struct", "readonly"], False):
            for group in GROUPS:
                if choices.get(group):
                    self._refuse_shadowed(group, choices[group])
                    self._put_through(config, group, typed, config_name, overrides)
            _close_defaults(config)
            if "experiment" in choices:
                config.experiment = choices.experiment or "none"
        return config

    def _missing(self, path: str) -> TTNNError:
        group, _, name = path.rpartition("/")
        for file in (file for folder in self._folders for file in folder.glob(f"{group or '.'}/*")):
            if (
                file.name.lower() in (f"{name}.yml".lower(), f"{name}.yaml".lower(), name.lower())
                and file.is_file()
            ):
                advice = f"type {file.stem}" if file.suffix == ".yaml" else "rename it to end in .yaml"
                return SettingError(group or "config", name, f"there is {file}; {advice}")
        options = (
            self.get_group_options(group, ObjectType.CONFIG) if self.repository.group_exists(group) else []
        )
        advice = "; --config-dir DIR also finds DIR/" + path + ".yaml" if group in GROUPS else ""
        if group in ("env", "experiment") and re.search(r"-v\d+$|:", name):
            advice = f"; for a Gymnasium task, type env.id={name}"
        if path == "hydra/sweeper/optuna":
            advice = "; for Optuna, run pip install hydra-optuna-sweeper"
        return SettingError(group or "config", name, f"must be one of {', '.join(options)}{advice}")

    def _refuse_shadowed(self, group: str, name: str) -> None:
        files = [path for folder in self._folders if (path := folder / group / f"{name}.yaml").is_file()]
        if len(files) > 1 and files[0].read_bytes() != files[1].read_bytes():
            raise SettingError(
                group,
                name,
                f"{files[1]} has the name of a built-in file, which would be used instead; rename it",
            )

    def _file_values(self, group: str, name: str) -> dict[str, Any]:
        if (file := self.repository.load_config(f"{group}/{name}")) is None:
            return {}
        content: Any = OmegaConf.to_container(file.config)
        return flatten(
            content if file.header["package"] == "_global_" else {file.header["package"] or group: content}
        )

    def _put_through(
        self,
        config: DictConfig,
        group: str,
        typed: dict[str, str],
        config_name: str | None,
        overrides: list[str],
    ) -> None:
        """An experiment's keys come after those of the other groups, and would overrule a typed one."""
        if group == "experiment":
            return
        choice, tree = config.hydra.runtime.choices[group], OmegaConf.to_container(config)
        found, own = flatten(tree), self._file_values(group, choice)  # type: ignore[arg-type]
        lost = {
            key: x
            for key, x in own.items()
            if x is not None and found.get(key) != x and not is_under(key, *(set(typed) - set(GROUPS)))
        }
        if group in typed and lost:
            others = [text for text in overrides if key_of(text) != group]
            defaults = self.compute_defaults_list(config_name, others, RunMode.MULTIRUN)
            # An experiment that chooses this part itself has tuned its keys for it.
            if (
                group in RATE_GROUPS
                or defaults.overrides.known_choices.get(group) != choice
                or f"{group}.name" in lost
            ):
                for key, value in lost.items():
                    OmegaConf.update(config, key, value, merge=False)
        elif group in NAMED_GROUPS and f"{group}.name" in lost:
            name = found.get(f"{group}.name")
            if self.repository.config_exists(f"{group}/{name}") and not self._file_values(
                group, str(name)
            ).keys() <= {f"{group}.name"}:
                expected = self._file_values(group, str(name))
                if any(
                    found.get(key) != x
                    and found.get(key) in (OF_THE_PART, flatten(Config().as_dict()).get(key))
                    for key, x in expected.items()
                    if x is not None
                ):
                    raise SettingError(
                        f"{group}.name",
                        name,
                        f"would leave out the keys of that {group}; put `- override /{group}: "
                        f"{name}` under `defaults:`",
                    )


def _for_own_class(agent: dict[str, Any], kind: type, typed: Sequence[str]) -> dict[str, Any]:
    """Sorts the keys that were set into the class's keywords and those of the agent that it derives from."""
    part, keywords, ours = part_of(kind), own_agent.keywords_of(kind), Config().agent.as_dict()
    if part is AGENTS["tlearning"] and agent["name"] in ("critic", "qlearning"):
        reason = f"would be left out, since {kind.__name__} is a plain T-learner; add agent=tlearning"
        raise SettingError("agent", agent["name"], reason)
    of_base = {field.name for field in dataclasses.fields(part.params)}
    found = {"_target_": agent["_target_"], "kwargs": agent["kwargs"], "teacher": agent.get("teacher")}
    for key, value in agent.items():
        if key in of_base or (key == "name" and of_base):
            found[key] = value
        is_given = key in keywords or key not in ours or (f"agent.{key}" in typed and key not in of_base)
        if is_given and key not in ("name", "_target_", "kwargs", "teacher"):
            found["kwargs"][key] = value
    return found


def to_config(
    composed: DictConfig, typed: Sequence[str] = (), kind: type | None = None, home: str | None = None
) -> Config:
    """typed: the keys on the command line. kind: the agent's class, if it has come from Python.

    home: where else its module may lie; by default in the current folder.
    """
    with readable_errors([]):
        tree: Any = OmegaConf.to_container(composed)
        sources.refuse_exploding_references(tree)
        values: Any = OmegaConf.to_container(
            OmegaConf.masked_copy(composed, [key for key in tree if key != "hydra"])
            if "hydra" in tree
            else composed,
            resolve=True,
            throw_on_missing=True,
        )
    agent = values.get("agent")
    if isinstance(agent, dict) and agent.get("_target_") and isinstance(agent.get("kwargs"), dict):
        with on_path(home or str(Path.cwd())):
            values["agent"] = _for_own_class(agent, kind or own_agent.imported(str(agent["_target_"])), typed)
    config = Config().updated(values)
    # A key that was typed is in force even where it has its default value.
    is_typed = [key for key in ADAPTED if f"agent.{key}" in typed]
    if is_typed and isinstance(params := config.agent.params, VotingParams) and params.exact is None:
        config = config.updated({"agent": {"exact": [*params.exact_keys(), *is_typed]}})
    return config


def hydra_files(composed: DictConfig, settings: Any) -> dict[str, str]:
    """What Hydra itself would put into .hydra/, by name."""
    config, hydra = (OmegaConf.to_container(x, enum_to_str=True) for x in (composed, settings))
    parts = {"config": config, "hydra": {"hydra": hydra}, "overrides": as_typed(settings)}
    return {name: as_yaml(content) for name, content in parts.items()}


def _composed(overrides: Sequence[str], kind: type | None) -> tuple[Config, DictConfig]:
    for text in overrides:
        refuse_grouped_digits(text, sweeping=False)
    composed = Loader().load_configuration("config", list(overrides), RunMode.RUN, from_shell=False)
    return to_config(composed, [key_of(text) for text in overrides], kind), composed


def compose(*overrides: str, kind: type | None = None) -> Config:
    """The configuration that `ttnn train` would run with these overrides."""
    with hydra_state(), readable_errors(overrides):
        return _composed(overrides, kind)[0]


def compose_run(overrides: Sequence[str], kind: type | None) -> tuple[Config, Path, dict[str, str]]:
    """Returns the configuration, the run's folder and its `hydra_files`."""
    for text in overrides:
        if key_of(text).startswith("hydra") and key_of(text) not in ("hydra.run.dir", "hydra.searchpath"):
            raise TTNNError(f"{text}: only the command line has Hydra's launchers and options")
    with hydra_state(), readable_errors(overrides):
        config, composed = _composed(overrides, kind)
        own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        return config, Path(composed.hydra.run.dir), hydra_files(own, composed.hydra)

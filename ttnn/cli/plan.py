"""What a sweep stores in order to resume: its jobs' configurations, as data.

A resumed sweep reads none of the user's config files again. Its launcher, its callbacks and the code that it
imports are only those that the user types.
"""

import itertools
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, flag_override

from ttnn.config import presets
from ttnn.config.keys import EXECUTION, flatten, is_under
from ttnn.config.overrides import as_typed, key_of
from ttnn.errors import SettingError, TTNNError, show
from ttnn.files import FORMAT_VERSION, refuse_newer_format
from ttnn.runs.migration import RENAMED_ENGINES

CODE_KEYS = ("agent._target_", "agent.teacher", "env.id")
LAUNCHER_KEYS = ("hydra/launcher", "hydra.launcher")
STUDY_KEYS = ("n_trials", "n_jobs", "direction", "max_failure_rate", "params", "search_space")
HARMLESS = r"-m|--config-name=config|hydra/sweeper=optuna|hydra\.sweeper\.[\w.]+=\d+|hydra\.mode=MULTIRUN"


def parsed(texts: Sequence[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(list(texts))


def _choices(override: Override) -> list[str]:
    """Returns an override for each of its values, or for the first of an interval."""
    values = [str(override.input_line).partition("=")[2]]
    if override.is_interval_sweep():
        values = [str(override.value().start)]  # type: ignore[union-attr]
    elif override.is_sweep_override():
        values = list(override.sweep_string_iterator())
    key, sign, _ = str(override.input_line).partition("=")
    return [key + sign + value for value in values]


def _shape(overrides: Sequence[Override], groups: Sequence[str]) -> str:
    """Names a job's choices of config files."""
    return " ".join(sorted(f"{x.key_or_group}={x.value()}" for x in overrides if x.key_or_group in groups))


def _is_code(key: str, value: Any) -> bool:
    return key in CODE_KEYS and value is not None and (key != "env.id" or ":" in str(value))


def refuse_unnamed_code(values: dict[str, Any], typed: Sequence[str]) -> None:
    """values: of a configuration, by their dotted keys."""
    named = {
        (x.key_or_group, y.value())
        for x in parsed(typed)
        if x.key_or_group in CODE_KEYS
        for y in parsed(_choices(x))
    }
    for key, value in values.items():
        if _is_code(key, value) and (key, value) not in named:
            raise TTNNError(
                f"this sweep imports code; repeat {key}={show(value)} on the command line to allow that"
            )


class Plan(NamedTuple):
    overrides: list[str]  # as they were typed, without Hydra's own
    groups: list[str]  # the keys that choose config files
    configs: dict[str, Any]  # for each combination of those, with any ${...} left in it
    subdir: str
    study: dict[str, Any] | None  # Optuna's settings
    obstacle: str  # why it cannot resume as a whole, if so
    format_version: int = FORMAT_VERSION

    @staticmethod
    def of(config: DictConfig, loader: presets.Loader, name: str) -> "Plan":
        """config: as Hydra has composed it for the whole sweep."""
        settings: Any = OmegaConf.to_container(config.hydra, enum_to_str=True)
        sweeper, typed = settings["sweeper"], as_typed(config.hydra)
        listed = [f"{key}={values}" for key, values in (sweeper.get("params") or {}).items()]
        overrides = list({x.key_or_group: x for x in parsed([*listed, *typed])}.values())
        plain = [x.key_or_group for x in overrides if "{" not in str(x.input_line)]
        groups = [key for key in plain if loader.repository.group_exists(key.removesuffix(".name"))]
        options = [_choices(x)[: None if x.key_or_group in groups else 1] for x in overrides]
        configs = {}
        for job in itertools.product(*options):
            try:
                composed = loader.load_configuration(
                    name, [*settings["overrides"]["hydra"], *job], RunMode.RUN
                )
            except (TTNNError, HydraException):
                continue  # the job itself reports that
            tree: Any = OmegaConf.to_container(composed)
            configs[_shape(parsed(job), groups)] = {key: x for key, x in tree.items() if key != "hydra"}
        study, obstacle = None, ""
        if sweeper["_target_"].endswith(".OptunaSweeper") and not sweeper.get("custom_search_space"):
            study = {key: sweeper[key] for key in STUDY_KEYS}
            study["sampler"] = settings["runtime"]["choices"]["hydra/sweeper/sampler"]
            study["options"] = {key: x for key, x in sweeper["sampler"].items() if isinstance(x, int | float)}
        elif sweeper["_target_"].endswith(".BasicSweeper"):
            typed = [str(x.input_line) for x in overrides]
        else:
            obstacle = "its sweeper has code of its own"
        return Plan(typed, groups, configs, settings["sweep"]["subdir"], study, obstacle)

    @staticmethod
    def read(path: Path) -> "Plan":
        try:
            stored = json.loads(path.read_text("utf-8"))
            refuse_newer_format(path, stored["format_version"])
            plan = Plan(**stored)
            keys = [*map(key_of, plan.overrides), *(key for tree in plan.configs.values() for key in tree)]
            if plan.study is not None:
                keys += [*(plan.study["params"] or ()), *(plan.study["search_space"] or ())]
                if not plan.study["sampler"].isalnum() or not all(
                    isinstance(x, int | float) for x in plan.study["options"].values()
                ):
                    raise ValueError("its sampler is not one of Optuna's")
                # Hydra would call what a nested `_target_` names.
                if re.search(r'"_target_"|\$\{', json.dumps(plan.study)):
                    raise ValueError("its study names code")
            if any(key_of(key).startswith(("hydra", "-")) for key in keys):
                raise ValueError("it sets keys of Hydra's")
        except (OSError, ValueError, TypeError, LookupError, AttributeError) as error:
            raise TTNNError(
                f"{path} is damaged ({show(error)}); resume each unfinished job by itself"
            ) from None
        if plan.obstacle:
            raise TTNNError(
                f"this sweep cannot resume as a whole, since {show(plan.obstacle)}; resume each job by itself"
            )
        return plan

    def arguments(self, typed: Sequence[str]) -> list[str]:
        """Returns the overrides that start the sweep again, after checking those that the user has typed."""
        for tree in self.configs.values():
            refuse_unnamed_code(flatten(tree), typed)
        for job in (
            y for x in parsed(self.overrides) if x.key_or_group in CODE_KEYS for y in parsed(_choices(x))
        ):
            refuse_unnamed_code({job.key_or_group: job.value()}, typed)
        changes = _changes([x for x in typed if key_of(x) not in CODE_KEYS], self.overrides)
        sweeper = (
            ["hydra/sweeper=optuna", f"hydra/sweeper/sampler={self.study['sampler']}"] if self.study else []
        )
        return [*sweeper, *(x for x in self.overrides if key_of(x) not in map(key_of, changes)), *changes]


def _changes(typed: Sequence[str], stored: Sequence[str]) -> list[str]:
    changes = [text for text in typed if text not in stored]
    for text in changes:
        if not is_under(key_of(text), *EXECUTION, *LAUNCHER_KEYS) or "," in text:
            allowed = f"a sweep resumes with its own keys, but for {', '.join(EXECUTION)} and its launcher"
            raise SettingError(key_of(text), text.partition("=")[2], allowed)
    return changes


def command_of(path: Path, typed: Sequence[str]) -> list[str]:
    """Returns the arguments that start a sweep of format 3 again, which has stored only its command line."""
    try:
        stored = [text + "" for text in json.loads(path.read_text("utf-8"))]
    except (OSError, ValueError, TypeError):
        raise TTNNError(f"{path} cannot be read; resume each unfinished job by itself") from None
    old_engines = [f"engine={name}" for name in RENAMED_ENGINES]
    stored = [x for x in stored if not is_under(key_of(x), *LAUNCHER_KEYS) and x not in old_engines]
    for text in stored:
        is_plain = not re.search(r"^-|hydra|_target_|teacher|\$|env.*:", text) or re.fullmatch(HARMLESS, text)
        if not is_plain and text not in typed:
            raise TTNNError(f"this sweep imports code; repeat {show(text)} on the command line to allow that")
    changes = _changes(typed, stored)
    return [*(text for text in stored if key_of(text) not in map(key_of, changes)), *changes]


class PlanLoader(presets.Loader):
    """Takes Hydra's own settings from our defaults and the command line, and each job's from a plan."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.plan = plan

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *_: Any, **__: Any
    ) -> DictConfig:
        plan, task = self.plan, [text for text in overrides if not key_of(text).startswith("hydra")]
        settings = (
            super().load_configuration("config", [x for x in overrides if x not in task], run_mode).hydra
        )
        config = OmegaConf.create({} if run_mode == RunMode.MULTIRUN else self._job(parsed(task)))
        config.hydra = settings
        with flag_override(config.hydra, ["readonly", "struct"], False):
            config.hydra.overrides.task = task
            config.hydra.job.override_dirname = ",".join(sorted(task))
            config.hydra.sweep.subdir = plan.subdir
            if plan.study is not None:
                for key in STUDY_KEYS:
                    config.hydra.sweeper[key] = plan.study[key]
                for key, value in plan.study["options"].items():
                    config.hydra.sweeper.sampler[key] = value
        return config

    def _job(self, overrides: list[Override]) -> Any:
        if (tree := self.plan.configs.get(_shape(overrides, self.plan.groups))) is None:
            raise TTNNError(
                f"{_shape(overrides, self.plan.groups)} could not be composed when the sweep began"
            )
        config = OmegaConf.create(tree)
        for override in overrides:
            if override.key_or_group not in self.plan.groups and not override.is_delete():
                value = override.value()
                OmegaConf.update(config, override.key_or_group, value, merge=isinstance(value, dict))
        return config

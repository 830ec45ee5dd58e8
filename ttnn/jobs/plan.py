"""What a sweep stores in order to resume: its jobs' configurations, as data.

A resumed sweep reads none of the user's config files again. Its launcher, its callbacks and the code that it
imports are only those that the user types.
"""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING

from ttnn.config.keys import EXECUTION, flatten, is_under
from ttnn.config.overrides import choices_of, key_of, parsed, sweeper_overrides
from ttnn.config.presets import hydra_composed, job_tree, plain_tree
from ttnn.config.sources import FOLDER, read_file
from ttnn.errors import SettingError, TTNNError, show
from ttnn.files import FORMAT_VERSION, check_format

CODE_KEYS = ("agent._target_", "agent.teacher", "env.id")
CHANGEABLE = tuple(key for key in EXECUTION if key != "objective")
LAUNCHER_KEYS = ("hydra/launcher", "hydra.launcher")
STUDY_KEYS = ("n_trials", "n_jobs", "direction", "max_failure_rate", "params", "search_space")


def _is_code(key: str, value: Any) -> bool:
    return key in CODE_KEYS and value not in (None, MISSING) and (key != "env.id" or ":" in str(value))


def check_code_is_named(values: dict[str, Any], typed: Sequence[str]) -> None:
    """Refuses a configuration that imports code which the user has not typed.

    values: of a configuration, by their dotted keys.
    """
    named = {
        (x.key_or_group, y.value())
        for x in parsed(typed)
        if x.key_or_group in CODE_KEYS
        for y in parsed(choices_of(x))
    }
    for key, value in values.items():
        if _is_code(key, value) and (key, value) not in named:
            raise TTNNError(
                f"this sweep imports code; repeat {key}={show(value)} on the command line to allow that"
            )


def _store(path: str, node: Any) -> None:
    group, _, name = path.rpartition("/")
    ConfigStore.instance().store(name, node, group or None, "_global_")


class Plan(NamedTuple):
    overrides: list[str]  # as they were typed, without Hydra's own
    groups: list[str]  # the keys that choose config files
    configs: dict[str, Any]  # for each combination of those, with any ${...} left in it
    subdir: str
    study: dict[str, Any] | None  # Optuna's settings
    obstacle: str  # why it cannot resume as a whole, if so
    format_version: int = FORMAT_VERSION

    @staticmethod
    def of(settings: Any, typed: list[str], folders: Sequence[Path], name: str) -> "Plan":
        """Composes one job for each combination of the swept groups.

        settings: Hydra's own for the whole sweep. typed: its overrides, apart from Hydra's.
        """
        sweeper = plain_tree(settings.sweeper)
        listed = sweeper_overrides(sweeper)
        overrides = list({x.key_or_group: x for x in parsed([*listed, *typed])}.values())
        groups = [
            x.key_or_group
            for x in overrides
            if x.key_or_group in settings.runtime.choices and "{" not in str(x.input_line)
        ]
        options = [choices_of(x)[: None if x.key_or_group in groups else 1] for x in overrides]
        configs = {}
        for job in itertools.product(*options):
            composed = hydra_composed([*plain_tree(settings.overrides)["hydra"], *job], folders, name)
            with contextlib.suppress(TTNNError):  # the job itself reports that
                chosen = (str(x.value()) for x in parsed(job) if x.key_or_group in groups)
                configs["-".join(chosen)] = job_tree(composed, composed.hydra)
        study = None
        obstacle = "it moves a group to another package" if any(x.package for x in overrides) else ""
        if sweeper["_target_"].endswith(".OptunaSweeper") and not sweeper.get("custom_search_space"):
            study = {key: sweeper[key] for key in STUDY_KEYS if key in sweeper} | {
                "direction": getattr(settings.sweeper.direction, "name", settings.sweeper.direction)
            }
            study["sampler"] = settings.runtime.choices["hydra/sweeper/sampler"]
            study["options"] = {key: x for key, x in sweeper["sampler"].items() if isinstance(x, int | float)}
        elif sweeper["_target_"].endswith(".BasicSweeper"):
            typed = [str(x.input_line) for x in overrides]
        else:
            obstacle = "its sweeper has code of its own"
        return Plan(typed, groups, configs, plain_tree(settings.sweep)["subdir"], study, obstacle)

    @staticmethod
    def read(path: Path) -> "Plan":
        try:
            stored = json.loads(path.read_text("utf-8"))
            check_format(path, stored["format_version"])
            plan = Plan(**stored)
            keys = [
                *map(key_of, plan.overrides),
                *plan.groups,
                *(key for tree in plan.configs.values() for key in tree),
            ]
            if plan.study is not None:
                keys += [*(plan.study["params"] or ()), *(plan.study.get("search_space") or ())]
                if not plan.study["sampler"].isalnum() or not all(
                    isinstance(x, int | float) for x in plan.study["options"].values()
                ):
                    raise ValueError("its sampler is not one of Optuna's")
                # Hydra would call what a nested `_target_` names.
                if re.search(r'"_target_"|\$\{', json.dumps(plan.study)):
                    raise ValueError("its study names code")
            if not plan.obstacle and any(re.search(r"^(hydra|defaults|-)|@", key_of(key)) for key in keys):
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
            check_code_is_named(flatten(tree), typed)
        for job in (
            y for x in parsed(self.overrides) if x.key_or_group in CODE_KEYS for y in parsed(choices_of(x))
        ):
            check_code_is_named({job.key_or_group: job.value()}, typed)
        sweeper = (
            ["hydra/sweeper=optuna", f"hydra/sweeper/sampler={self.study['sampler']}"] if self.study else []
        )
        return [*sweeper, *with_changed(self.overrides, [x for x in typed if key_of(x) not in CODE_KEYS])]

    @contextlib.contextmanager
    def stored_in_hydra(self) -> Iterator[str]:
        """Lets Hydra compose the jobs from the plan alone. Yields the name of the primary config."""
        store = ConfigStore.instance()
        study = self.study or {}
        before = store.repo
        store.repo = store.repo | {"plan": {}} | {group: {} for group in self.groups}
        listed = sweeper_overrides(study)
        choices = {
            x.key_or_group: [y.value() for y in parsed(choices_of(x))]
            for x in parsed([*listed, *self.overrides])
        }
        for path in (f"{group}/{choice}" for group in self.groups for choice in choices[group]):
            _store(path, {})
        for shape, tree in self.configs.items():
            _store(f"plan/job{shape}", tree)
        sweeper = {key: study[key] for key in STUDY_KEYS if key in study} | (
            {"sampler": study["options"]} if study else {}
        )
        settings = read_file(FOLDER / "config.yaml")[0]["hydra"] | {
            "sweep": {"subdir": self.subdir},
            "sweeper": sweeper,
        }
        defaults = [
            *({group: choices[group][0]} for group in self.groups),
            {"plan": "job" + "-".join(f"${{{group}}}" for group in self.groups)},
            "_self_",
        ]
        _store(
            "resumed",
            {
                "defaults": [*defaults, *({f"override hydra/{x}_logging": "none"} for x in ("job", "hydra"))],
                "hydra": settings,
            },
        )
        try:
            yield "resumed"
        finally:
            store.repo = before


def with_changed(stored: Sequence[str], typed: Sequence[str]) -> list[str]:
    """Returns a sweep's overrides, with those that a resume may change."""
    changes = [text for text in typed if text not in stored]
    for text in changes:
        if not is_under(key_of(text), *CHANGEABLE, *LAUNCHER_KEYS) or "," in text:
            allowed = f"a sweep resumes with its own keys, but for {', '.join(CHANGEABLE)} and its launcher"
            raise SettingError(key_of(text), text.partition("=")[2], allowed)
    return [*(text for text in stored if key_of(text) not in map(key_of, changes)), *changes]

"""What a sweep adds to Optuna: a seeded sampler, and a guard on a study that lives in a database."""

import importlib
import logging
import secrets
from collections.abc import Sequence
from typing import Any

from ttnn.config.keys import flatten, is_under
from ttnn.config.overrides import parsed, sweeper_overrides
from ttnn.config.schema import Config
from ttnn.errors import SettingError, show
from ttnn.jobs.plan import CHANGEABLE
from ttnn.runs import stored
from ttnn.runs.process import resources, silenced


def sampler_seed(sweeper: Any) -> list[str]:
    """Returns an override that seeds the sampler, since a resumed study must draw the same trials."""
    sampler = sweeper.get("sampler") or {}
    is_open = "seed" in sampler.keys() and sampler["seed"] is None  # noqa: SIM118 (`in` is false for null)
    return [f"hydra.sweeper.sampler.seed={secrets.randbelow(2**31)}"] if is_open else []


def check_stored_study(sweeper: Any, first_job: Config, typed: Sequence[str]) -> None:
    """Refuses to add trials to a study whose scores are of another experiment."""
    listed = sweeper_overrides(sweeper)
    swept = [x.key_or_group for x in parsed([*listed, *typed]) if x.is_sweep_override()]
    ignored = (*swept, *(sweeper.get("search_space") or ()), *CHANGEABLE, "labels")
    settings = flatten(first_job.as_dict()).items()
    now = {
        key: repr(x) for key, x in settings if not is_under(key.replace("agent.kwargs.", "agent."), *ignored)
    }
    if first_job.names_code:
        with resources(first_job), stored.new_run(first_job) as run:
            now |= {f"the code of the {part}": digest for part, digest in run.code.items()}
    optuna = importlib.import_module("optuna")
    direction = getattr(sweeper.direction, "name", sweeper.direction)
    with silenced("optuna", logging.WARNING):
        study = optuna.create_study(
            storage=sweeper.storage, study_name=sweeper.study_name, direction=direction, load_if_exists=True
        )
    before = study.user_attrs.get("ttnn", now) if study.trials else now
    for key in before | now:
        if before.get(key) != now.get(key):
            advice = f"its trials had {show(before.get(key, 'a search'))} for {key}; choose another name"
            raise SettingError("hydra.sweeper.study_name", sweeper.study_name, advice)
    study.set_user_attr("ttnn", now)

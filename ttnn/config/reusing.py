"""Reusing a composed configuration. Hydra takes longer to compose a small job than that job takes to play."""

import functools
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path

import cloudpickle
from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from ttnn.config.keys import flatten
from ttnn.config.schema import Config

Composed = dict[tuple[str | None, ...], bytes]
"""Pickled configurations, by the name of their file and the overrides that shaped them."""
MOST_KEPT = 256


@functools.cache
def _plain_keys() -> frozenset[str]:
    numbers = [key for key, x in flatten(Config().as_dict()).items() if isinstance(x, int | float)]
    return frozenset(
        [*numbers, "total_steps", "evaluation.every", "threads", "engine", "device", "hydra.run.dir"]
    )


@functools.lru_cache(4096)
def _parsed(text: str) -> Override:
    return OverridesParser.create().parse_overrides([text])[0]


def _is_plain(override: Override) -> bool:
    """Whether it sets one value that has no bearing on how the rest is composed."""
    if override.is_sweep_override() or override.is_add() or override.is_delete() or override.package:
        return False
    value = override.value()
    return (
        override.key_or_group in _plain_keys()
        and isinstance(value, int | float | str)
        and "$" not in str(value)
    )


def composed(
    kept: Composed, name: str | None, texts: Sequence[str], compose: Callable[[list[str]], DictConfig]
) -> DictConfig:
    """Gives what `compose(texts)` would, but composes only once for all that differ in plain values."""
    overrides = [_parsed(text) for text in texts]
    plain = [x for x in overrides if _is_plain(x)]
    shaping = [text for text, x in zip(texts, overrides, strict=True) if not _is_plain(x)]
    keys = {x.key_or_group for x in plain}
    # The order of two overrides matters where they meet in one key.
    if any("{" in text or text.startswith("~") or _parsed(text).key_or_group in keys for text in shaping):
        return compose(list(texts))
    if (shape := (name, *shaping)) not in kept:
        if len(kept) >= MOST_KEPT:
            kept.clear()
        kept[shape] = cloudpickle.dumps(compose(shaping))  # Hydra reloads the classes of its plugins
    config: DictConfig = pickle.loads(kept[shape])
    for override in plain:
        path, _, key = override.key_or_group.rpartition(".")
        section = OmegaConf.select(config, path, throw_on_resolution_failure=False) if path else config
        if not isinstance(section, DictConfig) or key not in section.keys():  # noqa: SIM118 (`in` resolves)
            return compose(list(texts))
        OmegaConf.update(config, override.key_or_group, override.value(), merge=False)
    task, hydra = [x for x in overrides if not x.is_hydra_override()], config.hydra
    hydra.overrides.task = [x.input_line for x in task]
    hydra.overrides.hydra = [x.input_line for x in overrides if x.is_hydra_override()]
    naming, hydra.runtime.cwd = hydra.job.config.override_dirname, str(Path.cwd())
    hydra.job.override_dirname = get_overrides_dirname(
        task, naming.exclude_keys, naming.item_sep, naming.kv_sep
    )
    return config

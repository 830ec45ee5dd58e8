"""Composing the jobs of a sweep. Hydra composes each twice, which takes longer than a small job's play."""

import functools
import pickle
from typing import Any

from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from ttnn.config.keys import flatten
from ttnn.config.overrides import as_meant
from ttnn.config.presets import Loader
from ttnn.config.schema import Config


@functools.cache
def _numeric_keys() -> frozenset[str]:
    return frozenset(key for key, x in flatten(Config().as_dict()).items() if isinstance(x, int | float))


@functools.lru_cache(4096)
def _parsed(text: str) -> Override:
    return OverridesParser.create().parse_overrides([text])[0]


def _is_plain(override: Override) -> bool:
    """Whether it only sets a number, which has no bearing on how the rest is composed."""
    value = override.value() if override.value_type and not override.is_sweep_override() else None
    is_number = isinstance(value, int | float) or (isinstance(value, str) and "$" not in value)
    return (
        is_number
        and override.key_or_group in _numeric_keys()
        and not (override.is_delete() or override.is_add())
    )


class SweepLoader(Loader):
    """It composes once for all jobs that differ only in such numbers."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._composed: dict[tuple[str, ...], bytes] = {}

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        texts = as_meant(sweep_overrides)
        parsed = [_parsed(text) for text in texts]
        shape = tuple(x.key_or_group if _is_plain(x) else text for text, x in zip(texts, parsed, strict=True))
        if shape not in self._composed:
            config = super().load_sweep_config(master_config, sweep_overrides)
            self._composed[shape] = pickle.dumps(config)
            return config
        config = pickle.loads(self._composed[shape])
        last = {x.key_or_group: x for x in parsed}
        for key, override in last.items():
            if _is_plain(override):
                OmegaConf.update(config, key, override.value(), merge=False)
        job, implied = config.hydra.job, list(config.hydra.overrides.task)[: -len(texts) or None]
        config.hydra.overrides.task = [*implied, *texts]
        naming = job.config.override_dirname
        job.override_dirname = get_overrides_dirname(
            [*map(_parsed, implied), *parsed], naming.exclude_keys, naming.item_sep, naming.kv_sep
        )
        return config

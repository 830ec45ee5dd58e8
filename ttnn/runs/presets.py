"""The config groups in conf/, and overrides as they are typed on the command line."""

import codecs
import contextlib
import functools
import re
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ttnn.errors import SettingError, TTNNError
from ttnn.nn.encoder import Intervals
from ttnn.params import number
from ttnn.runs.config import Config
from ttnn.runs.keys import with_changes

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decoded(path: Path) -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        if "\0" not in (text := data.decode(encoding)):
            return text
        problem = "looks like UTF-16 without a byte-order mark"
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        problem = f"is not UTF-8 in line {line}, but perhaps Latin-1 or Windows-1252"
    raise TTNNError(f"{path} {problem}; save it as UTF-8")


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's reader misses the package header after a byte-order mark. Hydra needs this class name."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path) / self._normalize_file_name(config_path)
        if not path.is_file():
            raise ConfigLoadError(f"Config not found : {path}")
        text = _decoded(path)
        header = self._get_header_dict(text)
        if config_path.startswith("experiment/") and header["package"] is None:
            header["package"] = "_global_"
        try:
            content = OmegaConf.create(text)
        except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
            raise TTNNError(f"{path} is not a YAML file of keys and values: {error}") from None
        return ConfigResult(config=content, path=f"file://{self.path}", provider=self.provider, header=header)


def _equal(low: Any, high: Any, count: int) -> ListConfig:
    return ListConfig(list(Intervals.equal(number(low), number(high), count).edges))


@functools.cache
def register() -> None:
    """Teach Hydra the schema, two resolvers and the file reader."""
    # As plain values: Hydra's typed fields would reject 1/16 and 1e4. `Config` checks them.
    ConfigStore.instance().store(name="schema", node=Config().as_dict())
    OmegaConf.register_new_resolver("equal", _equal, replace=True)
    OmegaConf.register_new_resolver("unique", lambda: secrets.token_hex(3), use_cache=True, replace=True)
    Plugins.instance()  # its first use registers Hydra's own reader
    SourcesRegistry.instance().types["file"] = FileConfigSource


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def parse_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """Values by dotted key."""
    register()
    values = {}
    for text in overrides:
        if "=" not in text:
            raise TTNNError(f"{text}: expected KEY=VALUE")
        with readable_errors([text]):
            (override,) = OverridesParser.create().parse_overrides([text])
            if override.is_sweep_override():
                raise TTNNError(f"{text}: takes one value; only ttnn train -m sweeps over several")
            value = yaml.safe_load(yaml.safe_dump(override.value()))
            values[override.key_or_group] = OmegaConf.to_container(OmegaConf.create([value]), resolve=True)[0]  # type: ignore[index]
    return values


@contextlib.contextmanager
def readable_errors(overrides: Sequence[str]) -> Iterator[None]:
    """Hydra's errors as one line each."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        options = error.options or sorted(path.stem for path in (FOLDER / group).glob("*.yaml"))
        raise SettingError(group or "config", name, f"must be one of {', '.join(options)}") from None
    except (HydraException, OmegaConfBaseException) as error:
        message = " ".join(str(error).split()).split(" See https")[0].split(" full_key:")[0]
        if found := re.search(r"Could not override '(.+?)'", message):
            given = next((text for text in overrides if key_of(text) == found[1]), "")
            with_changes(Config(), {found[1]: given.partition("=")[2]})
        culprit = getattr(error, "override", None) or getattr(error, "full_key", None)
        cause = (
            f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ and "merging" in message else ""
        )
        raise TTNNError(f"{culprit}: cannot be read; {message}" if culprit else message + cause) from None


def to_config(composed: DictConfig, experiment: str | None) -> Config:
    with readable_errors([]):
        values: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return Config().updated(values | {"experiment": experiment or "none"})


def completed(overrides: Sequence[str]) -> list[str]:
    """Overrides as Hydra needs them."""
    # These two sections have keys of the user's choosing, which need no plus sign.
    given = [
        f"++{text}" if text.startswith(("encoder.edges.", "env.kwargs.")) else text for text in overrides
    ]
    if "env=gymnasium" in given and "experiment" not in map(key_of, given):
        given.insert(
            next(index for index, text in enumerate(given) if "=" in text and text[0] != "-"),
            "experiment=gymnasium",
        )
    return given


def compose(*overrides: str) -> Config:
    """The configuration that `ttnn train` would run with these overrides."""
    register()
    given = completed(overrides)
    with readable_errors(given), hydra.initialize_config_dir(str(FOLDER), version_base="1.3"):
        composed = hydra.compose("config", given)
    chosen = [text.partition("=")[2] for text in given if key_of(text) == "experiment"]
    return to_config(composed, chosen[-1] if chosen else Config().experiment)

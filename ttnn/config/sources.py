"""Reads config files for Hydra, as a plugin that has limits on their size and decimal numbers."""

import contextlib
import copy
import functools
import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ttnn.config.keys import NAMED_GROUPS
from ttnn.config.overrides import GROUPS, as_meant, with_our_names
from ttnn.config.schema import Config
from ttnn.errors import TTNNError, show
from ttnn.params import Params

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf" / "config.yaml").exists() else _PACKAGE.parent / "conf"
MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 50_000  # with every alias and ${...} written out


def _checked_size(node: yaml.Node, depth: int, sizes: dict[int, int]) -> int:
    """Counts the values with the aliases written out, and makes numbers decimal on the way."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if id(node) not in sizes:
        if isinstance(node, yaml.ScalarNode):
            if not node.style and re.fullmatch(r"[-+]?0[0-9_]+", node.value):  # YAML reads 032 as octal
                node.tag = "tag:yaml.org,2002:int"
                node.value = str(int(node.value.replace("_", "")))
            elif ":" in node.value and node.tag.endswith(("int", "float")):  # and 1:30 as 90
                node.tag = "tag:yaml.org,2002:str"
            sizes[id(node)] = 1 + len(node.value) // 100
        else:
            children = itertools.chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
            sizes[id(node)] = 1 + sum(_checked_size(child, depth + 1, sizes) for child in children)
    return sizes[id(node)]


def _check_whitespace(path: Path, text: str) -> None:
    """YAML's own message does not say what cannot be seen."""
    for number, line in enumerate(text.splitlines(), 1):
        for sign in line.partition("#")[0].rstrip("\t "):
            if sign != " " and unicodedata.category(sign) in ("Zs", "Cc", "Cf"):
                name = "tab" if sign == "\t" else unicodedata.name(sign, f"U+{ord(sign):04X}").lower()
                raise TTNNError(f"{path} has a {name} in line {number}; use plain spaces")


def read_file(path: Path) -> tuple[dict[str, Any], str | None]:
    """Returns its content, and the package that its header names."""
    if path.stat().st_size > MAX_BYTES:
        raise TTNNError(f"{path} is too large; a config file has at most {MAX_BYTES:,} bytes")
    return copy.deepcopy(_parsed_file(path, path.read_bytes()))


@functools.lru_cache(64)  # since Hydra reads every file again for each job of a sweep
def _parsed_file(path: Path, data: bytes) -> tuple[dict[str, Any], str | None]:
    try:
        text = with_our_names(yaml.reader.Reader(data).prefix(MAX_BYTES).strip("\ufeff\0"))
    except yaml.reader.ReaderError as error:
        raise TTNNError(
            f"{path} is not UTF-8 or UTF-16 text at position {error.position:,}; save it as UTF-8"
        ) from None
    try:
        if (node := yaml.compose(text)) and _checked_size(node, 0, {}) > MAX_VALUES:
            raise TTNNError(
                f"{path} has too many values; at most {MAX_VALUES:,}, with its aliases written out"
            )
        if not isinstance(node, yaml.MappingNode | None) or re.search(
            r"^[^#\n'\"]*[^\S \t\r\n]", text, re.MULTILINE
        ):
            _check_whitespace(path, text)
        if not isinstance(node, yaml.MappingNode | None):
            raise ValueError("it holds a list or a single value")
        content: Any = OmegaConf.to_container(OmegaConf.create(yaml.serialize(node) if node else "{}"))
    except RecursionError:
        raise TTNNError(
            f"{path} is nested too deeply; a config file has at most {MAX_DEPTH} levels"
        ) from None
    except (
        yaml.YAMLError,
        OmegaConfBaseException,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
    ) as error:
        _check_whitespace(path, text)
        raise TTNNError(f"{path} is not a YAML file of keys and values: {show(error)}") from None
    if node is None and path.parent.name == "experiment":
        raise TTNNError(f"{path} is empty; docs/config.md shows what an experiment's file holds")
    header = re.match(r"(?:\s|#.*?[\r\n])*?#\s*@package\s+(\S+)", text)
    return content, header and header[1]


@functools.cache
def _schema() -> dict[str, Any]:
    """Returns every key that may be typed.

    A part's keys stay unset, since their defaults depend on the part.
    """

    def unset(tree: dict[str, Any]) -> dict[str, Any]:
        return {key: unset(x) if isinstance(x, dict) else MISSING for key, x in tree.items()}

    config = Config()
    tree = Params.as_dict(config)
    return tree | {
        group: unset(getattr(config, group).all_defaults()) | {"name": tree[group]["name"]}
        for group in NAMED_GROUPS
    }


class FileSource(ConfigSource):
    @staticmethod
    def scheme() -> str:
        return "ttnn"

    def _file(self, config_path: str) -> Path:
        return Path(self.path, config_path.removesuffix(".yaml") + ".yaml")

    def load_config(self, config_path: str) -> ConfigResult:
        if not (path := self._file(config_path)).is_file():
            return ConfigResult(
                self.provider, self.full_path(), OmegaConf.create(_schema()), {"package": None}
            )
        content, package = read_file(path)
        if config_path.startswith("experiment/"):
            package = package or "_global_"
            content["experiment"] = config_path.removeprefix("experiment/").removesuffix(".yaml")
        if package == "_global_":
            for group in GROUPS[1:]:
                if isinstance(name := content.get(group), str) and "${" not in name:
                    raise TTNNError(
                        f"{path} has `{group}: {show(name)}`; to choose it, put `- override /{group}: "
                        f"{show(name)}` under `defaults:`"
                    )
        with contextlib.suppress(LookupError, TypeError, AttributeError):
            sweeper = content["hydra"]["sweeper"]
            sweeper["params"] = {
                as_meant([f"{key}=0"])[0].partition("=")[0]: x for key, x in sweeper["params"].items()
            }
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), {"package": package})

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file() or config_path.removesuffix(".yaml") == "schema"

    def list(self, config_path: str, results_filter: ObjectType | None) -> Any:
        kinds = {
            path.stem: ObjectType.GROUP if path.is_dir() else ObjectType.CONFIG
            for path in Path(self.path, config_path).iterdir()
            if path.is_dir() or path.suffix == ".yaml"
        }
        return sorted(name for name, kind in kinds.items() if results_filter in (None, kind))


class SearchPath(SearchPathPlugin):
    """Adds nothing to the search path of any other Hydra app in this process."""

    folders: Sequence[Path] = ()

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.folders:
            search_path.append("ttnn", f"ttnn://{folder}")


def check_interpolations(tree: Mapping[str, Any]) -> None:
    """${...} can multiply as aliases do."""
    sizes: dict[int, float] = {}

    def referred(name: str, path: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
        dots = len(name) - len(name.lstrip("."))
        path = (*(path[:-dots] if dots else ()), *re.findall(r"[^.\[\]]+", name))
        node: Any = tree
        for key in path:
            if isinstance(node, list):
                node = node[int(key)] if str(key).isdigit() and int(key) < len(node) else None
            elif isinstance(node, Mapping):
                node = node.get(key)
        return node, path

    def size(node: Any, path: tuple[Any, ...]) -> float:
        if isinstance(node, str) and "${" in node:
            below = [referred(name, path) for name in re.findall(r"\$\{\s*([\w.\[\]-]+)\s*\}", node)]
        elif isinstance(node, Mapping | list):
            below = [
                (x, (*path, key))
                for key, x in (node.items() if isinstance(node, Mapping) else enumerate(node))
            ]
        else:
            return 1 + len(str(node)) // 100
        if id(node) not in sizes:
            sizes[id(node)] = 1  # a cycle is left for OmegaConf to name
            sizes[id(node)] = 1 + sum(size(*part) for part in below)
        if sizes[id(node)] > 2 * MAX_VALUES:
            raise TTNNError(
                f"{'.'.join(map(str, path)) or 'the configuration'} has too many values with its "
                f"${{...}} written out"
            )
        return sizes[id(node)]

    size(tree, ())

"""Reading a user's config files: their encodings, their limits, and YAML's surprises."""

import codecs
import functools
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from omegaconf._utils import get_yaml_loader

from ttnn.errors import TTNNError, show

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 50_000  # with every alias and ${...} written out
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise TTNNError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise TTNNError(f"{path} is too large; a config file has at most {MAX_BYTES:,} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        if "\0" not in (text := data.decode(encoding)):
            return text.replace("\r\n", "\n").replace("\r", "\n")
        problem = "looks like UTF-16 without a byte-order mark"
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        problem = f"is not UTF-8 in line {line}, but perhaps Latin-1 or Windows-1252"
    raise TTNNError(f"{path} {problem}; save it as UTF-8")


def _refuse_beyond_limits(path: Path, text: str) -> None:
    """Checks the YAML's size from its events, before anything is built."""
    count = 0
    anchors: dict[str | None, tuple[int, int]] = {}  # an anchor's values and depth
    opened: list[list[Any]] = []  # anchor, count at its start, deepest level within
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        depth = len(opened)
        if isinstance(event, yaml.AliasEvent):
            if any(event.anchor == part[0] for part in opened):
                raise TTNNError(f"{path} has an alias, *{show(event.anchor)}, within itself")
            values, levels = anchors.get(event.anchor, (1, 0))
            count, depth = count + values, depth + levels
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, count, depth := depth + 1])
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start, depth = opened.pop()
            anchors[anchor] = (count - start, depth - len(opened))
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = (1 + len(event.value) // 100, 0)
            count += anchors[event.anchor][0]
        if opened:
            opened[-1][2] = max(opened[-1][2], depth)
        if depth > MAX_DEPTH:
            raise TTNNError(f"{path} is nested too deeply; a config file has at most {MAX_DEPTH} levels")
        if count > MAX_VALUES:
            raise TTNNError(
                f"{path} has too many values; at most {MAX_VALUES:,}, with its aliases written out"
            )


def _number_as_typed(loader: Any, node: yaml.ScalarNode) -> Any:
    """YAML reads 032 as octal, and 1:30 as 90."""
    if ":" in node.value:
        return node.value
    if re.fullmatch(r"[-+]?0[0-9_]+", node.value):
        return int(node.value.replace("_", ""))
    return loader.construct_yaml_int(node) if node.tag.endswith("int") else loader.construct_yaml_float(node)


@functools.cache
def _loader() -> Any:
    loader = get_yaml_loader()  # a new class each time
    for kind in ("int", "float"):
        loader.add_constructor(f"tag:yaml.org,2002:{kind}", _number_as_typed)
    return loader


def _refuse_invisible(path: Path, text: str) -> None:
    """YAML's own message does not say what cannot be seen."""
    for number, line in enumerate(text.split("\n"), 1):
        for sign in line.partition("#")[0].rstrip("\t "):
            if sign != " " and unicodedata.category(sign) in ("Zs", "Cc", "Cf"):
                name = "tab" if sign == "\t" else unicodedata.name(sign, f"U+{ord(sign):04X}").lower()
                raise TTNNError(f"{path} has a {name} in line {number}; use plain spaces")


def parsed(path: Path, text: str) -> dict[Any, Any]:
    try:
        _refuse_beyond_limits(path, text)
        content = yaml.load(text, _loader())
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError, IndexError) as error:
        _refuse_invisible(path, text)
        raise TTNNError(f"{path} is not a YAML file of keys and values: {show(error)}") from None
    if not isinstance(content, dict) or re.search(r"^[^#\n'\"]*[^\S \t\n]", text, re.MULTILINE):
        _refuse_invisible(path, text)
    if content is None and path.parent.name == "experiment":
        raise TTNNError(f"{path} is empty; docs/config.md shows what an experiment's file holds")
    if not isinstance(content, dict | None):
        raise TTNNError(f"{path} is not a YAML file of keys and values: it holds {show(content)}")
    return content or {}


def refuse_exploding_references(tree: Mapping[str, Any]) -> None:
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

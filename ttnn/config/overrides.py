"""Overrides as people type them, and Hydra's errors as one line each."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import omegaconf
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ttnn.config.keys import NAMED_GROUPS, flatten, is_under, with_changes
from ttnn.config.schema import Config
from ttnn.errors import SettingError, TTNNError, one_line, show
from ttnn.files import as_path
from ttnn.nn.encoder import Intervals
from ttnn.params import number

GROUPS = ("experiment", *NAMED_GROUPS, "reinforcement", "table")
OPEN_KEYS = ("encoder.edges", "encoder.times", "env.kwargs", "env.read_as", "labels")
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "init")


def _equal(low: Any, high: Any, count: Any) -> ListConfig:
    return ListConfig(list(Intervals.equal(number(low), number(high), count).edges))


def register_resolvers() -> None:
    """Their names have a prefix, since the caller may be a Hydra app with resolvers of its own."""
    register = getattr(
        OmegaConf, "register_new_resolver" if omegaconf.__version__ < "2.4" else "register_resolver"
    )
    register("ttnn.equal", _equal, replace=True)
    register("ttnn.unique", lambda: os.urandom(3).hex(), use_cache=True, replace=True)
    register(
        "ttnn.direction", lambda objective: "maximize" if objective == "score" else "minimize", replace=True
    )


def with_our_names(text: str) -> str:
    """Gives our resolvers their full names, and lets our own reader open the folders of a search path."""
    text = re.sub(r"\$\{\s*(equal|unique)\s*:", r"${ttnn.\1:", text)
    return text.replace("file://", "ttnn://") if "searchpath" in text else text


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~").strip()


def as_typed(settings: Any) -> list[str]:
    """The overrides in Hydra's settings, with any ${...} left as it is."""
    return [str(text) for text in OmegaConf.to_container(settings.overrides.task) or ()]


def as_yaml(content: Any, **options: Any) -> str:
    """By libyaml where PyYAML has it, which is several times faster."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(yaml.dump(content, Dumper=dumper, sort_keys=False, allow_unicode=True, **options))


def unquoted(text: str) -> str:
    """Hydra's users are used to quoting a path twice."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def quoted(text: str) -> str:
    """For Hydra's grammar, which would reject an accent or a bracket."""
    return "'" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + found[2].replace("'", "\\'"), text) + "'"


def with_quoted_folders(overrides: Sequence[str]) -> list[str]:
    pairs = [text.partition("=") for text in overrides]
    return [
        f"{key}={quoted(os.path.expanduser(unquoted(value)))}"  # noqa: PTH111 (it may hold ${...})
        if key in FOLDER_KEYS and key + value != "initnull"
        else key + sign + value
        for key, sign, value in pairs
    ]


def take_path(arguments: list[str], *keys: str) -> Path | None:
    """Removes the argument. Paths do not go through Hydra's grammar."""
    path = None
    for argument in [text for text in arguments if key_of(text) in keys]:
        arguments.remove(argument)
        path = as_path(key_of(argument), unquoted(argument.partition("=")[2]))
    return path


def check_grouped_digits(text: str, sweeping: bool) -> None:
    key, _, value = text.partition("=")
    if re.fullmatch(r"-?\d{1,3}(,\d{3})+", value) and (not sweeping or ",0" in value):
        sweep = "" if ",0" in value else ", or add --multirun to sweep over the parts"
        raise SettingError(
            key,
            value,
            f"a comma makes a list; type {value.replace(',', '')} or {value.replace(',', '_')}{sweep}",
        )


def as_meant(overrides: Sequence[str]) -> list[str]:
    """Rewrites typed overrides into the form that Hydra needs."""
    texts = []
    for text in overrides:
        key = key_of(text)
        value = text.partition("=")[2]
        if "=" in text and not text.startswith("~"):
            if key in ("env", "encoder", "agent") and value.startswith("{"):
                text = f"++{key}={value}"
            elif key in GROUPS and not value.startswith("{"):
                text = f"{key}={value}"  # a plus sign would add a second one
            elif key.removesuffix(".name") in NAMED_GROUPS and key.endswith(".name"):
                group = key.removesuffix(".name")
                if any(key_of(other) == group and other.partition("=")[2] != value for other in overrides):
                    raise SettingError(key, value, f"contradicts {group}=; type {group}={value} alone")
                text = f"{group}={value}"  # the name alone would leave the keys of another part in force
            elif is_under(key, *OPEN_KEYS) or key.startswith("agent."):
                text = f"++{key}={value}"  # the user chooses these keys; `Config` checks them
            elif (
                text.startswith("+")
                and key.isidentifier()
                and re.search(r"[^\w\s,./:+-]", value, re.ASCII)
                and not re.match(r"['\"[{]|\w+\(|.*\$\{", value)
            ):
                text = f"+{key}={quoted(value)}"  # a label, which Hydra's grammar would reject
        texts.append(with_our_names(text))
    return texts


def typed_values(overrides: Sequence[str]) -> dict[str, str]:
    """Returns the typed values by their keys. `env={force:5}` sets keys, and chooses no file of the group."""
    typed: dict[str, str] = {}
    for text in overrides:
        key = key_of(text)
        value = text.partition("=")[2]
        if key in GROUPS and value.startswith("{"):
            (override,) = parsed([text])
            for choice in override.sweep_iterator() if override.is_sweep_override() else [override.value()]:
                typed |= {name: str(x) for name, x in flatten({key: choice}).items() if name != key}
            if name := typed.get(f"{key}.name"):
                raise SettingError(key, value, f"would leave out the keys of that {key}; type {key}={name}")
        else:
            typed[key] = value
    return typed


def parse_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """Values by dotted key, for a command that does not compose a configuration."""
    values = {}
    for text in overrides:
        if "=" not in text or text.startswith("~"):
            raise TTNNError(f"{show(text)}: expected KEY=VALUE")
        check_grouped_digits(text, sweeping=False)
        register_resolvers()
        with readable_errors([text]):
            (override,) = parsed([with_our_names(text)])
            if override.is_sweep_override():
                raise TTNNError(f"{show(text)}: takes one value; only ttnn train -m sweeps over several")
            value = yaml.safe_load(yaml.safe_dump(override.value()))
            values[override.key_or_group] = OmegaConf.to_container(OmegaConf.create([value]), resolve=True)[0]  # type: ignore[index]
    return values


def check_command_keys(changes: dict[str, Any], allowed: Sequence[str]) -> None:
    for key, value in changes.items():
        if not is_under(key, *allowed):
            raise SettingError(key, value, f"not a key of this command; allowed: {', '.join(allowed)}")


@contextlib.contextmanager
def readable_errors(overrides: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except RecursionError as error:
        raise TTNNError("the configuration is nested too deeply, or its files include each other") from error
    except (HydraException, OmegaConfBaseException) as error:
        if isinstance(error.__cause__, TTNNError):
            raise error.__cause__ from None
        message = re.split(
            r" See https| full_key:|,? set env var HYDRA_FULL_ERROR", " ".join(str(error).split())
        )[0]
        if found := re.search(r"Could not override '(.+?)'", message):
            given = next((text for text in overrides if key_of(text) == found[1]), "")
            if given and not found[1].startswith("hydra"):
                with_changes(Config(), {found[1]: given.partition("=")[2]})
        culprit = getattr(error, "override", None) or getattr(error, "full_key", None)
        explained = error.__cause__ and ("merging" in message or "locating target" in message)
        cause = f" ({show(one_line(error.__cause__))})" if explained and error.__cause__ else ""
        raise TTNNError(
            f"{show(culprit)}: cannot be read; {message[:600]}" if culprit else message[:600] + cause
        ) from error


def parsed(texts: Sequence[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(list(texts))


def sweeper_overrides(sweeper: Any) -> list[str]:
    """Returns the overrides that a sweeper's `params` stand for."""
    return [f"{key}={values}" for key, values in (sweeper.get("params") or {}).items()]


def choices_of(override: Override) -> list[str]:
    """Returns an override for each of its values, or for the first of an interval."""
    values = [str(override.input_line).partition("=")[2]]
    if override.is_interval_sweep():
        values = [str(override.value().start)]  # type: ignore[union-attr]
    elif override.is_sweep_override():
        values = list(override.sweep_string_iterator())
    key, sign, _ = str(override.input_line).partition("=")
    return [key + sign + value for value in values]

"""Frozen, self-checking parameter sets. The library and the command's config share them."""

import dataclasses
import difflib
import json
import math
import numbers
import re
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal, Self, TypeVar

from ttnn.arguments import of_kind, plain
from ttnn.errors import SettingError

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Rule:
    """What a field means and which values it takes. `parse` replaces the check by type."""

    doc: str
    low: float | None = None
    high: float | None = None
    parse: Callable[[Any], Any] | None = None


def setting(
    default: T,
    doc: str,
    low: float | None = None,
    high: float | None = None,
    parse: Callable[[Any], Any] | None = None,
) -> T:
    """Declare a field of a `Params` class. `low` and `high` are both allowed values."""
    metadata = {"rule": Rule(doc, low, high, parse)}
    if isinstance(default, dict | Group):
        return dataclasses.field(default_factory=lambda: default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def number(value: Any) -> float:
    """A finite number, also as people type it: 1/16, 1e4, 10_000. Integers stay exact."""
    value = plain(value)
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}", value):
        return int(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError("must be a number")
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**1000:
        return int(value)
    try:
        numerator, slash, denominator = str(value).partition("/")
        result = float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        raise ValueError("must be a number") from None
    if not math.isfinite(result):
        raise ValueError("must be a finite number")
    return result


def _alternatives(kind: Any) -> tuple[Any, bool]:
    """The type without its `| None`, and whether it had one."""
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return typing.get_args(kind)[0], True
    return kind, False


def allowed_values(field: "dataclasses.Field[Any]") -> str:
    """Says in words what a key allows, for errors and for the docs."""
    rule: Rule = field.metadata["rule"]
    kind, optional = _alternatives(field.type)
    if typing.get_origin(kind) is Literal:
        text = "one of " + ", ".join(typing.get_args(kind))
    elif kind in (int, float):
        text = f"{'an integer' if kind is int else 'a number'} from {rule.low:,} to {rule.high:,}"
    else:
        text = {bool: "true or false", str: "text"}.get(kind, "a group of keys")
    return f"{text}, or null" if optional else text


def _checked(field: "dataclasses.Field[Any]", value: Any) -> Any:
    rule: Rule = field.metadata["rule"]
    kind, optional = _alternatives(field.type)
    value = plain(value)
    if value is None and optional:
        return None
    if rule.parse:
        return rule.parse(value)
    refusal = ValueError(f"must be {allowed_values(field)}")
    if kind in (int, float):
        assert rule.low is not None and rule.high is not None
        try:
            value = number(value)
        except ValueError:
            raise refusal from None
        if not rule.low <= value <= rule.high or (kind is int and value != int(value)):
            raise refusal
        return kind(value)
    if typing.get_origin(kind) is Literal:
        if not isinstance(value, str) or value not in typing.get_args(kind):
            raise refusal
        return value
    if issubclass(kind, Group) and isinstance(value, Mapping):
        return typing.cast(Callable[[], Group], field.default_factory)().updated(value)
    if not isinstance(value, kind):
        raise refusal
    return value


def check_keys(changes: Mapping[str, Any], names: Iterable[str]) -> None:
    names = list(names)
    for key, value in changes.items():
        if key not in names:
            close = difflib.get_close_matches(str(key).lower(), names, n=1)
            hint = f"did you mean {close[0]}? " if close else ""
            raise SettingError(key, value, f"unknown key; {hint}allowed here: {', '.join(names)}")


class Group:
    """Keys with checked values, some of which may be groups in turn."""

    def entries(self) -> Iterator[tuple["dataclasses.Field[Any]", Any]]:
        raise NotImplementedError

    def updated(self, changes: Mapping[str, Any]) -> Self:
        raise NotImplementedError

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as JSON holds them."""
        tree = {field.name: x.as_dict() if isinstance(x, Group) else x for field, x in self.entries()}
        return dict(json.loads(json.dumps(tree)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Params(Group):
    """Base of the parameter sets: every field is converted and checked when one is made."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            try:
                object.__setattr__(self, field.name, _checked(field, value))
            except SettingError as error:
                raise error.within(field.name) from None
            except ValueError as error:
                raise SettingError(field.name, value, str(error)) from None
        self._check()

    def _check(self) -> None:
        """Raise a `SettingError` for values that are fine alone but not together."""

    def entries(self) -> Iterator[tuple["dataclasses.Field[Any]", Any]]:
        return ((field, getattr(self, field.name)) for field in dataclasses.fields(self))

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some fields changed, also within nested sets. An unknown key is an error."""
        check_keys(changes, (field.name for field in dataclasses.fields(self)))
        changes = dict(changes)
        for key, value in changes.items():
            if isinstance(part := getattr(self, key), Group) and isinstance(value, Mapping):
                try:
                    changes[key] = part.updated(value)
                except SettingError as error:
                    raise error.within(key) from None
        return dataclasses.replace(self, **changes)


P = TypeVar("P", bound=Params)


def given_or_default(name: str, value: Any, kind: type[P]) -> P:
    """An argument that is a parameter set, a mapping of its keys, or None."""
    if value is None or isinstance(value, Mapping):
        return kind().updated(value or {})
    return typing.cast(P, of_kind(name, value, kind))


def keywords(given: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps({**given}, allow_nan=False)))
    except (TypeError, ValueError):
        raise ValueError("must map names to plain, finite values") from None

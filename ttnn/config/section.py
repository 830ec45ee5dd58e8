"""A section of the configuration in which `name` chooses one part from a table."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self, TypeAlias

from ttnn.params import Group, Params, refuse_unknown, setting

Settings: TypeAlias = Any
"""A whole `Config`, as the parts read it. The schema lists the parts, so they cannot import it."""


def keywords(given: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps({**given}, allow_nan=False)))
    except (TypeError, ValueError):
        raise ValueError("must map names to plain, finite values") from None


def _fields(kind: type[Params]) -> dict[str, "dataclasses.Field[Any]"]:
    return {field.name: field for field in dataclasses.fields(kind)}


class Section(Group):
    """The keys of all the parts lie side by side, since a preset may set those of a part that is not chosen.

    Each part checks its own keys, and the chosen one supplies the defaults of its own.
    `part` is the chosen row of the table, and `params` its parameter set.
    """

    def __init__(self, group: str, table: Mapping[str, Any], common: type[Params] = Params) -> None:
        self._group, self.table = group, table
        name = (("name", Literal[tuple(table)], setting(next(iter(table)), f"Set by `{group}=`.")),)
        self._common: Any = dataclasses.make_dataclass(
            "Common", name, bases=(common,), frozen=True, kw_only=True
        )
        self._set({})

    def _set(self, given: Mapping[str, Any]) -> None:
        def built(kind: type[Params], taken: Mapping[str, Any]) -> Any:
            return kind(**{key: given[key] for key in _fields(kind) if key in given and key not in taken})

        common = built(self._common, {})
        self.part = self.table[common.name]
        self.params = built(self.part.params, {})
        self._given, self._values = dict(given), vars(self.params) | vars(common)
        for kind in dict.fromkeys(row.params for row in self.table.values()):
            if not _fields(kind).keys() <= self._values.keys():
                self._values = vars(built(kind, self._values)) | self._values

    def _all_fields(self) -> dict[str, "dataclasses.Field[Any]"]:
        found: dict[str, dataclasses.Field[Any]] = {}
        for kind in (*(row.params for row in self.table.values()), self._common):
            found |= {key: field for key, field in _fields(kind).items() if key not in found}
        return found

    def __getattr__(self, key: str) -> Any:
        if key not in vars(self).get("_values", ()):
            raise AttributeError(key)
        return self._values[key]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Section) and self._values == other._values

    def __repr__(self) -> str:
        return f"{self._group}={self.name} {self.params}"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "group": self._group,
            "table": self.table,
            "common": self._common.__base__,
            "values": self._given,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Section.__init__(self, state["group"], state["table"], state["common"])
        self._set(state["values"])

    def entries(self) -> Iterator[tuple["dataclasses.Field[Any]", Any]]:
        return ((field, self._values[key]) for key, field in self._all_fields().items())

    def updated(self, changes: Mapping[str, Any]) -> Self:
        refuse_unknown(changes, self._all_fields())
        changed = object.__new__(type(self))
        vars(changed).update(vars(self))
        changed._set(self._given | dict(changes))
        return changed

    def unused_keys(self) -> list[str]:
        used = _fields(self.part.params) | _fields(self._common)
        return [f"{self._group}.{key}" for key in self._values if key not in used]

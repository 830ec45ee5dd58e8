"""A section of the configuration in which `name` chooses one part from a table."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from ttnn.errors import SettingError
from ttnn.params import Group, Params, check_keys, setting


def _fields(kind: type[Params]) -> dict[str, "dataclasses.Field[Any]"]:
    return {field.name: field for field in dataclasses.fields(kind)}


@functools.cache
def _defaults(kind: type[Params]) -> dict[str, Any]:
    return kind().as_dict()


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Named(Params):
    name: str = setting("", "Set by choosing the group.")


class Section(Group):
    """Holds the chosen part's keys, and those that all parts have in common.

    The keys of other parts are dropped, since an experiment may set them for a part that is not chosen.
    `part` is the chosen row of the table, and `params` its parameter set.
    """

    def __init__(self, group: str, table: Mapping[str, Any], common: Params, name: Any = None) -> None:
        self._group = group
        self.table = table
        self.common = common
        self.name = next(iter(table)) if name is None else name
        if not isinstance(self.name, str) or self.name not in table:
            raise SettingError("name", name, f"must be one of {', '.join(table)}")
        self.part = table[self.name]
        self.params = self.part.params()

    def __getattr__(self, key: str) -> Any:
        if key.startswith("__") or "params" not in vars(self):
            raise AttributeError(key)
        return getattr(self.params if key in _fields(self.part.params) else self.common, key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Section) and self.as_dict() == other.as_dict()

    def __repr__(self) -> str:
        return f"{self._group}={self.name} {self.params}"

    def entries(self) -> Iterator[tuple["dataclasses.Field[Any]", Any]]:
        name = dataclasses.fields(_Named)[0]
        return iter(
            {
                field.name: (field, x)
                for field, x in [(name, self.name), *self.common.entries(), *self.params.entries()]
            }.values()
        )

    def all_defaults(self) -> dict[str, Any]:
        """Returns the keys of all the parts, each with its default in the first one that has it."""
        return dict(
            collections.ChainMap(
                *(_defaults(row.params) for row in self.table.values()), self.common.as_dict()
            )
        )

    def updated(self, changes: Mapping[str, Any]) -> Self:
        check_keys(changes, ["name", *self.all_defaults()])
        changed = type(self)(self._group, self.table, self.common, changes.get("name", self.name))
        params = self.params if changed.name == self.name else changed.params
        changed.params, changed.common = (
            group.updated({key: x for key, x in changes.items() if key in _fields(type(group))})
            for group in (params, self.common)
        )
        return changed


class Custom(NamedTuple):
    """Code cannot be stored, so a run's configuration holds only the names of these."""

    env: Callable[..., Any] | None = None
    agent: type | None = None
    teacher: Callable[[Any], Any] | None = None

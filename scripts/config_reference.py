"""Rewrites the tables of groups and of keys in docs/config.md, from conf/ and the schema."""

from typing import Any

import tables

from ttnn.config.keys import is_under, schema
from ttnn.config.presets import compose
from ttnn.config.sources import FOLDER
from ttnn.errors import show

# For each table, the configurations whose keys it has. A key stands once, unless its default differs.
SHOWN = {
    "paper-keys": ("experiment=sv2", "agent=optimal", "agent=qlearning", "agent=critic"),
    "network-keys": ("experiment=network",),
    "voting-keys": ("experiment=general",),
    "control-keys": ("experiment=control",),
    "exploration-keys": ("exploration=restart", "exploration=rerandomise", "exploration=trials"),
    "task-keys": ("experiment=sv2", "experiment=general"),
    "run-keys": ("experiment=sv2",),
}
SECTIONS = {"exploration-keys": ("exploration",), "task-keys": ("env",)}
OF_AGENTS = ("agent", "encoder", "clustering", "reinforcement", "table")
# These repeat the keys of `agent.rule` and of `reinforcement.reward`, and the page says so.
REPEATED = ("agent.table_rule", "reinforcement.punishment", "agent.name", "env.name", "exploration.name")


def _keys(override: str) -> dict[str, tuple[Any, str]]:
    config = compose(override)
    sections = config.as_dict()
    return {
        key: (value, field.metadata["rule"].doc)
        for key, field, value in schema(config)
        if key.partition(".")[0] in sections and not is_under(key, *REPEATED)
    }


def _belongs(key: str, name: str) -> bool:
    if name == "run-keys":
        return not is_under(key, *OF_AGENTS, "env", "exploration")
    return is_under(key, *SECTIONS.get(name, OF_AGENTS))


def _rows(name: str) -> tables.Rows:
    found: dict[str, tuple[Any, str]] = {}
    for override in SHOWN[name]:
        found |= {key: x for key, x in _keys(override).items() if key not in found and _belongs(key, name)}
    paper, voting = _keys("experiment=sv2"), _keys("experiment=general")
    known = {"network-keys": paper | voting, "voting-keys": paper, "control-keys": voting}.get(name, {})
    yield ["key and default", "meaning"]
    changed = []
    for key, (value, meaning) in found.items():
        value_text = f"{value:.4g}" if isinstance(value, float) and value < 1 else show(value)
        shown = f"`{key}`" if isinstance(value, dict) or key == "table.rows" else f"`{key}={value_text}`"
        if key not in known:
            yield [shown, meaning]
        elif known[key][0] != value:
            changed.append(shown)
    if changed:
        yield [", ".join(changed), "Its own defaults."]


def all_tables() -> dict[str, tables.Rows]:
    folders = sorted(path for path in FOLDER.iterdir() if path.is_dir())
    groups = [
        [f"`{x.name}`", ", ".join(f"`{file.stem}`" for file in sorted(x.glob("*.yaml")))] for x in folders
    ]
    return {"groups": [["group", "choices"], *groups]} | {name: list(_rows(name)) for name in SHOWN}


if __name__ == "__main__":
    for table, rows in all_tables().items():
        tables.write_table(table, rows)

"""Rewrites the tables of groups and of keys in docs/config.md, from conf/ and the schema."""

import re
from pathlib import Path
from typing import Any

from ttnn.config.keys import is_under, schema, unused_keys
from ttnn.config.presets import compose
from ttnn.config.sources import FOLDER
from ttnn.errors import show
from ttnn.params import allowed_values
from ttnn.reports.tables import as_markdown

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
HEADING = "## Every key\n"
SHOWN = ("sv2", "general")


def _groups() -> str:
    folders = sorted(path for path in FOLDER.iterdir() if path.is_dir())
    rows = [
        [f"`{x.name}`", ", ".join(f"`{file.stem}`" for file in sorted(x.glob("*.yaml")))] for x in folders
    ]
    return as_markdown([["group", "choices"], *rows])


def _values(experiment: str) -> dict[str, Any]:
    """Of the keys that it uses."""
    unused = unused_keys(config := compose(f"experiment={experiment}"))
    return {
        key: f"`{show(value)}`"
        for key, _, value in schema(config)
        if not (isinstance(value, dict) or key == "table.rows" or is_under(key, *unused))
    }


def page() -> str:
    rows, shown = [["key", *(f"in `{x}`" for x in SHOWN), "allowed", "meaning"]], list(map(_values, SHOWN))
    for key, field, value in schema(compose()):
        rule, values = field.metadata["rule"], [found.get(key, "") for found in shown]
        if not (any(values) or isinstance(value, dict) or key == "table.rows"):
            values[0] = f"(`{show(value)}`)"
        rows.append([f"`{key}`", *values, "" if rule.parse else allowed_values(field), rule.doc])
    start = re.sub(
        r"\| group \| choices.*\n(\|.*\n)*", _groups(), PAGE.read_text("utf-8").partition(HEADING)[0]
    )
    note = "A value in parentheses is the default of a key that neither of these two experiments uses."
    return f"{start}{HEADING}\n{note}\n\n{as_markdown(rows)}"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

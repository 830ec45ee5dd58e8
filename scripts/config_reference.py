"""Rewrites the table of keys in docs/config.md from the schema."""

from pathlib import Path

from ttnn.errors import show
from ttnn.params import allowed_values
from ttnn.reports.tables import as_markdown
from ttnn.runs.keys import flatten, schema
from ttnn.runs.presets import compose

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
HEADING = "## Every key\n"


def page() -> str:
    defaults, rows = flatten(compose().as_dict()), [["key", "in `sv2`", "allowed", "meaning"]]
    for key, field, _ in schema():
        rule, plain = field.metadata["rule"], key in defaults and key != "table.rows"
        default = f"`{show(defaults[key])}`" if plain else ""
        rows.append([f"`{key}`", default, "" if rule.parse else allowed_values(field), rule.doc])
    return f"{PAGE.read_text('utf-8').partition(HEADING)[0]}{HEADING}\n{as_markdown(rows)}"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

"""Rewrites the table of keys in docs/config.md from the schema."""

from pathlib import Path

from ttnn.config.keys import schema
from ttnn.config.presets import compose
from ttnn.errors import show
from ttnn.params import allowed_values
from ttnn.reports.tables import as_markdown

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
HEADING = "## Every key\n"


def page() -> str:
    rows = [["key", "in `sv2`", "allowed", "meaning"]]
    for key, field, value in schema(compose()):
        rule, plain = field.metadata["rule"], not isinstance(value, dict) and key != "table.rows"
        default = f"`{show(value)}`" if plain else ""
        rows.append([f"`{key}`", default, "" if rule.parse else allowed_values(field), rule.doc])
    return f"{PAGE.read_text('utf-8').partition(HEADING)[0]}{HEADING}\n{as_markdown(rows)}"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")

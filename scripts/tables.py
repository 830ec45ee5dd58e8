"""Prints a script's tables, and writes them into the manual."""

import argparse
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from ttnn.reports.tables import as_markdown

ROOT = Path(__file__).parents[1]
Rows = Iterable[list[str]]
Tables = Mapping[str, Callable[[list[str]], Rows]]
"""For each table's name, the function that measures it with the given overrides."""


def write_table(name: str, rows: Rows) -> None:
    """Replaces the table that follows `<!--name-->`, on whichever page has that mark."""
    pattern, text = (
        re.compile(rf"<!--{name}-->\n(\n(\|.*\n)+)?"),
        f"<!--{name}-->\n\n{as_markdown(list(rows))}",
    )
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        if pattern.search(old := page.read_text("utf-8")):
            page.write_text(pattern.sub(lambda _: text, old), "utf-8")


def publish(name: str, rows: Rows, write: bool) -> None:
    rows = list(rows)
    print(as_markdown(rows), flush=True)
    if write:
        write_table(name, rows)


def parser_for(description: str | None, names: Iterable[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("keys", nargs="*", help="overrides, such as seeds=64")
    parser.add_argument("--only", nargs="+", choices=list(names), default=list(names), help="these tables")
    parser.add_argument("--write", action="store_true", help="also put the tables into the manual")
    return parser


def publish_chosen(tables: Tables, options: argparse.Namespace) -> None:
    for name in options.only:
        publish(name, tables[name](options.keys), options.write)


def main(description: str | None, tables: Tables) -> None:
    publish_chosen(tables, parser_for(description, tables).parse_args())

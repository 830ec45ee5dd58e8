"""The tables and the figure of docs/reproduction.md and docs/model.md, from a folder of `ttnn reproduce`."""

import argparse
import shutil
from pathlib import Path

import tables


def table_under(title: str, text: str) -> list[list[str]]:
    section = next(part for part in text.split("## ") if part.startswith(title))
    head, _, *rows = (line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|"))
    return [head, *(row + [""] * (len(head) - len(row)) for row in rows)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    claims = (folder / "claims.md").read_text("utf-8")
    tables.write_table("claims", (row[1:] for row in table_under("Of the paper's", claims)))
    head, *rows = table_under("The literal readings", claims)
    tables.write_table("readings", [head, *([*row, keys and f"`{keys}`"] for *row, keys in rows)])
    shutil.copy(folder / "figures" / "figure22.png", tables.ROOT / "docs" / "images")

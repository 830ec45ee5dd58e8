"""The tables of docs/reproduction.md and docs/model.md, from the folder of `ttnn reproduce`."""

import argparse
from pathlib import Path

import tables


def table_under(title: str, text: str) -> list[list[str]]:
    section = next(part for part in text.split("## ") if part.startswith(title))
    head, _, *rows = (line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|"))
    return [head, *(row + [""] * (len(head) - len(row)) for row in rows)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    claims = (parser.parse_args().folder / "claims.md").read_text("utf-8")
    tables.write_table("claims", (row[1:] for row in table_under("Of the paper's", claims)))
    tables.write_table("readings", table_under("The literal readings", claims))

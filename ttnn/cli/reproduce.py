"""`ttnn reproduce`."""

from ttnn.config.overrides import take_path
from ttnn.files import new_folder
from ttnn.jobs.reproduce import reproduce
from ttnn.paper.claims import claims_table
from ttnn.paper.report import tally
from ttnn.reports import tables


def main(given: list[str]) -> None:
    folder = take_path(given, "out", "hydra.run.dir") or new_folder("paper")
    claims = reproduce(given, folder)
    print(
        tables.as_text([[row[1], row[3], row[5]] for row in claims_table(claims)]),
        f"{tally(claims)}.",
        sep="\n\n",
    )

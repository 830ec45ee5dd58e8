"""A self-contained report.html, with its figures also as files."""

import base64
import contextlib
import functools
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from ttnn.errors import Warns, one_line, show, users_line
from ttnn.files import replacing, write_text, writing
from ttnn.reports.tables import Table, as_csv
from ttnn.version import __version__

DPI = 110
PRINT_DPI = 300
UNDATED: dict[str, Any] = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Section(NamedTuple):
    title: str
    text: str = ""  # a line break begins a new paragraph
    table: Table | None = None
    figure: Figure | None = None
    name: str = ""  # of the figure's file
    code: str = ""
    video: bytes = b""  # a GIF
    links: Sequence[tuple[str, str]] = ()  # text and relative address


def _series(artist: Any) -> dict[str, tuple[Any, Any]]:
    """Returns the numbers that one part of a figure shows. An image has a series for each row."""
    name = "" if artist.get_label().startswith("_") else artist.get_label()
    if hasattr(artist, "series"):
        return dict(artist.series)
    if isinstance(artist, AxesImage):
        values: Any = getattr(artist, "values", artist.get_array())
        return (
            {f"row {place}": (range(len(row)), row) for place, row in enumerate(values)}
            if values.ndim == 2
            else {}
        )
    if isinstance(artist, BarContainer):
        return {name: ([bar.get_center()[0] for bar in artist], artist.datavalues)}
    if isinstance(artist, Line2D | PathCollection):
        return {name: (artist.get_xydata() if isinstance(artist, Line2D) else artist.get_offsets()).T}  # type: ignore[union-attr]
    return {}


def numbers_of(figure: Figure) -> str:
    """Returns a CSV table of all that a figure's panels show."""
    rows: list[Sequence[object]] = [["panel", "series", "x", "y"]]
    for panel in figure.axes:
        if panel.get_label() != "<colorbar>":
            title = (panel.get_title() or panel.get_ylabel()).replace("\n", " ")
            for artist in (*panel.lines, *panel.collections, *panel.images, *panel.containers):
                for name, points in _series(artist).items():
                    rows += (
                        [title, name, *point]
                        for point in zip(*(np.asarray(x, float).tolist() for x in points), strict=True)
                    )
    return as_csv(rows)


def _saved(section: Section, folder: Path, file_format: str | None) -> str | None:
    """Writes a figure's files, and returns the picture's data URL. file_format: of a figure for print."""
    if section.figure is None:
        return f"data:image/gif;base64,{base64.b64encode(section.video).decode()}" if section.video else None
    with writing(folder):
        folder.mkdir(exist_ok=True)
    for suffix in dict.fromkeys((file_format or "png", "png")):
        section.figure.savefig(
            picture := io.BytesIO(),
            format=suffix,
            dpi=PRINT_DPI if file_format else DPI,
            metadata=UNDATED[suffix],
        )
        with replacing(folder / f"{section.name}.{suffix}") as file:
            file.write(picture.getvalue())
    write_text(folder / f"{section.name}.csv", numbers_of(section.figure))
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


@functools.cache
def _template() -> jinja2.Template:
    return jinja2.Template(Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True)


def write_page(
    folder: Path,
    title: str,
    sections: Sequence[Section],
    file_format: str | None = None,
    name: str = "report.html",
) -> None:
    parts = [(section, _saved(section, folder / "figures", file_format)) for section in sections]
    write_text(folder / name, _template().render(title=title, parts=parts, version=__version__))


@contextlib.contextmanager
def skip_on_error(what: str, agent: Warns) -> Iterator[None]:
    """Pictures call on a user's own agent and task, and assume much of them."""
    try:
        yield
    except Exception as error:
        agent.warn_once(
            {what: f"{what} is left out, since drawing it failed: {show(one_line(error))}{users_line(error)}"}
        )

"""A self-contained report.html, with its figures also as files."""

import base64
import functools
import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from ttnn.files import replacing, write_text, writing
from ttnn.reports.tables import Table
from ttnn.version import __version__

DPI = 110


class Section(NamedTuple):
    title: str
    text: str = ""  # a line break begins a new paragraph
    table: Table | None = None
    figure: Figure | None = None
    name: str = ""  # of the figure's file
    code: str = ""
    video: bytes = b""  # a GIF
    links: Sequence[tuple[str, str]] = ()  # text and relative address


def _saved(section: Section, folder: Path) -> str | None:
    """Returns the picture's data URL."""
    if section.figure is None:
        return f"data:image/gif;base64,{base64.b64encode(section.video).decode()}" if section.video else None
    picture = io.BytesIO()
    section.figure.savefig(
        picture, format="png", dpi=DPI, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    with writing(folder):
        folder.mkdir(exist_ok=True)
    with replacing(folder / f"{section.name}.png") as file:
        file.write(picture.getvalue())
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


@functools.cache
def _template() -> jinja2.Template:
    return jinja2.Template(Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True)


def write_page(folder: Path, title: str, sections: Sequence[Section]) -> None:
    parts = [(section, _saved(section, folder / "figures")) for section in sections]
    write_text(folder / "report.html", _template().render(title=title, parts=parts, version=__version__))

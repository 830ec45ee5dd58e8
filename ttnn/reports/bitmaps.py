"""The charts of `policy`, drawn in milliseconds: TensorBoard gets them while the run goes on."""

import functools
import importlib.util
from pathlib import Path
from typing import Any

from PIL import Image, ImageDraw, ImageFont

from ttnn.reports.policy import Chart

WIDTH, HEIGHT = 400, 240  # of the chart itself
LEFT, TOP = 76, 30
INK = "#222222"


@functools.cache
def font(size: int = 13) -> Any:
    """Matplotlib's, which has the signs that Pillow's own lacks."""
    spec = importlib.util.find_spec("matplotlib")
    assert spec and spec.origin
    return ImageFont.truetype(
        str(Path(spec.origin).with_name("mpl-data") / "fonts" / "ttf" / "DejaVuSans.ttf"), size
    )


def chart(content: Chart) -> Image.Image:
    rows, columns, _ = content.pixels.shape
    image = Image.new("RGB", (LEFT + WIDTH + 150, TOP + HEIGHT + 62), "white")
    image.paste(
        Image.fromarray(content.pixels[::-1]).resize((WIDTH, HEIGHT), Image.Resampling.NEAREST), (LEFT, TOP)
    )
    draw = ImageDraw.Draw(image)
    bottom = TOP + HEIGHT
    draw.font = font()
    draw.rectangle([LEFT, TOP, LEFT + WIDTH, bottom], outline=INK)
    draw.text((LEFT, TOP - 8), content.title, INK, anchor="ls")
    for place in content.borders:
        draw.line([(x := LEFT + (place + 0.5) * WIDTH / columns), TOP, x, bottom], INK)
    for place, text in content.across.ticks.items():
        draw.line([(x := LEFT + (place + 0.5) * WIDTH / columns), bottom, x, bottom + 4], INK)
        draw.text((x, bottom + 6), text, INK, anchor="ma", align="center", spacing=1)
    for place, text in content.up.ticks.items():
        draw.line([LEFT - 4, (y := bottom - (place + 0.5) * HEIGHT / rows), LEFT, y], INK)
        draw.text((LEFT - 7, y), text, INK, anchor="rm")
    draw.text((LEFT + WIDTH / 2, bottom + 40), content.across.label, INK, anchor="ma")
    label = Image.new("RGB", (image.height, 18), "white")
    ImageDraw.Draw(label).text((image.height / 2, 9), content.up.label, INK, font(), anchor="mm")
    image.paste(label.rotate(90, expand=True), (0, 0))
    for index, (text, colour) in enumerate(content.key.items()):
        x = LEFT + WIDTH + 12
        y = TOP + 19 * index
        draw.rectangle([x, y, x + 12, y + 12], tuple(map(int, colour)), "#888888")
        draw.text((x + 18, y + 6), text, INK, anchor="lm")
    return image

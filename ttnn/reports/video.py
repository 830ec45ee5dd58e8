"""episode.gif: the task beside the volley, the winning neurons and the action."""

import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageOps

from ttnn.nn.neurons import NO_SPIKE
from ttnn.reports.bitmaps import INK, font
from ttnn.reports.policy import COLOURS, action_colours
from ttnn.reports.recording import Recording
from ttnn.spaces.actions import SMOOTH

SIDE = 300  # the task's square, and the height
WIDTH, MARGIN = 400, 14  # of the spikes' panel
MILLISECONDS = 60
FAINT = "#e6e6e6"
SHOWN_LEVELS = 21  # of a continuous action


def _task(sketch: Any) -> Image.Image:
    if isinstance(sketch, np.ndarray):
        return ImageOps.pad(Image.fromarray(sketch), (SIDE * 4 // 3, SIDE), color="white")
    size = 2 * SIDE  # drawn larger and then shrunk, to smooth the edges
    image = Image.new("RGB", (size, size), "white")
    for (x0, y0), (x1, y1), width in sketch:
        colour = "#888888" if width <= 0.02 else COLOURS[0] if width >= 0.1 else COLOURS[1]
        ends = [(1 + x0) * SIDE, (1 - y0) * SIDE, (1 + x1) * SIDE, (1 - y1) * SIDE]
        ImageDraw.Draw(image).line(ends, colour, max(1, round(width * SIDE)))
    return image.reduce(2)


def _raster(draw: Any, top: int, height: int, shape: tuple[int, int], cells: Any, colour: Any) -> None:
    """Draws a grid with some of its cells filled.

    shape: rows and places. cells: the (row, place) pairs to fill.
    """
    tall = height / shape[0]
    wide = (WIDTH - 2 * MARGIN) / shape[1]
    draw.rectangle([MARGIN, top, WIDTH - MARGIN, top + height], FAINT)
    for row, place in cells:
        x = MARGIN + place * wide
        y = top + row * tall
        draw.rectangle([x, y, x + max(wide - 1, 1), y + max(tall - 1, 1)], colour)


def _spikes(recording: Recording, step: int) -> Image.Image:
    trace = recording.trace
    names = recording.action_names
    image = Image.new("RGB", (WIDTH, SIDE), "white")
    draw = ImageDraw.Draw(image)
    draw.font = font()
    title = (
        f"seed {trace['seed']}, step {step + 1:,} of {len(trace['action']):,}, "
        f"return {trace['reward'][: step + 1].sum():,.4g}"
    )
    draw.text((MARGIN, 8), title, INK)
    volley = trace["volley"][step]
    winners = np.atleast_1d(trace["cluster"][step])
    whose = "volley" if len(winners) == 1 else "first column's volley"
    draw.text((MARGIN, 38), f"{whose}: {np.sum(volley != NO_SPIKE):,} spikes on {len(volley):,} lines", INK)
    _raster(
        draw,
        58,
        30,
        (1, max(len(volley), 1)),
        ((0, line) for line in np.flatnonzero(volley != NO_SPIKE)),
        COLOURS[2],
    )
    if (neurons := int(trace["cluster"].max(initial=-1)) + 1) > 0:
        one = f"winning neuron: {winners[0] if winners[0] >= 0 else 'none'}"
        draw.text(
            (MARGIN, 100),
            one if len(winners) == 1 else f"winning neurons, a row for each of {len(winners)} columns",
            INK,
        )
        cells = ((row, winner) for row, winner in enumerate(winners) if winner >= 0)
        _raster(draw, 120, 30 if len(winners) == 1 else 100, (len(winners), neurons), cells, COLOURS[3])
    action = np.atleast_1d(trace["action"][step])
    if recording.actions.is_smooth:
        label = ", ".join(f"{number:.3g}" for number in action)
        size = SHOWN_LEVELS
        action = recording.actions.choices_near(action) * (size - 1) // (SMOOTH - 1)
    else:
        label = names[action[0]] if names else recording.actions.name(action)
        size = len(names) or max(recording.actions.sizes)
    draw.text((MARGIN, 232), f"action: {label[:44]}{('…' if len(label) > 44 else '')}", INK)
    _raster(draw, 252, 30, (len(action), size), enumerate(action), action_colours(size)[action[0]])
    return image


def video(recording: Recording) -> bytes:
    frames = []
    with_task = all(sketch is not None for sketch in recording.sketches.values())
    for step, sketch in recording.sketches.items():
        parts = [*([_task(sketch)] if with_task else []), _spikes(recording, step)]
        frames.append(Image.fromarray(np.hstack([np.asarray(part) for part in parts])))
    # One palette for all frames, from a few of them, keeps the colours from flickering.
    palette = Image.fromarray(np.vstack([np.asarray(x) for x in frames[:: -(-len(frames) // 6)]])).quantize(
        128, Image.Quantize.FASTOCTREE
    )
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    # A very short episode is slowed down, to last a few seconds.
    first.save(
        file := io.BytesIO(),
        "GIF",
        save_all=True,
        append_images=rest,
        duration=min(max(MILLISECONDS, 3000 // len(frames)), 500),
        loop=0,
    )
    return file.getvalue()

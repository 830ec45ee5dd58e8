"""`Grids`."""

import numpy as np

from ttnn.engines.cpu.learners.voting.calibration import is_calibrated
from ttnn.engines.cpu.learners.voting.fields.base import input_at, spike
from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.random import random_bits, wrapping_sum
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.fields.grid import (
    ANCHORS,
    APART,
    BOTH,
    BRIGHT,
    CELL,
    CODE_CLASSES,
    COUNT,
    GRID,
    LARGEST_CELL,
    MOST_ANCHORS,
    NEIGHBOUR,
    NEIGHBOURS,
    PATTERN,
    PATTERNS,
    PLACE,
    WHOLE,
    WHOLES,
    WINDOW,
)
from ttnn.spaces.reading import LARGEST_CODE

FIRST, HEIGHT, WIDTH, CHANNELS, IS_DOUBTFUL, LAYOUT = range(6)  # a grid's entries in `grid_layout`
WINDOW_CELLS = len(WINDOW)


def scratch(numbers: dict[str, int]) -> dict[str, tuple[int, type]]:
    cells, kinds, is_on = (
        numbers["most_cells"],
        numbers["most_channels"] * CODE_CLASSES,
        bool(numbers["grids"]),
    )
    return {
        "contents": (cells, np.int64),
        "is_lit": (cells, np.uint8),
        "kind_counts": (kinds, np.int32),
        "kind_places": (kinds, np.int32),
        "anchors": (MOST_ANCHORS * is_on, np.int32),
        "surroundings": (PATTERNS * is_on, np.int64),
    }


@inline
def _end(agent: View, grid: int) -> int:
    """The input after its last."""
    at = grid * LAYOUT
    cells = agent.grid_layout[at + HEIGHT] * agent.grid_layout[at + WIDTH]
    return agent.grid_layout[at + FIRST] + cells * agent.grid_layout[at + CHANNELS]


@inline
def advance(agent: View, lane: View) -> None:
    for grid in range(agent.grids):
        if (
            agent.learns_grids
            and agent.grid_layout[grid * LAYOUT + IS_DOUBTFUL]
            and not is_calibrated(agent, lane)
        ):
            for index in range(agent.grid_layout[grid * LAYOUT + FIRST], _end(agent, grid)):
                value = input_at(agent, lane, index)
                if value != np.rint(value) or (abs(value) > LARGEST_CODE and value != BRIGHT):
                    lane.blurred[grid] = 1


@inline
def take_over(agent: View, lane: View) -> None:
    for grid in range(agent.grids):
        for index in range(agent.grid_layout[grid * LAYOUT + FIRST], _end(agent, grid)):
            lane.taken_over[index] = not lane.blurred[grid]


@outline
def _read_cells(agent: View, lane: View, grid: int, cells: int, kinds: int) -> int:
    """Returns how many are lit."""
    lit = 0
    for cell in range(cells):
        lane.contents[cell] = 0
        lane.is_lit[cell] = 0
    for kind in range(kinds):
        lane.kind_counts[kind] = 0
    for index in range(agent.grid_layout[grid * LAYOUT + FIRST], _end(agent, grid)):
        if agent.observations[index * agent.stride + lane.index] != 0:
            code = int(np.rint(min(max(input_at(agent, lane, index), -LARGEST_CELL), LARGEST_CELL)))
            if code:
                cell, channel = agent.input_cells[index] >> 4, agent.input_cells[index] & CODE_CLASSES - 1
                kind = channel * CODE_CLASSES + (code & CODE_CLASSES - 1)
                lane.contents[cell] = wrapping_sum(lane.contents[cell], random_bits(code, channel))
                lit += 1 - lane.is_lit[cell]
                lane.is_lit[cell] = 1
                lane.kind_counts[kind] += 1
                lane.kind_places[kind] = cell
    return lit


@outline
def _spike_around(agent: View, lane: View, kind: int, height: int, width: int, tag: int) -> None:
    row, column = lane.kind_places[kind] // width, lane.kind_places[kind] % width
    for pattern in range(PATTERNS):
        lane.surroundings[pattern] = 0
    for near in range(WINDOW_CELLS):
        down, across = row + agent.window[3 * near], column + agent.window[3 * near + 1]
        if (
            down >= 0
            and down < height
            and across >= 0
            and across < width
            and lane.is_lit[down * width + across]
        ):
            seen = random_bits(lane.contents[down * width + across], near)
            if near >= 1 and near <= NEIGHBOURS:
                spike(agent, lane, seen, tag + NEIGHBOUR + kind)
            for pattern in range(PATTERNS):
                is_within = agent.window[3 * near + 2] >> pattern & 1
                lane.surroundings[pattern] = wrapping_sum(lane.surroundings[pattern], seen * is_within)
    for pattern in range(PATTERNS):
        spike(agent, lane, lane.surroundings[pattern], tag + PATTERN + (kind << 8) + pattern)


@outline
def _spike_grid(agent: View, lane: View, grid: int, context: int) -> None:
    height, width = agent.grid_layout[grid * LAYOUT + HEIGHT], agent.grid_layout[grid * LAYOUT + WIDTH]
    kinds, tag = agent.grid_layout[grid * LAYOUT + CHANNELS] * CODE_CLASSES, grid * GRID
    whole, anchors, all_anchors = 0, 0, 0
    lit = _read_cells(agent, lane, grid, height * width, kinds)
    is_busy = lit > 1 or not agent.grid_is_alone
    for cell in range(height * width):
        if lane.is_lit[cell]:
            if is_busy:
                spike(agent, lane, lane.contents[cell], tag + CELL + cell)
            whole = wrapping_sum(whole, random_bits(lane.contents[cell], cell))
    if not is_busy:
        spike(agent, lane, whole, tag + WHOLE)
        return
    for kind in range(kinds):
        if lane.kind_counts[kind]:
            spike(agent, lane, lane.kind_counts[kind], tag + COUNT + kind)
            if lane.kind_counts[kind] == 1 and anchors < MOST_ANCHORS:
                lane.anchors[anchors] = kind
                anchors += 1
    for number in range(WHOLES):
        spike(agent, lane, wrapping_sum(whole, context * (number & 1)), tag + WHOLE + number)
    for anchor in range(anchors):
        kind = lane.anchors[anchor]
        place = lane.kind_places[kind]
        spike(agent, lane, wrapping_sum(context, place), tag + PLACE + kind)
        _spike_around(agent, lane, kind, height, width, tag)
        for other in range(anchor):
            spike(
                agent,
                lane,
                place << 16 | lane.kind_places[lane.anchors[other]],
                tag + BOTH + (kind << 8 | lane.anchors[other]),
            )
        for other in range(anchor):
            there = lane.kind_places[lane.anchors[other]]
            offset = (place // width - there // width) * 2**16 + place % width - there % width
            spike(agent, lane, offset, tag + APART + (kind << 8 | lane.anchors[other]))
        all_anchors = wrapping_sum(all_anchors, random_bits(place, kind))
    spike(agent, lane, all_anchors, tag + ANCHORS)


@inline
def spikes(agent: View, lane: View) -> None:
    context = 0
    for place in range(agent.contexts):
        index = agent.context_inputs[place]
        context = wrapping_sum(context, random_bits(int(input_at(agent, lane, index)), index))
    for grid in range(agent.grids):
        if not lane.blurred[grid]:
            _spike_grid(agent, lane, grid, context)

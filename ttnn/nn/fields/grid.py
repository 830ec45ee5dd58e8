"""Grids: a spike for each lit cell, and for what lies around the things that occur only once."""

import itertools
import math

import torch
from torch import Tensor

from ttnn.nn.fields.base import Field, Inputs
from ttnn.nn.part import Role, anyone
from ttnn.rng import random_bits
from ttnn.spaces.reading import LARGEST_CODE

CODE_CLASSES = 16  # a kind of thing is a channel and a code, modulo this
MOST_ANCHORS = 8
MOST_CONTEXT = 16  # discrete inputs
LARGEST_CELL, BRIGHT = 32_767, 255
NEAR, RINGS = 4, 3  # cells that spike one by one lie so near; patterns come in so many sizes
PATTERNS = 3 * RINGS
WHOLES = 16  # so that a small world is learned as a table would learn it
# A key is a hash of two numbers. The second begins with the grid's number and one of these.
CELL, COUNT, WHOLE, PLACE, NEIGHBOUR, PATTERN, BOTH, APART, ANCHORS = (x << 40 for x in range(1, 10))
GRID = 1 << 48


def _window() -> list[tuple[int, int, int]]:
    """The cells around an anchor, the near ones first: rows down, columns across, and a bit for each pattern.

    The patterns are diamonds, stretches of its row, and stretches of its column.
    """
    cells = []
    for down, across in itertools.product(range(-2 * RINGS, 2 * RINGS + 1), repeat=2):
        far, bits = abs(down) + abs(across), 0
        for ring in range(1, RINGS + 1):
            within = (far <= ring, not down and far <= 2 * ring, not across and far <= 2 * ring)
            bits |= sum(flag << shape for shape, flag in enumerate(within)) << 3 * (ring - 1)
        if bits or far <= NEAR:
            cells.append((down, across, bits))
    return sorted(cells, key=lambda cell: abs(cell[0]) + abs(cell[1]))


WINDOW = _window()
NEIGHBOURS = 2 * NEAR * (NEAR + 1)  # they follow the anchor's own cell in the window


class Grids(Field):
    """A cell's content is a hash of its codes. A kind of thing that occurs exactly once is an anchor.

    There is a spike for each lit cell with its content, for each kind with its count, and sixteen for the
    whole grid. For each anchor there is one for its place, for each lit cell near it by its offset, for
    nine patterns around it, and for each other anchor by both places and by their offset. A last one has
    the places of all anchors. Anchors' places and half of the sixteen are joined with any discrete inputs.

    If a grid is the whole observation and has at most one lit cell, it only numbers a state. Then it gives
    just one spike, since rows that all states share would use up the optimism of those not yet seen.

    An array that only has a grid's shape is one if calibration sees nothing in it but small codes and 255.
    """

    blurred: Tensor
    grid_layout: Tensor
    cell_inputs: Tensor
    input_cells: Tensor
    context_inputs: Tensor
    window: Tensor

    def __init__(self, inputs: Inputs) -> None:
        leaves = [(x, place) for x, place in inputs.interface.places() if x.kind in ("grid", "matrix")]
        super().__init__(inputs, inputs.params.grids and bool(leaves))
        self.inputs, self.layout = len(inputs.counts), []
        cell_inputs, input_cells = torch.zeros(2, self.inputs * self.is_on, dtype=torch.int64)
        for leaf, place in leaves if self.is_on else ():
            order = torch.arange(place.start, place.stop).view(leaf.shape)
            order = order.permute(1, 2, 0) if leaf.channels_first else order.view(*leaf.shape[:2], -1)
            self.layout.append((place.start, *order.shape, leaf.kind == "matrix"))
            cells, channels = math.prod(order.shape[:2]), order.shape[2]
            cell_inputs[place] = order.flatten()
            input_cells[order.flatten()] = (
                torch.arange(cells)[:, None] * CODE_CLASSES + torch.arange(channels)
            ).flatten()
            per_anchor = 1 + NEIGHBOURS + PATTERNS + 2 * MOST_ANCHORS
            self.most_spikes += cells + channels * CODE_CLASSES + WHOLES + MOST_ANCHORS * per_anchor + 1
        counts = inputs.counts
        self.is_alone = len(self.layout) == 1 and not inputs.columns("numbers", "text")
        context = [x for x in inputs.columns("numbers", "text") if counts[x] and self.is_on][:MOST_CONTEXT]
        self.declare(
            "blurred",
            Role.WEIGHT,
            "whether an array has shown that it is no grid",
            len(self.layout),
            dtype=torch.bool,
        )
        self.constant(
            "grid_layout", self.layout
        )  # first input, height, width, channels, whether it may be no grid
        self.constant("cell_inputs", cell_inputs)  # each grid's inputs, cell by cell
        self.constant("input_cells", input_cells)  # the reverse: 16 × cell + channel
        self.constant("context_inputs", context)
        self.constant("window", WINDOW * self.is_on)

    def numbers(self) -> dict[str, int | float]:
        cells, channels = (
            max([0, *sizes]) for sizes in ([x[1] * x[2] for x in self.layout], [x[3] for x in self.layout])
        )
        return {
            "most_cells": cells,
            "most_channels": channels,
            "grids": len(self.layout),
            "grid_is_alone": self.is_alone,
            "contexts": len(self.context_inputs),
            "learns_grids": self.training,
        }

    def _cells(self, inputs: Tensor, grid: int) -> Tensor:
        """Returns [seeds, cells, channels]."""
        first, height, width, channels, _ = self.layout[grid]
        own = self.cell_inputs[first : first + height * width * channels]
        return inputs.index_select(1, own).view(len(inputs), -1, channels)

    def advance(self, inputs: Tensor, active: Tensor, calibrating: Tensor) -> None:
        for grid, (*_, is_doubtful) in enumerate(self.layout):
            if is_doubtful and self.training and anyone(watched := active & calibrating):
                values = self._cells(inputs, grid).flatten(1)
                is_code = (values == values.round()) & ((values.abs() <= LARGEST_CODE) | (values == BRIGHT))
                self.blurred[:, grid] |= watched & ~is_code.all(1)

    def taken_over(self) -> Tensor | None:
        if not self.is_on:
            return None
        flags = self.blurred.new_zeros(self.seed_count, self.inputs)
        for grid, (first, *sides, _) in enumerate(self.layout):
            flags[:, first : first + math.prod(sides)] = ~self.blurred[:, grid, None]
        return flags

    def spikes(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        if not self.is_on:
            return super().spikes(inputs)
        context = random_bits(inputs.index_select(1, self.context_inputs).long(), self.context_inputs).sum(
            1, keepdim=True
        )
        keys, flags = [], []
        for grid in range(len(self.layout)):
            codes = self._cells(inputs, grid).clamp(-LARGEST_CELL, LARGEST_CELL).round().long()
            for what, tag, spikes in self._spikes(codes, context, *self.layout[grid][1:3]):
                keys.append(random_bits(what, tag + grid * GRID).flatten(1))
                flags.append((spikes & ~self.blurred[:, grid, None]).expand_as(keys[-1]))
        return torch.cat(keys, 1), torch.cat(flags, 1)

    def _spikes(
        self, codes: Tensor, context: Tensor, height: int, width: int
    ) -> list[tuple[Tensor, Tensor, Tensor]]:
        """Groups of keys: what each says, its tag, and whether it spikes."""

        def upto(count: int) -> Tensor:
            return torch.arange(count, device=codes.device)

        is_set, cells, channels = codes != 0, upto(height * width), upto(codes.shape[2])
        is_lit = is_set.any(2)
        is_busy = (is_lit.sum(1, keepdim=True) > 1) | (not self.is_alone)
        contents = (random_bits(codes, channels) * is_set).sum(2)
        kinds, all_kinds = (
            (channels * CODE_CLASSES + codes % CODE_CLASSES).flatten(1),
            upto(len(channels) * CODE_CLASSES),
        )
        counts, places = (
            codes.new_zeros(len(codes), len(all_kinds)).scatter_add_(1, kinds, (is_set * x).flatten(1))
            for x in (1, cells[:, None])
        )
        whole = (random_bits(contents, cells) * is_lit).sum(1, keepdim=True)

        kind = (counts != 1).long().sort(dim=1, stable=True).indices[:, :MOST_ANCHORS]
        is_anchor = counts.gather(1, kind) == 1
        place = places.gather(1, kind) * is_anchor
        row, column = (place // width)[..., None], (place % width)[..., None]
        down, across = row + self.window[:, 0], column + self.window[:, 1]
        is_inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
        around = ((down * width + across) * is_inside).flatten(1)
        is_seen = is_lit.gather(1, around).view_as(down) & is_inside
        seen = random_bits(contents.gather(1, around).view_as(down), upto(len(WINDOW))) * is_seen
        patterns = (seen[..., None] * (self.window[:, 2:] >> upto(PATTERNS) & 1)).sum(2)
        near = slice(1, 1 + NEIGHBOURS)
        pair = kind[..., None] << 8 | kind[:, None]
        is_pair = is_anchor[:, None] & (upto(MOST_ANCHORS) < upto(MOST_ANCHORS)[:, None])
        kind, is_anchor, place = kind[..., None], is_anchor[..., None], place[..., None]
        of_anchors = [
            (context[..., None] + place, PLACE + kind, is_anchor),
            (seen[..., near], NEIGHBOUR + kind, is_seen[..., near]),
            (patterns, PATTERN + (kind << 8) + upto(PATTERNS), is_anchor),
            (place << 16 | place.mT, BOTH + pair, is_pair),
            ((row - row.mT << 16) + column - column.mT, APART + pair, is_pair),
        ]
        joined = [
            torch.cat([group[part].expand_as(group[0]) for group in of_anchors], 2) for part in range(3)
        ]
        all_anchors = (random_bits(place, kind) * is_anchor).sum(1)
        return [
            (contents, CELL + cells, is_lit & is_busy),
            (counts, COUNT + all_kinds, (counts > 0) & is_busy),
            (whole + context * (upto(WHOLES) % 2), WHOLE + upto(WHOLES), is_busy | (upto(WHOLES) == 0)),
            (joined[0], joined[1], (joined[2] & is_anchor).flatten(1) & is_busy),
            (all_anchors, ANCHORS + upto(1), is_busy),
        ]

"""Grids: a spike for each lit cell, and for what lies around the things that occur only once."""

import itertools

import numpy as np

from ttnn.agents.voting.calibration import tamed
from ttnn.agents.voting.layer import Winners
from ttnn.agents.voting.recipe import Reading, Recipe
from ttnn.compiler.arithmetic import wrapping_sum
from ttnn.compiler.fields import Part, Role, fixed, mode, scratch, state
from ttnn.compiler.primitives import Array, clamp, random_below, random_bits
from ttnn.spaces.reading import BRIGHT, FEW_CHANNELS, LARGEST_CODE, MAX_CHANNELS

CODE_CLASSES = 16  # a kind of thing is a channel and a code, modulo this
MOST_ANCHORS = 8
MOST_CONTEXT = 16  # discrete inputs
LARGEST_CELL = 32_767
NEAR = 4  # the cells within this distance of an anchor spike one by one
RINGS = 3  # the sizes of each kind of pattern
PATTERNS = 3 * RINGS
WHOLES = 16  # so that a small world is learned as a table would learn it
# A hash of two numbers names a spike's row. The second is a tag: the grid's number, one of these, and more.
CELL, COUNT, WHOLE, PLACE, NEIGHBOUR, PATTERN, BOTH, APART, ANCHORS = (x << 40 for x in range(1, 10))
GRID = 1 << 48


def _window() -> list[tuple[int, int, int]]:
    """The cells around an anchor, the near ones first: rows down, columns across, and a bit for each pattern.

    The patterns are diamonds, stretches of its row, and stretches of its column.
    """
    cells = []
    for down, across in itertools.product(range(-2 * RINGS, 2 * RINGS + 1), repeat=2):
        far = abs(down) + abs(across)
        bits = 0
        for ring in range(1, RINGS + 1):
            within = (far <= ring, not down and far <= 2 * ring, not across and far <= 2 * ring)
            bits |= sum(flag << shape for shape, flag in enumerate(within)) << 3 * (ring - 1)
        if bits or far <= NEAR:
            cells.append((down, across, bits))
    return sorted(cells, key=lambda cell: abs(cell[0]) + abs(cell[1]))


WINDOW = _window()
NEIGHBOURS = 2 * NEAR * (NEAR + 1)  # they follow the anchor's own cell in the window


class Grids(Part):
    """A cell's content is a hash of its codes. A kind of thing that occurs exactly once is an anchor.

    There is a spike for each lit cell with its content, for each kind with its count, and sixteen for the
    whole grid. For each anchor there is one for its place, for each lit cell near it by its offset, for
    nine patterns around it, and for each other anchor by both places and by their offset. A last one has
    the places of all anchors. Anchors' places and half of the sixteen are joined with any discrete inputs.

    If a grid is the whole observation and has at most one lit cell, it only numbers a state. Then it gives
    just one spike, since rows that all states share would use up the optimism of those not yet seen.

    An array that only has a grid's shape is one if calibration sees nothing in it but small codes and 255.
    """

    stored_as = "fields.grid"

    def __init__(self, reading: Reading, recipe: Recipe) -> None:
        leaves = [(x, place) for x, place in reading.interface.places() if x.kind in ("grid", "matrix")]
        leaves = leaves if reading.params.grids else []
        counts = reading.counts
        plan = recipe.plan
        self.is_on = fixed(False) if reading.params.integers else bool(leaves)
        self.training = mode()
        self.first_row = (plan.columns + plan.spare) * plan.neurons
        self.spike_rows = recipe.banks * plan.neurons - self.first_row
        self.leaves = [leaf for leaf, _ in leaves]
        self.starts = np.array([place.start for _, place in leaves], np.int32)
        self.stops = np.array([place.stop for _, place in leaves], np.int32)
        self.may_be_no_grid = np.array([leaf.kind == "matrix" for leaf, _ in leaves], np.bool_)
        self.sides = np.zeros((len(leaves), 3), np.int32)  # each grid's height, width and channels
        self.input_cells = np.zeros(len(counts) if leaves else 0, np.int32)  # 256 × its cell + its channel
        for grid, (leaf, place) in enumerate(leaves):
            self.sides[grid] = height, width, depth = leaf.grid_shape
            order = np.arange(place.start, place.stop).reshape(leaf.shape)
            order = np.moveaxis(order, (leaf.row_axis, leaf.row_axis + 1), (0, 1))
            codes = np.arange(height * width)[:, None] * MAX_CHANNELS + np.arange(depth)
            self.input_cells[order.ravel()] = codes.ravel()
        # A tag has a kind and a second number side by side. Stored runs rest on the 8 bits.
        self.tag_step = (
            2**8 if self.sides[:, 2].max(initial=0) <= FEW_CHANNELS else MAX_CHANNELS * CODE_CLASSES
        )
        cells = self.sides[:, 0] * self.sides[:, 1]
        kinds = self.sides[:, 2] * CODE_CLASSES
        per_anchor = 1 + NEIGHBOURS + PATTERNS + 2 * MOST_ANCHORS
        self.most_spikes = int((cells + kinds + WHOLES + MOST_ANCHORS * per_anchor + 1).sum())
        others = reading.inputs("numbers", "text")
        self.is_alone = len(leaves) == 1 and not others
        self.context_inputs = np.array([x for x in others if counts[x] and leaves][:MOST_CONTEXT], np.int32)
        self.window = np.array(WINDOW, np.int32)
        self.is_not_a_grid = state(
            Role.WEIGHT,
            "whether an array has shown that it is no grid",
            len(leaves),
            dtype=np.bool_,
            stored="blurred",
            known_as="blurred",
        )
        self.has_rounded = state(
            Role.NOTICE, "whether a cell has had to be rounded", len(leaves), dtype=np.bool_
        )
        most_cells = int(cells.max(initial=0))
        most_kinds = int(kinds.max(initial=0))
        self.contents = scratch(most_cells)
        self.is_lit = scratch(most_cells, dtype=np.bool_)
        self.kind_counts = scratch(most_kinds, dtype=np.int32, within=(0, most_cells))
        self.kind_places = scratch(most_kinds, dtype=np.int32)
        self.anchors = scratch(MOST_ANCHORS, dtype=np.int32)
        self.surroundings = scratch(PATTERNS)

    def watch(self, observation: Array) -> None:
        """During the calibration, for values that no grid has."""
        for grid in range(len(self.sides)):
            if self.may_be_no_grid[grid]:
                for index in range(self.starts[grid], self.stops[grid]):
                    value = tamed(observation[index])
                    if value != BRIGHT and (abs(value) > LARGEST_CODE or value != round(value)):
                        self.is_not_a_grid[grid] = True

    def has_cell(self, index: int) -> bool:
        """Whether spikes stand for this input. The index -1 asks whether they do for any."""
        for grid in range(len(self.sides)):
            if not self.is_not_a_grid[grid] and (index < 0 or self.starts[grid] <= index < self.stops[grid]):
                return True
        return False

    def spike(self, observation: Array, won: Winners) -> None:
        context = 0
        for index in self.context_inputs:
            context = wrapping_sum(context, random_bits(int(tamed(observation[index])), index))
        for grid in range(len(self.sides)):
            if not self.is_not_a_grid[grid]:
                lit = self._read_cells(observation, grid)
                if lit > 1 or not self.is_alone:
                    self._spike_cells(won, grid, context)
                    self._spike_anchors(won, grid, context)
                else:
                    self._emit(won, self._whole(grid), grid * GRID + WHOLE)

    def _emit(self, won: Winners, what: int, tag: int) -> None:
        won.add(self.first_row + random_below(what, tag, self.spike_rows))

    def _cells(self, grid: int) -> int:
        return self.sides[grid, 0] * self.sides[grid, 1]

    def _kinds(self, grid: int) -> int:
        return self.sides[grid, 2] * CODE_CLASSES

    def _read_cells(self, observation: Array, grid: int) -> int:
        """Returns how many are lit."""
        lit = 0
        for cell in range(self._cells(grid)):
            self.contents[cell] = 0
            self.is_lit[cell] = False
        for kind in range(self._kinds(grid)):
            self.kind_counts[kind] = 0
        for index in range(self.starts[grid], self.stops[grid]):
            if not observation[index]:
                continue
            code = round(clamp(tamed(observation[index]), -LARGEST_CELL, LARGEST_CELL))
            if code != observation[index]:
                self.has_rounded[grid] = True
            if code:
                cell = self.input_cells[index] // MAX_CHANNELS
                channel = self.input_cells[index] % MAX_CHANNELS
                kind = channel * CODE_CLASSES + code % CODE_CLASSES
                lit += not self.is_lit[cell]
                self.contents[cell] = wrapping_sum(self.contents[cell], random_bits(code, channel))
                self.is_lit[cell] = True
                self.kind_places[kind] = cell
                self.kind_counts[kind] += 1
        return lit

    def _whole(self, grid: int) -> int:
        """A hash of all its cells."""
        whole = 0
        for cell in range(self._cells(grid)):
            if self.is_lit[cell]:
                whole = wrapping_sum(whole, random_bits(self.contents[cell], cell))
        return whole

    def _spike_cells(self, won: Winners, grid: int, context: int) -> None:
        tag = grid * GRID
        whole = self._whole(grid)
        for cell in range(self._cells(grid)):
            if self.is_lit[cell]:
                self._emit(won, self.contents[cell], tag + CELL + cell)
        for kind in range(self._kinds(grid)):
            if self.kind_counts[kind]:
                self._emit(won, self.kind_counts[kind], tag + COUNT + kind)
        for number in range(WHOLES):
            self._emit(won, wrapping_sum(whole, context if number % 2 else 0), tag + WHOLE + number)

    def _spike_anchors(self, won: Winners, grid: int, context: int) -> None:
        tag = grid * GRID
        width = self.sides[grid, 1]
        anchors = 0
        all_anchors = 0
        for kind in range(self._kinds(grid)):
            if self.kind_counts[kind] == 1 and anchors < MOST_ANCHORS:
                place = self.kind_places[kind]
                self._emit(won, wrapping_sum(context, place), tag + PLACE + kind)
                self._spike_around(won, grid, kind)
                for anchor in range(anchors):
                    other = self.anchors[anchor]
                    self._emit(
                        won, place << 16 | self.kind_places[other], tag + BOTH + kind * self.tag_step + other
                    )
                for anchor in range(anchors):
                    other = self.anchors[anchor]
                    there = self.kind_places[other]
                    offset = (place // width - there // width) * 2**16 + place % width - there % width
                    self._emit(won, offset, tag + APART + kind * self.tag_step + other)
                all_anchors = wrapping_sum(all_anchors, random_bits(place, kind))
                self.anchors[anchors] = kind
                anchors += 1
        self._emit(won, all_anchors, tag + ANCHORS)

    def _spike_around(self, won: Winners, grid: int, kind: int) -> None:
        tag = grid * GRID
        height = self.sides[grid, 0]
        width = self.sides[grid, 1]
        row = self.kind_places[kind] // width
        column = self.kind_places[kind] % width
        for pattern in range(PATTERNS):
            self.surroundings[pattern] = 0
        for near in range(len(self.window)):
            down = row + self.window[near, 0]
            across = column + self.window[near, 1]
            if 0 <= down < height and 0 <= across < width and self.is_lit[down * width + across]:
                seen = random_bits(self.contents[down * width + across], near)
                if 1 <= near <= NEIGHBOURS:
                    self._emit(won, seen, tag + NEIGHBOUR + kind)
                for pattern in range(PATTERNS):
                    share = seen if self.window[near, 2] >> pattern & 1 else 0
                    self.surroundings[pattern] = wrapping_sum(self.surroundings[pattern], share)
        for pattern in range(PATTERNS):
            self._emit(won, self.surroundings[pattern], tag + PATTERN + (kind << 8) + pattern)

"""The encoder (the paper's section 3.3): from an observation to an interval of each variable."""

import itertools
import math

import numpy as np

from ttnn.compiler.fields import Part, exempt, fixed
from ttnn.errors import CannotRun
from ttnn.kernels.base import Array
from ttnn.nn.encoder import PREVIOUS_ACTION, Encoder


class Encoding(Part):
    """A variable spikes on `hot` adjacent lines, from its first line plus its interval times its stride."""

    _structural = (
        "variables",
        "hot",
        "spikes",
        "columns",
        "strides",
        "sizes",
        "times",
        "first_lines",
        "first_edges",
        "edge_columns",
    )

    def __init__(self, encoder: Encoder, actions: int) -> None:
        columns, edges, strides = (
            encoder.get_buffer(f"_{x}").cpu().numpy() for x in ("columns", "edges", "strides")
        )
        if not PREVIOUS_ACTION <= columns.min() <= columns.max() < encoder.needed:
            raise CannotRun("it needs the encoder's columns counted from 0")
        self.observed, self.variables, self.hot = encoder.needed, len(columns), encoder.hot
        self.lines, self.spikes, self.patterns = (
            encoder.lines,
            encoder.spikes,
            np.int64(min(encoder.patterns, 2**62)),
        )
        self.columns, self.strides, self.sizes = columns.copy(), strides.copy(), np.array(encoder.sizes)
        self.times = np.array(encoder.times, np.int16)
        self.first_lines = np.array([0, *itertools.accumulate(encoder.widths[:-1])])
        self.first_edges = np.array([0, *itertools.accumulate(self.sizes[:-1] - 1)])
        self.edges = np.concatenate([row[: size - 1] for row, size in zip(edges, self.sizes, strict=True)])
        fed_back = edges[columns == PREVIOUS_ACTION].ravel()
        self.action_intervals = (np.arange(actions)[:, None] >= fed_back).sum(1)
        # What each edge, and each previous action, adds to the number of a pattern.
        weights = np.array([min(math.prod(encoder.sizes[x + 1 :]), 2**62) for x in range(len(columns))])
        is_observed = columns != PREVIOUS_ACTION
        self.edge_columns = np.repeat(columns * is_observed, self.sizes - 1)
        self.edge_weights = np.repeat(weights * is_observed, self.sizes - 1)
        self.action_terms = self.action_intervals * weights[~is_observed].sum()
        self.feeds_back = fixed(encoder.feeds_back)
        self.whole_inputs = fixed(False)  # true on a device, whose observation is the intervals' numbers

    @exempt
    def interval(self, observation: Array, variable: int, previous_action: int) -> int:
        """An interval includes its lower edge. NaN falls into the first."""
        column, last = self.columns[variable], self.sizes[variable] - 1
        if column == PREVIOUS_ACTION:
            return self.action_intervals[previous_action]
        if self.whole_inputs:
            return min(observation[variable], last)
        interval = 0
        for edge in range(last):
            interval += observation[column] >= self.edges[self.first_edges[variable] + edge]
        return interval

    @exempt
    def pattern(self, observation: Array, previous_action: int) -> int:
        """The number of the combination of intervals. The last variable counts fastest."""
        pattern = 0
        if self.whole_inputs:
            for variable in range(self.variables):
                pattern = pattern * self.sizes[variable] + self.interval(
                    observation, variable, previous_action
                )
            return pattern
        for edge in range(len(self.edges)):  # one flat loop, which suits vectors
            weight = self.edge_weights[edge]
            pattern += weight if observation[self.edge_columns[edge]] >= self.edges[edge] else 0
        return pattern + self.action_terms[previous_action] if self.feeds_back else pattern

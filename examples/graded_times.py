"""Graded spike times: the nearer a value is to a line's centre, the earlier that line spikes."""

from typing import Any

import ttnn


class GradedTimes(ttnn.TLearningKernel):
    """So a few lines can tell apart values within one interval. It needs two or more edges for a variable.

    slope: time units for each interval from a value to a line's centre. With 0, it is the paper's volley.
    """

    def __init__(self, slope: float = 1.0) -> None:
        self.slope = slope

    def position(self, value: float, variable: int, interval: int) -> float:
        """In intervals. The outer ones count as wide as their neighbours."""
        encoder = self.encoder
        edge = min(max(interval, 1), encoder.sizes[variable] - 2)
        low, high = (
            encoder.edges[encoder.first_edges[variable] + edge - 1],
            encoder.edges[encoder.first_edges[variable] + edge],
        )
        return min(max(edge + (value - low) / (high - low), interval), interval + 1)

    def encode(self, observation: Any) -> None:
        super().encode(observation)
        encoder = self.encoder
        for variable in range(encoder.variables):
            interval = encoder.interval(observation, variable, 0)
            position = self.position(observation[encoder.columns[variable]], variable, interval)
            for line in range(interval, interval + encoder.hot):
                centre = line + 1 - encoder.hot / 2
                self.volley[encoder.first_lines[variable] + line] = int(self.slope * abs(position - centre))

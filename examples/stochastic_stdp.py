"""STDP as it suits hardware: whole weights of 3 bits, which move by 1 or not at all.

The rule and its default chances follow the public designs of Carnegie Mellon's TNN group (TNNGen and NeuTNN).
"""

import ttnn

ONE, TOP = 256, 7  # weights are stored in 256ths


class StochasticSTDP(ttnn.TLearningKernel):
    """The chances are in 1,024ths."""

    def __init__(self, up: int = 640, down: int = 952, least: int = 70, idle: int = 16) -> None:
        self.up, self.down, self.least, self.idle = up, down, least, idle
        self.cluster_max = TOP * ONE

    def comes_up(self, chance: float) -> bool:
        return self.random_below(1024) < chance

    def step_of_winner(self, weight: int, is_in_time: bool) -> int:
        """The further a weight has gone one way, the likelier it goes on."""
        share = weight / (TOP * ONE)
        if weight == (TOP * ONE if is_in_time else 0) or not self.comes_up(
            self.up if is_in_time else self.down
        ):
            return 0
        bias = share * (2 - share) if is_in_time else 1 - share * share
        return (1 if is_in_time else -1) * (self.comes_up(1024 * bias) or self.comes_up(self.least))

    def stdp(self, winner: int, time: int) -> None:
        for line in range(self.lines):
            if winner != ttnn.NO_WINNER:
                step = self.step_of_winner(self.cluster_weights[line, winner], self.volley[line] <= time)
                self.change_synapse(line, winner, step * ONE)
            elif self.volley[line] != ttnn.NO_SPIKE:  # search, while the column is silent
                for neuron in range(self.neurons):
                    self.change_synapse(line, neuron, self.comes_up(self.idle) * ONE)

"""Search with a ceiling: an idle neuron returns to a ready state, and cannot saturate."""

import ttnn

ONE = 256  # weights are stored in 256ths


class SearchWithCeiling(ttnn.TLearningKernel):
    def __init__(self, rise: float = 1 / 128, ceiling: float = 3.0) -> None:
        self.rise, self.ceiling = round(rise * ONE), round(ceiling * ONE)

    def stdp(self, winner: int, time: int) -> None:
        super().stdp(winner, time)
        for line in range(self.lines):
            if self.volley[line] != ttnn.NO_SPIKE:
                for neuron in range(self.neurons):
                    room = max(self.ceiling - self.cluster_weights[line, neuron], 0)
                    self.cluster_weights[line, neuron] += 0 if neuron == winner else min(self.rise, room)

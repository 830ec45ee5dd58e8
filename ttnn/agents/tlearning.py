"""T-learning: a clustering column feeds a reinforcement column (the paper's Figure 4)."""

from torch import Tensor

from ttnn import rng
from ttnn.agents.base import Agent, Outcome
from ttnn.nn import fixed
from ttnn.nn.clustering import ClusteringColumn, ClusteringParams, refuse_unreachable_threshold
from ttnn.nn.encoder import Encoder
from ttnn.nn.reinforcement import ReinforcementColumn, ReinforcementParams


def weight_bits(column: ClusteringColumn | ReinforcementColumn) -> int:
    return column.weights[0].numel() * fixed.to_fixed(column.params.max_weight).bit_length()


class TLearningAgent(Agent):
    """The paper's agent. The reward itself is the third factor: above 0 it rewards, below 0 it punishes.

    previous_action: also encode the last action, as one more variable. It is 0 at an episode's start.
    """

    def __init__(
        self,
        seeds: rng.Seeds,
        encoder: Encoder,
        actions: int = 2,
        *,
        clustering: ClusteringParams | None = None,
        reinforcement: ReinforcementParams | None = None,
        previous_action: bool = False,
    ) -> None:
        super().__init__(seeds, encoder, actions, previous_action)
        clustering = clustering or ClusteringParams()
        refuse_unreachable_threshold(clustering, self.encoder.spikes)
        self.clustering = ClusteringColumn(self.seeds, self.encoder.lines, clustering)
        self.reinforcement = ReinforcementColumn(self.seeds, clustering.neurons, actions, reinforcement)

    def _choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        return self.reinforcement(self.clustering(self.encoder(inputs), active), active)

    def _learn(self, outcome: Outcome) -> None:
        self.reinforcement.reinforce(outcome.reward)
        self.reinforcement.end_episode(outcome.done)

    def _longest_window(self) -> int:
        return max(self.reinforcement.params.reward.window, self.reinforcement.params.punishment.window)

    def state_bits(self) -> int:
        trace = self._longest_window().bit_length() + (self.actions - 1).bit_length()
        return (
            weight_bits(self.clustering)
            + weight_bits(self.reinforcement)
            + self.clustering.params.neurons * trace
        )

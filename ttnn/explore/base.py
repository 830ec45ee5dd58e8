"""What a run needs from an explorer."""

from torch import Tensor, nn

from ttnn import rng
from ttnn.agents.tlearning import TLearningAgent

MAX_EPISODES = 10_000_000


class Explorer(nn.Module):
    """Call `begin` before and `finish` after each round of at most `longest_round` episodes.

    `episode` is the number played before the round. An explorer explores during the warm-up only.
    Outside a round, the agent holds the weights that count as its result.
    """

    key: Tensor
    first_episode: int  # after which it first acts

    def __init__(self, agent: TLearningAgent) -> None:
        super().__init__()
        self.register_buffer("key", rng.stream_keys(agent.seeds, rng.Purpose.EXPLORATION))

    def longest_round(self, episode: int, warming_up: bool) -> int:
        raise NotImplementedError

    def begin(self, agent: TLearningAgent, episode: int, warming_up: bool) -> None:
        raise NotImplementedError

    def finish(self, agent: TLearningAgent, episode: int, warming_up: bool, scores: Tensor) -> None:
        """scores: int64 [seeds, episodes of the round], rounded to whole numbers."""

    def state_bits(self) -> int:
        return 0

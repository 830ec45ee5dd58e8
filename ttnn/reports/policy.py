"""What the first seeds of an agent have learned, as arrays to draw."""

import math

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.agents.handset import HandSetAgent
from ttnn.agents.qlearning import QLearningAgent
from ttnn.agents.tlearning import TLearningAgent
from ttnn.nn import fixed
from ttnn.nn.neurons import first_to_spike, integrate_and_fire

MOST_SEEDS = 256
MOST_PATTERNS = 4096
_BUDGET = 20_000_000  # synapse responses to work out


def cluster_weights(agent: Agent, row: int = 0) -> np.ndarray | None:
    """[neurons, lines] of one seed, as shares of the maximum weight."""
    if not isinstance(agent, TLearningAgent):
        return None
    return agent.clustering.weights[row].cpu().numpy().T / fixed.to_fixed(agent.clustering.params.max_weight)


def cluster_ids(agent: TLearningAgent, rows: slice) -> torch.Tensor:
    """[seeds, patterns], for as many of these seeds as is quick, which may be none."""
    params, encoder = agent.clustering.params, agent.encoder
    count = _BUDGET // (encoder.patterns * agent.clustering.weights[0].numel() * params.time_units)
    weights = fixed.ceil_weight(agent.clustering.weights[rows][:count])
    intervals = torch.tensor(
        np.indices(encoder.sizes).reshape(len(encoder.sizes), -1).T, device=weights.device
    )
    ramp = (params.threshold, params.slow_up_to, params.time_units)
    volleys = encoder.volley(intervals)
    return torch.stack(
        [first_to_spike(*integrate_and_fire(volley[None], weights, *ramp)) for volley in volleys], 1
    )


def preferred_actions(agent: Agent, rows: slice) -> np.ndarray:
    """[seeds, patterns]: 0 for the first action, 1 for the last. Tied actions give their mean."""
    if isinstance(agent, QLearningAgent):
        strengths = agent.table[rows]
    elif isinstance(agent, TLearningAgent):
        clusters = cluster_ids(agent, rows)
        weights = fixed.ceil_weight(agent.reinforcement.weights[rows])
        strengths = weights[torch.arange(len(clusters))[:, None], clusters] * (clusters >= 0)[..., None]
    else:
        assert isinstance(agent, HandSetAgent)
        strengths = agent.reinforcement.weights[rows]
    best = (strengths == strengths.amax(2, keepdim=True)).cpu().numpy()
    return np.asarray((best * np.linspace(0, 1, agent.actions)).sum(2) / best.sum(2).clip(min=1))


def policy_grid(agent: Agent, rows: slice = slice(MOST_SEEDS)) -> np.ndarray | None:
    """The preferred actions' mean over seeds, or None for an agent too large to draw.

    Returns [combinations of the other variables, intervals of the first].
    """
    if agent.encoder.patterns > MOST_PATTERNS or not len(actions := preferred_actions(agent, rows)):
        return None
    first, *others = agent.encoder.sizes
    return actions.mean(0).reshape(first, math.prod(others)).T

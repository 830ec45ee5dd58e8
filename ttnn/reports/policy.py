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


def _through_clusters(agent: TLearningAgent, rows: slice) -> torch.Tensor | None:
    params, encoder = agent.clustering.params, agent.encoder
    count = _BUDGET // (encoder.patterns * agent.clustering.weights[0].numel() * params.time_units)
    if count == 0:
        return None
    intervals = torch.tensor(
        np.indices(encoder.sizes).reshape(len(encoder.sizes), -1).T, device=agent.seeds.device
    )
    weights = fixed.ceil_weight(agent.clustering.weights[rows][:count])
    strengths = fixed.ceil_weight(agent.reinforcement.weights[rows][:count])
    chosen = []
    for volley in encoder.volley(intervals):
        spikes = integrate_and_fire(
            volley[None], weights, params.threshold, params.slow_up_to, params.time_units
        )
        cluster = first_to_spike(*spikes)
        chosen.append(strengths[range(len(weights)), cluster] * (cluster >= 0)[:, None])
    return torch.stack(chosen, 1)


def policy_grid(agent: Agent, rows: slice = slice(MOST_SEEDS)) -> np.ndarray | None:
    """The preferred action, averaged over seeds: 0 for the first action, 1 for the last. Ties share.

    Returns [combinations of the other variables, intervals of the first], or None if it would be too large.
    """
    if agent.encoder.patterns > MOST_PATTERNS:
        return None
    strengths: torch.Tensor | None = None
    if isinstance(agent, QLearningAgent):
        strengths = agent.table[rows]
    elif isinstance(agent, HandSetAgent):
        strengths = agent.reinforcement.weights[rows]
    elif isinstance(agent, TLearningAgent):
        strengths = _through_clusters(agent, rows)
    if strengths is None:
        return None
    best = (strengths == strengths.amax(2, keepdim=True)).cpu().numpy()
    action = (best * np.linspace(0, 1, agent.actions)).sum(2) / best.sum(2).clip(min=1)
    first, *others = agent.encoder.sizes
    return action.mean(0).reshape(first, math.prod(others)).T

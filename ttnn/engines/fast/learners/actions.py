"""`ReinforcementColumn`, for one lane."""

import numpy as np

from ttnn.engines.fast.toolkit.compiling import inline, outline
from ttnn.engines.fast.toolkit.records import View
from ttnn.kernels.random import random_below
from ttnn.nn.fixed import MAX_SIGNAL, SIGNAL_BITS, SIGNAL_ONE, WEIGHT_BITS, WEIGHT_ONE
from ttnn.nn.reinforcement import NO_ACTION


@inline
def _whole(stored: int) -> int:
    return (stored + (WEIGHT_ONE - 1)) >> WEIGHT_BITS


@outline
def _undecided(agent: View, lane: View, row: int, best: int, tied: int) -> int:
    """best: the whole weight that the candidates share, or -1 if all actions are candidates."""
    held = lane.held[0]
    if held != NO_ACTION and (best < 0 or _whole(lane.action_weights[row * agent.actions + held]) == best):
        return held
    rank = action = random_below(lane.tie_key[0], lane.draws[0], tied)
    lane.draws[0] += 1
    if best >= 0:
        action = -1
        while rank >= 0:
            action += 1
            rank -= _whole(lane.action_weights[row * agent.actions + action]) == best
    lane.held[0] = action
    return action


@inline
def choose(agent: View, lane: View, row: int) -> int:
    """The action. Afterwards `lane.held` tells whether the step was undecided."""
    best, tied, action = -1, 0, 0
    if row >= 0:
        lane.used[row] = 1
        for other in range(agent.actions):
            strength = _whole(lane.action_weights[row * agent.actions + other])
            tied = 1 if strength > best else tied + (strength == best)
            action = other if strength > best else action
            best = max(best, strength)
    if best < agent.action_threshold:
        best, tied = -1, agent.actions
    if tied > 1:
        return _undecided(agent, lane, row, best, tied)
    lane.held[0] = NO_ACTION
    return action


@inline
def to_signal(reward: float) -> int:
    return int(np.rint(min(max(reward, -MAX_SIGNAL), MAX_SIGNAL) * SIGNAL_ONE))


@inline
def reach(agent: View, signal: int) -> int:
    """The age from which this third factor changes no weight. A small one rounds to nothing at any age."""
    latest = (signal > 0) * agent.window
    window = agent.reward_window if signal > 0 else agent.punishment_window
    return window * (max(agent.rises[latest], agent.falls[latest]) * abs(signal) >= SIGNAL_ONE)


@inline
def reinforce_row(agent: View, lane: View, row: int, age: int, signal: int) -> bool:
    """The three-factor rule for one row. Returns whether a whole weight changed."""
    rewarded, size = signal > 0, abs(signal)
    rise = (agent.rises[rewarded * agent.window + age] * size) >> SIGNAL_BITS
    fall = (agent.falls[rewarded * agent.window + age] * size) >> SIGNAL_BITS
    on_path, off_path = (rise, -fall) if rewarded else (-fall, rise)
    weights, first, taken, changed = lane.action_weights, row * agent.actions, lane.taken[row], False
    # All weights first take the change of those off the path, which spares the loop a test.
    of_taken = weights[first + max(taken, 0)]
    for place in range(first, first + agent.actions):
        old = weights[place]
        weights[place] = new = min(max(old + off_path, 0), agent.action_max)
        changed |= _whole(new) != _whole(old) and place != first + taken
    if taken != NO_ACTION:
        weights[first + taken] = new = min(max(of_taken + on_path, 0), agent.action_max)
        changed |= _whole(new) != _whole(of_taken)
    return changed

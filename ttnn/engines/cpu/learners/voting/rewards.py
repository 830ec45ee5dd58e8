"""`RewardScale`."""

import numpy as np

from ttnn.engines.cpu.learners.voting.integers import measure_whole_reward, whole_reward
from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.integers import LARGEST_WHOLE_REWARD
from ttnn.nn.rewards import (
    COARSER_BITS,
    CUT_WEIGHT,
    FINER_BITS,
    FIT_WEIGHT,
    HOPED_FOR_COSTS,
    LARGEST_GIVEN,
    LARGEST_REWARD,
    PATIENCE,
    SMALL,
)


@inline
def in_units(agent: View, lane: View, reward: float) -> float:
    if not lane.rewarded[0]:
        return 0.0
    if agent.mends_unit and 4 * lane.small_count[0] >= lane.rewarded[0]:
        return reward / lane.reward_small_size[0] * lane.small_count[0]
    return reward / lane.reward_size[0] * lane.rewarded[0]


@inline
def in_fixed_point(agent: View, lane: View, reward: float) -> int:
    if agent.integers:
        return whole_reward(lane, reward)
    return int(np.rint(min(max(in_units(agent, lane, reward), -LARGEST_REWARD), LARGEST_REWARD) * agent.unit))


@inline
def is_too_large(agent: View, lane: View, reward: float) -> bool:
    if agent.integers:
        return abs(whole_reward(lane, reward)) == LARGEST_WHOLE_REWARD
    return abs(in_units(agent, lane, reward)) > LARGEST_REWARD


@outline
def hope_for(agent: View, lane: View, horizon: float) -> int:
    mean = in_units(agent, lane, max(lane.reward_total[0], 0.0)) / max(lane.measured[0], 1)
    has_costs = 4 * lane.rewarded[0] >= lane.measured[0] and 8 * lane.rewarded[0] < 7 * lane.measured[0]
    if agent.seeks and has_costs and lane.reward_best[0] == 0 and lane.finds[0]:
        mean = HOPED_FOR_COSTS
    best = in_units(agent, lane, lane.reward_best[0]) if lane.rewarded[0] else 1.0
    if agent.mends_unit:
        best = min(best, LARGEST_REWARD)
    hope = mean * (agent.hope_of_mean * horizon) + best * agent.hope_of_best
    return int(min(hope * agent.unit, agent.largest_value))


@outline
def measure_reward(agent: View, lane: View, reward: float) -> None:
    if agent.integers:
        measure_whole_reward(agent, lane, reward)
        return
    reward = min(max(reward, -LARGEST_GIVEN), LARGEST_GIVEN)
    size = abs(reward)
    if agent.mends_unit:
        if size > lane.reward_size[0] * SMALL:
            lane.reward_small_size[0] = lane.reward_size[0]
            lane.small_count[0] = lane.rewarded[0]
        if size > 0 and size * lane.rewarded[0] * SMALL < lane.reward_size[0]:
            lane.reward_small_size[0] += size
            lane.small_count[0] += 1
    lane.rewarded[0] += reward != 0
    lane.reward_size[0] += size
    lane.reward_total[0] += reward
    lane.reward_best[0] = max(lane.reward_best[0], reward)
    if not lane.voted[0]:
        lane.measured[0] += 1
        lane.hope[0] = hope_for(agent, lane, agent.horizon)


@inline
def mend_unit(agent: View, lane: View, reward: float, is_cut: bool) -> bool:
    """Returns whether the unit has grown, so that all values must shrink."""
    lane.too_large[0] = max(lane.too_large[0] + (CUT_WEIGHT if is_cut else -1), 0)
    if reward != 0:
        is_lost = abs(in_units(agent, lane, reward)) * LARGEST_REWARD < 1
        lane.too_small[0] = max(lane.too_small[0] + (1 if is_lost else -FIT_WEIGHT), 0)
    grows = lane.too_large[0] >= PATIENCE
    if grows or lane.too_small[0] >= PATIENCE:
        factor = 2.0**COARSER_BITS if grows else 2.0**-FINER_BITS
        lane.reward_size[0] *= factor
        lane.reward_small_size[0] *= factor
        lane.too_large[0] = 0
        lane.too_small[0] = 0
    if grows:
        lane.hope[0] >>= COARSER_BITS
    return grows

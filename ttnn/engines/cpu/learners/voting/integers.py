"""`IntegerCalibration` and `IntegerRewardScale`. Each `int()` here is of a whole number."""

import numpy as np

from ttnn.engines.cpu.learners.voting.calibration import tamed
from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.calibration import POSITIONS
from ttnn.nn.integers import (
    FRACTION_BITS,
    HALF_KNEES,
    LARGEST_HOPED,
    LARGEST_INPUT,
    LARGEST_ROW,
    LARGEST_WHOLE_REWARD,
    LEAST_REACH,
    REACH,
    SLOWEST,
    UNIT_BITS,
)
from ttnn.nn.rule import SHARE_BITS
from ttnn.spaces.interface import MAX_VALUES


def _as_it_is(agent: View, value: float) -> float:
    return value  # a device's inputs are whole already


@instead_of(_as_it_is)
def counted(agent: View, value: float) -> float:
    return np.rint(min(max(tamed(value) * agent.input_scale, -LARGEST_INPUT), LARGEST_INPUT))


@inline
def _bit_length(value: int) -> int:
    bits = 0
    while value >> bits:
        bits += 1
    return min(bits, 31)


@inline
def _away(agent: View, lane: View, variable: int) -> int:
    return int(counted(agent, lane.values[variable])) * (1 << FRACTION_BITS) - int(lane.middle[variable])


@outline
def measure_whole(agent: View, lane: View) -> None:
    lane.seen[0] += 1
    shift = min(max(_bit_length(lane.seen[0]) - 2, 0), SLOWEST)
    for variable in range(agent.variables):
        if not agent.counts[variable]:
            away, spread = _away(agent, lane, variable), int(lane.spread[variable])
            if lane.seen[0] > 1:
                away = min(max(away, -REACH * spread - LEAST_REACH), REACH * spread + LEAST_REACH)
                lane.spread[variable] += abs(away) - spread >> shift
            lane.middle[variable] += away >> shift


@outline
def find_whole_positions(agent: View, lane: View) -> None:
    half = POSITIONS // 2
    for variable in range(agent.variables):
        if agent.counts[variable]:
            lane.positions[variable] = int(min(max(0, lane.values[variable]), MAX_VALUES - 1))
        else:
            away, knee = _away(agent, lane, variable), (int(lane.spread[variable]) * HALF_KNEES >> 1) + 1
            share = min(abs(away) * half // (abs(away) + max(knee, 1)), half - 1)
            lane.positions[variable] = half - 1 - share if away < 0 else half + share


@inline
def whole_reward(lane: View, reward: float) -> int:
    scaled = int(reward) * (2 << UNIT_BITS) >> (int(lane.reward_size[0]) & 31)
    return min(max(scaled, -LARGEST_WHOLE_REWARD), LARGEST_WHOLE_REWARD)


@outline
def measure_whole_reward(agent: View, lane: View, reward: float) -> None:
    if reward != 0:
        bits, size = _bit_length(abs(int(reward))), int(lane.reward_size[0])
        lane.reward_size[0] = size + (bits > size) - (bits < size) if lane.rewarded[0] else bits
        lane.rewarded[0] = 1
    if not lane.voted[0]:
        lane.reward_total[0] += min(max(whole_reward(lane, reward), -LARGEST_HOPED), LARGEST_HOPED)
        hope = (max(int(lane.reward_total[0]), 0) * agent.hope_gain >> SHARE_BITS) + agent.least_hope
        lane.hope[0] = min(hope, LARGEST_ROW)

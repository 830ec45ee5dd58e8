"""`Calibration` and `Recalibration`, from `lane.values` to `lane.positions`."""

from ttnn.engines.cpu.toolkit.access import load_some
from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.engines.cpu.toolkit.simd import BLOCK, as_halves, as_reals, bits, load, lowest_bit, select, store
from ttnn.nn.calibration import KNEE, LARGEST, LATE_SPREAD, POSITIONS
from ttnn.nn.recalibration import FORGIVEN, SPOILED
from ttnn.spaces.interface import MAX_VALUES


@inline
def tamed(value: float) -> float:
    return min(max(value, -LARGEST), LARGEST) if value == value else 0.0


@inline
def is_calibrated(agent: View, lane: View) -> bool:
    return lane.seen[0] >= agent.calibration_steps


@outline
def measure_early(agent: View, lane: View) -> None:
    lane.seen[0] += 1
    for variable in range(agent.variables):
        value = lane.values[variable]
        lane.middle[variable] += (value - lane.middle[variable]) / lane.seen[0]
        distance = abs(value - lane.middle[variable])
        lane.spread[variable] += (distance - lane.spread[variable]) / lane.seen[0]
        if distance > 0:
            lane.idle[variable] = 0


@inline
def measure_late(agent: View, lane: View) -> bool:
    """Returns whether an idle variable's spread has grown."""
    has_grown = False
    for variable in range(agent.variables):
        if lane.idle[variable]:
            spread = abs(lane.values[variable] - lane.middle[variable]) * LATE_SPREAD
            if spread > lane.spread[variable]:
                lane.spread[variable] = spread
                has_grown = True
    return has_grown


def _plain_positions(agent: View, lane: View) -> None:
    for variable in range(agent.variables):
        value, spread = lane.values[variable], lane.spread[variable]
        if agent.counts[variable]:
            lane.positions[variable] = int(min(max(value, 0.0), MAX_VALUES - 1))
        else:
            away = value - lane.middle[variable]
            share = away / (abs(away) + spread * KNEE) if spread > 0 else 0.0
            lane.positions[variable] = int((share + 1.0) * (POSITIONS // 2))


@instead_of(_plain_positions)
def find_positions(agent: View, lane: View) -> None:
    for first in range(0, agent.variables, BLOCK):
        value, left = as_reals(load(lane.values, first)), agent.variables - first
        spread = as_reals(load_some(lane.spread, first, left))
        away = value - as_reals(load_some(lane.middle, first, left))
        share = select(spread > 0, away / (select(away < 0, 0.0 - away, away) + spread * KNEE), 0.0)
        code = select(value > 0, select(value < MAX_VALUES - 1, value, MAX_VALUES - 1), 0.0)
        position = as_halves((share + 1.0) * (POSITIONS // 2))
        store(lane.positions, first, select(load(agent.padded_counts, first) > 0, as_halves(code), position))


@outline
def _sort(agent: View, lane: View) -> None:
    """The first `kept_samples` of `lane.sorted`."""
    for end in range(1, agent.kept_samples):
        value, place = lane.sorted[end], end
        while place > 0 and lane.sorted[place - 1] > value:
            lane.sorted[place] = lane.sorted[place - 1]
            place -= 1
        lane.sorted[place] = value


@outline
def _review_scale(agent: View, lane: View, variable: int) -> None:
    for sample in range(agent.kept_samples):
        lane.sorted[sample] = lane.samples[sample * agent.variables + variable]
    _sort(agent, lane)
    median, still = lane.sorted[agent.kept_samples >> 1], 0
    for sample in range(agent.kept_samples):
        lane.sorted[sample] = abs(lane.sorted[sample] - median)
        still += lane.sorted[sample] == 0
    _sort(agent, lane)
    typical = lane.sorted[min((still + agent.kept_samples) >> 1, agent.kept_samples - 1)]
    settles = not lane.settled[variable] and 4 * (agent.kept_samples - still) >= agent.kept_samples
    is_spoiled = settles and lane.spread[variable] > typical * SPOILED
    is_lost = lane.strayed[variable] >= agent.lost_after
    if is_spoiled or is_lost:
        lane.middle[variable] = median
    if is_spoiled or (is_lost and typical > lane.spread[variable] * SPOILED):
        lane.spread[variable] = typical
    if settles:
        lane.idle[variable] = 0
        lane.settled[variable] = 1
    if is_lost:
        lane.strayed[variable] = 0


@inline
def _count_stray(agent: View, lane: View, variable: int) -> None:
    is_far = abs(lane.positions[variable] - POSITIONS // 2) >= POSITIONS // 4 and not agent.counts[variable]
    strayed = lane.strayed[variable] + (1 if is_far else -FORGIVEN)
    lane.strayed[variable] = min(max(strayed, 0), agent.lost_after)


def _plain_strays(agent: View, lane: View) -> None:
    for variable in range(agent.variables):
        _count_stray(agent, lane, variable)


@instead_of(_plain_strays)
def _count_strays(agent: View, lane: View) -> None:
    """Most counts are 0, and stay so."""
    for first in range(0, agent.variables, BLOCK):
        away, left = load(lane.positions, first) - POSITIONS // 2, agent.variables - first
        is_far = select(away < 0, 0 - away, away) >= POSITIONS // 4
        changing = bits(is_far) & bits(load(agent.padded_counts, first) == 0)
        changing |= ~bits(load_some(lane.strayed, first, left) == 0)
        changing &= (1 << min(left, BLOCK)) - 1
        while changing:
            _count_stray(agent, lane, first + lowest_bit(changing))
            changing &= changing - 1


@outline
def watch_scales(agent: View, lane: View, was_calibrated: bool) -> None:
    if was_calibrated:
        _count_strays(agent, lane)
    sample = lane.watched[0] // agent.sample_stride
    if sample * agent.sample_stride == lane.watched[0] and sample < agent.kept_samples:
        for variable in range(agent.variables):
            lane.samples[sample * agent.variables + variable] = lane.values[variable]
    lane.watched[0] = lane.watched[0] + 1 if lane.watched[0] + 1 < agent.calibration_steps else 0
    if not lane.watched[0]:
        for variable in range(agent.variables):
            is_due = not lane.settled[variable] or lane.strayed[variable] >= agent.lost_after
            if is_due and not agent.counts[variable]:
                _review_scale(agent, lane, variable)

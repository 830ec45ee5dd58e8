"""`Rewiring`."""

from ttnn.engines.cpu.learners.voting.layer import empty_cache
from ttnn.engines.cpu.learners.voting.traces import forget_banks
from ttnn.engines.cpu.learners.voting.wiring import draw_wire
from ttnn.engines.cpu.toolkit.access import load_quad, quad_of
from ttnn.engines.cpu.toolkit.compiling import inline, instead_of, outline
from ttnn.engines.cpu.toolkit.random import random_below
from ttnn.engines.cpu.toolkit.records import View
from ttnn.engines.cpu.toolkit.simd import BLOCK, load, minimum, select, store
from ttnn.nn.calibration import POSITIONS
from ttnn.nn.rewiring import (
    BINS,
    DRAWS,
    FIRST_DRAW,
    HALVING_STEPS,
    KEPT_EVERY,
    LARGEST,
    LEAST_TOP,
    LEVEL_BITS,
    SURE,
    TALLIES,
    TARGET_VARIANCE,
    TYPICAL,
    USELESS,
)
from ttnn.nn.timescale import CLASSES
from ttnn.nn.wiring import MOVING_SLOTS, NARROW_EVERY

CLASS_SIZE = BINS * TALLIES
VARIABLE_SIZE = CLASSES * CLASS_SIZE


@inline
def _towards_zero(value: int, divisor: int) -> int:
    return abs(value) // divisor * (-1 if value < 0 else 1)


@inline
def _normalised(value: int, size: int) -> int:
    return min(max(_towards_zero(value * TYPICAL, max(size, 0) + 1), -LARGEST), LARGEST)


def _plain_bins(agent: View, lane: View) -> None:
    for variable in range(agent.variables):
        position = lane.positions[variable]
        middle = min(max(BINS // 2 + ((position - POSITIONS // 2) * 3 >> 9), 0), BINS - 1)
        lane.bins[variable] = position & BINS - 1 if agent.counts[variable] else middle


@instead_of(_plain_bins)
def note_bins(agent: View, lane: View) -> None:
    for first in range(0, agent.variables, BLOCK):
        position = load(lane.positions, first)
        middle = BINS // 2 + ((position - POSITIONS // 2) * 3 >> 9)
        middle = minimum(select(middle < 0, 0, middle), BINS - 1)
        store(
            lane.wide_bins, first, select(load(agent.padded_counts, first) > 0, position & BINS - 1, middle)
        )
    for variable in range(agent.variables):
        lane.bins[variable] = lane.wide_bins[variable]


def _plain_tallies(agent: View, lane: View, first: int, error: int, away: int) -> None:
    for variable in range(agent.variables):
        cell = variable * VARIABLE_SIZE + first + lane.bins[variable] * TALLIES
        lane.tallies[cell] += 1
        lane.tallies[cell + 1] += error
        lane.tallies[cell + 2] += error * error
        lane.tallies[cell + 3] += away


@instead_of(_plain_tallies)
def _add_to_tallies(agent: View, lane: View, first: int, error: int, away: int) -> None:
    added = quad_of(1, error, error * error, away)
    for variable in range(agent.variables):
        cell = variable * VARIABLE_SIZE + first + lane.bins[variable] * TALLIES
        store(lane.tallies, cell, load_quad(lane.tallies, cell, TALLIES) + added)


@outline
def tally_error(agent: View, lane: View, target: int, error: int, mean_error: int) -> None:
    away = target - (lane.levels[0] >> LEVEL_BITS)
    lane.levels[0] += away
    lane.levels[1] += abs(away) - (lane.levels[1] >> LEVEL_BITS)
    error, away = _normalised(error, mean_error), _normalised(away, lane.levels[1] >> LEVEL_BITS)
    _add_to_tallies(agent, lane, (lane.last_action[0] & CLASSES - 1) * CLASS_SIZE, error, away)


@outline
def _score(agent: View, lane: View, variable: int) -> int:
    """Sets the variable's need, and returns its surprise."""
    surprise, spread = 0, 0
    for first in range(variable * VARIABLE_SIZE, (variable + 1) * VARIABLE_SIZE, CLASS_SIZE):
        total, errors, targets = 0, 0, 0
        for cell in range(first, first + CLASS_SIZE, TALLIES):
            total += lane.tallies[cell]
            errors += lane.tallies[cell + 1]
            targets += lane.tallies[cell + 3]
        for cell in range(first, first + CLASS_SIZE, TALLIES):
            steps = lane.tallies[cell]
            if steps > 0:
                error = lane.tallies[cell + 1] - _towards_zero(steps * errors, max(total, 1))
                target = lane.tallies[cell + 3] - _towards_zero(steps * targets, max(total, 1))
                noise = max(lane.tallies[cell + 2], 0) + 4 * steps + TYPICAL * TYPICAL
                surprise += TYPICAL * error * error // noise - TYPICAL
                spread += target * target // steps - TARGET_VARIANCE
    lane.needs[variable] = max(surprise >> 4, max(spread, 0) // TARGET_VARIANCE)
    return surprise >> 4


@inline
def _is_useful(lane: View, variable: int, top: int) -> bool:
    return lane.needs[variable] * USELESS >= top or top < LEAST_TOP


@outline
def _wire(agent: View, lane: View, column: int, leader: int, size: int, top: int, first: int) -> None:
    """Fills up to `size` slots: the leader, unless that is -1, and then random useful variables."""
    free, moving = 0, 0 if leader < 0 else 1
    for variable in range(agent.observed_variables if leader < 0 else agent.variables):
        is_observed = variable < agent.observed_variables
        moving += is_observed and _is_useful(lane, variable, top)
        if (
            _is_useful(lane, variable, top)
            and (is_observed or lane.needs[variable] > SURE)
            and variable != leader
        ):
            lane.present[free] = variable
            free += 1
    for slot in range(MOVING_SLOTS):
        wire, variable = slot * agent.columns + column, leader if slot == 0 else -1
        if variable < 0 and free and slot < size:
            rank = random_below(lane.wiring_key[0], first + 3 * slot, free)
            variable = lane.present[rank]
            free -= 1
            for place in range(rank, free):
                lane.present[place] = lane.present[place + 1]
        lane.sources[wire] = 0
        lane.gains[wire] = 0
        lane.offsets[wire] = 0
        if variable >= 0:
            draw_wire(
                agent, lane, wire, variable, first + 3 * slot + 1, moving, leader >= 0 or column % 2 == 0
            )
    forget_banks(agent, lane, column, 1)
    if agent.clusters:
        lane.filled[column] = 0
        empty_cache(agent, lane)


@outline
def _grow(agent: View, lane: View, leader: int, top: int, first: int) -> None:
    column = lane.wired[0]
    if column == agent.columns:
        column = agent.base_columns
        for spare in range(agent.base_columns, agent.columns):
            if lane.needs[lane.sources[spare]] < lane.needs[lane.sources[column]]:
                column = spare
        if 2 * lane.needs[lane.sources[column]] >= lane.needs[leader]:
            return
    size = 2 + random_below(lane.wiring_key[0], first + DRAWS - 1, MOVING_SLOTS - 1)
    _wire(agent, lane, column, leader, size, top, first)
    lane.wired[0] = max(lane.wired[0], column + 1)
    for cell in range(leader * VARIABLE_SIZE, (leader + 1) * VARIABLE_SIZE, TALLIES):
        lane.tallies[cell + 1] -= lane.tallies[cell + 1] >> 2


@outline
def _deal_again(agent: View, lane: View, top: int, first: int) -> None:
    for column in range(agent.base_columns):
        for slot in range(MOVING_SLOTS if column % KEPT_EVERY else 0):
            wire = slot * agent.columns + column
            if lane.gains[wire] > 0 and not _is_useful(lane, lane.sources[wire], top):
                _wire(
                    agent,
                    lane,
                    column,
                    -1,
                    MOVING_SLOTS - (column % NARROW_EVERY == NARROW_EVERY - 1),
                    top,
                    first,
                )
                return


@outline
def review_wiring(agent: View, lane: View) -> None:
    top, usual, highest, leader = 0, 0, 0, -1
    for variable in range(agent.variables):
        surprise = _score(agent, lane, variable)
        if variable < agent.observed_variables:
            top, usual = max(top, lane.needs[variable]), max(usual, surprise)
        elif surprise > highest:
            highest, leader = surprise, variable
    first = FIRST_DRAW + 2 * DRAWS * lane.steps[0]
    if agent.grows and 2 * highest > 2 * SURE + 3 * usual:
        _grow(agent, lane, leader, top, first)
    if agent.deals_again:
        _deal_again(agent, lane, top, first + DRAWS)
    for place in range(0 if lane.steps[0] % HALVING_STEPS else agent.variables * VARIABLE_SIZE):
        lane.tallies[place] >>= 1


@outline
def forget_tallies(agent: View, lane: View) -> None:
    for place in range(agent.variables * VARIABLE_SIZE):
        lane.tallies[place] = 0
    for variable in range(agent.variables):
        lane.needs[variable] = 0
    lane.levels[0] = 0
    lane.levels[1] = 0

"""`TimeScale`."""

from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.timescale import (
    CLASSES,
    GAP_BITS,
    LARGEST_LOSS,
    LEAST_OUTCOMES,
    LEAST_TRIALS,
    LONGEST_WAIT,
    MEAN_BITS,
    MOST_TRIALS,
    SURE_INFLUENCE,
    SURE_LOSS,
)


@inline
def is_watching(agent: View, lane: View) -> bool:
    return agent.watched_variables != 0 and not lane.plans[0]


@inline
def note_positions(agent: View, lane: View, is_worse: bool) -> None:
    for variable in range(agent.watched_variables):
        lane.before[variable] = lane.positions[variable]
    lane.was_worse[0] = is_worse and lane.voted[0] != 0


@outline
def tally_outcome(agent: View, lane: View, reward: int, terminated: bool) -> None:
    """reward: in 16ths of the unit."""
    for head in range(agent.heads):
        if lane.tried[head]:
            first = (head * CLASSES + lane.tried[head] - 1) * (2 + 2 * agent.watched_variables)
            lane.outcomes[first] += 1
            lane.outcomes[first + 1] += terminated
            for variable in range(agent.watched_variables):
                lane.outcomes[first + 2 + 2 * variable] += lane.positions[variable] > lane.before[variable]
                lane.outcomes[first + 3 + 2 * variable] += lane.positions[variable] < lane.before[variable]
    if not lane.losses[0]:
        lane.losses[0] = reward << MEAN_BITS
    excess = reward - (lane.losses[0] >> MEAN_BITS)
    lane.losses[0] += excess
    if lane.was_worse[0]:
        loss = min(max(excess, -LARGEST_LOSS), LARGEST_LOSS)
        lane.losses[1] += loss
        lane.losses[2] += loss * loss


@inline
def count_gap(agent: View, lane: View, is_rewarded: bool) -> None:
    lane.wait[0] = min(lane.wait[0] + 1, LONGEST_WAIT)
    if is_rewarded:
        lane.gap[0] += lane.wait[0] - (lane.gap[0] >> GAP_BITS)
        lane.wait[0] = 0
        if lane.stretch[0]:
            lane.stretch[0] = min(max(lane.gap[0] // agent.gap_per_stretch, 1), agent.longest_stretch)


@outline
def _review_head(agent: View, lane: View, head: int) -> int:
    """Sets `plans` if its actions surely have an influence, and returns its trials."""
    size, all_trials = 2 + 2 * agent.watched_variables, 0
    first, end = head * CLASSES * size, (head + 1) * CLASSES * size
    for start in range(first, end, size):
        all_trials += lane.outcomes[start]
    for outcome in range(1, size):
        everyone = 0
        for start in range(first, end, size):
            everyone += lane.outcomes[start + outcome]
        for start in range(first, end if min(everyone, all_trials - everyone) >= LEAST_OUTCOMES else 0, size):
            trials = lane.outcomes[start]
            excess = lane.outcomes[start + outcome] * all_trials - everyone * trials
            variance = trials * (all_trials - trials) * everyone * (all_trials - everyone)
            if excess * excess * all_trials > SURE_INFLUENCE * variance:
                lane.plans[0] = 1
    for place in range(first, end if all_trials >= MOST_TRIALS else 0):
        lane.outcomes[place] >>= 1
    return all_trials


@outline
def review_time_scale(agent: View, lane: View) -> bool:
    """Returns whether it has just begun to look only one step ahead."""
    trials = MOST_TRIALS
    for head in range(agent.heads):
        trials = min(trials, _review_head(agent, lane, head))
    loss, squares = lane.losses[1], lane.losses[2]
    is_paid_at_once = loss < 0 and loss * loss > SURE_LOSS * squares
    begins = not lane.plans[0] and is_paid_at_once and trials >= LEAST_TRIALS and lane.stretch[0] > 0
    if begins:
        lane.stretch[0] = 0
    if lane.plans[0]:
        lane.stretch[0] = max(lane.stretch[0], 1)
    if squares >= 2**28:
        lane.losses[1] >>= 1
        lane.losses[2] >>= 1
    return begins

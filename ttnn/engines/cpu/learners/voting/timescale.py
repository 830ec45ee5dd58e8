"""`TimeScale`."""

from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.timescale import (
    CLASSES,
    DECIDING_TRIALS,
    GAP_BITS,
    HINTED_INFLUENCE,
    HINTED_LOSS,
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
    reward = min(max(reward, -LARGEST_LOSS), LARGEST_LOSS)
    if not lane.losses[0]:
        lane.losses[0] = reward << MEAN_BITS
    excess = reward - (lane.losses[0] >> MEAN_BITS)
    lane.losses[0] += excess
    if lane.was_worse[0]:
        lane.losses[1] += excess
        lane.losses[2] += excess * excess


@inline
def count_gap(agent: View, lane: View, reward: float) -> None:
    lane.wait[0] = min(lane.wait[0] + 1, LONGEST_WAIT)
    if reward != 0:
        mean = lane.gap[0] >> GAP_BITS
        lane.gap[0] += (min(lane.wait[0], mean) if reward > 0 else lane.wait[0]) - mean
        lane.wait[0] = 0
        if lane.stretch[0]:
            lane.stretch[0] = min(max(lane.gap[0] // agent.gap_per_stretch, 1), agent.longest_stretch)


@outline
def _count_of(agent: View, lane: View, head: int, outcome: int) -> int:
    """Over all classes of its values. Outcome 0 counts the trials."""
    count = 0
    for kind in range(head * CLASSES, (head + 1) * CLASSES):
        count += lane.outcomes[kind * (2 + 2 * agent.watched_variables) + outcome]
    return count


@outline
def _review_head(agent: View, lane: View, head: int, all_trials: int) -> bool:
    """Sets `plans` if its actions surely have an influence, and returns whether there is a hint of one."""
    size, is_hinted = 2 + 2 * agent.watched_variables, False
    first, end = head * CLASSES * size, (head + 1) * CLASSES * size
    for outcome in range(1, size):
        everyone = _count_of(agent, lane, head, outcome)
        for start in range(first, end if min(everyone, all_trials - everyone) >= LEAST_OUTCOMES else 0, size):
            trials = lane.outcomes[start]
            excess = lane.outcomes[start + outcome] * all_trials - everyone * trials
            variance = trials * (all_trials - trials) * everyone * (all_trials - everyone)
            is_hinted |= excess * excess * all_trials > HINTED_INFLUENCE * variance
            if excess * excess * all_trials > SURE_INFLUENCE * variance:
                lane.plans[0] = 1
    for place in range(first, end if all_trials >= MOST_TRIALS else 0):
        lane.outcomes[place] >>= 1
    return is_hinted


@outline
def review_time_scale(agent: View, lane: View) -> bool:
    """Returns whether it has just begun or ceased to look only one step ahead."""
    fewest, is_hinted, was_myopic = MOST_TRIALS, False, lane.stretch[0] == 0
    for head in range(agent.heads):
        trials = _count_of(agent, lane, head, 0)
        fewest = min(fewest, trials)
        is_hinted |= _review_head(agent, lane, head, trials)
    loss, squares = lane.losses[1], lane.losses[2]
    if lane.plans[0] or not lane.voted[0]:
        is_myopic = False
    elif fewest < DECIDING_TRIALS:
        is_myopic = was_myopic or (fewest >= LEAST_TRIALS and not is_hinted)
    else:
        is_myopic = loss < 0 and loss * loss > (HINTED_LOSS if was_myopic else SURE_LOSS) * squares
    lane.probes[0] = is_myopic and fewest < DECIDING_TRIALS
    if is_myopic != was_myopic:
        lane.stretch[0] = 0 if is_myopic else 1
    if squares >= 2**28:
        lane.losses[1] >>= 1
        lane.losses[2] >>= 1
    return is_myopic != was_myopic

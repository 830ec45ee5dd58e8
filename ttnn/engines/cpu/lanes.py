"""One lane's events: whatever happens between two steps that the vector loop cannot do."""

from ttnn.engines.cpu import actions, clusters
from ttnn.engines.cpu import layout as at
from ttnn.engines.cpu.layout import Record
from ttnn.engines.cpu.physics import encode
from ttnn.engines.cpu.simd import (
    BLOCK,
    extract,
    float32_at,
    float64_at,
    inline,
    int8_at,
    int16_at,
    int32_at,
    int64_at,
    outline,
    take_ticket,
)
from ttnn.nn.neurons import NO_WINNER
from ttnn.nn.reinforcement import NO_ACTION

NO_RUN = UNSETTLED = -1


@inline
def _bit(pattern: int) -> int:
    return 1 << (63 - (pattern & 63))


@outline
def take_seed(w: Record, lane: Record) -> bool:
    """Give the lane the next seed that no thread has played yet, if there is one."""
    ticket = take_ticket(w.tickets)
    if ticket >= w.seeds:
        return False
    lane.seed = int64_at(w.queue)[ticket]
    lane.finished, lane.calm, lane.run_start = 0, 0, NO_RUN
    lane.epoch += 1
    for row in range(NO_WINNER, w.rows * w.clustered):
        neuron = at.neuron_of(lane, row)
        neuron.patterns = 0
        neuron.changes += 1
    if w.clustered:
        clusters.copy_weights(w, lane, False)
    return True


@outline
def start_episode(w: Record, lane: Record) -> None:
    key, episode = int64_at(w.start_key)[lane.seed], int64_at(w.episode)
    for variable in range(4):
        draw = actions.random_top_bits(key, episode[lane.seed] * 4 + variable, 53) * 2.0**-52 - 1.0
        float64_at(lane.column + variable * at.ROW)[0] = draw * float64_at(w.start_ranges)[variable]
    episode[lane.seed] += 1
    float64_at(lane.column + at.LAST_PUSH)[0] = -1.0
    place = lane.index % BLOCK
    pattern = extract(encode(w, lane.column - 8 * place), place)
    int64_at(lane.column + at.PATTERN)[0] = int16_at(at.ring_entry(w, w.tick, lane.index))[0] = pattern
    lane.start, lane.stamped, lane.next_reward = w.tick, w.tick, w.tick + w.reward_every
    lane.held, lane.returns = NO_ACTION, 0.0
    lane.watching = not w.tabular or int64_at(w.table_episodes)[lane.seed] < w.warmup


@outline
def _end_episode(w: Record, lane: Record, end: int) -> bool:
    """Returns whether the lane has more to play."""
    entry = lane.seed * w.episodes + lane.finished
    int32_at(w.steps)[entry] = w.tick - lane.start - (end > 0 and not w.count_failing_step)
    float32_at(w.returns)[entry] = lane.returns
    int8_at(w.ends)[entry] = end
    if w.bellman:
        int64_at(w.table_episodes)[lane.seed] += 1
    lane.finished += 1
    if lane.finished == w.episodes:
        for variable in range(4):
            float64_at(w.state)[4 * lane.seed + variable] = float64_at(lane.column + variable * at.ROW)[0]
        if w.clustering:
            clusters.copy_weights(w, lane, True)
        if not take_seed(w, lane):
            return False
    start_episode(w, lane)
    return True


@outline
def _claim_slot(w: Record, lane: Record, pattern: int) -> None:
    slot = at.slot_of(w, lane, pattern)
    actions.stamp(w, lane)
    slot.pattern, slot.known, slot.settled = pattern, 0, UNSETTLED
    clusters.note_lines(w, lane, pattern)


@outline
def _following_cluster(w: Record, lane: Record, pattern: int) -> int:
    slot = at.slot_of(w, lane, pattern)
    if slot.pattern != pattern:
        _claim_slot(w, lane, pattern)
    return slot.row if slot.known == lane.epoch else clusters.winner(w, lane, pattern, 0, NO_WINNER)


@inline
def _column_action(w: Record, lane: Record, pattern: int) -> int:
    """Sets `lane.row` and `lane.action`. Returns for how many steps of this pattern they hold."""
    slot, row, horizon = at.slot_of(w, lane, pattern), pattern, clusters.FOR_EVER
    if w.clustered:
        if slot.pattern != pattern:
            _claim_slot(w, lane, pattern)
        row = slot.row
        if slot.known != lane.epoch:
            row, horizon = clusters.winner_and_horizon(w, lane, pattern, row)
            slot.known = lane.epoch
            if w.search or row != slot.row:
                slot.settled = UNSETTLED
        neuron = at.neuron_of(lane, row)
        neuron.patterns |= _bit(pattern)
        if w.clustering and slot.settled != neuron.changes:
            lane.run_start = w.tick
    lane.row, lane.action = row, actions.choose(w, lane, row)
    if slot.row != row or slot.action != lane.action:
        actions.stamp(w, lane)
        slot.row, slot.action = row, lane.action
    if row >= 0:
        int8_at(w.used)[lane.seed * w.rows + row] = 1
    return horizon


@inline
def act(w: Record, lane: Record) -> None:
    """Choose the push, and tell the vector loop how far it may go on by itself."""
    pattern, horizon = int64_at(lane.column + at.PATTERN)[0], clusters.FOR_EVER
    if lane.watching:
        horizon = _column_action(w, lane, pattern)
    else:
        entries = actions.table_row(w, lane, pattern)
        lane.action = entries[1] > entries[0]
    lane.pattern = pattern
    float64_at(lane.column + at.LAST_PUSH)[0] = 2.0 * lane.action - 1.0
    if w.every_step:
        return
    base, left = int64_at(lane.column + at.BASE), int64_at(lane.column + at.LEFT)
    bit = _bit(pattern)
    if base[0] != pattern & -64:
        base[0], lane.calm = pattern & -64, 0
    left[0] = (left[0] & ~bit) | (bit & (lane.action - 1))
    # The end of a run, or of a string of undecided steps, is an event whatever pattern follows.
    alone = lane.run_start != NO_RUN or lane.held != NO_ACTION
    if not alone:
        lane.calm |= bit
    int64_at(lane.column + at.QUIET)[0] = bit if alone else lane.calm
    int64_at(lane.column + at.DEADLINE)[0] = min(w.tick + horizon, lane.next_reward, lane.start + w.max_steps)


@inline
def learn(w: Record, lane: Record) -> bool:
    """Take in the step just played. Returns whether the lane has more to play."""
    if lane.run_start != NO_RUN:
        clusters.settle(w, lane)
        lane.run_start = NO_RUN
    reward, end = 0.0, 0
    if w.tick == lane.next_reward:
        reward = w.reward
        lane.next_reward += w.reward_every
    if not abs(float64_at(lane.column + at.ANGLE)[0]) <= w.angle_limit:
        reward, end = w.pole_failure_reward, 1
    elif not abs(float64_at(lane.column + at.DISPLACEMENT)[0]) <= w.track_limit:
        reward, end = w.track_failure_reward, 2
    lane.returns += reward

    pattern = int64_at(lane.column + at.PATTERN)[0]
    if w.criticised:
        if w.every_step:
            actions.criticise(w, lane, reward, _following_cluster(w, lane, pattern), end > 0)
    elif reward != 0 and w.reinforcing and w.clustered and lane.watching:
        actions.broadcast(w, lane, actions.to_signal(reward), 0)
    if w.bellman:
        actions.bellman(w, lane, w.table_track_reward if end == 2 else reward, pattern, end > 0)
    if end or w.tick - lane.start == w.max_steps:
        return _end_episode(w, lane, end)
    return True


@inline
def update_table(w: Record, lane: Record) -> None:
    """Q-learning's part of a step that is otherwise quiet."""
    pattern, push = int64_at(lane.column + at.PATTERN)[0], float64_at(lane.column + at.LAST_PUSH)
    actions.bellman(w, lane, 0.0, pattern, False)
    entries = actions.table_row(w, lane, pattern)
    lane.pattern, lane.action = pattern, push[0] > 0 if lane.watching else entries[1] > entries[0]
    push[0] = 2.0 * lane.action - 1.0

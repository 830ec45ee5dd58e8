"""`VotingAgent`'s `choose` and `update`. `look` comes before either, and one serves for both in a row."""

from ttnn.engines.cpu.board import GOING_ON
from ttnn.engines.cpu.learners.voting import fields
from ttnn.engines.cpu.learners.voting.calibration import (
    find_positions,
    is_calibrated,
    measure_early,
    measure_late,
    watch_scales,
)
from ttnn.engines.cpu.learners.voting.integers import counted, find_whole_positions, measure_whole
from ttnn.engines.cpu.learners.voting.layer import find_winners, learn_patterns
from ttnn.engines.cpu.learners.voting.rewards import hope_for, in_fixed_point
from ttnn.engines.cpu.learners.voting.rewiring import forget_tallies, note_bins, review_wiring, tally_error
from ttnn.engines.cpu.learners.voting.timescale import (
    is_watching,
    note_positions,
    review_time_scale,
    tally_outcome,
)
from ttnn.engines.cpu.learners.voting.traces import forget_banks, wins_of
from ttnn.engines.cpu.learners.voting.vector_traces import note_winners
from ttnn.engines.cpu.learners.voting.vote import end_episode, mean_error, reinforce, vote
from ttnn.engines.cpu.learners.voting.wiring import deal
from ttnn.engines.cpu.toolkit.compiling import inline, outline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.envs.base import End
from ttnn.nn.health import SAMPLE_STEPS
from ttnn.nn.rewiring import SETTLED_WINS
from ttnn.nn.rule import REVIEW_STEPS
from ttnn.nn.vote import SIZE_BITS

TERMINATED = int(End.TERMINATED)


@outline
def look(agent: View, lane: View) -> None:
    """From the observation to the winning rows."""
    lane.value_count = 0
    fields.variables(agent, lane)
    if agent.integers:
        find_whole_positions(agent, lane)
    else:
        find_positions(agent, lane)
    lane.winner_count = 0
    if is_calibrated(agent, lane):
        find_winners(agent, lane)
        fields.spikes(agent, lane)
        note_winners(agent, lane)


@outline
def _calibrate(agent: View, lane: View) -> None:
    if agent.integers:
        measure_whole(agent, lane)
        return
    measure_early(agent, lane)
    find_positions(agent, lane)
    if is_calibrated(agent, lane):
        fields.take_over(agent, lane)
        deal(agent, lane)


@outline
def _sample_volleys(agent: View, lane: View) -> None:
    lane.health_volleys[0] += lane.winner_count
    for place in range(lane.winner_count):
        row = lane.winners[place]
        is_clustered = agent.clusters != 0 and agent.is_table <= place and place < lane.wired[0]
        lane.health_unmatched[0] += wins_of(lane.marks[row]) == 1 or (
            is_clustered and lane.patterns[row] != lane.volleys[place]
        )


@inline
def act(agent: View, lane: View) -> int:
    voted = is_calibrated(agent, lane)
    if agent.calibrates and voted and not agent.integers and measure_late(agent, lane):
        look(agent, lane)
    fields.advance(agent, lane)
    if agent.calibrates and not voted:
        _calibrate(agent, lane)
    if voted:
        learn_patterns(agent, lane)
    if agent.recalibrates:
        watch_scales(agent, lane, voted)
    lane.voted[0] = voted
    is_worse = vote(agent, lane)
    if agent.learns_rows:
        if is_watching(agent, lane):
            note_positions(agent, lane, is_worse)
        if agent.rewires and voted:
            note_bins(agent, lane)
        if voted and lane.steps[0] % SAMPLE_STEPS == 0:
            _sample_volleys(agent, lane)
    for head in range(agent.heads if agent.heads > 1 else 0):
        agent.choices[head] = lane.last_action[head]
    return lane.last_action[0]


@inline
def _rewire(agent: View, lane: View, target: int) -> None:
    error, latest = target - lane.worth[0], lane.steps[0] - 1 & agent.slots - 1
    if agent.is_table and wins_of(lane.marks[lane.ring[latest * agent.most_winners]]) < SETTLED_WINS:
        error = 0
    tally_error(agent, lane, target, error, mean_error(lane))
    if lane.steps[0] % REVIEW_STEPS == 0 and lane.errors_seen[0] == 1 << SIZE_BITS:
        review_wiring(agent, lane)
        find_winners(agent, lane)


@inline
def learn(agent: View, lane: View, reward: float, end: int) -> None:
    if agent.learns_rows and not lane.was_frozen[0]:
        target = reinforce(
            agent, lane, counted(agent, reward) if agent.integers else reward, end >= TERMINATED
        )
        if agent.rewires and lane.voted[0] and lane.winner_count == lane.wired[0]:
            _rewire(agent, lane, target)
        if is_watching(agent, lane):
            tally_outcome(
                agent, lane, in_fixed_point(agent, lane, reward) * 16 // agent.unit, end >= TERMINATED
            )
            if lane.steps[0] % REVIEW_STEPS == 0 and review_time_scale(agent, lane):
                forget_banks(agent, lane, 0, agent.row_count // agent.neurons)
                lane.hope[0] = hope_for(agent, lane, agent.horizon if lane.stretch[0] else 1.0)
                if agent.rewires:
                    forget_tallies(agent, lane)
        if lane.steps[0] % REVIEW_STEPS == 0:
            note_winners(agent, lane)
    if end != GOING_ON:
        end_episode(agent, lane)
        fields.restart(agent, lane)

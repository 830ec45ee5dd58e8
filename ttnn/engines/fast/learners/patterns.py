"""`Encoder.pattern`, and coasting: steps that teach nothing need only a look-up of the pattern's action.

Each lane has a window of 64 patterns from `window_start`. Bit i from the top of its `coastable` says that
pattern i of the window needs no more than that look-up, and the same bit of each plane gives its action.
"""

from typing import Any

from ttnn.backends.memory import zeros
from ttnn.engines.fast.board import LANES, Arrays
from ttnn.engines.fast.learners.frame import VECTOR_FROM_LANES
from ttnn.engines.fast.toolkit.compiling import inline
from ttnn.engines.fast.toolkit.records import View
from ttnn.engines.fast.toolkit.simd import fill_reals, fill_words, load, select, signs, store

FOR_EVER = 2**40
LOW_HALF = 2**32 - 1  # a pattern's number wraps round here
Fields = tuple[dict[str, Any], dict[str, Any]]


def memory(agent: Arrays, lanes: int, may_coast: bool) -> Fields:
    numbers: Any = agent.numbers
    distinct, planes = numbers["patterns"] <= LOW_HALF, (numbers["actions"] - 1).bit_length()
    history = 1 << numbers["window"].bit_length()
    shared = {
        "distinct": distinct,  # whether equal numbers mean equal patterns
        "coasts": may_coast and distinct and lanes >= VECTOR_FROM_LANES,
        "has_deadlines": bool(numbers.get("search") and numbers["learns_clusters"]),
        "feeds_back": bool((agent.tables["columns"] < 0).any()),
        "plane_count": planes,
        "planes": zeros((max(planes, 1), LANES)),
        **{name: zeros(LANES) for name in ("pattern", "window_start", "coastable", "deadline")},
        "history": zeros((history, LANES)),  # the latest ticks' patterns
        "history_mask": history - 1,
    }
    # `still_coastable` is what `coastable` becomes again after steps that must be seen one by one.
    return shared, {"still_coastable": 0}


@inline
def interval(agent: View, lane: View, variable: int, first_edge: int) -> int:
    value, found = agent.observations[agent.columns[variable] * LANES + lane.index], 0
    for edge in range(agent.sizes[variable] - 1):
        found += value >= agent.edges[first_edge + edge]
    return found


@inline
def look(agent: View, lane: View) -> None:
    pattern, first_edge = 0, 0
    for variable in range(agent.variables):
        pattern = (pattern & LOW_HALF) * agent.sizes[variable] + interval(agent, lane, variable, first_edge)
        first_edge += agent.sizes[variable] - 1
    agent.pattern[lane.index] = agent.history[(lane.now & agent.history_mask) * LANES + lane.index] = pattern


@inline
def glance(agent: View, first: int, tick: int) -> int:
    pattern, first_edge = fill_words(0), 0
    for variable in range(agent.variables):
        size, value = agent.sizes[variable], load(agent.observations, agent.columns[variable] * LANES + first)
        # The masks let this be a 32-bit multiplication, which every vector unit has.
        pattern = (pattern & LOW_HALF) * (fill_words(size) & LOW_HALF)
        for edge in range(first_edge, first_edge + size - 1):
            pattern = pattern + select(value >= agent.edges[edge], fill_words(1), 0)
        first_edge += size - 1
    store(agent.pattern, first, pattern)
    if not agent.coasts:
        return 0
    store(agent.history, (tick & agent.history_mask) * LANES + first, pattern)
    # Each condition is worked out in a sign bit, which is cheaper than joining comparisons.
    place = pattern & 63
    coasting = (load(agent.coastable, first) << place) & ((pattern ^ load(agent.window_start, first)) - 64)
    if agent.has_deadlines:
        coasting = coasting & (tick - load(agent.deadline, first))
    action = select((load(agent.planes, first) << place) < 0, fill_reals(1.0), 0.0)
    for plane in range(1, agent.plane_count):
        action = action + select(
            (load(agent.planes, plane * LANES + first) << place) < 0, fill_reals(1 << plane), 0.0
        )
    if agent.feeds_back:  # a lane that cannot coast still needs its last action
        # As a sum, since LLVM would make a masked store of a plain choice, and those are slow on AMD's cores.
        last = load(agent.chosen, first)
        action = last + select(coasting < 0, action - last, 0.0)
    store(agent.chosen, first, action)
    return signs(coasting)


@inline
def bit_of(pattern: int) -> int:
    return 1 << (63 - (pattern & 63))


@inline
def allow_coasting(agent: View, lane: View, action: int, horizon: int, alone: bool) -> None:
    """This pattern has this action for `horizon` steps. alone: any other pattern must be seen."""
    index, pattern = lane.index, agent.pattern[lane.index]
    bit = bit_of(pattern)
    if agent.window_start[index] != pattern & -64:
        agent.window_start[index], lane.still_coastable = pattern & -64, 0
    for plane in range(agent.plane_count):
        place = plane * LANES + index
        agent.planes[place] = (agent.planes[place] & ~bit) | (bit & -((action >> plane) & 1))
    if not alone:
        lane.still_coastable |= bit
    agent.coastable[index] = bit if alone else lane.still_coastable
    agent.deadline[index] = lane.now + horizon


@inline
def allow_any_pattern(agent: View, lane: View) -> None:
    """For a lane whose learner chooses the action itself, in `coast`."""
    agent.window_start[lane.index], agent.coastable[lane.index] = agent.pattern[lane.index] & -64, -1
    agent.deadline[lane.index] = lane.now + FOR_EVER

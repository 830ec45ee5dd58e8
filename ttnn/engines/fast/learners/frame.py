"""What all compiled learners share: lanes, and the entry point that a driver calls.

A learner's module defines:

    act(agent, lane)                 Returns the action.
    learn(agent, lane, reward, end)  end: a code of `End`, or GOING_ON.

It may also define:

    memory(agent, lanes)             In Python: further fields for the agent's record, and for each lane's.
    most_lanes(agent)                In Python: how many seeds are worth playing side by side.
    fixed(agent)                     In Python: the names of numbers that are worth compiling in.
    enter(agent, lane), leave(...)   A seed comes to the lane, and goes. In between, its tensors may lag.
    look(agent, lane)                Takes in the lane's observation.
    glance(agent, first, tick)       The same for a block of lanes. It may also choose their actions, and
                                     returns a bit for each lane where a step without reward needs no more.
    coast(agent, lane)               The little that such a step needs after all.

Each tensor of the description's state is a field of the lane, which points at that seed's part.
"""

import functools
import importlib
from types import ModuleType
from typing import Any

import numpy as np
import torch

from ttnn.engines.fast.board import LANES, Arrays, take_block
from ttnn.engines.fast.toolkit.compiling import compiled, inline
from ttnn.engines.fast.toolkit.records import Fixed, Record, View, read_afresh, words_of
from ttnn.engines.fast.toolkit.simd import lowest_bit
from ttnn.kernels.base import GOING_ON
from ttnn.nn.reinforcement import faded

# The commands of an entry point, with their arguments after the tick.
ENTER = 0  # lane, seed
LEAVE = 1  # lane
STEP = 2  # the lanes that learn, those that then act, and those with a reward or an end on the board
VECTOR_FROM_LANES = 3


@inline
def _nothing(agent: View, lane: View) -> None:
    pass


@inline
def _serves_none(agent: View, first: int, tick: int) -> int:
    return 0


def _entry_point(module: ModuleType) -> Any:
    enter, leave, look, coast = (getattr(module, x, _nothing) for x in ("enter", "leave", "look", "coast"))
    act, learn, glance = module.act, module.learn, getattr(module, "glance", _serves_none)
    has_coast = coast is not _nothing

    def serve(agent: View, command: int, tick: int, learning: int, acting: int, eventful: int) -> int:
        if command != STEP:
            index, seed = learning, acting
            lane = agent.lanes[index]
            lane.now = tick
            if command == LEAVE:
                leave(agent, lane)
                lane.last_action[0] = agent.chosen[index]
                return 0
            for field in range(agent.state_count):
                words_of(lane)[field] = agent.state_starts[field] + seed * agent.state_strides[field]
            lane = read_afresh(lane)
            lane.index, lane.seed, agent.chosen[index] = index, seed, lane.last_action[0]
            enter(agent, lane)
            return 0
        waiting, glanced = learning | acting, agent.glances and learning != 0
        if glanced:
            served, unseen = 0, learning
            while unseen:
                first, unseen = take_block(unseen)
                served |= glance(agent, first, tick) << first
            coasting = waiting & served & ~eventful
            waiting ^= coasting
            while has_coast and coasting:
                coast(agent, agent.lanes[lowest_bit(coasting)])
                coasting &= coasting - 1
        while waiting:
            index = lowest_bit(waiting)
            waiting &= waiting - 1
            lane = agent.lanes[index]
            lane.now = tick
            if not glanced:
                look(agent, lane)
            if (learning >> index) & 1:
                noted = (eventful >> index) & 1
                end = agent.ends[index] if noted else GOING_ON
                learn(agent, lane, agent.rewards[index] if noted else 0.0, end)
                if end != GOING_ON:
                    agent.chosen[index] = 0.0
            if (acting >> index) & 1:
                agent.chosen[index] = act(agent, lane)
        return 0

    return serve


def learner_module(kind: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{kind}")


def most_lanes(agent: Arrays) -> int:
    return int(getattr(learner_module(agent.kind), "most_lanes", lambda _: LANES)(agent))


@functools.lru_cache(64)
def _faded(rate: int, window: int, ages: int) -> np.ndarray:
    return faded(rate, window, torch.arange(ages)).numpy()


def _with_rates_by_age(agent: Arrays) -> Arrays:
    """`window` is the age from which nothing reads a trace. The tables are [punished or rewarded, age]."""
    numbers: Any = agent.numbers
    window = max(numbers.get(f"{name}_window", 0) for name in ("reward", "punishment", "value"))

    def by_age(rate: str, rule: str) -> np.ndarray:
        return _faded(numbers[rate], numbers[f"{rule}_window"], window)

    tables = {
        name: np.stack([by_age(f"{rule}_{change}", rule) for rule in ("punishment", "reward")])
        for name, change in (("rises", "potentiation"), ("falls", "depression"))
    }
    if "value_rate" in numbers:
        tables["value_rates"] = by_age("value_rate", "value")
    window = 0 if agent.kind == "handset" else window  # which never learns
    return agent._replace(numbers=numbers | {"window": window}, tables=agent.tables | tables)


class Learner:
    """One thread's compiled learner, on a board."""

    def __init__(self, agent: Arrays, board: dict[str, Any], lanes: int) -> None:
        module, agent = learner_module(agent.kind), _with_rates_by_age(agent)
        memory: Any = getattr(module, "memory", lambda *_: ({}, {}))
        shared, own = memory(agent, lanes)
        lane_records = Record({**agent.state, "index": 0, "seed": 0, "now": 0, **own}, lanes)
        fields: dict[str, Any] = {
            **agent.numbers,
            **agent.tables,
            **board,
            "lanes": lane_records,
            "glances": lanes >= VECTOR_FROM_LANES and hasattr(module, "glance"),
            "state_count": len(agent.state),
            "state_starts": np.array([array.ctypes.data for array in agent.state.values()]),
            "state_strides": np.array([array.strides[0] for array in agent.state.values()]),
            **shared,
        }
        fields |= {name: Fixed(int(fields[name])) for name in getattr(module, "fixed", lambda _: ())(agent)}
        self.record = Record(fields, constant=True)
        self.entry = compiled(f"the fast path of {agent.kind}", _entry_point(module), self.record.type)

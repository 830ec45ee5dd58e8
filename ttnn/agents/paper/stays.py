"""Finds out whether a user's rule has *stays*: runs of one pattern in which STDP cannot change the winner."""

import inspect
from typing import Any

import numpy as np

from ttnn.agents.columns import int_weight
from ttnn.agents.paper.kernels import CriticKernel, QLearningKernel
from ttnn.compiler import python
from ttnn.compiler.contracts import overridden
from ttnn.compiler.fields import Invocation, Kind, Layout, is_ours
from ttnn.compiler.programs import program_of
from ttnn.compiler.values import KernelError

FREE_METHODS = {"__init__", "response", "fade", "reinforce"}
LARGEST_RESPONSE = 2**15  # so that no potential wraps round


def _check_response(agent: Any) -> None:
    """Asserts that a larger weight never responds less."""
    for elapsed in range(agent.time_units):
        least = -LARGEST_RESPONSE
        for weight in range(int_weight(agent.cluster_max) + 1):
            response = agent.response(weight, elapsed)
            assert least <= response <= LARGEST_RESPONSE, "a larger weight responds less"
            least = response


def _reward(agent: Any) -> None:
    agent.reinforce(1)


def has_papers_stdp(agent: Any) -> bool:
    """Whether the winner's weights only rise on the lines that spike, while no other neuron's change."""
    methods = inspect.getmembers(type(agent), inspect.isfunction)
    changed = {name for name, method in methods if not is_ours(method) and overridden(agent, name)}
    rates = (agent.capture, agent.backoff, agent.search, agent.cluster_max, agent.time_units)
    return (
        changed <= FREE_METHODS
        and all(type(rate) is int and rate >= 0 for rate in rates)
        and not (agent.search or agent._counts_wins.value or np.any(agent.encoder.times))
        and "agent.cluster_weights" not in program_of(Layout(Invocation(agent, _reward)), False).written()
    )


def reads_only_settings(layout: Layout) -> bool:
    used = program_of(layout, False).used()
    return all(layout.fields[path].kind is Kind.SETTING for path in used if path.startswith("agent."))


def has_rising_response(layout: Layout) -> bool:
    arrays = {path: np.ones((1, *x.shape), x.dtype) for path, x in layout.of_kind(Kind.STATE).items()}
    try:
        python.Runner(layout, arrays, {}).run(0, 1, 0)
    except KernelError:  # perhaps only for a weight that never occurs
        return False
    return True


def has_stays(agent: Any) -> bool:
    layout = Layout(Invocation(agent, _check_response))
    return (
        not isinstance(agent, CriticKernel | QLearningKernel)
        and has_papers_stdp(agent)
        and reads_only_settings(layout)
        and has_rising_response(layout)
    )

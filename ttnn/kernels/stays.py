"""Finds out whether a user's rule has *stays*: runs of one pattern in which STDP cannot change the winner."""

import inspect
from typing import Any

import numpy as np

from ttnn.compiler import hooks, python
from ttnn.compiler.expressions import KernelError
from ttnn.compiler.fields import Kind, Layout, Part, is_ours, scratch
from ttnn.compiler.programs import program_of
from ttnn.kernels.reinforcement import whole

FREE_METHODS = {"__init__", "response", "fade", "reinforce"}
LARGEST_RESPONSE = 2**15  # so that no potential wraps round


class Trial(Part):
    def __init__(self, agent: Any) -> None:
        self.agent, self.rounds = agent, scratch()

    def run(self, _: int) -> int:
        """Returns whether a larger weight never responds less."""
        for elapsed in range(self.agent.time_units):
            least = -LARGEST_RESPONSE
            for weight in range(whole(self.agent.cluster_max) + 1):
                response = self.agent.response(weight, elapsed)
                if not least <= response <= LARGEST_RESPONSE:
                    return False
                least = response
        return True

    def reward(self) -> None:
        self.agent.reinforce(1)


def has_papers_stdp(agent: Any, layout: Layout) -> bool:
    """Whether the winner's weights only rise on the lines that spike, while no other neuron's change."""
    methods = inspect.getmembers(type(agent), inspect.isfunction)
    changed = {name for name, method in methods if not is_ours(method) and hooks.overridden(agent, name)}
    rates = (agent.capture, agent.backoff, agent.search, agent.cluster_max, agent.time_units)
    return (
        changed <= FREE_METHODS
        and all(type(rate) is int and rate >= 0 for rate in rates)
        and not (agent.search or np.any(agent.encoder.times))
        and "agent.cluster_weights" not in program_of(layout, False, entries=["reward"]).written()
    )


def reads_only_settings(layout: Layout) -> bool:
    used = program_of(layout, False).used()
    return all(layout.fields[path].kind is Kind.SETTING for path in used if path.startswith("agent."))


def has_rising_response(layout: Layout) -> bool:
    zeros = {
        path: np.zeros((1, *x.shape), x.dtype) for path, x in layout.fields.items() if x.kind is Kind.STATE
    }
    try:
        return bool(python.Runner(layout, zeros, {}).run(0, 1, 0))
    except KernelError:  # perhaps for a weight that never occurs
        return False


def has_stays(agent: Any) -> bool:
    layout = Layout(Trial(agent))
    return has_papers_stdp(agent, layout) and reads_only_settings(layout) and has_rising_response(layout)

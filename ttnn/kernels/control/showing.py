"""Drives a control agent with an action that is not its own."""

import numpy as np

from ttnn.compiler.fields import Part, Role, state
from ttnn.kernels.control.agent import ControlKernel

IMITATE, CORRECT, END = range(3)


class Showing(Part):
    def __init__(self, agent: ControlKernel) -> None:
        self.agent = agent
        self.is_active = state(Role.EXCHANGE, "whether this seed takes part", dtype=np.bool_)
        self.given = state(Role.EXCHANGE, "the observation", agent.scales.variables, dtype=np.float64)
        self.choices = state(Role.EXCHANGE, "each head's", agent.heads)

    def run(self, request: int) -> int:
        agent = self.agent
        if request == END:
            agent.end_episode()
        elif self.is_active and request == CORRECT:
            for head in range(agent.heads):
                agent.correct(head, self.choices[head])
        elif self.is_active:
            for head in range(agent.heads):
                agent.last_action[head] = self.choices[head]
            agent.look(self.given)
            agent.imitate()
        return 0

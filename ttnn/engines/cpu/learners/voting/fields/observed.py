"""`Observed`."""

from ttnn.engines.cpu.learners.voting.fields.base import give, input_at
from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import View


@inline
def variables(agent: View, lane: View) -> None:
    for variable in range(agent.observed_variables):
        give(lane, input_at(agent, lane, agent.observed_inputs[variable]))

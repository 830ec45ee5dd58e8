"""`init=`: a new run's agent starts from what another has learned."""

import torch

from ttnn.agents.base import Agent
from ttnn.agents.saving import recipe_of
from ttnn.agents.voting import VotingAgent
from ttnn.config.keys import flatten, is_under
from ttnn.errors import SettingError, show
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.spaces.interface import Interface

FREE = (
    "spaces",
    "warmup",
    "qlearning",
    "critic",
    "reinforcement",
    "clustering",
    "voting.rule",
    "voting.table_rule",
    "voting.seeking",
    "voting.centring",
    "voting.masks",
)
"""Entries of an agent's recipe that leave its weights' meaning alone, so long as their shapes agree."""


def _refuse_other_agent(init: str, source: Agent, agent: Agent) -> None:
    then, now = (flatten(recipe_of(x)) for x in (source, agent))
    for key in then | now:
        if then.get(key) != now.get(key) and not is_under(key, *FREE):
            name = {"name": "agent", "class": "agent._target_"}.get(key, key.replace("voting.", "agent."))
            is_basic = isinstance(source, VotingAgent) and not any(source.params.switches().values())
            advice = (
                "agent=voting_basic"
                if is_basic and key != "voting.columns"
                else f"{name}={show(then.get(key))}"
            )
            raise SettingError(
                "init", init, f"its weights are those of an agent with {advice}; this run's must be alike"
            )


def start_from(init: str, source: Agent, agent: Agent, interface: Interface) -> None:
    """Each seed takes the source's seed of the same number. Other numbers take its seeds in turn."""
    if source.task_interface and (difference := interface.mismatch(source.task_interface)):
        raise SettingError("init", init, f"was trained on other spaces: {difference}")
    _refuse_other_agent(init, source, agent)
    numbers = source.seeds.tolist()
    places = {number: row for row, number in enumerate(numbers)}
    rows = torch.tensor([places.get(x, (x - numbers[0]) % len(numbers)) for x in agent.seeds.tolist()])
    own = agent.state_dict()
    source.end_traces()
    for name, state in source.learned_state().items():
        if name not in own or own[name].shape[1:] != state.shape[1:]:
            raise SettingError(
                "init", init, f"its {name} has another size than this run's; keep that run's sizes"
            )
        own[name].copy_(state[rows])
    if isinstance(agent, VotingAgent):
        agent.vote.time.stretch.clamp_(max=agent.as_kernel().vote.time.longest)
    for module in agent.modules():
        if top := getattr(getattr(module, "params", None), "max_weight", None):
            module.weights.clamp_(max=top * WEIGHT_ONE)  # type: ignore[operator]

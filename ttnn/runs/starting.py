"""`init=`: a new run's agent starts from what another has learned."""

import math
from collections.abc import Sequence

import torch

from ttnn.agents.base import Agent
from ttnn.agents.saving import recipe_of
from ttnn.agents.voting import VotingAgent
from ttnn.config.keys import flatten, is_under
from ttnn.config.parts.agents import AGENTS
from ttnn.errors import SettingError, show
from ttnn.kernels.voting.params import VotingParams
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.spaces.interface import Interface, Number

FREE = (
    "spaces",
    "keywords",
    "warmup",
    "qlearning",
    "critic",
    "reinforcement",
    "clustering",
    "control.control",
    "control.max_noise",
    "voting.rule",
    "voting.table_rule",
    "voting.seeking",
    "voting.centring",
    "voting.masks",
    "voting.levelling",
    "voting.exact",
)
"""Entries of an agent's recipe that leave its weights' meaning alone, so long as their shapes agree."""
FEW_KEYS = 4
SIZES = ("columns", "neurons", "width", "widest", "calibration_steps")


def _keys_for(params: VotingParams, differing: Sequence[str]) -> list[str]:
    """The overrides that give a voting agent with these sizes and parts. differing: from this run's."""
    values = {key: x for key, x in flatten(params.as_dict()).items() if not is_under(f"voting.{key}", *FREE)}

    def unlike(name: str) -> list[str]:
        return [key for key, x in values.items() if x != getattr(AGENTS[name].params(), key)]

    name = min(
        (name for name, part in AGENTS.items() if part.kind is VotingAgent), key=lambda x: len(unlike(x))
    )
    # Many differences come from another kind of agent, and few from keys that this run was given.
    keys = [
        x for x in values if x in unlike(name) or (f"voting.{x}" in differing and len(differing) <= FEW_KEYS)
    ]
    exact = [key for key in params.exact_keys() if key in SIZES]
    words = [f"agent={name}", *(f"agent.{key}={show(values[key])}" for key in keys)]
    return words if set(keys) & set(SIZES) == set(exact) else [*words, f"agent.exact={show(exact)}"]


def _refuse_other_agent(init: str, source: Agent, agent: Agent) -> None:
    """Its advice names all that differs at once, so that following it is enough."""
    then, now = (flatten(recipe_of(x)) for x in (source, agent))
    keys = [key for key in then | now if then.get(key) != now.get(key) and not is_under(key, *FREE)]
    if isinstance(source, VotingAgent) and isinstance(agent, VotingAgent) and "class" not in keys:
        sizes = [(x.vote.rows.shape[1:], x.in_force()["calibration_steps"]) for x in (source, agent)]
        advice = _keys_for(source.params, keys) if keys or sizes[0] != sizes[1] else []
    elif "class" in keys or "name" in keys:
        advice = [f"agent._target_={show(then.get('class'))}"] if "class" in keys else []
        advice += (
            _keys_for(source.params, keys) if isinstance(source, VotingAgent) else [f"agent={then['name']}"]
        )
    else:
        advice = [
            "the same encoder.edges"
            if key == "encoder.variables"
            else f"{key.replace('control.', 'agent.')}={show(then[key])}"
            for key in keys
        ]
    if advice:
        allowed = f"its weights are those of an agent with {' '.join(advice)}; give this run the same"
        raise SettingError("init", init, allowed)


def _factor(then: Number, now: Number) -> float:
    """From a variable as the source saw it, to the same in this run. No unit means the task's own."""
    if then.unit == now.unit:
        return 1.0
    if not (then.unit and now.unit):
        return now.scale / then.scale
    return math.degrees(1) if now.unit.startswith("°") else math.radians(1)


def start_from(init: str, source: Agent, agent: Agent, interface: Interface) -> None:
    """Each seed takes the source's seed of the same number. Other numbers take its seeds in turn."""
    trained, converts = source.task_interface, isinstance(agent, VotingAgent)
    if trained and (difference := interface.mismatch(trained, heeds_units=not converts)):
        raise SettingError("init", init, f"was trained on other spaces: {difference}")
    _refuse_other_agent(init, source, agent)
    numbers = source.seeds.tolist()
    places = {number: row for row, number in enumerate(numbers)}
    rows = torch.tensor([places.get(x, (x - numbers[0]) % len(numbers)) for x in agent.seeds.tolist()])
    own = agent.state_dict()
    # A keyword that is also state, such as a decaying rate, starts at its new value if it has been given one.
    keywords = [getattr(x, "keywords", {}) for x in (source, agent)]
    retyped = {name for name, value in keywords[1].items() if keywords[0].get(name) != value}
    source.end_traces()
    for name, state in source.learned_state().items():
        if name not in own or own[name].shape[1:] != state.shape[1:]:
            raise SettingError(
                "init", init, f"its {name} has another size than this run's; keep that run's sizes"
            )
        if own[name].dtype != state.dtype:
            raise SettingError("init", init, f"its {name} is {state.dtype}, and this run's {own[name].dtype}")
        if name.rpartition(".")[2] not in retyped:
            own[name].copy_(state[rows])
    if isinstance(agent, VotingAgent):
        agent.vote.time.stretch.clamp_(max=agent.as_kernel().vote.time.longest)
        if trained:
            agent.rescale(list(map(_factor, trained.numbers, interface.numbers)))
    for module in agent.modules():
        if top := getattr(getattr(module, "params", None), "max_weight", None):
            module.weights.clamp_(max=top * WEIGHT_ONE)  # type: ignore[operator]

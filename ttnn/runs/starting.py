"""`init=`: a new run's agent starts from what another has learned."""

import math

import torch

from ttnn.agents.base import Agent, diagnostics_of
from ttnn.agents.saving import recipe_of
from ttnn.config.keys import flatten, is_under
from ttnn.errors import SettingError, show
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
)
"""Entries of an agent's recipe that leave its weights' meaning alone, so long as their shapes agree."""


def _check_same_agent(init: str, source: Agent, agent: Agent) -> None:
    """Its advice names all that differs at once, so that following it is enough."""
    then, now = (flatten(recipe_of(x)) for x in (source, agent))
    old = diagnostics_of(source)
    new = diagnostics_of(agent)
    keys = [
        key
        for key in then | now
        if then.get(key) != now.get(key) and not is_under(key, *FREE, *old.free_keys)
    ]
    if not keys and old.sizes() == new.sizes():
        return
    advice = old.overrides(keys) or ([f"agent={then['name']}"] if {"class", "name"} & set(keys) else [])
    if "class" in keys:
        advice.insert(0, f"agent._target_={show(then.get('class'))}")
    advice = advice or [
        "the same encoder.edges"
        if key == "encoder.variables"
        else f"{key.replace('control.', 'agent.')}={show(then.get(key))}"
        for key in keys
    ]
    raise SettingError(
        "init", init, f"its weights are those of an agent with {' '.join(advice)}; give this run the same"
    )


def _factor(then: Number, now: Number) -> float:
    """From a variable as the source saw it, to the same in this run. No unit means the task's own."""
    if then.unit == now.unit:
        return 1.0
    if not (then.unit and now.unit):
        return now.scale / then.scale
    return math.degrees(1) if now.unit.startswith("°") else math.radians(1)


def start_from(init: str, source: Agent, agent: Agent, interface: Interface) -> None:
    """Each seed takes the source's seed of the same number. Other numbers take its seeds in turn."""
    trained = source.task_interface
    converts = diagnostics_of(agent).converts_units
    if trained and (difference := interface.mismatch(trained, heeds_units=not converts)):
        raise SettingError("init", init, f"was trained on other spaces: {difference}")
    _check_same_agent(init, source, agent)
    numbers = source.seeds.tolist()
    places = {number: row for row, number in enumerate(numbers)}
    rows = torch.tensor([places.get(x, (x - numbers[0]) % len(numbers)) for x in agent.seeds.tolist()])
    buffers = agent.state_dict()
    # A keyword that is also state, such as a decaying rate, starts at its new value if it has been given one.
    keywords = [getattr(x, "keywords", {}) for x in (source, agent)]
    retyped = {name for name, value in keywords[1].items() if keywords[0].get(name) != value}
    source.end_traces()
    for name, state in source.learned_state().items():
        if name not in buffers or buffers[name].shape[1:] != state.shape[1:]:
            raise SettingError(
                "init", init, f"its {name} has another size than this run's; keep that run's sizes"
            )
        if buffers[name].dtype != state.dtype:
            raise SettingError(
                "init", init, f"its {name} is {state.dtype}, and this run's {buffers[name].dtype}"
            )
        if name.rpartition(".")[2] not in retyped:
            buffers[name].copy_(state[rows])
    diagnostics_of(agent).adopt(list(map(_factor, (trained or interface).numbers, interface.numbers)))
    for module in agent.modules():
        if top := getattr(getattr(module, "params", None), "max_weight", None):
            module.weights.clamp_(max=top * WEIGHT_ONE)  # type: ignore[operator]

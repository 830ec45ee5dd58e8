"""The C target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ttnn.agents import device_state
from ttnn.agents.base import Agent
from ttnn.description import describe
from ttnn.export import c_voting
from ttnn.export.filling import Field, Source, context_of, filled, rule_rates, world_of
from ttnn.export.vectors import ANY_REWARDS, Stretches, line, packed
from ttnn.nn.fixed import to_signal
from ttnn.nn.reinforcement import MAX_WINDOW


def _fields(*rows: str) -> list[Field]:
    """From rows of "type name SIZE...: meaning"."""
    parts = [(head.split(), meaning) for head, meaning in (row.split(": ", 1) for row in rows)]
    return [Field(kind, name, tuple(sizes), meaning) for (kind, name, *sizes), meaning in parts]


_HAND_SET = _fields(
    "int16_t action_weights ROWS ACTIONS: in 256ths",
    "int64_t tie_key: of the stream of random numbers",
    "int64_t draws: taken from it so far",
    "int16_t held: the drawn action, while steps stay undecided",
    "int16_t last_action: 0 at an episode's start",
)
_T_LEARNING = (
    _fields("int16_t cluster_weights LINES ROWS: in 256ths")
    + _HAND_SET
    + _fields(
        "int16_t age ROWS: steps since the row spiked",
        "int16_t taken ROWS: the action of that step",
    )
)
_CRITIC = _T_LEARNING + _fields(
    "int32_t predictions ROWS: of future reward, in 65,536ths",
    "int16_t cluster: the latest winner",
)
_FROZEN_STATE = ("tie_key", "draws", "held", "last_action")


def _picked(context: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: context["numbers"][name] for name in names.split()}


def _columns(source: Source, context: dict[str, Any], fields: list[Field]) -> dict[str, Any]:
    numbers = context["numbers"]
    sizes = {"VARIABLES": numbers["variables"] - context["feeds_back"], "ROWS": numbers["rows"]}
    fields = [field._replace(values=context["state"][field.name]) for field in fields]
    return {
        "template": "columns",
        "fields": [x for x in fields if x.name in _FROZEN_STATE or not source.frozen],
        "constant_tables": [x for x in fields if x.name.endswith("weights") and source.frozen],
        "sizes": sizes,
        "worst_step": "A step passes over the weights at most once for each time unit, and twice to learn.",
    }


def _hand_set(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    return _columns(source, context, _HAND_SET) | {"constants": _picked(context, "action_threshold")}


def _t_learning(source: Source, context: dict[str, Any], fields: list[Field] = _T_LEARNING) -> dict[str, Any]:
    names = (
        "hot threshold slow_up_to time_units capture backoff search cluster_max action_threshold action_max"
    )
    plan = _columns(source, context, fields) | {"constants": _picked(context, names) | rule_rates(context)}
    plan["sizes"]["LINES"] = context["numbers"]["lines"]
    return plan


def _critic(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    plan = _t_learning(source, context, _CRITIC)
    plan["constants"] |= _picked(context, "discount gain initial_value value_window")
    plan["constants"]["value_rate"] = int(context["tables"]["value_rates"][0])
    return plan


PLANS = {"tlearning": _t_learning, "handset": _hand_set, "critic": _critic, "voting": c_voting.plan}


def _vectors(source: Source, context: dict[str, Any]) -> tuple[str, str]:
    """The file, and what it covers."""
    stretches, has_intervals = Stretches(source, ANY_REWARDS), context["has_intervals"]

    def whole_state(word: str, agent: Agent) -> list[str]:
        own = describe(agent).state
        return [
            line(word),
            *(line(x.name, *packed(own[x.name].tensor.numpy())) for x in context["state_fields"]),
        ]

    def steps(is_trained: bool) -> Iterator[str]:
        for recorder, step in stretches.steps(is_trained):
            before, after = (
                [*x.tolist(), *(recorder.intervals(x) if has_intervals else ())]
                for x in (step.before, step.after)
            )
            mask = () if has_intervals else (False,) if step.mask is None else (True, *step.mask)
            fixed = [int(to_signal(torch.tensor(step.reward, dtype=torch.float64)))] * has_intervals
            outcome = [*after, step.reward, *fixed, step.terminated, step.truncated]
            yield line("step", step.learning, *mask, *before, *step.choices, *outcome)

    lines = [*steps(True), *whole_state("final", source.agent)]
    if stretches.untrained:
        lines += [
            *whole_state("untrained", source.untrained),
            *steps(False),
            *whole_state("final", source.untrained),
        ]
    return "".join([*lines, "end\n"]), stretches.coverage()


def files(source: Source) -> dict[str, str]:
    context, name = context_of(source), source.name
    context |= PLANS[context["kind"]](source, context) | {"long_ago": MAX_WINDOW, "world": world_of(source)}
    context["sizes"] = {"OBSERVED": len(source.numbers), "ACTIONS": context["numbers"]["actions"]} | context[
        "sizes"
    ]
    context["state_fields"] = kept = [field for field in context["fields"] if field.values is not None]
    context["header"] = list(
        device_state.header(source.agent, ((x.name, x.type, np.size(x.values)) for x in kept))
    )
    sizes = (np.dtype(device_state.FORMATS[x.type]).itemsize * np.size(x.values) for x in kept)
    context["saved_bytes"] = len(context["header"]) + sum(sizes) + 4
    vectors, context["coverage"] = _vectors(source, context)
    library = {
        f"{name}_agent.h": "c/agent.h",
        f"{name}_agent.c": f"c/{context['template']}.c",
        f"{name}_tables.h": "tables.h",
    }
    others = ["README.md", "Makefile", "replay.c", "cortex_m.c", *["demo.c"] * bool(context["world"])]
    templates = library | {x: f"c/{x}" for x in others}
    templates[f"arduino/{name}_agent/library.properties"] = "arduino/library.properties"
    templates[f"arduino/{name}_agent/examples/Control/Control.ino"] = "arduino/sketch.ino"
    texts = {file: filled(template, context) for file, template in templates.items()}
    return texts | {f"arduino/{name}_agent/src/{x}": texts[x] for x in library} | {"vectors.txt": vectors}

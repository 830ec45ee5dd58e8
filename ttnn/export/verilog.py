"""The Verilog target, for the paper's agent."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ttnn import rng
from ttnn.agents.base import Agent
from ttnn.compiler.binding import describe
from ttnn.errors import SettingError
from ttnn.export.source import Source, context_of, filled
from ttnn.export.vectors import UNIT_REWARDS, Stretches, line

MODULES = (
    "agent",
    "encoder",
    "clustering_column",
    "neuron",
    "stdp_synapse",
    "winner_take_all",
    "reinforcement_column",
    "action_row",
)
LONGEST_WINDOW = 256  # every row has a table of its rates by age
MOST_NEURONS = MOST_LINES = 1024  # the longest loop that Verilator unrolls
DRAW_BITS = 31


def refuse_uncovered(source: Source, context: dict[str, Any]) -> None:
    numbers = context["numbers"]
    reason = "for format=verilog"
    if context["feeds_back"]:
        raise SettingError("encoder.previous_action", True, f"must be false {reason}")
    if context["tables"]["times"].any():
        raise SettingError("encoder.times", context["tables"]["times"].tolist(), f"must all be 0 {reason}")
    for key, value, most in (
        ("reinforcement.reward.window", numbers["reward_window"], LONGEST_WINDOW),
        ("reinforcement.punishment.window", numbers["punishment_window"], LONGEST_WINDOW),
        ("clustering.neurons", numbers["rows"], MOST_NEURONS),
    ):
        if value > most:
            raise SettingError(key, value, f"must be at most {most:,} {reason}")
    if numbers["lines"] > MOST_LINES:
        raise SettingError(
            "encoder.edges", f"{numbers['lines']} lines", f"must give at most {MOST_LINES:,} {reason}"
        )
    for key in ("reward", "pole_failure_reward", "track_failure_reward"):
        if (value := getattr(source.cartpole, key, 0)) not in (-1, 0, 1):
            raise SettingError(f"env.{key}", value, f"must be -1, 0 or 1 {reason}")


def constants(context: dict[str, Any]) -> dict[str, int]:
    numbers = context["numbers"]
    found = {"neurons": numbers["rows"]}
    for name in ("actions", "threshold", "time_units", "slow_up_to", "cluster_max"):
        found[name] = numbers[name]
    # Beyond these limits, a threshold or a rate does nothing else.
    found["threshold"] = min(numbers["threshold"], numbers["spikes"] * numbers["time_units"] + 1)
    found |= {name: min(numbers[name], numbers["cluster_max"]) for name in ("capture", "backoff", "search")}
    rules = itertools.product(("punishment", "reward"), ("potentiation", "depression", "window"))
    return found | {name: numbers[name] for name in ("action_threshold", "action_max", *map("_".join, rules))}


def variables(context: dict[str, Any]) -> list[dict[str, int]]:
    tables = [context["tables"][name].tolist() for name in ("sizes", "strides", "first_lines")]
    ends = [*tables[2][1:], context["numbers"]["lines"]]
    return [
        {
            "size": size,
            "bits": (size - 1).bit_length(),
            "stride": stride,
            "first_line": first,
            "last_line": end - 1,
        }
        for size, stride, first, end in zip(*tables, ends, strict=True)
    ]


def _hex(weights: np.ndarray, top: int) -> str:
    digits = -(-top.bit_length() // 4)
    return "".join(line(*(f"{weight:0{digits}x}" for weight in row)) for row in weights.tolist())


def _weight_files(prefix: str, agent: Agent) -> dict[str, str]:
    description = describe(agent)
    cluster, action = (description.state[f"{x}_weights"].tensor[0].numpy() for x in ("cluster", "action"))
    return {
        f"{prefix}_cluster_weights.hex": _hex(cluster.T, int(description.numbers["cluster_max"])),
        f"{prefix}_action_weights.hex": _hex(action, int(description.numbers["action_max"])),
    }


def _steps(stretches: Stretches, agent: Agent) -> Iterator[str]:
    state = {name: part.tensor[0] for name, part in describe(agent).state.items()}
    draws = int(state["draws"])
    for recorder, step in stretches.steps(agent is stretches.source.agent):
        draw = int(rng.random_below(state["tie_key"], draws, 1 << DRAW_BITS))
        drew = int(state["draws"]) - draws
        outcome = (*step.choices, drew, int(step.reward), step.terminated or step.truncated)
        yield line("step", step.learning, *recorder.intervals(step.before), draw, *outcome)
        draws += drew
    yield "final\n"
    yield from (
        line(*row) for row in [*state["cluster_weights"].T.tolist(), *state["action_weights"].tolist()]
    )


def end_episode(source: Source) -> None:
    """Hardware starts between episodes, and a saved agent may be within one. It learns nothing by this."""
    agent = source.agent
    nothing = np.zeros(len(source.numbers))
    agent.end_traces()
    agent.eval().learn(nothing, 0.0, False, True)
    agent.train()


def files(source: Source) -> dict[str, str]:
    end_episode(source)
    context = context_of(source)
    stretches = Stretches(source, UNIT_REWARDS)
    refuse_uncovered(source, context)
    modules = {f"{source.name}_{module}.v": f"{module}.v" for module in MODULES}
    context |= {"constants": constants(context), "variables": variables(context), "sources": list(modules)}
    texts = _weight_files("replay-untrained", source.untrained) | _weight_files(source.name, source.agent)
    texts["vectors.txt"] = "".join(
        [*_steps(stretches, source.agent), *_steps(stretches, source.untrained), "end\n"]
    )
    context |= {"coverage": stretches.coverage(), "trained_steps": stretches.trained}
    templates = modules | {name: name for name in ("README.md", "Makefile", "replay.v")}
    texts[f"{source.name}_tables.h"] = filled("tables.h", context)
    return texts | {name: filled(f"verilog/{x}", context) for name, x in templates.items()}

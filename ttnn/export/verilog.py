"""The Verilog target, for the paper's agent."""

from typing import Any

import numpy as np
import torch

from ttnn import rng
from ttnn.errors import SettingError
from ttnn.export.filling import Source, context_of, filled, rule_rates
from ttnn.export.vectors import WHOLE_REWARDS, Recorder, line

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


def _refuse_uncovered(source: Source, context: dict[str, Any]) -> None:
    numbers, reason = context["numbers"], "for format=verilog"
    if context["feeds_back"]:
        raise SettingError("encoder.previous_action", True, f"must be false {reason}")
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


def _constants(context: dict[str, Any]) -> dict[str, int]:
    numbers = context["numbers"]
    constants = {"neurons": numbers["rows"]}
    for name in ("actions", "threshold", "time_units", "slow_up_to", "cluster_max"):
        constants[name] = numbers[name]
    # Beyond these limits, a threshold or a rate does nothing else.
    constants["threshold"] = min(numbers["threshold"], numbers["spikes"] * numbers["time_units"] + 1)
    constants |= {
        name: min(numbers[name], numbers["cluster_max"]) for name in ("capture", "backoff", "search")
    }
    return (
        constants | {name: numbers[name] for name in ("action_threshold", "action_max")} | rule_rates(context)
    )


def _variables(context: dict[str, Any]) -> list[dict[str, int]]:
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


def _vectors(source: Source) -> tuple[str, str]:
    """The file, and what it covers."""
    recorder, lines = Recorder(source.agent, len(source.numbers), WHOLE_REWARDS), []
    key = torch.tensor(recorder.state("tie_key"))
    for _ in range(source.steps):
        draws = int(recorder.state("draws"))
        step, draw = recorder.step(), int(rng.random_below(key, draws, 1 << DRAW_BITS))
        drew, ended = int(recorder.state("draws")) - draws, step.terminated or step.truncated
        outcome = (step.action, drew, int(step.reward), ended)
        lines.append(line("step", step.learning, *recorder.intervals(step.before), draw, *outcome))
    rows = [*recorder.state("cluster_weights").T.tolist(), *recorder.state("action_weights").tolist()]
    return "".join([*lines, "final\n", *(line(*row) for row in rows), "end\n"]), recorder.coverage()


def files(source: Source) -> dict[str, str]:
    context = context_of(source)
    _refuse_uncovered(source, context)
    modules = {f"{source.name}_{module}.v": f"{module}.v" for module in MODULES}
    context |= {"constants": _constants(context), "variables": _variables(context), "sources": list(modules)}
    vectors, context["coverage"] = _vectors(source)
    templates = modules | {name: name for name in ("README.md", "Makefile", "replay.v")}
    state, numbers = context["state"], context["numbers"]
    return {name: filled(f"verilog/{x}", context) for name, x in templates.items()} | {
        "cluster_weights.hex": _hex(state["cluster_weights"].T, numbers["cluster_max"]),
        "action_weights.hex": _hex(state["action_weights"], numbers["action_max"]),
        "vectors.txt": vectors,
    }

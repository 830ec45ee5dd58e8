"""The C target."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.agents.control import linear
from ttnn.agents.voting import notices
from ttnn.agents.voting.calibration import LARGEST_INPUT
from ttnn.agents.voting.kernel import VotingKernel
from ttnn.agents.voting.wiring import SLOTS
from ttnn.compiler.binding import describe
from ttnn.compiler.c import identifier
from ttnn.compiler.tree import FLOAT, Range
from ttnn.errors import TTNNError
from ttnn.export.c_kernel import translated
from ttnn.export.source import BOARDS, Source, context_of, filled, fitting, world_of
from ttnn.export.vectors import ANY_REWARDS, Stretches, line, packed
from ttnn.nn.fixed import to_signal
from ttnn.runs import device_state
from ttnn.spaces.actions import SMOOTH
from ttnn.spaces.interface import MAX_VALUES


def _of_columns(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    numbers = context["numbers"]
    sizes = {"VARIABLES": numbers["variables"] - context["feeds_back"], "ROWS": numbers["rows"]}
    return translated(source, sizes["VARIABLES"], Range.of_type(np.uint16), Range.of_type(np.int32)) | {
        "sizes": sizes | ({"LINES": numbers["lines"]} if "threshold" in numbers else {}),
        "worst_step": "A step passes over the weights at most once for each time unit, and twice to learn.",
    }


def _forbidding(agent: Agent) -> np.ndarray:
    """The masks among its inputs, as [3, rules]: an action, an input, and the value that forbids it."""
    rules = []
    if (spaces := agent.masked_inputs()) is not None:
        try:
            tables = spaces.mask_tables
        except ValueError as error:
            raise TTNNError(str(error)) from None
        for flag, entry, value in (rule for table in tables for rule in zip(*table[:3], strict=True)):
            allowed = spaces.actions.for_heads(np.arange(sum(spaces.actions.sizes)) != flag, agent.head_sizes)
            rules += [(action, entry, value) for action in np.flatnonzero(~allowed)]
    return np.array(rules, int).reshape(-1, 3).T


def _of_voting(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    agent: Any = source.agent
    reading = Range(-LARGEST_INPUT, LARGEST_INPUT) if context["integers"] else FLOAT
    return translated(source, len(source.numbers), reading, reading) | {
        "sizes": {"HEADS": len(agent.head_sizes)},
        "input_counts": [number.count for number in agent.spaces.numbers],
        "largest_input": LARGEST_INPUT,
        "forbidding": _forbidding(agent),
        "text_values": MAX_VALUES * any(leaf.kind == "text" for leaf in agent.spaces.leaves),
        "misuses": {
            name: getattr(notices, name)
            for name in ("EMPTY_MASK", "MISSING_MASK", "MISSING_LEARN", "MISSING_ACT")
        },
        "worst_step": _worst_vote(agent.as_kernel(), context["integers"], source.frozen),
    }


def _of_control(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    kernel: Any = source.agent.as_kernel()
    reading = Range(-linear.LARGEST_INPUT, linear.LARGEST_INPUT)
    lows, highs = source.actions.bounds
    work = f"A step evaluates {kernel.voters:,} columns"
    if not source.frozen:
        work += (
            f", and writes one row of each. An episode's end writes up to {kernel.slots - 1} rows of each, "
            f"and a reward that is twice as large as any before goes over all {kernel.row_count:,} rows"
        )
    return translated(source, len(source.numbers), reading, reading) | {
        "sizes": {"HEADS": kernel.heads, "ACTIONS": SMOOTH},
        "input_counts": [number.count for number in source.numbers],
        "input_bits": linear.INPUT_BITS,
        "largest_input": linear.LARGEST_INPUT,
        "lows": lows,
        "highs": highs,
        "steps_of": (highs - lows) / (SMOOTH - 1),
        "max_noise": source.agent.params.max_noise,  # type: ignore[union-attr]
        "forbidding": np.zeros((3, 0)),
        "text_values": 0,
        "worst_step": f"{work}.",
    }


def _of_own(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    return translated(source, len(source.numbers), FLOAT, FLOAT) | {
        "sizes": {"HEADS": 1},
        "input_counts": [number.count for number in source.numbers],
        "forbidding": np.zeros((3, 0)),
        "text_values": 0,
        "worst_step": (
            "Where Python would raise an exception, the step stops, and the status has the flag FAULT."
        ),
    }


def _worst_vote(kernel: VotingKernel, integers: bool, frozen: bool) -> str:
    layer = kernel.layer
    vote = kernel.vote
    winners = kernel.won.most_winners
    work = f"{SLOTS * layer.columns:,} wires{'' if frozen else ', twice'}"
    if spiking := getattr(layer, "spiking", None):
        work += (
            f", and integrates {layer.columns * (layer.neurons - 1):,} neurons for up to "
            f"{spiking.time_units} time units"
        )
    if layer.clusters.is_on:
        work += f", and searches {layer.columns * layer.neurons:,} patterns as often"
    if frozen:
        return f"A step evaluates at most {work}, and sums {winners:,} rows."
    updates = (vote.traces.slots + 2) * winners
    rows = kernel.recipe.banks * layer.neurons
    work = f"A step evaluates at most {work}. It updates at most {updates:,} rows, when the traces end."
    starts_over = not integers and (vote.scale.rescales or vote.bandit.variables)
    rare = [
        ("the end of the calibration wires all columns", not integers),
        (f"a rewiring clears up to {2 * layer.neurons:,} rows", kernel.rewiring.is_on),
        (f"a new unit of reward or time scale goes over all {rows:,} rows", starts_over),
    ]
    rarely = "; ".join(text for text, applies in rare if applies)
    return f"{work} Besides, {rarely}." if rarely else work


def _vectors(source: Source, context: dict[str, Any]) -> tuple[str, str]:
    """The file, and what it covers."""
    stretches = Stretches(source, ANY_REWARDS)
    has_intervals = context["has_intervals"]

    def whole_state(word: str, agent: Agent) -> list[str]:
        state = {identifier(name): x for name, x in describe(agent).state.items()}
        return [
            line(word),
            *(line(x.name, *packed(state[x.name].tensor.numpy())) for x in context["state_fields"]),
        ]

    def steps(is_trained: bool) -> Iterator[str]:
        for recorder, step in stretches.steps(is_trained):
            before, after = (
                [*x.tolist(), *(recorder.intervals(x) if has_intervals else ())]
                for x in (step.before, step.after)
            )
            mask = () if not context["is_voting"] else (False,) if step.mask is None else (True, *step.mask)
            fixed = [int(to_signal(torch.tensor(step.reward, dtype=torch.float64)))] if has_intervals else []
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
    context = context_of(source)
    name = source.name
    of_kind = {"voting": _of_voting, "control": _of_control, "own": _of_own}.get(context["kind"], _of_columns)
    context |= of_kind(source, context)
    context["takes_roots"] = "sqrt(value)" in context["code"]
    sizes = {"OBSERVED": len(source.numbers), "ACTIONS": context["numbers"]["actions"]} | context["sizes"]
    kept = [field for field in context["fields"] if field.values is not None]
    header = device_state.header(source.agent, ((x.name, x.type, x.values.size) for x in kept))
    context |= {"world": world_of(source), "sizes": sizes, "state_fields": kept, "header": list(header)}
    context["saved_bytes"] = len(header) + sum(x.width * x.values.size for x in kept) + 4
    context["ram_bytes"] = ram = sum(x.width * max(x.size, 1) for x in context["fields"])
    tables = context["table_bytes"] + sum(x.width * x.size for x in kept if x.values.any())
    context["has_no_float"] = context["has_intervals"] or context["integers"]
    context["boards"] = fitting(ram, tables, needs_doubles=not context["has_no_float"])
    context["fits_an_uno"] = context["has_intervals"] and BOARDS[0] in context["boards"]
    vectors, context["coverage"] = _vectors(source, context)
    library = {
        f"{name}_agent.h": "c/agent.h",
        f"{name}_agent.c": "c/agent.c",
        f"{name}_tables.h": "tables.h",
    }
    others = ["README.md", "Makefile", "replay.c", "cortex_m.c", *(["demo.c"] if context["world"] else [])]
    others += ["uno.c"] if context["fits_an_uno"] else []
    templates = library | {x: f"c/{x}" for x in others}
    templates[f"arduino/{name}_agent/library.properties"] = "arduino/library.properties"
    templates[f"arduino/{name}_agent/examples/Control/Control.ino"] = "arduino/sketch.ino"
    texts = {file: filled(template, context) for file, template in templates.items()}
    return texts | {f"arduino/{name}_agent/src/{x}": texts[x] for x in library} | {"vectors.txt": vectors}

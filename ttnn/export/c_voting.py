"""The voting agent in C: what `translating` needs to know of one, and the struct that comes of it."""

from typing import Any

import numpy as np

from ttnn.description import describe
from ttnn.export.filling import Field, Source
from ttnn.export.translating import functions
from ttnn.export.translating.program import Array, Program, range_of, words_read
from ttnn.export.translating.values import FLAG, REAL, Range, Value, constant
from ttnn.nn.integers import LARGEST_INPUT
from ttnn.nn.part import Role, declared_state

WHOLE_INPUT = Range(-LARGEST_INPUT, LARGEST_INPUT)
ENDS = Range(-1, 1)  # it goes on, is truncated, or has terminated


def _limits(kind: Any) -> Range:
    kind = np.dtype(kind)
    return (
        REAL
        if kind.kind == "f"
        else FLAG
        if kind.kind == "b"
        else Range(int(np.iinfo(kind).min), int(np.iinfo(kind).max))
    )


def _numbers(source: Source) -> dict[str, Value]:
    """Those that `eval()` changes are 1 while it learns, and else 0."""
    frozen, learning = (describe(source.agent.train(mode)).numbers for mode in (False, True))
    flag = constant(0) if source.frozen else Value("agent->learning", FLAG, "int32_t")
    numbers = {name: constant(x) if x == frozen[name] else flag for name, x in learning.items()}
    return numbers | {"stride": constant(1), "index": constant(0)}


def _arrays(source: Source, reading: Range) -> dict[str, Array]:
    from ttnn.engines.cpu.board import Arrays
    from ttnn.engines.cpu.learners import voting

    description = describe(source.agent)
    own, fresh = Arrays.of(description), describe(source.untrained).state
    roles = {declared.name: declared.role for _, declared, _ in declared_state(source.agent)}
    arrays = {name: Array(table.size, range_of(table), table.ravel()) for name, table in own.tables.items()}
    for name, part in description.state.items():
        found = part.tensor.numpy().ravel().copy()
        is_shared = source.frozen or np.array_equal(found, fresh[name].tensor.numpy().ravel())
        limits = Range(*part.within) if part.within else _limits(found.dtype)
        arrays[name] = Array(
            found.size, limits, found if is_shared else None, is_idle=roles.get(name) is Role.HEALTH
        )
    scratch = voting.scratch(own) | dict.fromkeys(voting.COUNTERS, (1, np.int32))
    arrays |= {name: Array(size, _limits(kind), is_scratch=True) for name, (size, kind) in scratch.items()}
    numbers = own.numbers
    return arrays | {
        "values": Array(int(numbers["variables"]), reading, is_scratch=True),
        "observations": Array(int(numbers["observed"]), reading),
        "allowed": Array(int(numbers["actions"]), FLAG),
        "is_masked": Array(1, FLAG),
        "choices": Array(1, Range(), is_idle=True),
    }


def _worst_step(numbers: dict[str, Any], frozen: bool) -> str:
    work = f"{6 * numbers['columns']:,} wires, twice"
    if numbers["clusters"]:
        work += f", and searches {numbers['columns'] * numbers['neurons']:,} patterns as often"
    if frozen:
        work = work.replace(", twice", "")
        return f"A step evaluates at most {work}, and sums {numbers['most_winners']:,} rows."
    updates = (numbers["slots"] + 2) * numbers["most_winners"]
    work = f"A step evaluates at most {work}. It updates at most {updates:,} rows, when the traces end."
    rare = [
        ("the end of the calibration wires all columns", not numbers["integers"]),
        (f"a rewiring clears up to {2 * numbers['neurons']:,} rows", numbers["rewires"]),
        (
            f"a new unit of reward or time scale goes over all {numbers['row_count']:,} rows",
            numbers["mends_unit"] or numbers["watched_variables"],
        ),
    ]
    rarely = "; ".join(text for text, applies in rare if applies)
    return f"{work} Besides, {rarely}." if rarely else work


def plan(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    from ttnn.engines.cpu.learners import voting

    numbers = context["numbers"]
    reading = WHOLE_INPUT if numbers["integers"] else REAL
    program, calls = Program(_numbers(source), _arrays(source, reading)), {}
    given = [Value("reward", reading, reading.type), Value("end", ENDS, "int32_t")]

    def translate() -> str:
        for name, arguments in (("look", []), ("act", []), ("learn", given)):
            calls[name] = functions.call(program, getattr(voting, name), arguments).code
        return " ".join(calls.values())

    code = program.settle(translate)
    used = words_read(code) | {f"agent->{x}" for x in ("observations", "allowed", "is_masked", "last_action")}
    meanings = {declared.name: declared.meaning for _, declared, _ in declared_state(source.agent)}
    fields, tables = [], []
    for name, array in program.arrays.items():
        stored, sizes = program.range_in(name).stored_type, (str(max(array.size, 1)),) * (array.size > 1)
        if f"start_{name}" in used:
            tables.append(Field(stored, name, sizes, meanings.get(name, ""), array.values))
        if f"agent->{name}" in used or f"agent->{name}[" in code or f"agent->{name} " in code:
            found = context["state"].get(name)
            found = (
                found if found is None or not array.size else found.ravel() if sizes else found.reshape(())
            )
            is_state = found is not None and array.size > 0
            meaning = meanings.get(name, "0 at an episode's start" if is_state else "for one step only")
            fields.append(Field(stored, name, sizes, meaning, found if is_state else None))
    return {
        "template": "voting",
        "fields": fields,
        "constant_tables": tables,
        "constants": {name: x for name, x in program.defines.items() if name in used},
        "code": code.replace("AGENT *", f"{source.name}_agent *"),
        "calls": calls,
        "helpers": used,
        "sizes": {"ACTIONS": numbers["actions"], "HEADS": numbers["heads"]},
        "integers": numbers["integers"],
        "largest_input": LARGEST_INPUT,
        "worst_step": _worst_step(numbers, source.frozen),
    }
